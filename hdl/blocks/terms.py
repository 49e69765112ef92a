"""Feed-forward, and the longer differences."""

from amaranth import Signal, Value, signed

from pidfpga.hdl.lib.arithmetic import scaled
from pidfpga.model import Format
from pidfpga.model.blocks.block import TERM_FRACTION
from pidfpga.model.blocks.terms import Difference, Feedforward

from .signals import Signals
from .steps import Phases, Steps, floored, gateware, half


def _change(steps: Steps, name: str, value: Value, first: Value) -> Value:
    """Two steps: how far `value` has moved since the last sample, or 0 at the first."""
    last = Signal(value.shape(), name=f"last_{name}", reset_less=True)
    steps.do(last.eq(value), when=first)
    steps.also(last.eq(value))
    return steps.let(f"{name}_change", value - last)


@gateware(Feedforward)
def feedforward(steps: Steps, block: Feedforward, s: Signals) -> Phases:
    """Adds each term of the feed-forward to the sum, one product at a time."""

    def term(name: str, operand: Value, point: int) -> None:
        steps.add_term(s, steps.times(s.coefficients[name], operand), block.fraction(name) + point)

    if block.moves and not block.ramp:
        s.velocity = _change(steps, "r", s.r, s.first)
    if "ff_bias" in s.coefficients:
        steps.add_term(s, s.coefficients["ff_bias"], TERM_FRACTION)
    if "ff_setpoint" in s.coefficients:
        term(
            "ff_setpoint",
            steps.let("r_from_zero", s.r.shift_left(TERM_FRACTION) + block.offset),
            TERM_FRACTION,
        )
    if "ff_velocity" in s.coefficients:
        term("ff_velocity", s.velocity, block.velocity_point)
    if "ff_acceleration" in s.coefficients:
        last = Signal(s.velocity.shape(), name="last_velocity")
        steps.also(last.eq(s.velocity))
        term("ff_acceleration", steps.let("acceleration", s.velocity - last), block.velocity_point)
    yield


@gateware(Difference)
def difference(steps: Steps, block: Difference, s: Signals) -> Phases:
    """The derivative with a longer difference.

    The running sums of the weights act on the changes of c r - y, in a transposed filter. At rest
    every tap is then 0, so reset primes them all.
    """
    config = block.core.config
    fraction = block.weighted_point
    on_r = s.r if config.c else 0
    if config.has("c"):
        on_r = steps.times(s.coefficients["c"], s.r).shift_left(fraction - config.fraction("c"))
    weighted = steps.let("weighted", on_r - s.y.shift_left(fraction))
    # A new c must not pass for a change.
    change = _change(steps, "weighted", weighted, s.first | (s.reprime & s.manual))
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

    operand = taps[0].shift_left(block.guard - fraction)
    point = config.fraction("alpha")
    if config.has("alpha"):
        state = Signal(signed(len(operand) + point), name="filter", init=half(point))
        steps.do(state.eq(state + operand.shift_left(point)))
        operand = steps.beside("d", floored(state, point))
        steps.do(state.eq(state - steps.times(s.coefficients["alpha"], floored(state, point))))
    s.slope = slope = steps.let(
        "slope", floored(steps.times(block.scale, operand), block.scale_form.fraction)
    )
    steps.add_term(s, steps.times(s.coefficients["kd"], slope), config.fraction("kd") + block.guard)
    yield
