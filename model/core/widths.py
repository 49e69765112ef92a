"""The width of every internal value, from its worst case over every value of every port."""

from dataclasses import dataclass

from pidfpga.model.fixed.format import Format

from .config import CoreConfig

# An integrator without a bound of its own saturates this many bits above its useful range.
_WINDUP_BITS = 4


@dataclass(frozen=True)
class Widths:
    """Formats of the values that docs/arithmetic.md names."""

    weighted: Format
    difference: Format
    direct: Format
    integral: Format
    total: Format


@dataclass(frozen=True)
class Bounds:
    """The largest sizes, as integers, of s, x, d, v without I, and I."""

    weighted: int
    lowpass: int
    difference: int
    direct: int
    integral: int


def bounds(config: CoreConfig) -> Bounds:
    def most(name: str) -> int:
        return config.formats[name].magnitude << config.shift(name) if config.has(name) else 0

    signal, error = 1 << config.input_bits - 1, (1 << config.input_bits) - 1
    guard, point = config.operand_fraction, config.sum_fraction
    finer = config.integral_fraction - point

    weighted = (error if config.c == 1 else signal) << guard
    weighted += most("c") * signal
    lowpass = weighted
    if config.ringing:
        # The filter's gain peaks at alpha / (2 - alpha), with rounding as one more input.
        alpha, two = config.formats["alpha"].highest, 2 << config.fraction("alpha")
        lowpass = (weighted + 1) * alpha // (two - alpha) + 1
    difference = weighted + lowpass + config.ringing

    step = most("ki") * error
    direct = most("kp") * (error if config.b == 1 else signal) + most("kr") * signal
    direct += most("kd") * difference + most("bias") + (step * config.half_steps >> 1 + finer)
    if "ff" in config.inputs:
        direct += config.inputs["ff"].magnitude << config.feedforward_shift

    # Conditional anti-windup lets I take one step past the point where the sum meets a limit.
    output = 1 << config.output_bits - 1 + point
    reach = ((direct + output + 1) << finer) + step
    reach = max(reach, abs(config.initial_integral) << finer)
    if config.has("i_min"):
        reach = max(most("i_min"), most("i_max")) << finer
    elif config.anti_windup != "conditional":
        reach <<= _WINDUP_BITS
    return Bounds(weighted, lowpass, difference, direct, reach if config.has("ki") else 0)


def widths(config: CoreConfig) -> Widths:
    most, guard, point = bounds(config), config.operand_fraction, config.sum_fraction
    integral = Format.holding(most.integral, config.integral_fraction)
    total = most.direct + (integral.magnitude >> config.integral_fraction - point) + 1
    return Widths(
        weighted=Format.holding(most.weighted, guard),
        difference=Format.holding(most.difference, guard),
        direct=Format.holding(most.direct, point),
        integral=integral,
        total=Format.holding(max(1 << config.output_bits - 1 + point, total), point),
    )


def shift_limit(config: CoreConfig) -> int:
    """An I that `i_shift` has moved is kept only while it is under this many counts in size."""
    return bounds(config).integral >> config.integral_fraction


def accumulators(config: CoreConfig) -> dict[str, Format]:
    """Formats of the sums that products are added to."""
    formats, point = widths(config), config.integral_fraction
    step = config.formats["ki"].bits + config.shift("ki") if config.has("ki") else 0
    step += config.input_bits
    if config.has("kb"):
        step = 1 + max(step, formats.total.bits + 1 + point - config.sum_fraction)
    finer = config.fraction("alpha")
    return {
        "weighted": formats.weighted,
        "direct": formats.direct,
        "step": Format(step, point),
        "lowpass": Format(formats.difference.bits + finer, config.operand_fraction + finer),
    }
