"""Refinements of the integrator, and the model that replaces it."""

from amaranth import Const, Mux, Signal, signed

from pidfpga.hdl.core.ports import Inner
from pidfpga.hdl.lib.arithmetic import saturated, within
from pidfpga.model import Format
from pidfpga.model.blocks.block import TERM_FRACTION
from pidfpga.model.blocks.integral import Band, Freeze, Leak, PlantModel, Simpson

from .signals import Signals
from .steps import Lag, Phases, Steps, clipped, floored, gateware, outside


@gateware(Band)
def band(steps: Steps, block: Band, s: Signals) -> Phases:
    """Raises `hold` while the error is outside the band."""
    error = steps.let("error", s.r - s.y)
    s.hold = steps.let("out_of_band", s.hold | outside(error, s.coefficients["band"]))
    yield


@gateware(Freeze)
def freeze(steps: Steps, block: Freeze, s: Signals) -> Phases:
    """Counts a freeze down, and raises `hold` meanwhile."""
    left = Signal(s.coefficients["freeze_samples"].shape(), name="frozen_for")
    frozen = Signal(name="frozen")
    steps.do(left.eq(Mux(s.inputs["freeze"], s.coefficients["freeze_samples"], left - frozen)))
    steps.do(frozen.eq(left != 0))
    s.outputs["frozen"] = frozen
    s.hold |= frozen
    yield


@gateware(Leak, needs=Inner.INTEGRAL | Inner.OVERWRITE)
def leak(steps: Steps, block: Leak, s: Signals) -> Phases:
    """Takes a share from I once the output is out, and keeps the bits that I cannot resolve."""
    integral = steps.core.integral
    yield
    yield
    excess = steps.let("excess", floored(integral, block.cut) - block.rest)
    share = steps.times(s.coefficients["leak"], excess)
    spare = max(0, block.spare)
    owed = Signal(signed(max(len(share), spare + 1) + 1), name="owed")
    steps.do(owed.eq(owed[:spare] + share), when=s.automatic)
    leaked = integral - floored(owed, block.spare)
    if block.stop:
        leaked = clipped(leaked, Const(-block.stop), Const(block.stop))
    steps.overwrite(leaked, when=s.automatic)


@gateware(Simpson)
def simpson(steps: Steps, block: Simpson, s: Signals) -> Phases:
    """Adds ki / 6 times the ringing term to the sum."""
    error = steps.let("error", s.r - s.y)
    last = Signal(error.shape(), name="last_error")
    ring = Signal(signed(block.ring.bits), name="ring")
    change = steps.let("error_change", last - error)
    wide = steps.let("next_ring", change - ring)
    runs = s.automatic
    steps.do(last.eq(Mux(runs, error, 0)), ring.eq(Mux(runs, saturated(wide, len(ring)), 0)))
    sixth = floored(steps.times(block.scale, ring), block.scale_form.fraction - block.guard)
    term = steps.times(s.coefficients["ki"], steps.let("sixth", sixth))
    steps.add_term(s, term, block.ki.fraction + block.guard)
    yield


@gateware(PlantModel)
def plant_model(steps: Steps, block: PlantModel, s: Signals) -> Phases:
    """Adds m and the error's term to the sum, and later moves m towards the real output."""
    bits = Format.holding(block.most).bits
    fed = s.ff
    lag = Lag(steps, "model", bits, block.fraction("model_alpha"), block.initial)
    shifts = block.core.config.handover.shift_bits > 0
    if shifts:
        shift = s.i_shift.shift_left(TERM_FRACTION)
        fits = steps.beside("shift_fits", within(lag.value + shift, block.most))
    error = steps.let("error", s.r - s.y)
    if shifts:
        lag.move(shift, when=s.retuned & fits)
    needed = steps.times(s.coefficients["model_inverse"], error)
    steps.add_term(s, needed, block.fraction("model_inverse"))
    steps.add_term(s, lag.value, TERM_FRACTION)
    yield
    yield
    drive = steps.let("drive", s.u.shift_left(TERM_FRACTION) + block.offset)
    lag.follow(
        steps.let("own_drive", drive - fed, bits), s.coefficients["model_alpha"], s.manual | ~s.hold
    )
