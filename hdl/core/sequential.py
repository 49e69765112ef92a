"""The cores that work through the products one at a time.

`shared` and `serial` differ in their multiplier. `low_latency` is `shared` with a fast output.
"""

from amaranth import Const, Module, Mux, Signal, Value

from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model.core.widths import accumulators

from . import multipliers
from .base import Core
from .derivative import claim_bounds, rounded_lowpass
from .fast_output import fast_output
from .integrator import Integrator
from .limiter import shortfall
from .sequencer import Sequencer
from .staging import Staged


class SequentialCore(Core):
    """A PID core with one multiplier, or none. The ports are those of `Core`."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config, schedule = self.config, self.design.schedule
        ports, early = dict(self._sampled()), {}
        for name, value in self.design.coefficients.items():
            stages = [ports.get(name, Const(value, shape_of(config.formats[name])))] * 2
            if schedule.lead and name in ports:
                stages[1], ports[name] = (Signal.like(stages[0], reset_less=True) for _ in range(2))
                m.d.sync += [stages[1].eq(stages[0]), ports[name].eq(stages[1])]
            early[name] = (stages[0], stages[1])
        path = Sequencer(
            m, self._take_strobe(m, self.ce), self.design, ports, self._probe, self._busy
        )
        values: dict[str, Value] = {
            name: Signal(shape_of(form), name=name, reset_less=True)
            for name, form in accumulators(config).items()
        }
        values["r"] = path.given("r", 2)
        error = self.r - self.y
        operands = {"e": error, "minus_y": -self.y}
        operands["e_unless_held"] = Mux(path.given("hold", 1), 0, error)
        values |= {name: path.register(1, name, value).value for name, value in operands.items()}
        first = {
            "direct": path.given("ff", 1).shift_left(config.feedforward_shift)
            + path.given("bias", 1),
            "weighted": (-self.y).shift_left(config.operand_fraction),
            "step": Const(0),
        }
        for name, start in first.items():
            path.probe.fits(name, start, values[name].shape(), 1)
            with m.If(path.strobe(1)):
                m.d.sync += values[name].eq(start)
        primed = Signal()
        x = self._difference(path, values, primed) if config.has("kd") else Const(0)

        direct, step = (Staged(values[name], 1, name) for name in ("direct", "step"))
        integrator = Integrator(path, self.integral, step, direct) if config.has("ki") else None
        total = self._total(path, direct, integrator)
        limited = self._limited(path, total)
        if schedule.fast:
            integral = integrator.term() if integrator else Const(0)
            self._drive_output(
                path, fast_output(path, early, integral=integral, x=x, primed=primed)
            )
        else:
            self._drive_output(path, limited)
        if config.has("kb"):
            # Manual mode loads I, so its shortfall is never used.
            low, high = path.given("u_min", 2), path.given("u_max", 2)
            missing = shortfall(total.shift_right(config.sum_fraction), low, high, limited)
            edge = max(schedule.total + 1, schedule.latency)
            values["shortfall"] = path.register(edge, "shortfall", missing).value
        if integrator:
            pushing = Mux(step.value[-1], self.at_low, self.at_high)
            integrator.update(lambda due: due & ~pushing)
        multiply = multipliers.serial if schedule.traits.bit_serial else multipliers.shared
        path.probe.products(multiply, path, values)
        self._serve_inner_ports(m, v=total, d=values.get("d", Const(0)))
        return m

    def _difference(self, path: Sequencer, values: dict[str, Value], primed: Signal) -> Value:
        """Adds d to `values`, and gives x in the same format."""
        m, config, lowpass = path.m, self.config, values["lowpass"]
        point = config.fraction("alpha")
        s = values["e"].shift_left(config.operand_fraction) if config.c else values["weighted"]
        values["d"] = d = Signal(shape_of(path.widths.difference), reset_less=True)
        last_s = Signal(s.shape(), reset_less=True)
        x = rounded_lowpass(config, lowpass, last_s) if config.has("alpha") else last_s
        runs_on = path.still_primed(primed)
        path.probe.fits("d", Mux(runs_on, s - x, 0), d.shape(), path.schedule.difference)
        path.probe.watch(d=d)
        claim_bounds(path, primed, last_s, *((lowpass, point) if config.ringing else (x, 0)))
        with m.If(path.strobe(path.schedule.difference)):
            m.d.sync += [primed.eq(1), last_s.eq(s)]
            m.d.sync += d.eq(Mux(runs_on, s - x, 0))
            with m.If(~runs_on):
                # Half a step more makes cutting the fraction a rounding.
                half = 0 if config.ringing else 1 << point >> 1
                m.d.sync += lowpass.eq(s.shift_left(point) | half)
        # Unless it overshoots, x stays in the range of s: a bit less for `fast_output` to multiply.
        return x if config.ringing else x[: path.widths.weighted.bits].as_signed()
