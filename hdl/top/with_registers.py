"""A core behind its registers."""

import math

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.bus.register_bank import RegisterBank
from pidfpga.hdl.bus.signals import Bus
from pidfpga.hdl.instruments.capture import add_capture
from pidfpga.hdl.lib.ports import named_port
from pidfpga.model import Design
from pidfpga.model.design.handover import hands_over
from pidfpga.model.registers.map import SHIFTS, Command, Mode, RegisterMap

from .choose_core import make_core

#: The registers that say how a loop is run.
OPERATION = ("mode", "use_setpoint", "setpoint", "u_manual", "i_preset", *SHIFTS)


def until(m: Module, event: Value, taken: Value) -> Value:
    """High from `event` to the next sample, that included; each bit by itself."""
    waiting = Signal(len(event), name="waiting")
    m.d.sync += waiting.eq((waiting | event) & ~taken)
    return waiting | event


class Regulator(wiring.Component):
    """A core whose coefficients and modes come from registers, which a bridge reaches by `bus`.

    It has the ports of the spec's core, without the coefficients. A mode's port and its register
    both ask for that mode, and the port's value wins. `divider` overrides that register's value
    after reset.

    Attributes
    ----------
    strobe : Out(1)
        With a divider: high for a clock once every period. It is meant for `ce`, or to start
        a conversion.
    active : Out
        Low while the mode is OFF, and the core in reset. Each channel has a bit.
    disable, lost
        Not ports. The logic around may stop the core, and report a missed strobe as an overrun.
    """

    ce: Signal
    r: Signal
    y: Signal
    u: Signal
    valid: Signal
    at_low: Signal
    at_high: Signal
    overrun: Signal
    strobe: Signal
    active: Signal

    def __init__(self, design: Design, *, divider: int | None = None) -> None:
        self.design, self.bus = design, Bus()
        self._registers = RegisterMap(design, divider=divider)
        self._core = make_core(design.with_handover())
        self._bank = RegisterBank(self._registers, self.bus)
        self.disable, self.lost, self.ready, self.taken = Signal(), Signal(), Signal(), Signal()
        modes = {
            "hold": ("hold",),
            "manual": ("manual", "u_manual"),
            "preset": ("preset", "i_preset"),
        }
        unasked = modes.keys() - set(design.spec.hardware.features)
        hidden = {*design.config.ports, *(name for mode in unasked for name in modes[mode])}
        hidden |= self._core.config.inputs.keys() - design.config.inputs.keys()
        hidden |= {"write", "write_channel"}
        for block in design.blocks:
            if block.internal:
                hidden |= {*block.inputs, *block.outputs}
        self._passed = {
            name: member
            for name, member in self._core.signature.members.items()
            if name not in hidden
        }
        added = {"strobe": Out(1)} if "divider" in self._registers else {}
        super().__init__(self._passed | added | {"active": Out(design.channels)})

    def elaborate(self, platform: object) -> Module:
        m, core, bank = Module(), self._core, self._bank
        m.submodules.bank = bank
        for name, member in self._passed.items():
            inner, outer = getattr(core, name), getattr(self, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        m.d.comb += [getattr(core, name).eq(bank.values[name]) for name in core.config.ports]
        self._set_modes(m, self._attach(m))
        self._report(m)
        if "divider" in bank.values:
            divider = bank.values["divider"]
            # The count runs down to -1, so that its sign bit is the only test.
            count = Signal(signed(len(divider) + 1), init=divider.init - 2)
            m.d.sync += self.strobe.eq(count[-1])
            m.d.sync += count.eq(Mux(count[-1], divider, count) - 1 - count[-1])
        if self.design.spec.autotune:
            self._guard_relay(
                m, math.ceil(self.design.spec.autotune.link_timeout * self.design.sampling.clock)
            )
        if depth := self._registers.capture_depth:
            inputs = {name: getattr(core, name) for name in bank.captured if name != "u"}
            inputs["fresh"] = self._once(m, bank.commands[Command.COMMIT])
            sample = {name: self._with_output(m, value) for name, value in inputs.items()}
            sample |= {"u": core.u, "valid": self._watched, "railed": core.at_low | core.at_high}
            add_capture(m, bank, self.bus.address, depth, sample)
        return m

    @property
    def _watched(self) -> Value:
        """High with each output of the loop that the registers show."""
        return self._core.valid

    def _attach(self, m: Module) -> dict[str, Value]:
        """Add the core, and give the `OPERATION` registers that apply to its next sample."""
        core, values, off = self._core, self._bank.values, Signal()
        m.submodules.core = ResetInserter(off)(core)
        setting = {name: self._in_step(m, values[name]) for name in OPERATION if name in values}
        m.d.comb += off.eq((setting["mode"] == Mode.OFF) | self.disable)
        m.d.comb += [
            self.active.eq(~off),
            self.ready.eq(core.ready & ~off),
            self.taken.eq(core.taken & ~off),
        ]
        return setting

    def _in_step(self, m: Module, value: Value) -> Value:
        """A core that takes its coefficients early must get the rest as much later."""
        for _ in range(self.design.schedule.lead):
            before, value = value, Signal.like(value)
            m.d.sync += value.eq(before)
        return value

    def _once(self, m: Module, event: Value) -> Value:
        """From `event` to the next sample that it applies to, that included."""
        return until(m, self._in_step(m, event), self.taken)

    def _last_output(self, m: Module) -> tuple[Value, Value]:
        """Whether the next sample's loop has had an output since it was off, and that output.

        The output is u, `at_low` and `at_high`, from the lowest bit up.
        """
        driven = Signal()
        m.d.sync += driven.eq(self.active & (driven | self._core.valid))
        return driven | self._core.valid, Cat(self._core.u, self._core.at_low, self._core.at_high)

    def _own(self, name: str) -> Value:
        return getattr(self, name) if name in self._passed else Const(0)

    def _set_modes(self, m: Module, setting: dict[str, Value]) -> None:
        core, bank, own = self._core, self._bank, self._own
        driven, last = self._last_output(m)
        u, was_low, was_high = last[:-2].as_signed(), last[-2], last[-1]
        manual = setting["mode"] == Mode.MANUAL
        # After new gains, one sample in manual mode at the present u hands over to them. Before
        # the first output there is nothing to hand over.
        handover = self._once(m, bank.retuned) & driven & hands_over(core.design)
        retuned = handover & ~own("manual") & ~manual
        inputs = {
            "r": Mux(setting["use_setpoint"], setting["setpoint"], self.r),
            "manual": own("manual") | manual | handover,
            "u_manual": Mux(own("manual"), own("u_manual"), Mux(manual, setting["u_manual"], u)),
        }
        flags = {"retuned": retuned, "keep_low": retuned & was_low, "keep_high": retuned & was_high}
        inputs |= {name: flag for name, flag in flags.items() if name in core.config.inputs}
        if "reprime" in core.config.inputs:
            inputs["reprime"] = self._once(m, bank.reweighted)
        if shifts := [name for name in SHIFTS if name in setting]:
            shifted = self._once(m, bank.shifted)
            inputs |= {name: Mux(shifted, setting[name], 0) for name in shifts}
        if "hold" in core.config.inputs:
            inputs["hold"] = own("hold") | (setting["mode"] == Mode.HOLD)
        if "preset" in core.config.inputs:
            inputs["preset"] = own("preset") | self._once(m, bank.commands[Command.PRESET])
            inputs["i_preset"] = Mux(own("preset"), own("i_preset"), setting["i_preset"])
        if "freeze" in core.config.inputs:
            inputs["freeze"] = own("freeze") | self._once(m, bank.commands[Command.FREEZE])
        m.d.comb += [getattr(core, name).eq(value) for name, value in inputs.items()]

    def _guard_relay(self, m: Module, patience: int) -> None:
        """The relay runs only while a host keeps reading its state, and nothing else is changed."""
        commands, relay = self._bank.commands, named_port(self._core, "relay")
        left, polled = Signal(signed(patience.bit_length() + 1)), Signal()
        m.d.sync += polled.eq(
            self.bus.request & (self.bus.address == self._registers["relay_state"].address)
        )
        m.d.sync += left.eq(Mux(polled | ~relay, patience, left) - 1)
        stop = commands[Command.STOP_RELAY] | commands[Command.COMMIT] | ~self.active
        m.d.sync += relay.eq((commands[Command.START_RELAY] | (relay & ~left[-1])) & ~stop)

    def _report(self, m: Module) -> None:
        core, bank, values, seen = self._core, self._bank, self._bank.values, Signal(3)
        events = Cat(core.valid & core.at_low, core.valid & core.at_high, core.overrun | self.lost)
        m.d.sync += seen.eq(events | Mux(bank.commands[Command.CLEAR_FLAGS], 0, seen))
        m.d.comb += values["status"].eq(Cat(self.active, core.at_low, core.at_high, seen))
        for name in ("r", "u", *core.config.added_outputs):
            m.d.comb += values[name].eq(getattr(core, name))
        with m.If(self.ce):
            m.d.sync += [
                values[name].eq(getattr(self, name)) for name in ("y", "y_outer") if name in values
            ]
        if "integral" in values:
            m.d.comb += values["integral"].eq(core.integral[-len(values["integral"]) :])

    def _with_output(self, m: Module, value: Value) -> Value:
        """An input of a sample, in the clock of that sample's `valid`."""
        core = self._core
        one_at_a_time = core.interval >= core.latency
        for _ in range(1 if one_at_a_time else core.latency):
            before, value = value, Signal(value.shape(), reset_less=True)
            with m.If(self.taken | (not one_at_a_time)):
                m.d.sync += value.eq(before)
        return value
