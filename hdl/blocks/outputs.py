"""The deadband, the slew limit and the relay."""

from amaranth import Cat, Signal, Value, signed

from pidfpga.model.blocks.outputs import Deadband, Slew

from .steps import Phases, Steps, Values, approach, clipped, floored, half, outside


def deadband(steps: Steps, block: Deadband, s: Values) -> Phases:
    yield
    u, low, high = s["u"], s["low"], s["high"]
    held = Signal(u.shape(), name="held", init=block.design.config.initial_output)
    forced = steps.beside("forced", Cat(u == low, u == high, held < low, held > high, s["manual"]))
    change = steps.let("change", u - held)
    small = steps.let("small", ~outside(change, s["deadband"], or_equal=True))
    steps.do(held.eq(u), when=forced.any() | ~small)
    s["u"] = held


def slew(steps: Steps, block: Slew, s: Values) -> Phases:
    point, bits = block.point, block.design.output.bits
    rate = s["slew"].shift_left(point - block.fraction("slew"))
    reach = steps.let("reach", floored(rate, point) + block.SLACK + s.get("deadband", 0))
    ends = steps.beside("lowest", s["u_last"] - reach), steps.let("highest", s["u_last"] + reach)
    for name, end in zip(("u_min", "u_max"), ends, strict=True):
        s[name] = steps.beside(name, clipped(end, s["low"], s["high"]), bits)
    steps.do()
    yield

    def on_line(value: Value) -> Value:
        return value.shift_left(point) | half(point)

    # The line is held plus a half, so its top bits are u, rounded.
    initial = (block.design.config.initial_output << point) + half(point)
    line = Signal(signed(bits + point), name="slewed", init=initial)
    approach(steps, line, on_line(s["u"]) - line, rate)
    steps.do(line.eq(clipped(line, on_line(s["low"]), on_line(s["high"]))))
    s["u"] = floored(line, point)
