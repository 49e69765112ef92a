"""Feed-forward, and the longer differences."""

from amaranth import Signal, Value, signed

from pidfpga.hdl.lib.arithmetic import scaled
from pidfpga.model import Format
from pidfpga.model.blocks import TERM_FRACTION
from pidfpga.model.blocks.terms import Difference, Feedforward

from .steps import Phases, Steps, Values, floored, half


def _change(steps: Steps, name: str, value: Value, first: Value) -> Value:
    """Two steps: how far `value` has moved since the last sample, or 0 at the first."""
    last = Signal(value.shape(), name=f"last_{name}", reset_less=True)
    steps.do(last.eq(value), when=first)
    steps.also(last.eq(value))
    return steps.let(f"{name}_change", value - last)


def feedforward(steps: Steps, block: Feedforward, s: Values) -> Phases:
    def term(name: str, operand: Value, point: int) -> None:
        steps.add_term(s, steps.times(s[name], operand), block.fraction(name) + point)

    if block.moves and not block.ramp:
        s["velocity"] = _change(steps, "r", s["r"], s["first"])
    if "ff_bias" in s:
        steps.add_term(s, s["ff_bias"], TERM_FRACTION)
    if "ff_setpoint" in s:
        term(
            "ff_setpoint",
            steps.let("r_from_zero", s["r"].shift_left(TERM_FRACTION) + block.offset),
            TERM_FRACTION,
        )
    if "ff_velocity" in s:
        term("ff_velocity", s["velocity"], block.velocity_point)
    if "ff_acceleration" in s:
        last = Signal(s["velocity"].shape(), name="last_velocity")
        steps.also(last.eq(s["velocity"]))
        term(
            "ff_acceleration", steps.let("acceleration", s["velocity"] - last), block.velocity_point
        )
    yield


def difference(steps: Steps, block: Difference, s: Values) -> Phases:
    """The weights are applied to the changes, in transposed form, so reset primes them all."""
    config, fraction = block.config, block.weighted_point
    on_r = s["r"] if config.c else 0
    if config.has("c"):
        on_r = steps.times(s["c"], s["r"]).shift_left(fraction - config.fraction("c"))
    weighted = steps.let("weighted", on_r - s["y"].shift_left(fraction))
    # A new c must not pass for a change.
    change = _change(steps, "weighted", weighted, s["first"] | (s["reprime"] & s["manual"]))
    weights = [sum(block.weights[: n + 1]) for n in range(len(block.weights) - 1)]
    bits = Format.holding(block.most >> block.guard - fraction).bits
    multiples = {
        weight: steps.beside("multiple", scaled(change, weight), bits) for weight in set(weights)
    }
    steps.do()
    taps = [Signal(signed(bits), name=f"tap_{n}") for n in range(len(weights))]
    steps.do(
        *(
            tap.eq(multiples[weight] + rest)
            for tap, weight, rest in zip(taps, weights, [*taps[1:], 0], strict=True)
        )
    )

    operand, point = taps[0].shift_left(block.guard - fraction), config.fraction("alpha")
    if config.has("alpha"):
        state = Signal(signed(len(operand) + point), name="filter", init=half(point))
        steps.do(state.eq(state + operand.shift_left(point)))
        operand = steps.beside("d", floored(state, point))
        steps.do(state.eq(state - steps.times(s["alpha"], floored(state, point))))
    s["slope"] = slope = steps.let(
        "slope", floored(steps.times(block.scale, operand), block.scale_form.fraction)
    )
    steps.add_term(s, steps.times(s["kd"], slope), config.fraction("kd") + block.guard)
    yield
