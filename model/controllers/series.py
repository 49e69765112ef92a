"""The series form, also called the interacting form."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pidfpga.common.errors import InputError

from .base import Controller, check_controller
from .forms import pidstd
from .metadata import frozen_array
from .rules import checked_gains, first_where
from .terms import NOISE


def from_series(
    Kc: ArrayLike, tau_i: ArrayLike = math.inf, tau_d: ArrayLike = 0.0, **properties: Any
) -> pidstd:
    """Convert C = Kc (1 + 1/(tau_i s)) (1 + tau_d s) to the standard form.

    Parameters
    ----------
    Kc, tau_i, tau_d : array_like
        The gain, integral time and derivative time.
    **properties
        N, Ts and the attributes of `Controller`. They apply to the standard form.

    Returns
    -------
    pidstd
    """
    gain, integral, derivative = checked_gains({"Kc": Kc, "tau_i": tau_i, "tau_d": tau_d}).values()
    interaction = 1 + derivative / integral
    return pidstd(
        interaction * gain, interaction * integral, derivative / interaction, **properties
    )


def to_series(controller: Controller) -> tuple[Any, Any, Any]:
    """Convert a controller's gains to the series form.

    Parameters
    ----------
    controller : Controller
        With Ti >= 4 Td, no filter and no set-point weights.

    Returns
    -------
    Kc, tau_i, tau_d : float or ndarray
        Of the two solutions, the one with tau_i >= tau_d.
    """
    check_controller(controller)
    standard = pidstd(controller)
    Kp, Ti, Td, N = standard._gains().values()
    # tau_i and tau_d are the roots of t^2 - Ti t + Ti Td. This is its discriminant, over Ti^2.
    room = 1 - 4 * Td / Ti
    if np.any(room < -NOISE):
        raise InputError(
            f"{first_where(room < -NOISE, Ti=Ti, Td=Td)} has no series form, which needs real "
            "zeros: Ti >= 4 Td. Keep the standard form."
        )
    filtered = np.isfinite(N) & (Td > 0)
    if filtered.any():
        raise InputError(
            f"{first_where(filtered, Tf=Td / N)} would be lost: the series form has no filter. "
            "Remove it with replace."
        )
    share = (1 + np.sqrt(np.maximum(room, 0))) / 2
    Kc, tau_i, tau_d = (
        frozen_array(each, standard.shape) for each in (Kp * share, Ti * share, Td / share)
    )
    return Kc, tau_i, tau_d
