"""Between `Terms`, polynomials in their variable x, and the usual polynomials in s or z."""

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
_EXPORT_TOLERANCE = 1e-3


def fraction(terms: Terms) -> tuple[Polynomial, Polynomial]:
    """Numerator and denominator in x, with no pole that is not used."""
    p, i, d, lag = terms
    x, lowpass = Polynomial([0, 1]), Polynomial([1, lag if d else 0])
    if i:
        return ((p * x + i) * lowpass + d * x * x).trim(), (x * lowpass).trim()
    return (p * lowpass + d * x).trim(), lowpass.trim()


def terms_of_fraction(top: Polynomial, bottom: Polynomial) -> Terms:
    """The inverse of `fraction`; refuses what is no PID."""
    top, bottom = top.trim(), bottom.trim()
    if not top.coef.any():
        return Terms(0.0, 0.0, 0.0, 0.0)
    while top.coef[0] == 0 == bottom.coef[0]:
        top, bottom = Polynomial(top.coef[1:]), Polynomial(bottom.coef[1:])
    integrates = int(bottom.coef[0] == 0)
    bottom = Polynomial(bottom.coef[integrates:])
    for pole in map(complex, bottom.roots().tolist()):
        # Only surplus poles are cancelled, so that a small derivative is never lost.
        shared = np.isclose(top.roots(), pole, rtol=SAME, atol=0).any()
        if bottom.degree() > 1 and shared and pole.imag >= 0:
            factor = Polynomial(
                [abs(pole) ** 2, -2 * pole.real, 1] if pole.imag else [-pole.real, 1]
            )
            top, bottom = top // factor, bottom // factor
    if bottom.degree() > 1 or bottom.coef[0] == 0 or top.degree() > 1 + integrates:
        raise no_pid(f"{bottom.degree() + integrates} poles and {top.degree()} zeros")
    scaled: list[Any] = [*[0.0] * (1 - integrates), *(top.coef / bottom.coef[0]), 0.0, 0.0]
    lag = float(bottom.coef[1] / bottom.coef[0]) if bottom.degree() else 0.0
    i, p = float(scaled[0]), total(scaled[1], -scaled[0] * lag)
    return Terms(p, i, total(scaled[2], -p * lag), lag)


def no_pid(found: str) -> InputError:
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
    top, bottom = _into_x(numerator, Ts, LAST_BITS), _into_x(denominator, Ts, NOISE)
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
    ascending = _substitute(polynomial.coef, -1 / Ts, 1 / Ts, LAST_BITS) if Ts else polynomial.coef
    return np.array(ascending)[::-1]


def _into_x(coefficients: Any, Ts: float, noise: float) -> Polynomial:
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
