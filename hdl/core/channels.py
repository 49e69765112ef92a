# amaranth: UnusedElaboratable=no
"""Many loops on one pipelined datapath, with their state and coefficients in block RAM.

edge   holds
1      the sample, and its channel
2      that channel's coefficients
3...   the core's own edges. Each state is fetched two edges before it is first read, and
       stored one edge after it is written.
"""

from collections.abc import Mapping, Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory

from pidfpga.model import Design
from pidfpga.model.design.structure import FETCH_CLOCKS

from .base import Core
from .datapath import Datapath
from .pipelined import PipelinedCore
from .probe import Probe
from .staging import Pipeline, Staged

BLOCK_RAM = {"ram_style": "block"}


def one_hot(index: Value, when: Value, count: int) -> Value:
    return Cat(when & (index == n) for n in range(count))


class Table:
    """A row of values for each channel. Reset brings back `rows`, which a RAM alone could not.

    Those stay in its lower half, and a bit for each channel says that its upper row is written.
    """

    def __init__(
        self, m: Module, name: str, rows: Sequence[int], width: int, *, clocked: bool
    ) -> None:
        self._m, self._clocked, self._bits = m, clocked, (len(rows) - 1).bit_length()
        self._memory: memory.Memory = memory.Memory(
            shape=width, depth=2 << self._bits, init=rows, attrs=BLOCK_RAM if clocked else {}
        )
        self._written = Signal(len(rows), name=f"{name}_written")
        m.submodules[name] = self._memory

    def write(self, when: Value, channel: Value, row: Value) -> None:
        m, port = self._m, self._memory.write_port()
        m.d.comb += [
            port.addr.eq(Cat(channel[: self._bits], 1)),
            port.data.eq(row),
            port.en.eq(when),
        ]
        m.d.sync += self._written.eq(self._written | one_hot(channel, when, len(self._written)))

    def read(self, channel: Value) -> Value:
        """If the table is `clocked`, the row comes a clock later."""
        port = self._memory.read_port(domain="sync" if self._clocked else "comb")
        self._m.d.comb += port.addr.eq(
            Cat(channel[: self._bits], self._written.bit_select(channel, 1))
        )
        return Value.cast(port.data)


def packed(values: Mapping[str, int], layout: Mapping[str, Value]) -> int:
    """`values` as `Cat(layout.values())` would hold them."""
    row = 0
    for name, signal in reversed(list(layout.items())):
        row = row << len(signal) | int(values[name]) % (1 << len(signal))
    return row


class _SharedPath(Datapath):
    """`channel` and `fresh` have this sample's channel, and whether it starts afresh, by edge."""

    channel: Mapping[int, Value]
    fresh: Mapping[int, Value]

    def recalled(self, state: Signal, first: int, last: int) -> Value:
        m, before = self.m, Signal.like(state, name=f"{state.name}_before", reset_less=True)
        ram: memory.Memory = memory.Memory(
            shape=state.shape(),
            depth=1 << len(self.channel[0]),
            init=[],
            attrs=BLOCK_RAM if len(state) > 1 else {},
        )
        m.submodules[f"{state.name}_ram"] = ram
        reader, writer = ram.read_port(), ram.write_port()
        m.d.comb += [
            reader.addr.eq(self.channel[first - 2]),
            writer.addr.eq(self.channel[last + 1]),
        ]
        m.d.comb += [writer.data.eq(state), writer.en.eq(self.strobe(last + 1))]
        with m.If(self.strobe(first - 1)):
            m.d.sync += before.eq(Mux(self.fresh[first - 1], state.init, reader.data))
        return before


class _SharedCore(PipelinedCore):
    channel: Mapping[int, Value]
    fresh: Mapping[int, Value]

    def _datapath(self, m: Module, taken: Value) -> Datapath:
        path = _SharedPath(m, taken, self.design, self._sampled(), self._probe)
        path.channel, path.fresh = self.channel, self.fresh
        return path


class Channels(Core):
    """The ports are those of `Core`, and these. `u` and its flags are of the latest sample.

    Attributes
    ----------
    channel : In
        Taken with the sample. One that does not exist, or whose last output is not yet out,
        gives an overrun.
    restart : In(1)
        This sample finds its channel as reset leaves it, apart from its coefficients.
    u_channel : Out
        The channel that `u` belongs to.
    write : In(1), write_channel : In
        With run-time coefficients: stores them all for that channel. A sample at the same edge
        has the new ones. Reset restores the spec's.
    inspected, stored
        Not ports. If `inspected` is set to a channel's number before elaboration, `stored` has its
        coefficients a clock later.
    """

    channel: Signal
    restart: Signal
    u_channel: Signal
    write: Signal
    write_channel: Signal

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._core = _SharedCore(design.core)
        self._row = {name: getattr(self._core, name) for name in design.core.config.ports}
        self.inspected: Value | None = None
        self.stored = {name: Signal.like(port) for name, port in self._row.items()}

    def elaborate(self, platform: object) -> Module:
        m, core, design = Module(), self._core, self.design
        count, free = design.channels, Signal(name="free")
        path = Pipeline(m, self._take_strobe(m, self.ce, free), Probe())
        inputs = {name: Staged(self._port(name), 0, name) for name in self.config.inputs}

        def channel(edge: int) -> Value:
            return path.read(inputs["channel"], edge)

        at_work = (
            path.strobe(edge) & (channel(edge) == self.channel)
            for edge in range(2, design.schedule.repeat + 1)
        )
        m.d.comb += free.eq((self.channel < count) & ~Cat(at_work).any())

        started = Signal(count, name="started")
        m.d.sync += started.eq(started | one_hot(channel(2), path.strobe(2), count))
        anew = path.read(inputs["restart"], 2) | ~started.bit_select(channel(2), 1)
        fresh, edges = path.register(2, "fresh", anew), range(design.core.schedule.span + 2)
        core.channel = {edge: channel(FETCH_CLOCKS + edge) for edge in edges}
        core.fresh = {edge: path.read(fresh, FETCH_CLOCKS + edge) for edge in edges[1:]}

        m.submodules.core = core
        m.d.comb += core.ce.eq(path.strobe(FETCH_CLOCKS + 1))
        for name in core.config.inputs:
            m.d.comb += getattr(core, name).eq(path.read(inputs[name], FETCH_CLOCKS + 1))
        if self._row:
            self._fetch_coefficients(m, channel(FETCH_CLOCKS))
        m.d.comb += [
            self._port(name).eq(getattr(core, name)) for name in ("u", "valid", "at_low", "at_high")
        ]
        with m.If(path.strobe(self.latency)):
            m.d.sync += self.u_channel.eq(core.channel[core.latency])
        return m

    def _fetch_coefficients(self, m: Module, channel: Value) -> None:
        design, row = self.design, Cat(self._row.values())
        rows = [
            packed(design.on_channel(n).coefficients, self._row) for n in range(design.channels)
        ]
        table = Table(m, "coefficients", rows, len(row), clocked=True)
        m.d.comb += row.eq(table.read(channel))
        if self.config.ports:
            written = Cat(self._port(name) for name in self._row)
            table.write(self.write, self.write_channel, written)
        if self.inspected is not None:
            m.d.comb += Cat(self.stored.values()).eq(table.read(self.inspected))
