"""Refinements of the integrator, and a model of the plant to replace it."""

import math
from typing import TYPE_CHECKING

from pidfpga.common.errors import InputError
from pidfpga.model.core.widths import bounds
from pidfpga.model.fixed.format import FLAG, Format
from pidfpga.model.fixed.rounding import clip

from .block import TERM_FRACTION, Block, Signals, gain_unit
from .inputs import Lag
from .setting import Setting
from .terms import reciprocal

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design


def _require_integrator(design: "Design", key: str, *, or_model: bool = False) -> None:
    if not (design.config.has("ki") or (or_model and design.spec.integrator.model_gain)):
        way_out = "Set Ki in place of the model" if design.spec.integrator.model_gain else "Set Ki"
        raise InputError(f"integrator.{key} needs an integrator. {way_out}, or remove the key.")


def _automatic(s: Signals) -> bool:
    return not (s["hold"] or s["manual"] or s["preset"])


class Band(Block):
    title = "integration band"
    drives = ("hold",)
    cases = ("inside", "on its edge", "outside")

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        _require_integrator(design, "band", or_model=True)
        self.distance(
            "band", "integrator.band", design.spec.integrator.band or 0, design.input, "down"
        )
        self.takes("before", 2)

    def before(self, s: Signals) -> None:
        beyond = abs(s["r"] - s["y"]) - s["band"]
        s["hold"] = s["hold"] or beyond > 0
        self.hit("outside" if beyond > 0 else "inside" if beyond else "on its edge")


class Freeze(Block):
    """Holds the integrator for its time, counted from the last sample with `freeze` high."""

    title = "freeze"
    drives = ("hold",)
    cases = ("starts", "restarts", "ends")

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        _require_integrator(design, "freeze", or_model=True)
        time = design.spec.integrator.freeze
        assert time
        self.duration("freeze_samples", "integrator.freeze", time)
        self.inputs = {"freeze": FLAG}
        self.outputs = {"frozen": FLAG}
        self.takes("before", 2)

    def reset(self) -> None:
        self._left = 0

    def before(self, s: Signals) -> None:
        if s["freeze"] or self._left == 1:
            self.hit("ends" if not s["freeze"] else "restarts" if self._left else "starts")
        self._left = s["freeze_samples"] if s["freeze"] else max(0, self._left - 1)
        s["frozen"] = self._left > 0
        s["hold"] = s["hold"] or s["frozen"]


class Leak(Block):
    """After each sample, I goes a share of the way to `rest`. What it cannot resolve is owed."""

    title = "leak"
    cases = ("up", "down")
    error = 2.0 ** (1 - TERM_FRACTION)

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        _require_integrator(design, "leak")
        config, time = design.config, design.spec.integrator.leak
        assert time
        form = self.lag("leak", "integrator.leak", time)
        most = (bounds(config).integral >> config.integral_fraction) - 1
        ends = (
            design.coefficients.get(end, side * most) for end, side in (("i_min", -1), ("i_max", 1))
        )
        self.rest = round(math.ldexp(clip(design.output.exact(0), *ends), TERM_FRACTION))
        self.cut = config.integral_fraction - TERM_FRACTION
        self.spare = form.fraction - self.cut
        self.takes("later", 3, form)

    def reset(self) -> None:
        self._owed = 0

    def later(self, s: Signals) -> None:
        if _automatic(s):
            self._owed += s["leak"] * (self.floor(s["core"].integral, self.cut) - self.rest)
            paid = self.floor(self._owed, self.spare)
            self._owed -= self.floor(paid, -self.spare)
            s["core"].integral -= paid
            if paid:
                self.hit("down" if paid > 0 else "up")


class Simpson(Block):
    """Simpson's rule is the trapezoid's, less (ki / 6) (z - 1) / (z + 1) times e.

    That term is this block, so the pole at z = -1 is on its own, and can be bounded.
    """

    title = "Simpson's rule"
    cases = ("rings", "is cleared")
    #: The ringing saturates this many bits above the error's range.
    SPARE_BITS = 4

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        _require_integrator(design, "rule")
        if design.law.IFormula != "Trapezoidal":
            raise InputError(
                'integrator.rule = "simpson" builds on IFormula = "Trapezoidal". Set that.'
            )
        self.ki, self.ring = (
            design.config.formats["ki"],
            Format(self.signal.bits + 1 + self.SPARE_BITS),
        )
        self.scale, self.scale_form = reciprocal(6)
        self.guard = max(0, self.ki.bits - self.ki.fraction + 6)
        self.adds_term(
            self.ki.magnitude * (self.ring.magnitude << self.guard) // 4,
            self.ki.fraction + self.guard,
        )
        self.error += math.ldexp(self.ki.magnitude, -self.ki.fraction - self.guard)
        self.takes("before", 6, self.scale_form, self.ki)
        self.warnings.append(
            "Simpson's rule has a pole at z = -1. It leaves a ripple at half the sample rate that "
            "the controller never damps, and that some plants make grow."
        )

    def reset(self) -> None:
        self._error = self._ring = 0

    def before(self, s: Signals) -> None:
        error = s["r"] - s["y"]
        ring = clip(self._error - error - self._ring, self.ring.lowest, self.ring.highest)
        self._error, self._ring = (error, ring) if _automatic(s) else (0, 0)
        self.hit("rings" if self._ring else "is cleared")
        sixth = self.floor(self.scale * self._ring, self.scale_form.fraction - self.guard)
        self.add_term(s, s["ki"] * sixth, self.ki.fraction + self.guard)


class PlantModel(Block):
    """In place of I: the drive that explains y, plus the drive that the error still needs.

    The first is the real output, less feed-forward, through the model's lag. The second is the
    error over the model's gain.

    Attributes
    ----------
    most
        The largest size of the lag's input, with `TERM_FRACTION` fraction bits.
    """

    title = "plant model"

    def __init__(self, design: "Design", fed: int) -> None:
        """`fed` is the most that the terms ahead of this one add."""
        super().__init__(design)
        given, source, drive = design.spec.integrator, design.input, design.output
        assert given.model_gain
        assert given.model_time_constant
        if design.config.has("ki") or design.law.b != 1:
            raise InputError(
                "integrator.model_gain replaces the integral, and needs b = 1 to leave no error. "
                "Remove Ki or Ti, and b."
            )
        if given.model_gain * design.law.Kp < 0:
            raise InputError("integrator.model_gain and Kp differ in sign. Give both the plant's.")
        unit, scale = gain_unit(source, drive), source.lsb / drive.lsb
        wanted = Setting(
            "integrator.model_gain", unit, given.model_gain, "reciprocal", scale, form=Format(2)
        )
        gain = self.setting("model_inverse", wanted)
        alpha = self.lag("model_alpha", "integrator.model_time_constant", given.model_time_constant)
        self.offset = round(math.ldexp(drive.offset, TERM_FRACTION))
        self.initial = round(math.ldexp((given.initial or 0) / drive.lsb, TERM_FRACTION))
        self.most = max(
            abs(self.initial), (1 << drive.bits - 1 + TERM_FRACTION) + abs(self.offset) + fed
        )
        self.adds_term(self.most, TERM_FRACTION)
        self.adds_term(gain.magnitude << source.bits, gain.fraction)
        self.takes("before", 3, gain)
        self.takes("later", 4, alpha)

    def reset(self) -> None:
        self._lag = Lag(self.arithmetic, self.fraction("model_alpha"), self.initial)

    def before(self, s: Signals) -> None:
        self._fed, shift = s["ff"], s["i_shift"] * 2**TERM_FRACTION
        # New feed-forward leaves less, or more, for the model to explain.
        if s["retuned"] and abs(self._lag.value + shift) <= self.most:
            self._lag.move(shift)
        s["ff"] += self._lag.value
        self.add_term(s, s["model_inverse"] * (s["r"] - s["y"]), self.fraction("model_inverse"))

    def later(self, s: Signals) -> None:
        if s["manual"] or not s["hold"]:
            self._lag.follow(s["u"] * 2**TERM_FRACTION + self.offset - self._fed, s["model_alpha"])
