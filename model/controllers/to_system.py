"""A controller as a python-control system. Imported on first use, as python-control is slow."""

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np

from pidfpga.common.errors import InputError

from .polynomials import faithful_descending, fraction, rounding_error
from .terms import Terms

# Where polynomials in z would change the law by more than this share, state space is used.
_POLYNOMIAL_TOLERANCE = 1e-8


def system_of(paths: Sequence[Terms], properties: Mapping[str, Any]) -> Any:
    """The system with the sample time and the names in a controller's `properties`.

    `paths` has the terms from each input to u: from e alone, or from r and from y.
    """
    Ts = properties["Ts"]
    feedback = paths[-1]
    # With two inputs, separate integrators would hide an unstable mode.
    if feedback.causal and (
        len(paths) > 1 or rounding_error(fraction(feedback), Ts) > _POLYNOMIAL_TOLERANCE
    ):
        system = _state_space(paths, Ts)
    else:
        ratios = [faithful_descending(*fraction(path), Ts) for path in paths]
        system = control.tf([[top for top, _ in ratios]], [[bottom for _, bottom in ratios]], Ts)
    try:
        return type(system)(
            system,
            inputs=_input_names(properties["InputName"], len(paths)),
            outputs=[properties["OutputName"] or "u"],
            name=properties["Name"] or None,
        )
    except ValueError as error:
        raise InputError(
            f"python-control refuses a name: {error}. Replace Name, InputName or OutputName."
        ) from None


def _input_names(given: str | tuple[str, ...], inputs: int) -> list[str]:
    """A name for each input. One name that is given for two inputs is numbered."""
    if not given:
        return ["e"] if inputs == 1 else ["r", "y"]
    if isinstance(given, str):
        return [given] if inputs == 1 else [f"{given}[0]", f"{given}[1]"]
    return list(given)


def _state_space(paths: Sequence[Terms], Ts: float) -> Any:
    """One state for the integrator and one for the filter, where they are used."""
    _, i, d, lag = paths[-1]
    rate = 1 / lag if d else 0.0
    used = [bool(i), bool(d)]
    A = np.diag(np.array([0, -rate])[used])
    B = np.array([[path.i, path.d * rate**2] for path in paths]).T[used]
    D = [[path.p + path.d * rate for path in paths]]
    if Ts:
        # The terms are in x = (z - 1) / Ts, so z = 1 + Ts x.
        A = np.eye(len(A)) + Ts * A
        B = Ts * B
    return control.ss(A, B, np.array([[1.0, -1.0]])[:, used], D, Ts)
