"""After the core: the deadband, and the slew limit."""

from typing import TYPE_CHECKING

from pidfpga.model.fixed.rounding import clip

from .block import Block, Signals
from .setting import Setting

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design


class Deadband(Block):
    """A rail always passes, or the anti-windup would count on an output that was never given."""

    title = "deadband"
    cases = ("holds", "passes")

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        self.distance(
            "deadband", "output.deadband", design.spec.output.deadband or 0, design.output, "up"
        )
        self.takes("after", 3)

    def reset(self) -> None:
        self._held = self.design.config.initial_output

    def after(self, s: Signals) -> None:
        between = s["low"] < s["u"] < s["high"] and s["low"] <= self._held <= s["high"]
        holds = between and not s["manual"] and abs(s["u"] - self._held) < s["deadband"]
        s["u"] = self._held = self._held if holds else s["u"]
        self.hit("holds" if holds else "passes")


class Slew(Block):
    """The core's limits close in around the real output, so its anti-windup sees this limit too."""

    title = "slew limit"
    varies = ("u_min", "u_max")
    cases = ("rises", "falls", "arrives")
    #: Counts of the window beyond a step: for the step's fraction, and for the output's.
    SLACK = 2

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        drive, given = design.output, design.spec.output.slew_rate or 0
        rate = Setting("output.slew_rate", f"{drive.label}/s", given, "gain", 1 / drive.lsb, 1)
        self.point = max(0, self.setting("slew", rate).fraction)
        self.takes("before", 3)
        self.takes("after", 4)
        if design.config.has("ki") and design.config.anti_windup in ("clamp", "none"):
            self.warnings.append(
                f'anti_windup = "{design.config.anti_windup}" does not look at the output, so I '
                'winds up behind output.slew_rate. Use "conditional" or "back_calculation".'
            )

    def reset(self) -> None:
        self._line = self.design.config.initial_output << self.point

    def _rate(self, s: Signals) -> int:
        return int(s["slew"] << self.point - self.fraction("slew"))

    def before(self, s: Signals) -> None:
        reach = (self._rate(s) >> self.point) + self.SLACK + s.get("deadband", 0)
        for name, end in (("u_min", s["u_last"] - reach), ("u_max", s["u_last"] + reach)):
            s[name] = clip(end, s["low"], s["high"])

    def after(self, s: Signals) -> None:
        rate = self._rate(s)
        step = clip(s["u"] * 2**self.point - self._line, -rate, rate)
        self._line = clip(self._line + step, s["low"] << self.point, s["high"] << self.point)
        s["u"] = self.nearest(self._line, self.point)
        self.hit("arrives" if abs(step) < rate else "rises" if step > 0 else "falls")
