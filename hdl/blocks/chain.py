# amaranth: UnusedElaboratable=no
"""A core with blocks around it."""

from collections.abc import Callable
from typing import Any

from amaranth import Module, Mux, Signal

from pidfpga.hdl.core.base import Core
from pidfpga.hdl.core.sequencer import Sequencer
from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model import Design
from pidfpga.model.blocks import PHASES, cascade, integral, relay, terms
from pidfpga.model.blocks import gain_schedule as scheduling
from pidfpga.model.blocks import inputs as conditioning
from pidfpga.model.blocks import outputs as actuator
from pidfpga.model.core.recurrence import Sample
from pidfpga.model.design.assembly import Multiplier, watched

from . import gain_schedule as structures
from . import inputs, outputs
from . import integral as integrals
from . import terms as sums
from .steps import Phases, Steps, Values

_GATEWARE: dict[type, Callable[[Steps, Any, Values], Phases]] = {
    conditioning.Average: inputs.average,
    conditioning.Median: inputs.median,
    conditioning.Lowpass: inputs.lowpass,
    conditioning.Ramp: inputs.ramp,
    terms.Feedforward: sums.feedforward,
    terms.Difference: sums.difference,
    integral.Band: integrals.band,
    integral.Freeze: integrals.freeze,
    integral.Leak: integrals.leak,
    integral.Simpson: integrals.simpson,
    integral.PlantModel: integrals.plant_model,
    actuator.Deadband: outputs.deadband,
    actuator.Slew: outputs.slew,
    relay.Relay: outputs.relay,
    scheduling.Scheduler: structures.scheduler,
    cascade.Cascade: structures.cascade,
}


class ChainedCore(Core):
    """It works through its blocks and its core in turn, one sample at a time.

    The ports are those of `Core`, and the blocks' own. Their outputs come with `u`.
    """

    def __init__(self, design: Design, make: Callable[[Design], Core]) -> None:
        super().__init__(design)
        self._core, self._make = make(design.core), make
        self.integral = self._core.integral

    def elaborate(self, platform: object) -> Module:
        m, design, core = Module(), self.design, self._core
        m.submodules.core = core
        ports = self._sampled()
        ce, total = inputs.gathered(m, self.ce, self.y, design.sampling.readings)
        path = Sequencer(m, self._take_strobe(m, ce), design, ports, self._probe, self._busy)
        steps, first = Steps(path, core, self._make), Signal(name="first", init=1)
        given = (*Sample._fields, "retuned", *ports, *design.coefficients)
        s = {name: path.given(name, 2) for name in given}
        if "retuned" in ports:
            # To the core, the edge of a slew limit's window is a rail too. Its flags are taken
            # now, since they will move with this sample's output.
            for name, flag in (("keep_low", core.at_low), ("keep_high", core.at_high)):
                s[name] = s[name] | (s["retuned"] & path.register(1, f"was_{name}", flag).value)
        s["y"] = s["y"] if total is None else total
        s["ff"] = s["ff"].shift_left(core.config.feedforward_fraction)
        s |= {"first": first, "u_last": self.u, "low": s["u_min"], "high": s["u_max"]}
        running = [(block, _GATEWARE[type(block)](steps, block, s)) for block in design.blocks]
        product = Multiplier.of(design.blocks, design.schedule.architecture).clocks

        def advance(phase: str) -> None:
            for block, phases in running:
                due = steps.edge + block.cost[phase].clocks(product)
                next(phases, None)
                if steps.edge != due:
                    raise RuntimeError(
                        f"The {block.title} is {steps.edge - due} clocks off {phase}"
                    )

        before, after, later = PHASES
        advance(before)
        steps.run(core, s)
        done = steps.edge - core.latency + design.core.schedule.span
        s |= {"u": core.u, "at_low": core.at_low, "at_high": core.at_high}
        advance(after)
        if s["u"] is not core.u:
            s |= {"at_low": s["u"] <= s["low"], "at_high": s["u"] >= s["high"]}
        m.d.sync += self.valid.eq(steps.due)
        names = ("u", "at_low", "at_high", *self.config.added_outputs)
        steps.do(first.eq(0), *(self._port(name).eq(s[name]) for name in names))
        steps.edge = max(steps.edge, done)
        advance(later)
        steps.finish()
        for name, form in watched(design).items():
            value = core.integral if name == "last_integral" else s["ff"]
            m.d.comb += Signal(shape_of(form), name=name).eq(Mux(first, 0, value))
        return m
