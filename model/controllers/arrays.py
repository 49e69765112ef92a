"""Controllers joined into an array."""

import numpy as np

from pidfpga.common.errors import InputError

from .base import AnyController, check_controller


def stack(axis: int, *controllers: AnyController) -> AnyController:
    """Join controllers, or arrays of them, along a new axis.

    Parameters
    ----------
    axis : int
        The place of the new axis, counted from 0.
    *controllers : Controller
        Of one form, shape, timing and TimeUnit, with the same names in SamplingGrid.

    Returns
    -------
    Controller
        The array, with the first controller's names and notes.
    """
    if not isinstance(axis, int | np.integer) or not controllers:
        raise InputError("stack needs an axis and at least one controller: stack(0, C1, C2).")
    for controller in controllers:
        check_controller(controller)
    first = controllers[0]
    shared: dict[str, list[object]] = {
        "form": [type(each).__name__ for each in controllers],
        "SamplingGrid": [sorted(each.SamplingGrid) for each in controllers],
    }
    for name in ("shape", "Ts", "IFormula", "DFormula", "TimeUnit"):
        shared[name] = [getattr(each, name) for each in controllers]
    for name, values in shared.items():
        for value in values:
            if value != values[0]:
                raise InputError(
                    f"The controllers differ in {name}: {values[0]} and {value}. Make them agree."
                )
    last = len(first.shape)
    if not -last - 1 <= axis <= last:
        raise InputError(f"axis = {axis} does not fit shape {first.shape}. Use 0 to {last}.")
    gains = {
        name: np.stack([getattr(each, name) for each in controllers], axis)
        for name in first._gains()
    }
    grid = {
        name: np.stack([each.SamplingGrid[name] for each in controllers], axis)
        for name in first.SamplingGrid
    }
    return first.replace(**gains, SamplingGrid=grid)
