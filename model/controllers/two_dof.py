"""Set-point weights added, dropped, or split off into a block of their own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pidfpga.common.errors import InputError

from .base import Controller, check_controller
from .forms import pid, pid2, pidstd, pidstd2
from .polynomials import faithful_descending, fraction
from .rules import check_choice


def make2DOF(controller: Controller, b: ArrayLike = 1.0, c: ArrayLike = 1.0) -> Controller:
    """Give a controller set-point weights.

    Parameters
    ----------
    controller : Controller
    b, c : array_like
        The weights of r in the proportional and derivative terms.

    Returns
    -------
    pid2 or pidstd2
        Parallel or standard, as `controller` is.
    """
    check_controller(controller)
    return (pidstd2 if controller._standard else pid2)(controller, b=b, c=c)


def make1DOF(controller: Controller) -> Controller:
    """Drop a controller's set-point weights.

    Parameters
    ----------
    controller : Controller

    Returns
    -------
    pid or pidstd
        Parallel or standard, as `controller` is.
    """
    unweighted = make2DOF(controller)
    if not controller._two_dof:
        return controller
    return (pidstd if controller._standard else pid)(unweighted)


def getComponents(controller: Controller, looptype: str = "feedforward") -> tuple[Controller, Any]:
    """Split a 2-DOF controller into two blocks with one input each.

    Parameters
    ----------
    controller : Controller
    looptype : {"feedforward", "feedback", "filter"}
        u = C (r - y) + X r, u = C (r - y) - X y, or u = C (X r - y).

    Returns
    -------
    C : pid or pidstd
    X : pid or control.TransferFunction
        A PD controller, or for "filter" a transfer function.
    """
    check_choice("looptype", looptype, ("feedforward", "feedback", "filter"))
    C = make1DOF(controller)
    if looptype == "filter":
        return C, _set_point_filter(controller)
    law = controller._parallel()
    Kp, Kd, b, c = law["Kp"], law["Kd"], law["b"], law["c"]
    X = pid(C, Name="")  # python-control cannot connect two blocks of one name
    if looptype == "feedforward":
        return C, X.replace(Kp=(b - 1) * Kp, Ki=0, Kd=(c - 1) * Kd)
    weighted = pid(C).replace(Kp=b * Kp, Kd=c * Kd)
    X = X.replace(Kp=(1 - b) * Kp, Ki=0, Kd=(1 - c) * Kd)
    if controller._standard and np.all(b):  # with b = 0 there is no standard form
        return pidstd(weighted), X
    return weighted, X


def _set_point_filter(controller: Controller) -> Any:
    """Cr / Cy, with their shared poles left out."""
    import control

    (top_r, bottom_r), (top_y, bottom_y) = map(fraction, controller._terms())
    if not top_y.coef.any():
        raise InputError("looptype = 'filter' is undefined when all gains are 0. Use feedforward.")
    top = top_r * (bottom_y // bottom_r)  # c = 0 leaves Cr without the filter's pole
    return control.tf(*faithful_descending(top, top_y, controller.Ts), controller.Ts)
