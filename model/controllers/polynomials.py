"""Converts between `Terms`, polynomials in their variable x, and polynomials in s or z."""

import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pidfpga.common.errors import InputError

from .terms import LAST_BITS, NOISE, SAME, Terms, total

_log = logging.getLogger(__name__)

_SMALLEST_STEP = 1e-9  # the smallest Ki Ts / Kp whose loss is worth a warning
_EXPORT_TOLERANCE = 1e-3  # the share by which coefficients in z may change the law


def fraction(terms: Terms) -> tuple[Polynomial, Polynomial]:
    """Numerator and denominator in x, with no pole that is not used."""
    p, i, d, lag = terms
    x = Polynomial([0, 1])
    lowpass = Polynomial([1, lag if d else 0])
    if i:
        return ((p * x + i) * lowpass + d * x * x).trim(), (x * lowpass).trim()
    return (p * lowpass + d * x).trim(), lowpass.trim()


def terms_of_fraction(top: Polynomial, bottom: Polynomial) -> Terms:
    """The inverse of `fraction`; refuses what is no PID."""
    top, bottom = top.trim(), bottom.trim()
    if not top.coef.any():
        return Terms(0.0, 0.0, 0.0, 0.0)
    while top.coef[0] == 0 and bottom.coef[0] == 0:  # cancel a factor x
        top, bottom = Polynomial(top.coef[1:]), Polynomial(bottom.coef[1:])
    integrators = 1 if bottom.coef[0] == 0 else 0
    top, lowpass = _without_surplus_poles(top, Polynomial(bottom.coef[integrators:]))
    if lowpass.degree() > 1 or lowpass.coef[0] == 0 or top.degree() > 1 + integrators:
        raise no_pid(f"{lowpass.degree() + integrators} poles and {top.degree()} zeros")

    # Over x (lag x + 1), the numerator of the terms is i + (p + i lag) x + (d + p lag) x^2.
    scaled: Any = np.pad(top.coef / lowpass.coef[0], (1 - integrators, 2))
    constant, linear, square = scaled[:3]
    lag = float(lowpass.coef[1] / lowpass.coef[0]) if lowpass.degree() else 0.0
    p = total(linear, -constant * lag)
    return Terms(p, float(constant), total(square, -p * lag), lag)


def _without_surplus_poles(top: Polynomial, bottom: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Cancel poles against zeros, but never the last pole: a small derivative would be lost."""
    for pole in map(complex, bottom.roots().tolist()):
        shared = np.isclose(top.roots(), pole, rtol=SAME, atol=0).any()
        if bottom.degree() > 1 and shared and pole.imag >= 0:
            if pole.imag:  # its conjugate goes with it
                factor = Polynomial([abs(pole) ** 2, -2 * pole.real, 1])
            else:
                factor = Polynomial([-pole.real, 1])
            top, bottom = top // factor, bottom // factor
    return top, bottom


def no_pid(found: str) -> InputError:
    """The error for a system that is no PID, because of what was `found` in it."""
    return InputError(
        f"This system, with {found}, is no PID. A PID has at most one integrator, one other pole, "
        "and one zero more than integrators. Reduce the order, or put the integrator exactly at "
        "s = 0 or z = 1, where a denominator's coefficients add up to 0."
    )


def descending(top: Polynomial, bottom: Polynomial, Ts: float) -> tuple[Any, Any]:
    """A fraction in x as numerator and monic denominator, in descending powers of s or z."""
    numerator, denominator = (_out_of_x(part, Ts) for part in (top, bottom))
    numerator, denominator = numerator / denominator[0], denominator / denominator[0]
    if Ts and not bottom.coef[0]:
        denominator[-1] = 0.0 - denominator[:-1].sum()  # rounding must not make the integrator leak
    return numerator, denominator


def rounding_error(parts: Iterable[Polynomial], Ts: float) -> float:
    """The largest relative error that float64 coefficients in z leave in these polynomials."""
    errors = [0.0]
    for part in parts:
        held = _into_x(_out_of_x(part, Ts), Ts, LAST_BITS).coef.tolist()
        errors += [
            abs(got / want - 1) for got, want in zip(held, part.coef.tolist(), strict=True) if want
        ]
    return max(errors)


def faithful_descending(top: Polynomial, bottom: Polynomial, Ts: float) -> tuple[Any, Any]:
    """`descending`, refused where the coefficients would be another controller's."""
    error = rounding_error((top, bottom), Ts)
    if error > _EXPORT_TOLERANCE:
        raise InputError(
            f"Ts = {Ts:g} is too short for coefficients in z: float64 would change the law by "
            f"{error:.1%}, and {_EXPORT_TOLERANCE:.1%} is the limit. Raise Ts, or use the gains."
        )
    return descending(top, bottom, Ts)


def terms_of_descending(numerator: Any, denominator: Any, Ts: float) -> Terms:
    """The terms of a ratio of polynomials in descending powers of s or z."""
    # A short Ts leaves Ki in the last bits of the numerator, where NOISE would erase it.
    top = _into_x(numerator, Ts, LAST_BITS)
    bottom = _into_x(denominator, Ts, NOISE)
    terms = terms_of_fraction(top, bottom)
    if Ts and not terms.i and not bottom.coef[0] and bottom.coef[1]:
        hidden = LAST_BITS * np.abs(numerator).max() / abs(bottom.coef[1])
        if hidden * Ts > _SMALLEST_STEP * abs(terms.p) > 0:
            _log.warning(
                f"A zero cancels the pole at z = 1, so Ki = 0. At Ts = {Ts:g} these coefficients "
                f"cannot show a Ki below {hidden:.2g}. If there is one, give the gains instead."
            )
    return terms


def _out_of_x(polynomial: Polynomial, Ts: float) -> Any:
    """A polynomial in x, as coefficients in descending powers of s or z."""
    ascending = _substitute(polynomial.coef, -1 / Ts, 1 / Ts, LAST_BITS) if Ts else polynomial.coef
    return np.array(ascending)[::-1]


def _into_x(coefficients: Any, Ts: float, noise: float) -> Polynomial:
    """The inverse of `_out_of_x`. A sum that is under `noise` times its parts counts as 0."""
    ascending = np.asarray(coefficients, float)[::-1]
    return Polynomial(_substitute(ascending, 1.0, Ts, noise) if Ts else ascending)


def _substitute(ascending: Any, offset: float, slope: float, noise: float) -> list[float]:
    """The coefficients in v of a polynomial in (offset + slope v)."""
    size = len(ascending)
    return [
        total(
            *(math.comb(n, k) * ascending[n] * offset ** (n - k) for n in range(k, size)),
            noise=noise,
        )
        * slope**k
        for k in range(size)
    ]
