"""Refinements of the integrator, and the model that replaces it."""

from amaranth import Mux, Signal, Value, signed

from pidfpga.hdl.lib.arithmetic import saturated, within
from pidfpga.model import Format
from pidfpga.model.blocks import TERM_FRACTION
from pidfpga.model.blocks.integral import Band, Freeze, Leak, PlantModel, Simpson

from .steps import Lag, Phases, Steps, Values, floored, outside


def _automatic(s: Values) -> Value:
    return ~(s["hold"] | s["manual"] | s["preset"])


def band(steps: Steps, block: Band, s: Values) -> Phases:
    error = steps.let("error", s["r"] - s["y"])
    s["hold"] = steps.let("out_of_band", s["hold"] | outside(error, s["band"]))
    yield


def freeze(steps: Steps, block: Freeze, s: Values) -> Phases:
    left, frozen = Signal(s["freeze_samples"].shape(), name="frozen_for"), Signal(name="frozen")
    steps.do(left.eq(Mux(s["freeze"], s["freeze_samples"], left - frozen)))
    steps.do(frozen.eq(left != 0))
    s["frozen"], s["hold"] = frozen, s["hold"] | frozen
    yield


def leak(steps: Steps, block: Leak, s: Values) -> Phases:
    integral = steps.core.integral
    yield
    yield
    excess = steps.let("excess", floored(integral, block.cut) - block.rest)
    share, spare = steps.times(s["leak"], excess), max(0, block.spare)
    owed = Signal(signed(max(len(share), spare + 1) + 1), name="owed")
    steps.do(owed.eq(owed[:spare] + share), when=_automatic(s))
    steps.overwrite(integral - floored(owed, block.spare), when=_automatic(s))


def simpson(steps: Steps, block: Simpson, s: Values) -> Phases:
    error = steps.let("error", s["r"] - s["y"])
    last, ring = (
        Signal(error.shape(), name="last_error"),
        Signal(signed(block.ring.bits), name="ring"),
    )
    change = steps.let("error_change", last - error)
    wide = steps.let("next_ring", change - ring)
    runs = _automatic(s)
    steps.do(last.eq(Mux(runs, error, 0)), ring.eq(Mux(runs, saturated(wide, len(ring)), 0)))
    sixth = floored(steps.times(block.scale, ring), block.scale_form.fraction - block.guard)
    term = steps.times(s["ki"], steps.let("sixth", sixth))
    steps.add_term(s, term, block.ki.fraction + block.guard)
    yield


def plant_model(steps: Steps, block: PlantModel, s: Values) -> Phases:
    bits, fed = Format.holding(block.most).bits, s["ff"]
    lag = Lag(steps, "model", bits, block.fraction("model_alpha"), block.initial)
    shifts = block.design.config.handover.shift_bits > 0
    if shifts:
        shift = s["i_shift"].shift_left(TERM_FRACTION)
        fits = steps.beside("shift_fits", within(lag.value + shift, block.most))
    error = steps.let("error", s["r"] - s["y"])
    if shifts:
        lag.move(shift, when=s["retuned"] & fits)
    needed = steps.times(s["model_inverse"], error)
    steps.add_term(s, needed, block.fraction("model_inverse"))
    steps.add_term(s, lag.value, TERM_FRACTION)
    yield
    yield
    drive = steps.let("drive", s["u"].shift_left(TERM_FRACTION) + block.offset)
    lag.follow(
        steps.let("own_drive", drive - fed, bits), s["model_alpha"], s["manual"] | ~s["hold"]
    )
