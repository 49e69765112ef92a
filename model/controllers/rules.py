"""The checks on a controller's gains and timing."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pidfpga.common.errors import InputError

#: Each formula is Ts / (z - 1) + w Ts. A continuous controller has none.
WEIGHTS = {"ForwardEuler": 0.0, "BackwardEuler": 1.0, "Trapezoidal": 0.5, "": 0.0}
_NO_TEXT = (
    "Give a number, with no quotes and no unit. Times are in the controller's TimeUnit, "
    "by default seconds, so 1 ms is 0.001."
)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a `value` that is not one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(filter(None, choices))
        raise InputError(f"{name} = {value!r} is unknown. Use one of {listed}.")


def real_array(name: str, value: Any) -> Any:
    """`value` as an array of floats. Anything but real numbers is refused."""
    if isinstance(value, str):
        raise InputError(f"{name} = {value!r} is not a real number. {_NO_TEXT}")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} = {value!r} is ragged. Give rows of one length.") from None
    if array.dtype.kind not in "iuf" and not all(isinstance(each, Real) for each in array.flat):
        raise InputError(f"{name} = {value!r} is not a real number. Give one, or an array of them.")
    if not array.size:
        raise InputError(f"{name} = {value!r} is empty. Give at least one number.")
    return array.astype(float)


def checked_gain(name: str, value: Any) -> Any:
    """One gain as an array, refused if it is outside the range that this gain may have."""
    array = real_array(name, value)
    if name in ("Ti", "N", "tau_i"):
        good, rule = array > 0, "above 0, or inf for none"
    elif name in ("Kp", "Ki", "Kd", "Kc"):
        good, rule = np.isfinite(array), "finite"
    else:
        good, rule = np.isfinite(array) & (array >= 0), "finite and not negative"
    if not good.all():
        raise InputError(f"{name} = {array[~good].flat[0]:g} is not allowed. Make it {rule}.")
    return array


def checked_gains(given: Mapping[str, Any]) -> dict[str, Any]:
    """The gains as arrays of one shape."""
    gains = {name: checked_gain(name, value) for name, value in given.items()}
    try:
        return dict(zip(gains, np.broadcast_arrays(*gains.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {gain.shape}" for name, gain in gains.items())
        raise InputError(
            f"The gains' shapes do not broadcast: {shapes}. Give each axis one length, or 1."
        ) from None


def first_where(broken: Any, **values: Any) -> str:
    """The values of the first controller that breaks a rule, for an error message."""
    broken, *arrays = np.broadcast_arrays(broken, *values.values())
    return ", ".join(
        f"{name} = {array[broken].flat[0]:g}" for name, array in zip(values, arrays, strict=True)
    )


def checked_number(name: str, value: Any, way_out: str) -> float:
    """`value` as one finite number that is not negative. `way_out` ends the error message."""
    if isinstance(value, str):
        way_out = _NO_TEXT
    number = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    if (
        isinstance(number, bool)
        or not isinstance(number, Real)
        or not 0 <= float(number) < math.inf
    ):
        raise InputError(f"{name} = {value!r} must be one finite number, not negative. {way_out}")
    return float(number)


def checked_period(Ts: Any) -> float:
    """The sample time of a controller that must be discrete."""
    way_out = "Give a sample time above 0."
    period = checked_number("Ts", Ts, way_out)
    if not period:
        raise InputError(f"Ts = 0 means continuous time. {way_out}")
    return period


def checked_timing(given: Mapping[str, Any]) -> dict[str, Any]:
    """Ts, IFormula and DFormula from `given`, checked and with their defaults."""
    Ts = checked_number("Ts", given.get("Ts", 0), "Give the sample time, or 0 for continuous.")
    timing: dict[str, Any] = {"Ts": Ts}
    for name in ("IFormula", "DFormula"):
        formula = given.get(name) or ""
        check_choice(name, formula, WEIGHTS)
        if formula and not Ts:
            raise InputError(
                f"{name} = {formula!r} applies to a discrete controller. Give Ts, or remove it."
            )
        timing[name] = formula or ("ForwardEuler" if Ts else "")
    return timing


def check_filter(Kd: Any, Tf: Any, Ts: float, formula: str) -> None:
    """Refuse a derivative filter that its `formula` makes unstable."""
    Kd, Tf = np.broadcast_arrays(Kd, Tf)
    unstable = (Kd != 0) & (Tf > 0) & (Tf <= Ts / 2)
    if formula == "ForwardEuler" and unstable.any():
        raise InputError(
            f"Tf = {Tf[unstable].flat[0]:g} makes the ForwardEuler filter unstable. It needs "
            f'Tf > Ts/2 = {Ts / 2:g}. Raise Tf (Td/N), or set DFormula = "BackwardEuler".'
        )
    if formula == "Trapezoidal" and ((Kd != 0) & (Tf == 0)).any():
        raise InputError(
            "Tf = 0 puts the Trapezoidal derivative's pole at z = -1. It needs Tf > 0. "
            'Add a filter, or set DFormula = "BackwardEuler".'
        )


def to_standard(Kp: Any, Ki: Any, Kd: Any, Tf: Any) -> dict[str, Any]:
    """Convert parallel gains to the standard form's Kp, Ti, Td and N."""
    Kp, Ki, Kd, Tf = np.broadcast_arrays(Kp, Ki, Kd, Tf)
    opposed = np.any([(gain != 0) & (np.sign(gain) != np.sign(Kp)) for gain in (Ki, Kd)], axis=0)
    if opposed.any():
        raise InputError(
            f"{first_where(opposed, Kp=Kp, Ki=Ki, Kd=Kd)} has no standard form, which needs Kp to "
            "be non-zero, and Ki and Kd to have its sign. Use the parallel form: pid or pid2."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        Td = np.where(Kd == 0, 0.0, Kd / Kp)
        Ti = np.where(Ki == 0, np.inf, Kp / Ki)
        return {"Kp": Kp, "Ti": Ti, "Td": Td, "N": np.where(Kd == 0, np.inf, Td / Tf)}
