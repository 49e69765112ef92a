"""The controller's arithmetic, bit for bit. docs/arithmetic.md explains it.

One function serves a single controller, on Python's unbounded integers, and a batch, on arrays
with one lane for each controller. So structure is expressed in numbers: a core without a filter
has alpha = 1, and one without an integrator has ki = 0.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .config import CoreConfig
from .widths import shift_limit, widths

Lanes = Any  # an int, or an array of them


class Terms(NamedTuple):
    """Coefficients lined up with the sums that they enter, and the binary points."""

    kp: Lanes
    kr: Lanes
    ki: Lanes
    kd: Lanes
    kb: Lanes
    c: Lanes
    alpha: Lanes
    bias: Lanes
    u_min: Lanes
    u_max: Lanes
    i_min: Lanes
    i_max: Lanes
    point: Lanes
    finer: Lanes
    ff_shift: Lanes
    guard: Lanes
    filter_point: Lanes
    filter_half: Lanes
    ringing: Lanes
    half_steps: Lanes
    low: Lanes
    high: Lanes
    under_half: Lanes
    # 0 in a core with no `i_shift`.
    shift_limit: Lanes
    # False where `ringing`, `half_steps` and `bias` are 0 in every lane, which saves time.
    extras: bool

    @classmethod
    def of(cls, config: CoreConfig, coefficients: Mapping[str, int]) -> "Terms":
        config.check(coefficients)
        aligned = {
            name: coefficients.get(name, 0) << config.shift(name)
            for name in ("kp", "kr", "ki", "kd", "kb", "c", "bias")
        }
        if config.b:
            aligned["kr"] = aligned["kp"]
        if config.c:
            aligned["c"] = 1 << config.operand_fraction
        i_min = i_max = 0
        if config.has("i_min"):
            i_min = coefficients["i_min"] << config.integral_fraction
            i_max = coefficients["i_max"] << config.integral_fraction
        elif config.has("ki"):
            integral = widths(config).integral
            i_min, i_max = integral.lowest, integral.highest
        filter_point = config.fraction("alpha")
        return cls(
            **aligned,
            alpha=coefficients.get("alpha", 1),
            u_min=coefficients["u_min"],
            u_max=coefficients["u_max"],
            i_min=i_min,
            i_max=i_max,
            point=config.sum_fraction,
            finer=config.integral_fraction - config.sum_fraction,
            ff_shift=config.feedforward_shift,
            guard=config.operand_fraction,
            filter_point=filter_point,
            filter_half=0 if config.ringing else 1 << filter_point >> 1,
            ringing=int(config.ringing),
            half_steps=config.half_steps,
            low=coefficients["u_min"] << config.sum_fraction,
            high=coefficients["u_max"] << config.sum_fraction,
            under_half=(1 << config.sum_fraction - 1) - 1,
            shift_limit=shift_limit(config) if config.handover.shift_bits else 0,
            extras=bool(config.ringing or config.half_steps or aligned["bias"]),
        )


@dataclass(slots=True)
class State:
    """What a controller remembers from one sample to the next."""

    integral: Lanes
    corrections: list[Lanes]
    primed: bool = False
    lowpass: Lanes = 0
    weighted: Lanes = 0
    #: The last sample's d and v, for a gain schedule. The recurrence does not read them.
    seen: tuple[Lanes, Lanes] = (0, 0)


class Sample(NamedTuple):
    """The inputs of one sample, in counts."""

    r: Lanes
    y: Lanes
    ff: Lanes = 0
    hold: bool = False
    manual: bool = False
    u_manual: Lanes = 0
    preset: bool = False
    i_preset: Lanes = 0
    keep_low: bool = False
    keep_high: bool = False
    i_shift: int = 0
    reprime: bool = False


def _kept(k: Terms, shifted: int, tracked: int, keep_low: bool, keep_high: bool) -> int:
    """I at a rail: `shifted`, unless that lets the sum come off the rail; then `tracked`."""
    ours, needed = (value >> k.point + k.finer for value in (shifted, tracked))
    stays = keep_high if ours >= needed else keep_low
    fits = not k.shift_limit or -k.shift_limit <= ours < k.shift_limit
    return shifted if stays and fits else tracked


def advance(
    k: Terms,
    state: State,
    sample: tuple[Lanes, ...],
    anti_windup: str,
    clip: Callable[[Lanes, Lanes, Lanes], Lanes],
) -> tuple[Lanes, Lanes, Lanes]:
    """Run one `Sample`: update `state`, and give u, at_low and at_high."""
    r, y, ff, hold, manual, u_manual, preset, i_preset, keep_low, keep_high, i_shift, reprime = (
        sample
    )
    point, finer, integral = k.point, k.finer, state.integral

    weighted = k.c * r - (y << k.guard)
    if not state.primed or (reprime and manual):
        state.primed, state.weighted = True, weighted
        state.lowpass = (weighted << k.filter_point) + k.filter_half
    rounded = state.lowpass >> k.filter_point
    if k.extras:
        # A filter that overshoots rounds towards its last input, or it would never come to rest.
        rounded = rounded + k.ringing * (rounded < state.weighted)
    difference = weighted - rounded
    state.lowpass = state.lowpass + k.alpha * difference
    state.weighted = weighted

    step = 0 if hold else k.ki * (r - y)
    direct = k.kr * r - k.kp * y + k.kd * difference + (ff << k.ff_shift)
    if not k.extras:
        total = direct + (integral >> finer)
    elif anti_windup == "clamp":
        # The part of the step that reaches this output obeys the integrator's limits too.
        stepped = clip(integral + step, k.i_min, k.i_max)
        direct = direct + k.bias
        total = direct + (integral + ((stepped - integral) * k.half_steps >> 1) >> finer)
    else:
        direct = direct + k.bias + (step * k.half_steps >> 1 + finer)
        total = direct + (integral >> finer)
    if manual:
        total = u_manual << point

    state.seen = difference, total
    at_low, at_high = total <= k.low, total >= k.high
    whole = total >> point
    nearest_even = total + k.under_half + (whole & 1) >> point
    u = clip(nearest_even, k.u_min, k.u_max)

    if anti_windup == "conditional":
        step = step * (((at_high & (step > 0)) | (at_low & (step < 0))) ^ True)
    elif anti_windup == "back_calculation":
        state.corrections.append(0 if manual else k.kb * (u - whole) * (at_low | at_high))
        step = step + state.corrections.pop(0)
    if preset:
        state.integral = clip(i_preset << point + finer, k.i_min, k.i_max)
    elif manual:
        tracked = (u << point) - direct << finer
        if keep_low or keep_high:
            shifted = integral + (i_shift << point + finer)
            tracked = _kept(k, shifted, tracked, keep_low, keep_high)
        state.integral = clip(tracked, k.i_min, k.i_max)
    elif not hold:
        # Conditional anti-windup bounds I by itself.
        moved = integral + step
        state.integral = moved if anti_windup == "conditional" else clip(moved, k.i_min, k.i_max)
    return u, at_low, at_high
