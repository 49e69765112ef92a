# amaranth: UnusedElaboratable=no
"""Gain scheduling, and the outer loop of a cascade."""

from amaranth import Array, Cat, Const, Mux, Signal, Value, signed, unsigned

from ...model.blocks.cascade import OUTER, Cascade
from ...model.blocks.scheduling import Scheduler, of_row
from ...model.widths import bounds, widths
from ..ports import shape_of
from .steps import Phases, Steps, Values, floored, opened, reversed_action


def _wanted_row(steps: Steps, block: Scheduler, s: Values) -> Value:
    if block.by == "port":
        return Mux(s["select"] < block.rows, s["select"], block.rows - 1)
    signals = {"measurement": s["y"], "setpoint": s["r"], "error": s["r"] - s["y"]}
    margin = steps.beside("margin", Mux(s["first"], 0, s["hysteresis"]))
    value = steps.let("scheduled_on", signals.get(block.by, s["u_last"]))
    to_stay, to_rise = steps.beside("to_stay", value + margin), steps.let("to_rise", value - margin)
    above = Signal(block.rows - 1, name="above")
    levels = (s[of_row("level", row)] for row in range(1, block.rows))
    steps.do(
        above.eq(
            Cat(
                Mux(was, to_stay, to_rise) >= level
                for was, level in zip(above, levels, strict=True)
            )
        )
    )
    return sum(above, Const(0))


def scheduler(steps: Steps, block: Scheduler, s: Values) -> Phases:
    wanted, row = _wanted_row(steps, block, s), Signal(range(block.rows), name="row_in_use")
    steps.also(row.eq(wanted))
    changed = steps.let("row_changed", ~s["first"] & (wanted != row))
    s["row"] = row
    for name in block.varies:
        choices = Array(s[of_row(name, n)] for n in range(block.rows))
        s[name] = steps.beside(f"row_{name}", Value.cast(choices[row]))
    steps.do()
    if block.tracks:
        yield from _tracking(steps, block, s, changed)


def _tracking(steps: Steps, block: Scheduler, s: Values, changed: Value) -> Phases:
    core, config = steps.core, steps.core.config
    point, total = config.sum_fraction, widths(config).total
    shapes = {name: s[name].shape() for name in (*block.terms, "bias") if name in s}
    shapes |= {operand: shape_of(block.operands[operand]) for operand, _ in block.terms.values()}
    shapes |= {"excess": signed(total.bits + 1), "at_low": unsigned(1), "at_high": unsigned(1)}
    anchor = {
        name: Signal(shape, name=f"anchor_{name}", reset_less=True)
        for name, shape in shapes.items()
    }

    # Both rows' terms lie within the core's sum, and so does the excess.
    bits = total.bits + 2
    shift = steps.let(
        "shift", anchor.get("bias", 0) - s.get("bias", Const(0)) - anchor["excess"], bits
    )
    for name, (operand, places) in block.terms.items():
        product = steps.times(steps.let("gain_change", anchor[name] - s[name]), anchor[operand])
        shift = steps.let("shift", shift + floored(product, -places), bits)
    shift = steps.let("shift", Mux(Mux(shift[-1], anchor["at_high"], anchor["at_low"]), 0, shift))
    shifted = Signal(shift.shape(), name="shifted", reset_less=True)
    steps.also(shifted.eq(shift), when=changed)
    moved = steps.let("moved", shift - shifted).shift_left(config.integral_fraction - point)
    integral, most = steps.let("moved_integral", core.integral + moved), bounds(config).integral
    beyond = steps.let("beyond", Cat(integral > most, integral < -most))
    steps.overwrite(Mux(beyond[0], most, Mux(beyond[1], -most, integral)), when=changed)
    yield
    yield

    core.shown["v"] = v = Signal(shape_of(total), name="v")
    if "d" in anchor:
        core.shown["d"] = Signal.like(anchor["d"], name="latest_d")
    now = (
        s
        | core.shown
        | {"e": s["r"] - s["y"], "minus_y": -s["y"], "at_low": core.at_low, "at_high": core.at_high}
    )
    now["excess"] = Mux(core.at_low | core.at_high, v - core.u.shift_left(point), 0)
    steps.do(
        shifted.eq(0), *(signal.eq(now[name]) for name, signal in anchor.items()), when=~changed
    )


def cascade(steps: Steps, block: Cascade, s: Values) -> Phases:
    steps.m.submodules.outer = outer = steps.make(block.outer)
    own = {name: s[OUTER + name] for name in block.outer.coefficients}
    wait = Signal(range(max(2, block.ratio)), name="outer_wait")
    stayed_low, stayed_high, was_opened = (
        Signal(name=f"outer_{name}") for name in ("stayed_low", "stayed_high", "was_opened")
    )

    # What has come since the outer loop last ran.
    arrivals = {
        "opened": opened(s) & block.opens,
        "retuned": s["retuned"],
        "reprime": s["reprime"],
    }
    events = {name: Signal(name=f"outer_{name}_waits") for name in arrivals}
    steps.also(*(events[name].eq(events[name] | now) for name, now in arrivals.items()))
    shift: Value = Const(0)
    if OUTER + "i_shift" in s:
        shift = Signal(s[OUTER + "i_shift"].shape(), name="outer_shift")
        steps.also(shift.eq(s[OUTER + "i_shift"]), when=s["retuned"])
    due = steps.beside("outer_due", wait == 0)
    lowers = steps.let(
        "lowers", (s["r"] < s["y_outer"]) ^ reversed_action(own) ^ reversed_action(s)
    )

    railed = Mux(lowers, stayed_low, stayed_high)
    handover = events["retuned"] & ~events["opened"]
    switches = {
        "hold": s["hold"] | railed,
        "manual": Cat(events.values()).any(),
        "retuned": handover,
        "keep_low": handover & (railed | outer.at_low),
        "keep_high": handover & (railed | outer.at_high),
        "reprime": events["reprime"],
    }
    modes: Values = {
        name: steps.beside(f"outer_{name}", value)
        for name, value in switches.items()
        if name in block.outer.config.inputs
    }
    follows = steps.beside("follows", opened(s) & was_opened & block.opens)
    modes |= {"u_manual": Mux(follows, s["y"], outer.u), "i_shift": shift}
    steps.also(Cat(events.values()).eq(0), stayed_low.eq(1), stayed_high.eq(1), when=due)
    steps.do(wait.eq(Mux(due, block.ratio, wait) - 1), was_opened.eq(opened(s)))
    steps.run(outer, {**own, **modes, "r": s["r"], "y": s["y_outer"]}, due)
    s["r"] = s["r_inner"] = outer.u
    yield
    yield
    # A handover holds u, and so is never at the edge of a slew limit's window.
    steps.do(
        stayed_low.eq(stayed_low & (steps.core.at_low | (s["retuned"] & s["keep_low"]))),
        stayed_high.eq(stayed_high & (steps.core.at_high | (s["retuned"] & s["keep_high"]))),
    )
