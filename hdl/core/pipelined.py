"""The core that takes one sample a clock.

    v = kr r - kp y + kd d + w ki e + bias + ff + I        u = limit(round(v))

    edge   holds
    1      e and -y
    2      the P products, ki e, and d
    3      their sum apart from the derivative, and kd d
    4      direct: all of v but I; and margin: direct less the limit that ki e points to
    5      v, and the next I
    6      u and the flags

Without a derivative, edge 4 falls away. `Design.schedule` has the edges for each design.
"""

from dataclasses import replace
from functools import reduce
from operator import add

from amaranth import Const, Module, Mux, Signal, Value

from pidfpga.hdl.lib.arithmetic import DSP_BITS, sign_of_sum

from .base import Core
from .datapath import Datapath
from .derivative import difference
from .integrator import Integrator
from .limiter import limit, shortfall
from .staging import Staged


class PipelinedCore(Core):
    """A PID core with a multiplier for each product. The ports are those of `Core`."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config, stages = self.config, self.design.schedule
        path = self._datapath(m, self._take_strobe(m, self.ce))

        error = path.register(1, "e", self.r - self.y)
        minus_y = path.register(1, "minus_y", -self.y)
        terms: list[Value] = []
        if config.has("kp"):
            terms.append(path.product(2, "kp", (error if config.b == 1 else minus_y).value).value)
        if config.has("kr"):
            terms.append(path.product(2, "kr", path.given("r", 2)).value)
        if config.has("bias"):
            terms.append(path.given("bias", 3))
        if "ff" in config.inputs:
            terms.append(path.given("ff", 3).shift_left(config.feedforward_shift))
        step = self._step(path, error) if config.has("ki") else None
        if step and config.half_steps and not config.clamps_step:
            terms.append(step.value.shift_right(config.shift("ki") - config.step_shift))
        d = difference(path, error, minus_y)
        derivative = _derivative(path, d, terms)

        early = reduce(add, terms) if terms else Const(0)
        direct_sum = path.finished(3, "early_sum", early, path.widths.direct)
        direct = path.register(3, "direct", direct_sum)
        if derivative:
            late = path.read(direct, stages.direct) + derivative.value
            direct_sum = path.finished(stages.direct, "direct_sum", late, path.widths.direct)
            direct = path.register(stages.direct, "direct", direct_sum)
        integrator = Integrator(path, self.integral, step, direct) if step else None
        total = self._total(path, direct, integrator)
        self._drive_output(path, self._limited(path, total))

        if step and integrator and config.anti_windup == "conditional":
            # Deciding from I itself, and not from the limiter's flags, needs no delay.
            minus_limit = _minus_limit(path, error)
            if derivative and len(terms) <= 1:
                # Edge 3 has no sum of its own to make.
                ahead = path.register(3, "margin", early + minus_limit.value)
                value = path.read(ahead, stages.direct) + derivative.value
            else:
                value = direct_sum + path.read(minus_limit, stages.direct)
            margin = path.register(stages.direct, "margin", value, path.widths.total).value
            lemma = margin == direct.value + path.read(minus_limit, stages.update)
            path.probe.holds("margin", lemma, stages.update)
            bits, down = len(margin) + 1, path.read(step, stages.update)[-1]
            integrator.update(
                lambda due: sign_of_sum(margin, integrator.term(), bits, down, due), late=True
            )
        elif integrator:
            integrator.update(correction=_correction(path, total) if config.has("kb") else None)
        self._serve_inner_ports(m, v=total, d=d.value if d else Const(0))
        return m

    def _datapath(self, m: Module, taken: Value) -> Datapath:
        return Datapath(m, taken, self.design, self._sampled(), self._probe)

    def _step(self, path: Datapath, error: Staged) -> Staged:
        if self.config.half_steps and "hold" in self.config.features:
            # Part of the step reaches this sample's output, and hold must stop that part too.
            error = path.register(1, "e_unless_held", Mux(self._port("hold"), 0, self.r - self.y))
        return path.product(2, "ki", error.value)


def _derivative(path: Datapath, d: Staged | None, terms: list[Value]) -> Staged | None:
    """kd d. If d has one bit too many for a DSP block, that bit's part joins the early `terms`."""
    if d is None:
        return None
    if len(d.value) != DSP_BITS + 1 or d.edge != 2:
        return path.product(d.edge + 1, "kd", d.value)
    terms.append(Mux(d.value[0], path.given("kd", 3).shift_left(path.config.shift("kd")), 0))
    upper = path.product(3, "kd", d.value.shift_right(1))
    return replace(upper, value=upper.value.shift_left(1))


def _minus_limit(path: Datapath, error: Staged) -> Staged:
    """Added to v, this leaves the sign set when v < u_max (step up) or v <= u_min (down)."""
    point = path.config.sum_fraction
    low, high = (path.given(name, 2).shift_left(point) for name in ("u_min", "u_max"))
    # The step's sign, a clock before the step. A step of 0 may go either way.
    down = error.value[-1] ^ path.given("ki", 2)[-1]
    return path.register(2, "minus_limit", Mux(down, ~low, -high))


def _correction(path: Datapath, total: Value) -> Value:
    """kb (u - v), from the held sum `total`."""
    config, m = path.config, path.m
    edge = path.schedule.total

    def held(stage: int, name: str, value: Value) -> Value:
        if isinstance(value, Const):
            return value
        # With a tracking delay these registers move once a sample, so that the delay is the
        # same number of samples however the strobes are spaced.
        signal = Signal(value.shape(), name=f"tracking_{name}")
        with m.If(path.strobe(edge if config.tracking_delay else edge + stage)):
            m.d.sync += signal.eq(value)
        path.probe.watch(**{signal.name: signal})
        return signal

    low, high, kb = (held(0, name, path.given(name, edge)) for name in ("u_min", "u_max", "kb"))
    automatic = held(0, "automatic", ~path.given("manual", edge))
    whole = total.shift_right(config.sum_fraction)
    missing = Mux(automatic, shortfall(whole, low, high, limit(path, total, low, high)), 0)
    product = path.times("kb", held(1, "gain", kb), held(1, "shortfall", missing))
    return held(2, "correction", product).shift_left(config.shift("kb"))
