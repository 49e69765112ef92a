"""A host on a Wishbone bus, and samples beside it, written down as a script."""

import random
from collections.abc import Mapping

import numpy as np
from amaranth.lib import wiring

from pidfpga.model import Design, Format
from pidfpga.model.registers.map import ADDRESS_BITS, Command
from pidfpga.sim.stimulus.seeded import any_value

from .register_model import Access, RegisterModel
from .script import Script, Waves

# Edges from the one that takes a cycle to the one that acts, and to the cycle's end.
_ACTS = 2
_CYCLE = 4
# The bank needs these to fetch a channel's values, and to check their limits.
_SELECT_CLOCKS = 2
_ALL_BYTES = 0b1111
# The share of its cycles that the host gives up on.
_GIVEN_UP = 0.02


class WishboneHost:
    """A host on the bus of `top`, which writes down each clock with the outputs of its `model`.

    `divider` is the period that `top` was built with.
    While the host uses the bus, the samples' ports carry noise, whose kind is the *mood*.
    """

    def __init__(
        self, design: Design, top: wiring.Component, divider: int, rng: random.Random
    ) -> None:
        self._design = design
        self._top = top
        self.rng = rng
        self.model = RegisterModel(design, divider=divider)
        self.registers = self.model.registers
        ports = top.signature.members
        self._input_names = ["rst", *(name for name in ports if ports[name].flow == wiring.In)]
        self._output_names = [name for name in ports if ports[name].flow == wiring.Out]
        self._formats = {name: form for name, form in design.config.inputs.items() if name in ports}
        if "clear_flags" in ports:
            self._formats["clear_flags"] = Format(1, signed=False)
        self._inputs: list[list[int]] = []
        self._outputs: list[list[int]] = []
        self._since_strobe = 0
        self.change_mood()

    def script(self) -> Script:
        """All that has been done so far."""
        inputs = Waves(self._input_names, np.array(self._inputs, np.int64))
        # `active` has a bit for each channel.
        kind = np.int64 if self._design.channels < 63 else object
        outputs = Waves(self._output_names, np.array(self._outputs, kind))
        return Script(self._top, inputs, outputs)

    def change_mood(self, *, calm: bool = False, spread_bits: int | None = None) -> None:
        """Choose another kind of noise.

        If `calm`, there is no strobe that was not asked for, and no mode's port is raised. r and y
        stray from their centre by up to 2 ** `spread_bits`, which is small by default if `calm`.
        """
        rng = self.rng
        design = self._design
        bits = design.input.bits
        if spread_bits is None:
            spread_bits = 2 if calm else rng.choice((2, bits // 2, bits))
        self._spread = 1 << spread_bits
        self._centre = 0 if calm else rng.choice((0, any_value(rng, self._formats["r"])))
        self._switching = 0 if calm else rng.choice((0, 0, 0.2))
        readings_a_clock = design.sampling.readings / (1 + design.schedule.interval)
        self._strobing = 0 if calm else rng.choice((0, 0.5, 2, 2)) * readings_a_clock
        # A few channels at a time, so that each has a history.
        self.channels = rng.sample(range(design.channels), min(4, design.channels))

    def near_measurement(self, form: Format) -> int:
        """A value such as y has in this mood."""
        in_use = self.model.in_use
        centre = in_use["setpoint"] if in_use["use_setpoint"] else self._centre
        if self._spread >> form.bits:
            return self.rng.randint(form.lowest, form.highest)
        value = centre + self.rng.randint(-self._spread, self._spread)
        return max(form.lowest, min(form.highest, value))

    def _noise(self) -> dict[str, int]:
        """Values for the samples' ports, in this mood."""
        rng = self.rng
        ports = {}
        for name, form in self._formats.items():
            if name in ("r", "y", "y_outer"):
                ports[name] = self.near_measurement(form)
            elif name == "channel":
                anywhere = rng.random() < self._switching
                ports[name] = rng.getrandbits(form.bits) if anywhere else rng.choice(self.channels)
            elif form.bits == 1 and name != "select":
                ports[name] = int(rng.random() < self._switching)
            else:
                ports[name] = any_value(rng, form) if self._switching or name != "ff" else 0
        ports["ce"] = int(rng.random() < self._strobing)
        return ports

    def _bus_noise(self) -> dict[str, int]:
        """What the bus may carry when no cycle is starting."""
        bits = self.rng.getrandbits
        cycle = bits(1)
        bus = {"wb_cyc_i": cycle, "wb_stb_i": bits(1) & ~cycle, "wb_we_i": bits(1)}
        return bus | {"wb_adr_i": bits(ADDRESS_BITS + 2), "wb_sel_i": bits(4), "wb_dat_i": bits(32)}

    def _clock(
        self, ports: Mapping[str, int], bus: Mapping[str, int], access: Access | None = None
    ) -> None:
        """One edge. `bus` has the bus's inputs, and `heard` if the host waits for the answer."""
        model = self.model
        outputs = dict(model.tick(ports, access))
        if access and not ports.get("rst"):
            outputs["wb_dat_o"] = model.answer
            outputs["wb_err_o" if model.refused else "wb_ack_o"] = bus["heard"]
        inputs = {**ports, **bus}
        self._inputs.append([1, *(inputs.get(name, 0) for name in self._input_names)])
        self._outputs.append([1, *(outputs.get(name, 0) for name in self._output_names)])
        self._since_strobe = 0 if ports.get("ce") else self._since_strobe + 1

    def wait(self, clocks: int) -> None:
        """Let clocks pass, with no strobe and no access."""
        ports = self._noise() | {"ce": 0}
        bus = self._bus_noise()
        while clocks > 0:
            self._clock(ports, bus)
            idle = min(clocks - 1, self.model.idle_clocks)
            self.model.skip(idle)
            self._inputs[-1][0] += idle
            self._outputs[-1][0] += idle
            self._since_strobe += idle
            clocks -= 1 + idle

    def _rest(self) -> None:
        """Wait until the core has done all the work of its last sample."""
        schedule = self._design.schedule
        self.wait(max(schedule.span, schedule.repeat) + 3 - self._since_strobe)

    def samples(self, count: int) -> None:
        """Give the shown channel `count` samples, none too soon, and wait for them to end."""
        design = self._design
        gap = max(design.schedule.interval, design.schedule.repeat)
        self._rest()
        self.wait(design.schedule.lead)
        for _ in range(count):
            ports = self._noise() | {"ce": 1, "channel": self.model.shown}
            for _ in range(design.sampling.readings):
                self._clock(ports, {})
            self.wait(gap - 1)
        self._rest()

    def flow(self, count: int) -> None:
        """Give about `count` samples, of any channel and at any time."""
        design = self._design
        for _ in range(count):
            for _ in range(design.sampling.readings):
                self._clock(self._noise() | {"ce": 1}, self._bus_noise())
            self.wait(self.rng.randrange(2 * design.schedule.interval + 3))

    def reset(self) -> None:
        """Raise `rst` for one clock."""
        self._clock(self._noise() | {"rst": 1}, self._bus_noise())

    def access(self, access: Access) -> None:
        """One cycle on the bus. Now and then the host gives up on it, and it acts all the same."""
        self._cycle(access, _CYCLE)

    def interrupt(self, access: Access, edge: int) -> None:
        """A cycle, with a reset at `edge` from its start."""
        self._cycle(access, min(edge, _CYCLE))
        self.wait(edge - _CYCLE)
        self.reset()

    def _cycle(self, access: Access, edges: int) -> None:
        """The first `edges` edges of a cycle."""
        rng = self.rng
        # The model knows I, and the words of a capture, only between samples.
        still = access.word is None and self._changes_in_a_sample(access.address)
        if still:
            self._rest()
        asking = {"wb_cyc_i": 1, "wb_stb_i": 1, "heard": 1}
        first = self._bus_noise() | {
            "wb_adr_i": 4 * access.address + rng.getrandbits(2),
            "wb_we_i": int(access.word is not None),
        }
        if access.word is not None:
            some = rng.randrange(_ALL_BYTES)
            first |= {"wb_dat_i": access.word, "wb_sel_i": _ALL_BYTES if access.whole else some}
        gives_up = rng.choice((1, 2)) if rng.random() < _GIVEN_UP else _CYCLE
        for edge in range(edges):
            bus = (self._bus_noise() if edge else first) | {"heard": 0}
            if edge != gives_up:
                bus |= asking | {"heard": int(edge < gives_up)}
            ports = self._noise() | {"ce": 0} if still else self._noise()
            self._clock(ports, bus, access if edge == _ACTS else None)
        if "channel" in self.registers and access.address == self.registers["channel"].address:
            self.wait(_SELECT_CLOCKS if edges == _CYCLE else 0)

    def _changes_in_a_sample(self, address: int) -> bool:
        registers = self.registers
        if "integral" in registers and address == registers["integral"].address:
            return True
        return any(
            0 <= address - at < registers.capture_depth for at in registers.captured.values()
        )

    def read(self, name: str) -> None:
        """Read each word of a register."""
        register = self.registers[name]
        for word in range(register.words):
            self.access(Access(register.address + word))

    def write(self, name: str, value: int) -> None:
        """Write each word of a register."""
        register = self.registers[name]
        for index, word in enumerate(register.to_words(value)):
            self.access(Access(register.address + index, word))

    def command(self, command: Command) -> None:
        """Write to the command register."""
        self.write("command", command)

    def select(self, channel: int) -> None:
        """Show a channel, if there are several."""
        if "channel" in self.registers:
            self.write("channel", channel)
