"""Terms that join the core's sum: feed-forward, and the longer differences."""

import math
from collections import deque
from typing import TYPE_CHECKING

from pidfpga.common.errors import InputError
from pidfpga.model.fixed.format import Format

from .block import TERM_FRACTION, Block, Signals, gain_unit
from .inputs import Ramp
from .setting import Setting

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design

#: The weights of s[k], s[k-1], ..., and their response to a slope of 1.
DIFFERENCES = {"four_point": ((1, 3, -3, -1), 6), "seven_tap": ((-1, 0, 16, 0, -16, 0, 1), 26)}


def reciprocal(divisor: int) -> tuple[int, Format]:
    """1 / `divisor`, for a multiplier of 16 signed bits."""
    point = 14 + divisor.bit_length()
    return round((1 << point) / divisor), Format(15, point, signed=False)


class Feedforward(Block):
    """Without a ramp, the velocity is r's change since the last sample."""

    title = "feed-forward"

    def __init__(self, design: "Design", ramp: Ramp | None) -> None:
        super().__init__(design)
        given, source, drive = design.spec.feedforward, design.input, design.output
        self.ramp, self.velocity_point = ramp, ramp.velocity_point if ramp else 0
        self.offset = round(math.ldexp(source.offset, TERM_FRACTION))
        if given.bias is not None:
            form = Format(drive.differences().bits + 1 + TERM_FRACTION, TERM_FRACTION)
            bias = Setting(
                "feedforward.bias", drive.label, given.bias, "nearest", 1 / drive.lsb, form=form
            )
            self.adds_term(self.setting("ff_bias", bias).magnitude, TERM_FRACTION)
            self.takes("before", 1)

        fastest = ramp.fastest if ramp else 1 << source.bits
        operands = {
            "setpoint": (
                (self.signal.magnitude << TERM_FRACTION) + abs(self.offset),
                TERM_FRACTION,
            ),
            "velocity": (fastest, self.velocity_point),
            "acceleration": (2 * fastest, self.velocity_point),
        }
        for order, (key, (most, point)) in enumerate(operands.items()):
            if gain := getattr(given, key):
                unit = gain_unit(drive, source, ("", "s", "s^2")[order])
                scale = source.lsb / drive.lsb
                wanted = Setting(
                    f"feedforward.{key}", unit, gain, "gain", scale, -order, form=Format(2)
                )
                form = self.setting(f"ff_{key}", wanted)
                self.adds_term(form.magnitude * most, form.fraction + point)
                self.takes("before", 1 + (key != "velocity"), form)
        self.moves = bool(given.velocity or given.acceleration)
        self.takes("before", 2 * (self.moves and not ramp))

    def reset(self) -> None:
        self._r = self._velocity = 0

    def before(self, s: Signals) -> None:
        if not self.ramp:
            s["velocity"], self._r = 0 if s["first"] else s["r"] - self._r, s["r"]
        acceleration, self._velocity = s["velocity"] - self._velocity, s["velocity"]
        operands = {
            "ff_bias": (1, 0),
            "ff_setpoint": (s["r"] * 2**TERM_FRACTION + self.offset, TERM_FRACTION),
            "ff_velocity": (s["velocity"], self.velocity_point),
            "ff_acceleration": (acceleration, self.velocity_point),
        }
        for name in self.settings:
            operand, point = operands[name]
            self.add_term(s, s[name] * operand, self.fraction(name) + point)


class Difference(Block):
    """The whole derivative, in place of the core's: it takes over kd, alpha and c.

    It leaves the operand of kd in `slope`.

    Attributes
    ----------
    guard
        Fraction bits of the derivative's operand.
    most
        The largest size of that operand, before it is divided by the slope.
    """

    title = "difference"

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        self.kind, self.config = design.spec.derivative.difference, design.config
        config, label = self.config, f'derivative.difference = "{self.kind}"'
        if not (config.has("kp") or config.has("ki")):
            raise InputError(f"{label} needs Kp or Ki beside Kd. Set one, or remove it.")
        if config.ringing:
            raise InputError(
                f'{label} needs a filter that does not overshoot. Set DFormula = "BackwardEuler".'
            )
        self.weights, slope = DIFFERENCES[self.kind]
        self.scale, self.scale_form = reciprocal(slope)
        kd = config.formats["kd"]
        self.weighted_point = max(0, config.fraction("c"))
        self.guard = max(self.weighted_point, kd.bits - kd.fraction + 5)
        weight = (
            math.ldexp(config.formats["c"].magnitude, -config.fraction("c"))
            if config.has("c")
            else 1
        )
        self.most = (
            math.ceil((1 + weight) * self.signal.magnitude) * 2 * sum(map(abs, self.weights)) + 1
            << self.guard
        )
        self.adds_term(kd.magnitude * (self.most // slope * 2), kd.fraction + self.guard)
        self.error += 2 * math.ldexp(kd.magnitude, -kd.fraction - self.guard)
        self.takes("before", 7, self.scale_form, kd)
        for name in ("c", "alpha"):
            if config.has(name):
                self.takes("before", 2 * (name == "alpha"), config.formats[name])

    @property
    def summary(self) -> str:
        return f"{self.kind.replace('_', '-')} difference"

    def reset(self) -> None:
        self._filter = 0

    def before(self, s: Signals) -> None:
        config, point = self.config, self.config.fraction("alpha")
        c = s["c"] << self.weighted_point - config.fraction("c") if config.has("c") else config.c
        weighted = c * s["r"] - s["y"] * 2**self.weighted_point
        if s["first"]:
            self._recent = deque([weighted] * len(self.weights), len(self.weights))
        if s["reprime"] and s["manual"]:
            # A new c moves the whole history, so that it does not pass for a change.
            jump = weighted - self._recent[0]
            self._recent = deque([each + jump for each in self._recent], len(self.weights))
        self._recent.appendleft(weighted)
        change = sum(weight * each for weight, each in zip(self.weights, self._recent, strict=True))
        self._filter += change * 2 ** (self.guard - self.weighted_point + point)
        difference = self.nearest(self._filter, point)
        self._filter -= s.get("alpha", 1) * difference
        s["slope"] = slope = self.floor(self.scale * difference, self.scale_form.fraction)
        self.add_term(s, s["kd"] * slope, config.fraction("kd") + self.guard)
