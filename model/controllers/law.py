"""A controller as plain numbers, and the per-sample gains of the recurrence that follow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from .base import Controller
from .forms import pid, pid2
from .time_unit import chgTimeUnit

#: How much of this sample's step each formula's integrator has taken already, in halves.
HALF_STEPS = {"ForwardEuler": 0, "Trapezoidal": 1, "BackwardEuler": 2}


def in_parallel_form(controller: Controller) -> pid2:
    """The same law with Kp, Ki, Kd, Tf, b and c, in seconds."""
    return pid2(chgTimeUnit(controller, "seconds"))


@dataclass(frozen=True)
class Law:
    """A parallel-form controller in seconds. `gain` turns its gains into counts per count."""

    Kp: float
    Ki: float
    Kd: float
    Tf: float
    b: float
    c: float
    Ts: float
    IFormula: str
    DFormula: str
    gain: float

    @classmethod
    def of(cls, controller: Controller, Ts: float, gain: float) -> "Law":
        """The law of one discrete controller, run every `Ts` seconds."""
        law = in_parallel_form(controller)
        Kp, Ki, Kd, Tf, b, c = map(float, (law.Kp, law.Ki, law.Kd, law.Tf, law.b, law.c))
        return cls(Kp, Ki, Kd, Tf, b, c, Ts, law.IFormula, law.DFormula, gain)

    @property
    def controller(self) -> pid:
        """The same gains as a controller object, without the set-point's weights."""
        formulas: dict[str, Any] = {"IFormula": self.IFormula, "DFormula": self.DFormula}
        return pid(self.Kp, self.Ki, self.Kd, self.Tf, self.Ts, **formulas)

    @property
    def lag(self) -> float:
        """What the derivative formula adds to Tf."""
        return self.Ts * HALF_STEPS[self.DFormula] / 2

    @property
    def derivative_gain(self) -> float:
        """The size of the derivative's gain at the highest frequency: what it does to noise."""
        gains = self.per_sample()
        return abs(2 * gains["kd"] / (2 - gains["alpha"]) / self.gain) if self.Kd else 0.0

    def per_sample(self) -> dict[str, float]:
        """The recurrence's coefficients, before any rounding. docs/arithmetic.md defines them."""
        # With no filter and no lag there is no derivative either, and any span will do.
        span = (self.Tf + self.lag) or self.Ts
        return {
            "kp": self.Kp * self.gain,
            "kr": self.b * self.Kp * self.gain,
            "ki": self.Ki * self.Ts * self.gain,
            "kd": self.Kd / span * self.gain,
            "alpha": self.Ts / span,
            "c": self.c,
        }

    def realised(self, gains: Mapping[str, float]) -> "Law":
        """The law that the per-sample `gains` really compute."""
        kp = gains.get("kp", 0.0)
        alpha = gains.get("alpha", 1.0) or math.ulp(1)  # a port may hold 0
        span = self.Ts / alpha
        return replace(
            self,
            Kp=kp / self.gain,
            Ki=gains.get("ki", 0.0) / self.Ts / self.gain,
            Kd=gains.get("kd", 0.0) * span / self.gain,
            Tf=max(0.0, span - self.lag) if "kd" in gains else self.Tf,
            b=gains["kr"] / kp if "kr" in gains and kp else self.b,
            c=gains.get("c", self.c),
        )
