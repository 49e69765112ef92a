"""The `Plant` that equals a python-control or SciPy system."""

from dataclasses import replace
from typing import Any

import numpy as np

from pidfpga.common.arrays import Complexes, Floats
from pidfpga.common.errors import InputError
from pidfpga.model.controllers import Controller

from .plant import Plant

#: A `Plant`, or a system of python-control or SciPy. Those are slow to import, and have no types.
AnyPlant = Any

# A result under this share of the terms that it came from is rounding error.
_ROUNDING = 1e-14
# The share by which the plant's response may differ from that of a state-space system.
_TOLERANCE = 1e-6
_WANTED = "Give a Plant, such as Plant(1.5, (120,)), or a python-control or SciPy system."


def as_plant(
    system: AnyPlant,
    *,
    dead_time: str | float | None = None,
    u0: float | None = None,
    y0: float | None = None,
) -> Plant:
    """Turn a python-control or SciPy system into a `Plant`, and add what those cannot hold.

    Parameters
    ----------
    system
        A transfer function, zeros and poles, or a state space, in seconds. It must be continuous
        and proper, with one input and one output. A `Plant` is taken too.
    dead_time
        In seconds, or as text such as "2 ms". By default there is none.
    u0, y0
        The operating point: y = y0 + P (u - u0). By default both are 0.

    Returns
    -------
    Plant
        With each real, stable pole as a time constant.

    Examples
    --------
    >>> from scipy import signal
    >>> from pidfpga import as_plant
    >>> plant = as_plant(signal.lti([3], [4, 2]), dead_time="100 ms")
    >>> plant.gain, plant.time_constants, plant.dead_time
    (1.5, (2.0,), 0.1)
    """
    plant = system if isinstance(system, Plant) else _converted(system)
    changes: dict[str, Any] = {"dead_time": dead_time, "u0": u0, "y0": y0}
    given = {name: value for name, value in changes.items() if value is not None}
    return replace(plant, **given) if given else plant


def _converted(system: Any) -> Plant:
    _require_usable(system)
    if hasattr(system, "A"):
        return _from_state_space(system)
    if hasattr(system, "ninputs"):
        return _from_polynomials(system.num[0][0], system.den[0][0])
    if hasattr(system, "num"):
        return _from_polynomials(np.ravel(system.num), system.den)
    return _from_roots(system.gain * np.poly(system.zeros), system.poles)


def _require_usable(system: Any) -> None:
    if isinstance(system, Controller):
        raise InputError(f"A controller was given as the plant. {_WANTED}")
    is_model = any(hasattr(system, name) for name in ("A", "num", "gain"))
    if not (hasattr(system, "dt") and is_model):
        raise InputError(f"The plant cannot be of type {type(system).__name__}. {_WANTED}")
    if system.dt:
        raise InputError(
            f"The plant is discrete, with dt = {system.dt}. Give the continuous one: "
            "pidfpga samples it, with the hardware's own hold and delay."
        )
    if hasattr(system, "ninputs"):
        size = (system.ninputs, system.noutputs)
    else:
        size = (system.inputs, system.outputs)
    if size != (1, 1):
        raise InputError(
            f"The plant must have one input and one output, and has {size[0]} and {size[1]}. "
            "Give the one path from u to y."
        )


def _from_polynomials(numerator: Any, denominator: Any) -> Plant:
    if not np.isfinite([*numerator, *denominator]).all():
        raise InputError("The plant's numbers must be finite.")
    denominator = np.trim_zeros(np.asarray(denominator), "f")
    if not len(denominator):
        raise InputError("The plant's denominator must not be 0.")
    return _from_roots(np.asarray(numerator) / denominator[0], np.roots(denominator))


def _from_roots(numerator: Any, poles: Any) -> Plant:
    """numerator(s) / ((s - p1) (s - p2) ...), in the form that the tuning rules read."""
    top = np.trim_zeros(_real(numerator), "f")
    poles = np.asarray(poles, complex)
    if not len(top):
        raise InputError("The plant's gain is 0, so u has no effect on y. Check the system.")
    if len(top) - 1 > len(poles):
        raise InputError(
            "The plant is improper: it has more zeros than poles. "
            "Add the fast poles that the real one has."
        )
    is_lag = (poles.imag == 0) & (poles.real < 0)
    lags = sorted((-1 / poles[is_lag].real).tolist(), reverse=True)
    bottom = _real(np.poly(poles[~is_lag]))
    integrating = bool(bottom[-1] == 0)
    if integrating:
        bottom = bottom[:-1]
    # Each polynomial's lowest term becomes 1, so that `gain` is the gain at low frequency.
    top_scale = np.trim_zeros(top, "b")[-1]
    bottom_scale = np.trim_zeros(bottom, "b")[-1]
    return Plant(
        float(top_scale / bottom_scale * np.prod(lags)),
        tuple(lags),
        integrating=integrating,
        numerator=tuple((top / top_scale).tolist()),
        denominator=tuple((bottom / bottom_scale).tolist()),
    )


def _real(coefficients: Any) -> Floats:
    values = np.atleast_1d(coefficients)
    if (np.abs(values.imag) > _TOLERANCE * np.abs(values)).any():
        raise InputError("The plant is not real. Give each complex pole and zero its conjugate.")
    return np.array(values.real, float)


def _from_state_space(system: Any) -> Plant:
    """Works from poles and zeros. `ss2tf` subtracts polynomials, which leaves false zeros."""
    from scipy import linalg

    whole = _real(np.block([[system.A, system.B], [system.C, system.D]]))
    if not np.isfinite(whole).all():
        raise InputError("The plant's numbers must be finite.")
    whole, _ = linalg.matrix_balance(whole, permute=False)
    order = len(whole) - 1
    gain, excess = _high_frequency_gain(whole)
    # The zeros are the finite s at which [[A - s I, B], [C, D]] is singular.
    candidates = linalg.eigvals(whole, np.diag([1.0] * order + [0.0]))
    zeros = candidates[np.argsort(np.abs(candidates))][: order - excess]
    a = whole[:-1, :-1]
    poles = np.linalg.eigvals(a)
    plant = _from_roots(gain * np.poly(_snapped(zeros, a)), _snapped(poles, a))
    _require_same_response(plant, whole)
    return plant


def _high_frequency_gain(whole: Floats) -> tuple[float, int]:
    """The k and n for which the system tends to k / s^n: the first of D, CB, CAB ... but 0."""
    a = whole[:-1, :-1]
    c = whole[-1, :-1]
    if whole[-1, -1]:
        return float(whole[-1, -1]), 0
    state = whole[:-1, -1]
    size = np.abs(state)
    for excess in range(1, len(whole)):
        if abs(c @ state) > _ROUNDING * (np.abs(c) @ size):
            return float(c @ state), excess
        state = a @ state
        size = np.abs(a) @ size
    return 0.0, len(a)


def _snapped(roots: Any, a: Floats) -> Complexes:
    """The roots, with those that only rounding keeps from 0 set to 0."""
    noise = _ROUNDING * np.abs(a).max(initial=0)
    return np.where(np.abs(roots) < noise, 0, roots).astype(complex)


def _require_same_response(plant: Plant, whole: Floats) -> None:
    a = whole[:-1, :-1]
    # Beside each corner, since an undamped pole has no response at the corner itself.
    for w in 1.1 * plant.corners():
        state = np.linalg.solve(1j * w * np.eye(len(a)) - a, whole[:-1, -1])
        expected = whole[-1, :-1] @ state + whole[-1, -1]
        if not abs(plant.response(np.array([w]))[0] - expected) <= _TOLERANCE * abs(expected):
            raise InputError(
                "The plant's state space is too badly conditioned to convert. "
                "Give its transfer function, or its poles and zeros."
            )
