"""Channels behind one set of registers."""

from amaranth import Cat, Module, Mux, Signal, Value

from pidfpga.hdl.core.channels import Channels, Table, one_hot, packed
from pidfpga.model import Design
from pidfpga.model.registers.map import Command, Mode

from .with_registers import OPERATION, Regulator, until


def make_regulator(design: Design, *, divider: int | None = None) -> Regulator:
    return (ChannelRegulator if design.channels > 1 else Regulator)(design, divider=divider)


class ChannelRegulator(Regulator):
    """The registers show the channel that `channel` names, and commands apply to that one.

    A channel that is OFF takes no sample, and starts afresh.
    """

    _core: Channels

    @property
    def _shown(self) -> Value:
        return self._bank.values["channel"]

    @property
    def _watched(self) -> Value:
        return self._core.valid & (self._core.u_channel == self._shown)

    def _bits(self, channel: Value, when: Value) -> Value:
        return one_hot(channel, when, self.design.channels)

    def _attach(self, m: Module) -> dict[str, Value]:
        core, bank, design = self._core, self._bank, self.design
        m.submodules.core = core
        commit, core.inspected = bank.commands[Command.COMMIT], self._shown
        m.d.comb += [core.write.eq(commit), core.write_channel.eq(self._shown)]

        layout = {name: bank.values[name] for name in OPERATION if name in bank.values}
        resets = {name: int(self._registers[name].reset) for name in layout}
        rows = [packed(resets | {"setpoint": r}, layout) for r in design.setpoints]
        row = Cat(layout.values())
        table = Table(m, "operation", rows, len(row), clocked=False)
        table.write(commit, self._shown, row)
        setting, shown = (
            {name: Signal.like(value) for name, value in layout.items()} for _ in range(2)
        )
        just_now = commit & (core.channel == self._shown)
        m.d.comb += Cat(setting.values()).eq(Mux(just_now, row, table.read(core.channel)))
        m.d.comb += Cat(shown.values()).eq(table.read(self._shown))
        bank.of_channel |= {**shown, **core.stored}

        was_off, written = Signal(design.channels, name="off"), self._bits(self._shown, commit)
        off = Mux(bank.values["mode"] == Mode.OFF, was_off | written, was_off & ~written)
        m.d.sync += was_off.eq(off)
        m.d.comb += self.active.eq(Mux(self.disable, 0, ~off))
        stopped = (~self.active).bit_select(core.channel, 1)
        m.d.comb += [core.ce.eq(self.ce & ~stopped), self.taken.eq(core.taken)]
        m.d.comb += core.restart.eq(self._own("restart") | self._until_its_sample(m, ~self.active))
        return dict(setting)

    def _until_its_sample(self, m: Module, events: Value) -> Value:
        channel = self._core.channel
        return until(m, events, self._bits(channel, self.taken)).bit_select(channel, 1)

    def _once(self, m: Module, event: Value) -> Value:
        return self._until_its_sample(m, self._bits(self._shown, event))

    def _last_output(self, m: Module) -> tuple[Value, Value]:
        core, count = self._core, self.design.channels
        driven, now = Signal(count), self._bits(core.u_channel, core.valid)
        m.d.sync += driven.eq(self.active & (driven | now))
        outputs = Cat(core.u, core.at_low, core.at_high)
        initial = [core.config.initial_output % (1 << len(core.u))] * count
        self._outputs = Table(m, "outputs", initial, len(outputs), clocked=False)
        self._outputs.write(core.valid, core.u_channel, outputs)
        last = Mux(now.bit_select(core.channel, 1), outputs, self._outputs.read(core.channel))
        return (driven | now).bit_select(core.channel, 1), last

    def _report(self, m: Module) -> None:
        core, values, count = self._core, self._bank.values, self.design.channels
        inputs = Table(m, "inputs", [0] * count, len(core.r) + len(core.y), clocked=False)
        inputs.write(self.taken, core.channel, Cat(core.r, core.y))
        rails, clear = Signal(2), self._bank.commands[Command.CLEAR_FLAGS]
        m.d.sync += Cat(values["r"], values["y"]).eq(inputs.read(self._shown))
        m.d.sync += Cat(values["u"], rails).eq(self._outputs.read(self._shown))

        seen, overrun = [Signal(count, name=f"seen_{name}") for name in ("low", "high")], Signal()
        for flags, rail in zip(seen, (core.at_low, core.at_high), strict=True):
            m.d.sync += flags.eq(
                self._bits(core.u_channel, core.valid & rail)
                | (flags & ~self._bits(self._shown, clear))
            )
        m.d.sync += overrun.eq(core.overrun | self.lost | (overrun & ~clear))
        active, low, high = (bits.bit_select(self._shown, 1) for bits in (self.active, *seen))
        m.d.sync += values["status"].eq(Cat(active, rails, low, high, overrun))
