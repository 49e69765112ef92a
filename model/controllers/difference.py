"""Difference equations as firmware has them: the biquad and the velocity form."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from pidfpga.common.errors import InputError

from .base import Controller, check_controller
from .forms import pid
from .polynomials import faithful_descending, fraction, terms_of_descending
from .rules import checked_period, checked_timing, real_array
from .terms import Terms, total


def from_biquad(b: ArrayLike, a: ArrayLike, Ts: float, **properties: Any) -> pid:
    """Find the controller (b0 + b1/z + b2/z^2) / (a0 + a1/z + a2/z^2).

    Parameters
    ----------
    b, a : array_like
        The coefficients, with the signs of `scipy.signal.lfilter`.
    Ts : float
        The sample time at which they run.
    **properties
        The attributes of `Controller`. IFormula is by default ForwardEuler. DFormula is
        BackwardEuler, or ForwardEuler where the filter's pole is negative.

    Returns
    -------
    pid
    """
    Ts = checked_period(Ts)
    top = _checked_coefficients("b", b)
    bottom = _checked_coefficients("a", a)
    if not bottom[0]:
        raise InputError(f"a = {a!r} starts with 0, the weight of u[k]. Make it 1.")
    size = max(len(top), len(bottom))
    terms = terms_of_descending(_padded(top, size), _padded(bottom, size), Ts)
    # BackwardEuler takes Ts of the lag for itself, and what is left, Tf, must not be negative.
    backward = not terms.d or total(terms.lag, -Ts) >= 0
    formula = properties.get("DFormula") or ("BackwardEuler" if backward else "ForwardEuler")
    timing = checked_timing(properties | {"Ts": Ts, "DFormula": formula})
    gains = pid._from_parallel(Terms.law(terms, terms, timing))
    return pid(**(gains | properties | timing))


def to_biquad(controller: Controller) -> tuple[list[float], list[float]]:
    """Write a controller as a biquad.

    Parameters
    ----------
    controller : Controller
        One discrete, causal controller with no set-point weights.

    Returns
    -------
    b, a : list of float
        Three of each, as `from_biquad` takes them, with a0 = 1.

    Raises
    ------
    InputError
        Where Ts is so short that float64 coefficients cannot hold the controller to 0.1 %.
    """
    return _biquad(*fraction(_runnable_terms(controller)), Ts=controller.Ts)


def from_velocity(q0: float, q1: float, q2: float, Ts: float, **properties: Any) -> pid:
    """Find the controller u[k] = u[k-1] + q0 e[k] + q1 e[k-1] + q2 e[k-2].

    Parameters
    ----------
    q0, q1, q2 : float
    Ts, **properties
        As for `from_biquad`.

    Returns
    -------
    pid
    """
    return from_biquad(_checked_coefficients("q0, q1, q2", [q0, q1, q2]), [1, -1], Ts, **properties)


def to_velocity(controller: Controller) -> tuple[float, float, float]:
    """Write a controller in the velocity form.

    Parameters
    ----------
    controller : Controller
        As for `to_biquad`. A derivative must be a plain backward difference.

    Returns
    -------
    q0, q1, q2 : float
        As `from_velocity` takes them.
    """
    terms = _runnable_terms(controller)
    Ts = controller.Ts
    if terms.d and total(terms.lag, -Ts):
        raise InputError(
            f"Tf = {pid(controller).Tf:g} would be lost: the velocity form has no derivative "
            "filter. Use to_biquad."
        )
    top, bottom = fraction(terms)
    if not terms.i:  # u[k-1] is fed back all the same
        x = Polynomial([0, 1])
        top, bottom = top * x, bottom * x
    (q0, q1, q2), _ = _biquad(top, bottom, Ts)
    return q0, q1, q2


def _checked_coefficients(name: str, value: ArrayLike) -> Any:
    """One row of finite numbers, as an array."""
    array = np.atleast_1d(real_array(name, value))
    if array.ndim > 1 or not np.isfinite(array).all():
        raise InputError(f"{name} = {value!r} is not allowed. Give one row of finite numbers.")
    return array


def _padded(coefficients: Any, size: int) -> list[float]:
    """The coefficients, with zeros after them up to `size`."""
    return [*map(float, coefficients), *[0.0] * (size - len(coefficients))]


def _biquad(top: Polynomial, bottom: Polynomial, Ts: float) -> tuple[list[float], list[float]]:
    """A fraction in x as three coefficients each of b and a."""
    b, a = faithful_descending(top, bottom, Ts)
    # Both are divided by the highest power of z in a, so a shorter b starts with zeros.
    leading_zeros = [0.0] * (len(a) - len(b))
    return _padded([*leading_zeros, *b], 3), _padded(a, 3)


def _runnable_terms(controller: Controller) -> Terms:
    """The terms of a controller that a difference equation can run: discrete and causal."""
    check_controller(controller)
    terms = pid(controller)._terms()[1]
    if not controller.Ts:
        raise InputError("Ts = 0: a difference equation needs a discrete controller. Use c2d.")
    if not terms.causal:
        raise InputError(
            "Tf = 0 gives a ForwardEuler derivative that needs the next sample. "
            'Add a filter, or set DFormula = "BackwardEuler".'
        )
    return terms
