"""After the core: the deadband, and the slew limit."""

from amaranth import Cat, Signal, Value, signed

from pidfpga.model.blocks.outputs import Deadband, Slew

from .signals import Signals
from .steps import Phases, Steps, approach, clipped, floored, gateware, half, outside


@gateware(Deadband)
def deadband(steps: Steps, block: Deadband, s: Signals) -> Phases:
    """Holds u until the change is large enough, or is forced by a rail or by manual mode."""
    yield
    u, low, high = s.u, s.low, s.high
    held = Signal(u.shape(), name="held", init=block.core.config.initial_output)
    forced = steps.beside("forced", Cat(u == low, u == high, held < low, held > high, s.manual))
    change = steps.let("change", u - held)
    small = steps.let("small", ~outside(change, s.coefficients["deadband"], or_equal=True))
    steps.do(held.eq(u), when=forced.any() | ~small)
    s.u = held


@gateware(Slew)
def slew(steps: Steps, block: Slew, s: Signals) -> Phases:
    """Narrows the core's limits to a window around u, and then moves u at the rate."""
    point = block.point
    rate = s.coefficients["slew"].shift_left(point - block.fraction("slew"))
    bits = block.core.output.bits
    deadband = s.coefficients.get("deadband", 0)
    reach = steps.let("reach", floored(rate, point) + block.SLACK + deadband)
    lowest = steps.beside("lowest", s.u_last - reach)
    highest = steps.let("highest", s.u_last + reach)
    for name, end in (("u_min", lowest), ("u_max", highest)):
        s.coefficients[name] = steps.beside(name, clipped(end, s.low, s.high), bits)
    steps.do()
    yield

    def on_line(value: Value) -> Value:
        return value.shift_left(point) | half(point)

    # The line is held plus a half, so its top bits are u, rounded.
    initial = (block.core.config.initial_output << point) + half(point)
    line = Signal(signed(bits + point), name="slewed", init=initial)
    approach(steps, line, on_line(s.u) - line, rate)
    steps.do(line.eq(clipped(line, on_line(s.low), on_line(s.high))))
    s.u = floored(line, point)
