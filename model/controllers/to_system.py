"""A controller as a python-control system. Imported on first use, as python-control is slow."""

from typing import Any

import control
import numpy as np

from pidfpga.common.errors import InputError

from .base import Controller
from .polynomials import faithful_descending, fraction, rounding_error
from .terms import Terms

_POLYNOMIAL_TOLERANCE = 1e-8


def system_of(controller: Controller) -> Any:
    Cr, Cy = controller._terms()
    Ts = controller.Ts
    paths = [Cr, Cy.negated()] if controller._two_dof else [Cy]
    # With two inputs, separate integrators would hide an unstable mode.
    if Cy.causal and (
        controller._two_dof or rounding_error(fraction(Cy), Ts) > _POLYNOMIAL_TOLERANCE
    ):
        system = _state_space(paths, Ts)
    else:
        ratios = [faithful_descending(*fraction(path), Ts) for path in paths]
        system = control.tf([[top for top, _ in ratios]], [[bottom for _, bottom in ratios]], Ts)
    inputs = controller.InputName or (("r", "y") if controller._two_dof else "e")
    if isinstance(inputs, str):
        inputs = [f"{inputs}[0]", f"{inputs}[1]"] if controller._two_dof else [inputs]
    outputs = [controller.OutputName or "u"]
    try:
        return type(system)(
            system, inputs=list(inputs), outputs=outputs, name=controller.Name or None
        )
    except ValueError as error:
        raise InputError(
            f"python-control refuses a name: {error}. Replace Name, InputName or OutputName."
        ) from None


def _state_space(paths: list[Terms], Ts: float) -> Any:
    """One state for the integrator and one for the filter, where they are used."""
    _, i, d, lag = paths[-1]
    rate = 1 / lag if d else 0.0
    used = [bool(i), bool(d)]
    A = np.diag(np.array([0, -rate])[used])
    B = np.array([[path.i, path.d * rate**2] for path in paths]).T[used]
    D = [[path.p + path.d * rate for path in paths]]
    if Ts:
        A, B = np.eye(len(A)) + Ts * A, Ts * B
    return control.ss(A, B, np.array([[1.0, -1.0]])[:, used], D, Ts)
