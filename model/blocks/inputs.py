"""Before the core: filters on the measurement, and the set-point's ramp."""

from collections import deque
from typing import TYPE_CHECKING, Any

from pidfpga.model.fixed.rounding import Arithmetic, clip

from .block import Block, Signals, opened
from .setting import Setting

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design

#: Fraction bits of the set-point between its ramp and its lag.
RAMP_GUARD = 8


class Averager:
    """The mean of each `count` readings, rounded to even. It runs beside the chain of blocks."""

    def __init__(self, count: int, *, exact: bool = False) -> None:
        self._count, self._exact = count, exact
        self._readings: list[Any] = []

    def add(self, y: Any) -> Any:
        """The mean, if this reading completes one; otherwise None."""
        self._readings.append(y)
        if len(self._readings) < self._count:
            return None
        mean, self._readings = sum(self._readings) / self._count, []
        return mean if self._exact else round(mean)


class Average(Block):
    title = "average"

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        self.count = design.sampling.readings
        self.takes("before", 1)

    @property
    def summary(self) -> str:
        return f"average of {self.count} readings"


class Median(Block):
    title = "median"
    cases = ("passes", "replaces")

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        self.length: int = design.spec.measurement.median
        self.takes("before", 3)

    @property
    def summary(self) -> str:
        return f"median of {self.length}"

    def before(self, s: Signals) -> None:
        if s["first"]:
            self._recent = deque([s["y"]] * self.length, self.length)
        self._recent.append(s["y"])
        s["y"] = sorted(self._recent)[self.length // 2]
        self.hit("passes" if s["y"] == self._recent[-1] else "replaces")


class Lag:
    """x' = x + alpha (input - round(x)). x keeps every bit, so it comes to rest at its input."""

    def __init__(self, arithmetic: Arithmetic, point: int, start: Any) -> None:
        self._nearest, self._point = arithmetic.nearest, point
        self._state = start * 2**point

    @property
    def value(self) -> Any:
        return self._nearest(self._state, self._point)

    def move(self, distance: Any) -> None:
        """Move x at once."""
        self._state += distance * 2**self._point

    def follow(self, target: Any, alpha: int) -> Any:
        """Gives the move, with `point` more fraction bits than the target."""
        move = alpha * (target - self.value)
        self._state += move
        return move


class Lowpass(Block):
    title = "low-pass"

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        time = design.spec.measurement.time_constant
        assert time
        self.takes("before", 3, self.lag("y_alpha", "measurement.time_constant", time))

    def before(self, s: Signals) -> None:
        if s["first"]:
            self._lag = Lag(self.arithmetic, self.fraction("y_alpha"), s["y"])
        self._lag.follow(s["y"], s["y_alpha"])
        s["y"] = self._lag.value


class Ramp(Block):
    """Limits how fast the set-point may move, and leaves r's exact step in `velocity`.

    After reset the ramp starts at the measurement, so the loop starts with no error.

    Attributes
    ----------
    follows
        Whether it starts there again at every sample of manual mode.
    point, velocity_point
        Fraction bits of the linear ramp, and of `velocity`.
    fastest
        The largest `velocity`.
    """

    title = "set-point ramp"

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        given, source = design.spec.setpoint, design.input
        self.follows = given.follow_in_manual
        self.takes("before", 2)
        if given.rate:
            unit = f"{source.label}/s"
            rate = Setting("setpoint.rate", unit, given.rate, "gain", 1 / source.lsb, 1)
            form = self.setting("r_rate", rate)
            self.point = self.velocity_point = max(RAMP_GUARD, form.fraction)
            self.fastest = form.highest << self.point - form.fraction
            self.cases = ("rises", "falls", "arrives")
            self.takes("before", 3)
        if given.time_constant:
            form = self.lag("r_alpha", "setpoint.time_constant", given.time_constant)
            self.velocity_point = RAMP_GUARD + form.fraction
            self.fastest = form.highest << source.bits + RAMP_GUARD
            self.takes("before", 2, form)

    def before(self, s: Signals) -> None:
        fine = s["r"] * 2**RAMP_GUARD
        starts = s["first"] or (self.follows and opened(s))
        if "r_rate" in s:
            if starts:
                self._line = s["y"] * 2**self.point
            rate = s["r_rate"] << self.point - self.fraction("r_rate")
            s["velocity"] = step = clip(s["r"] * 2**self.point - self._line, -rate, rate)
            self._line += step
            fine = self.floor(self._line, self.point - RAMP_GUARD)
            self.hit("arrives" if abs(step) < rate else "rises" if step > 0 else "falls")
        if "r_alpha" in s:
            if starts:
                self._lag = Lag(self.arithmetic, self.fraction("r_alpha"), s["y"] * 2**RAMP_GUARD)
            s["velocity"] = self._lag.follow(fine, s["r_alpha"])
            fine = self._lag.value
        s["r"] = self.nearest(fine, RAMP_GUARD)
