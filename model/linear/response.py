"""A controller and its linear refinements in the frequency domain."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pidfpga.common.arrays import Complexes, Floats
from pidfpga.model.blocks.terms import DIFFERENCES
from pidfpga.model.controllers.law import HALF_STEPS, Law

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design


@dataclass(frozen=True)
class Refinements:
    """Each lag is the share of the way that it goes in one sample. By default there are none.

    `ramp` is the set-point's lag. `feedforward` has the gains on r, its velocity and its
    acceleration, in physical units.
    """

    lowpass: float = 1.0
    leak: float = 0.0
    difference: str = "two_point"
    model_inverse: float = 0.0
    model_lag: float = 0.0
    simpson: bool = False
    ramp: float = 1.0
    feedforward: tuple[float, ...] = ()

    @classmethod
    def of(cls, design: "Design") -> "Refinements":
        spec, numbers = design.spec, design.gains
        return cls(
            numbers.get("y_alpha", 1.0),
            numbers.get("leak", 0.0),
            spec.derivative.difference,
            numbers.get("model_inverse", 0.0) / design.law.gain,
            numbers.get("model_alpha", 0.0),
            spec.integrator.rule == "simpson",
            numbers.get("r_alpha", 1.0),
            tuple(
                realised_setting(design, f"ff_{key}")
                for key in ("setpoint", "velocity", "acceleration")
            ),
        )

    def sensing(self, Ts: float, w: Floats) -> Complexes:
        """The measurement's low-pass."""
        step = np.expm1(1j * w * Ts)
        return np.asarray(self.lowpass * (1 + step) / (step + self.lowpass))


def realised_setting(design: "Design", name: str) -> float:
    """A block's coefficient in physical units, as it is built; 0 if it is not."""
    setting = design.settings.get(name)
    return setting.value(design.coefficients[name], design.law.Ts) if setting else 0.0


def setpoint_response(law: Law, w: Floats, refined: Refinements | None = None) -> Complexes:
    """From r to u, as `controller_response` is from -y. A cascade's outer loop acts through it."""
    refined = refined or Refinements()
    weighted = replace(law, Kp=law.b * law.Kp, Kd=law.c * law.Kd)
    response = controller_response(weighted, w, replace(refined, lowpass=1.0))
    step = np.expm1(1j * w * law.Ts)
    velocity = step / (1 + step) / law.Ts
    for order, gain in enumerate(refined.feedforward):
        response = response + gain * velocity**order
    return np.asarray(response * refined.ramp * (1 + step) / (step + refined.ramp))


def controller_response(law: Law, w: Floats, refined: Refinements | None = None) -> Complexes:
    """From -y to u at z = exp(jw Ts), in physical units. Simpson's rule counts as Trapezoidal."""
    k, step = law.per_sample(), np.expm1(1j * w * law.Ts)
    leak = refined.leak if refined else 0.0
    integral = k["ki"] * ((1 - leak) / (step + leak) + HALF_STEPS[law.IFormula] / 2)
    derivative = k["kd"] * step / (step + k["alpha"])
    if refined and refined.difference in DIFFERENCES:
        weights, slope = DIFFERENCES[refined.difference]
        derivative = derivative * np.polyval(np.cumsum(weights)[::-1], 1 / (1 + step)) / slope
    response = (k["kp"] + integral + derivative) / law.gain
    if refined and refined.model_lag:
        response = (response + refined.model_inverse) * (1 + refined.model_lag / step)
    if refined and refined.lowpass < 1:
        response = response * refined.sensing(law.Ts, w)
    return np.asarray(response)
