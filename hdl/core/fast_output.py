"""The output in two clocks.

v is linear in this sample's r and y, so all else is worked out before the strobe:

    v = Kr r - Ky y + rest

    edge   holds
    -1     kd x and kd c, from the coefficient ports
    0      Kr, Ky and rest
    1      Kr r, Ky y, and rest + ff three times: plus a half, and less each limit
    2      u and the flags, from three sums side by side
"""

from collections.abc import Mapping
from functools import reduce
from operator import add
from typing import NamedTuple

from amaranth import Cat, Const, Mux, Signal, Value, signed

from pidfpga.hdl.lib.arithmetic import extended, kept
from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model import Format
from pidfpga.model.core.widths import bounds

from .limiter import Limited
from .sequencer import Sequencer


class _Term(NamedTuple):
    """`value`, of at most `magnitude`, is shifted left by `shift`."""

    value: Value
    shift: int
    magnitude: int


def fast_output(
    path: Sequencer,
    early: Mapping[str, tuple[Value, Value]],
    *,
    integral: Value,
    x: Value,
    primed: Value,
) -> Limited:
    """The output before edge 2. `early` has each coefficient before the edges -1 and 0."""
    m, config = path.m, path.config
    point, guard = config.sum_fraction, config.operand_fraction

    def free(
        name: str, value: Value, form: Format | None = None, init: int = 0, reset: bool = True
    ) -> Value:
        shape = shape_of(form) if form else value.shape()
        path.probe.fits(name, value, shape, None)
        signal = Signal(shape, name=name, init=init, reset_less=not reset)
        m.d.sync += signal.eq(value)
        return signal

    def gain(name: str, shift: int) -> _Term:
        return _Term(early[name][1], shift, config.formats[name].magnitude)

    # The terms of Kr and Ky.
    on_y = [gain("kp", config.shift("kp"))] if config.has("kp") else []
    on_r = [gain("kr", config.shift("kr"))] if config.has("kr") else on_y * (config.b or 0)
    rest = integral + (early["bias"][1] if config.has("bias") else 0)
    if config.has("kd"):
        # Until the filter is primed there is no derivative.
        kd, shift = early["kd"][0], config.shift("kd")
        rest -= free("kd_x", Mux(primed, path.times("kd", kd, x), 0)).shift_left(shift)
        on_y.append(gain("kd", shift + guard)._replace(value=Mux(primed, early["kd"][1], 0)))
        if config.has("c"):
            kd_c = free("kd_c", Mux(primed, path.times("kd", kd, early["c"][0]), 0))
            most = config.formats["kd"].magnitude * config.formats["c"].magnitude
            on_r.append(_Term(kd_c, shift + config.shift("c"), most))
        elif config.c:
            on_r.append(on_y[-1])
    on_step = [gain("ki", config.step_shift)] if config.half_steps else []
    initial = config.initial_integral + path.design.coefficients.get("bias", 0)
    rest = free("rest", rest, path.widths.total, initial)
    manual = path.given("manual", 1)

    def product(name: str, terms: list[_Term]) -> Value:
        if not terms + on_step:
            return Const(0, signed(1))
        least = min(term.shift for term in terms + on_step)

        def combined(parts: list[_Term]) -> Value:
            shifted = [part.value.shift_left(part.shift - least) for part in parts]
            total = reduce(add, shifted) if shifted else Const(0)
            return free(f"K{name}", total, reset=False) if config.ports else total

        factor = combined(terms + on_step)
        if on_step and "hold" in config.features:
            factor = Mux(path.given("hold", 1), combined(terms), factor)
        most = sum(term.magnitude << term.shift - least for term in terms + on_step)
        value = Mux(manual, 0, path.probe.multiply(factor, path.given(name, 1), (-most, most)))
        return free(f"K{name}_{name}", value).shift_left(least)

    from_r, from_y = product("r", on_r), product("y", on_y)
    base = rest + path.given("ff", 1).shift_left(config.feedforward_shift)
    base = Mux(manual, path.given("u_manual", 1).shift_left(point), base)
    # v less a limit fits this, so the sums may wrap on their way there.
    largest, finer = bounds(config), config.integral_fraction - point
    conditional = config.anti_windup == "conditional"
    reach = largest.integral if conditional else path.widths.integral.magnitude
    reach = (reach >> finer) + largest.direct + (largest.direct >> config.input_bits - 2)
    form = Format.holding(reach + (1 << config.output_bits + point))

    def summed(offset: Value) -> Value:
        total = offset + from_r - from_y
        path.probe.fits("fast_sum", total, shape_of(form), 2)
        return total[: form.bits]

    low, high = (path.given(name, 1).shift_left(point) for name in ("u_min", "u_max"))
    less_low = free("less_low", base + ~low, form)
    at_low, at_high = summed(less_low)[-1], ~summed(free("less_high", base - high, form))[-1]
    half_up = summed(free("plus_half", base + (1 << point - 1), form))
    even = half_up[point] & half_up[:point].any()
    rounded = Cat(even, half_up[point + 1 : point + config.output_bits]).as_signed()
    # Two fraction bits are enough to tell which rail is meant, and that shorter sum ends first.
    coarse = reduce(add, (term.shift_right(point - 2) for term in (less_low, from_r, ~from_y)))
    nearer = Mux(
        extended(coarse, form.bits - point + 2)[-1], path.given("u_min", 2), path.given("u_max", 2)
    )
    rail = kept(m, "rail", nearer, signed(config.output_bits))
    return Limited(Mux(at_high | at_low, rail, rounded), at_low, at_high)
