"""A controller's transfer function, free of form and formula."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pidfpga.common.errors import InputError

from .rules import WEIGHTS

LAST_BITS = 2e-15  # the relative rounding error of a few float operations
NOISE = 1e-13  # that of a long chain of them
SAME = 1e-6  # the relative difference within which two computed values are one


def _lags(timing: Mapping[str, Any]) -> tuple[float, float]:
    """What the IFormula and the DFormula each add to Ts / (z - 1), as a time."""
    return WEIGHTS[timing["IFormula"]] * timing["Ts"], WEIGHTS[timing["DFormula"]] * timing["Ts"]


def total(*parts: float, noise: float = NOISE) -> float:
    """A sum that is exactly 0 where only rounding error is left."""
    result = math.fsum(parts)
    return 0.0 if abs(result) <= noise * max(map(abs, parts)) else result


class Terms(NamedTuple):
    """A transfer function with a PID's three terms: C = p + i / x + d x / (lag x + 1).

    x is s, or (z - 1) / Ts. In x, unlike z, the terms stay apart however short Ts is.
    """

    p: float
    i: float
    d: float
    lag: float

    @property
    def causal(self) -> bool:
        """Whether it can run: a derivative with no lag would need the next sample."""
        return bool(self.lag or not self.d)

    def negated(self) -> "Terms":
        """The terms of -C."""
        return Terms(0.0 - self.p, 0.0 - self.i, 0.0 - self.d, self.lag)  # -p could be -0.0

    @classmethod
    def pair(cls, law: Mapping[str, float], timing: Mapping[str, Any]) -> tuple["Terms", "Terms"]:
        """The terms Cr and Cy of u = Cr r - Cy y, for gains in parallel form."""
        i_lag, d_lag = _lags(timing)
        Kp, Ki, Kd = law["Kp"], law["Ki"], law["Kd"]
        lag = law["Tf"] + d_lag
        return (
            cls(law["b"] * Kp + Ki * i_lag, Ki, law["c"] * Kd, lag),
            cls(Kp + Ki * i_lag, Ki, Kd, lag),
        )

    @staticmethod
    def law(Cr: "Terms", Cy: "Terms", timing: Mapping[str, Any]) -> dict[str, float]:
        """The gains in parallel form that give Cr and Cy: the inverse of `pair`."""
        i_lag, d_lag = _lags(timing)
        Kp = total(Cy.p, -Cy.i * i_lag)
        weighted = total(Cr.p, -Cr.i * i_lag)  # b Kp
        Tf = total(Cy.lag, -d_lag) if Cy.d else 0.0
        if Tf < 0:
            formula = timing["DFormula"]
            what = f"PID with DFormula = {formula!r}" if formula else "PID"
            way_out = "Use ForwardEuler." if Cy.lag >= 0 else "Give the filter a stable pole."
            raise InputError(f"This is no {what}: Tf would be negative, {Tf:.3g}. {way_out}")
        for name, from_r, from_y, fits in (
            ("Ki", Cr.i, Cy.i, math.isclose(Cr.i, Cy.i, rel_tol=SAME)),
            ("Kp", weighted, Kp, Kp or not weighted),
            ("Kd", Cr.d, Cy.d, Cy.d or not Cr.d),
            ("Tf", Cr.lag - d_lag, Tf, not Cr.d or math.isclose(Cr.lag, Cy.lag, rel_tol=SAME)),
        ):
            if not fits:
                raise InputError(
                    f"This is no 2-DOF PID: {name} is {from_r:.7g} from r and {from_y:.7g} from "
                    "-y. They must share Ki and Tf, and r can have no term that y lacks. Check "
                    "that the inputs are r, then y, and the sign of y."
                )
        b = weighted / Kp if Kp else 1.0
        c = Cr.d / Cy.d if Cy.d else 1.0
        return {"Kp": Kp, "Ki": Cy.i, "Kd": Cy.d, "Tf": Tf, "b": b, "c": c}
