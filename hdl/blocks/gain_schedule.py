"""Gain scheduling."""

from amaranth import Array, Cat, Const, Mux, Signal, Value, signed, unsigned

from pidfpga.hdl.core.ports import Inner
from pidfpga.hdl.lib.ports import named_port, shape_of
from pidfpga.model.blocks.gain_schedule import Scheduler, of_row
from pidfpga.model.core.widths import bounds, widths

from .signals import Signals
from .steps import Phases, Steps, floored, gateware


def _wanted_row(steps: Steps, block: Scheduler, s: Signals) -> Value:
    if block.by == "port":
        return Mux(s.inputs["select"] < block.rows, s.inputs["select"], block.rows - 1)
    signals = {"measurement": s.y, "setpoint": s.r, "error": s.r - s.y}
    margin = steps.beside("margin", Mux(s.first, 0, s.coefficients["hysteresis"]))
    value = steps.let("scheduled_on", signals.get(block.by, s.u_last))
    to_stay = steps.beside("to_stay", value + margin)
    to_rise = steps.let("to_rise", value - margin)
    above = Signal(block.rows - 1, name="above")
    levels = (s.coefficients[of_row("level", row)] for row in range(1, block.rows))
    steps.do(
        above.eq(
            Cat(
                Mux(was, to_stay, to_rise) >= level
                for was, level in zip(above, levels, strict=True)
            )
        )
    )
    return sum(above, Const(0))


@gateware(Scheduler, needs=Inner.INTEGRAL | Inner.OVERWRITE | Inner.TERMS)
def scheduler(steps: Steps, block: Scheduler, s: Signals) -> Phases:
    """Chooses the row, and gives its gains to the core."""
    wanted = _wanted_row(steps, block, s)
    row = Signal(range(block.rows), name="row_in_use")
    steps.also(row.eq(wanted))
    changed = steps.let("row_changed", ~s.first & (wanted != row))
    s.outputs["row"] = row
    for name in block.varies:
        choices = Array(s.coefficients[of_row(name, n)] for n in range(block.rows))
        s.coefficients[name] = steps.beside(f"row_{name}", Value.cast(choices[row]))
    steps.do()
    if block.tracks:
        yield from _tracking(steps, block, s, changed)


def _tracking(steps: Steps, block: Scheduler, s: Signals, changed: Value) -> Phases:
    """Moves I at a change of row, and later records a sample with no change as the anchor."""
    core, config = steps.core, steps.core.config
    point = config.sum_fraction
    total = widths(config).total
    shapes = {
        name: s.coefficients[name].shape()
        for name in (*block.terms, "bias")
        if name in s.coefficients
    }
    shapes |= {operand: shape_of(block.operands[operand]) for operand, _ in block.terms.values()}
    shapes |= {"excess": signed(total.bits + 1), "at_low": unsigned(1), "at_high": unsigned(1)}
    anchor = {
        name: Signal(shape, name=f"anchor_{name}", reset_less=True)
        for name, shape in shapes.items()
    }

    # Both rows' terms lie within the core's sum, and so does the excess.
    bits = total.bits + 2
    shift = steps.let(
        "shift",
        anchor.get("bias", 0) - s.coefficients.get("bias", Const(0)) - anchor["excess"],
        bits,
    )
    for name, (operand, places) in block.terms.items():
        product = steps.times(
            steps.let("gain_change", anchor[name] - s.coefficients[name]), anchor[operand]
        )
        shift = steps.let("shift", shift + floored(product, -places), bits)
    shift = steps.let("shift", Mux(Mux(shift[-1], anchor["at_high"], anchor["at_low"]), 0, shift))
    shifted = Signal(shift.shape(), name="shifted", reset_less=True)
    steps.also(shifted.eq(shift), when=changed)
    moved = steps.let("moved", shift - shifted).shift_left(config.integral_fraction - point)
    integral = steps.let("moved_integral", core.integral + moved)
    most = bounds(config).integral
    beyond = steps.let("beyond", Cat(integral > most, integral < -most))
    steps.overwrite(Mux(beyond[0], most, Mux(beyond[1], -most, integral)), when=changed)
    yield
    yield

    v = named_port(core, "latest_v")
    d = named_port(core, "latest_d")
    operands = {"e": s.r - s.y, "minus_y": -s.y, "r": s.r, "d": d, "slope": s.slope}
    now = s.coefficients | operands | {"at_low": core.at_low, "at_high": core.at_high}
    now["excess"] = Mux(core.at_low | core.at_high, v - core.u.shift_left(point), 0)
    steps.do(
        shifted.eq(0), *(signal.eq(now[name]) for name, signal in anchor.items()), when=~changed
    )
