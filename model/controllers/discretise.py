"""Converts controllers between continuous and discrete time: `c2d`, `d2c` and `d2d`."""

import cmath
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from pidfpga.common.errors import InputError

from .base import AnyController, Controller, check_controller
from .polynomials import fraction, terms_of_fraction
from .rules import check_choice, checked_number, checked_period
from .terms import Terms, total

_LARGEST_EXPONENT = 700  # exp overflows soon after
# The IFormula and DFormula of each method's result.
_FORMULAS = {
    "zoh": "ForwardEuler",
    "foh": "Trapezoidal",
    "tustin": "Trapezoidal",
    "impulse": "ForwardEuler",
    "matched": "ForwardEuler",
}
# The share of a sample's integrator step that reaches the output at once.
_DIRECT_SHARE = {"zoh": 0, "foh": 0.5, "impulse": 1}


def c2d(
    controller: AnyController, Ts: float, method: str = "zoh", *, prewarp: float | None = None
) -> AnyController:
    """Discretise a continuous controller, with new gains.

    Parameters
    ----------
    controller : Controller
        One controller, or an array.
    Ts : float
        The sample time, in the controller's TimeUnit.
    method : {"zoh", "foh", "tustin", "impulse", "matched"}
        foh and tustin give Trapezoidal formulas, and the others ForwardEuler.
    prewarp : float, optional
        For tustin, the frequency in rad/TimeUnit at which the response is kept exactly.

    Returns
    -------
    Controller
        Of the same form.

    Raises
    ------
    InputError
        Where the method is undefined: matched for two inputs, the others for Tf = 0 with Kd.

    Examples
    --------
    >>> from pidfpga import c2d, pid
    >>> discrete = c2d(pid(2, 0.5), 0.25, "tustin")
    >>> discrete.Kp, discrete.Ki, discrete.Ts, discrete.IFormula
    (2.0, 0.5, 0.25, 'Trapezoidal')
    """
    check_controller(controller)
    if controller.Ts:
        raise InputError(
            f"The controller is already discrete, with Ts = {controller.Ts:g}. Use d2d to resample."
        )
    Ts = checked_period(Ts)
    warp = _warp(controller, Ts, method, prewarp)
    formula = _FORMULAS[method]
    return controller._transformed(
        lambda terms: _discrete(terms, Ts, method, warp),
        {"Ts": Ts, "IFormula": formula, "DFormula": formula},
    )


def _discrete(terms: Terms, Ts: float, method: str, warp: float) -> Terms:
    """Turn terms in s into terms in (z - 1) / Ts."""
    p, i, d, Tf = terms
    if method == "matched":
        return _matched(terms, lambda root: _discrete_root(root, Ts))
    if d and not Tf:
        raise InputError(
            f"{method} is undefined for a derivative without a filter, Tf = 0. Add one, or "
            'keep the gains with replace(Ts=..., DFormula="BackwardEuler").'
        )
    if method == "tustin":
        return Terms(p + i / warp * Ts / 2, i / warp, d * warp, Tf * warp + Ts / 2)
    p += i * Ts * _DIRECT_SHARE[method]
    if not Tf:
        return Terms(p, i, 0.0, 0.0)
    # This lag puts the filter's pole at z = exp(-Ts / Tf).
    lag = -Ts / math.expm1(-Ts / Tf)
    if method == "impulse":
        pole = math.exp(-Ts / Tf)
        return Terms(p + d / Tf * (1 - lag / Tf), i, d * pole * (lag / Tf) ** 2, lag)
    if method == "zoh":
        d = d * lag / Tf
    return Terms(p, i, d, lag)


def _discrete_root(root: complex, Ts: float) -> complex:
    """Where z = exp(s Ts) takes a root in s, as a root in (z - 1) / Ts."""
    if root.real * Ts > _LARGEST_EXPONENT:
        return math.inf
    return complex(np.expm1(root * Ts)) / Ts


def d2c(
    controller: AnyController, method: str = "zoh", *, prewarp: float | None = None
) -> AnyController:
    """Find the continuous controller that `c2d` would turn into this one.

    Parameters
    ----------
    controller : Controller
        Discrete, with any formulas.
    method : {"zoh", "foh", "tustin", "matched"}
    prewarp : float, optional
        As for `c2d`.

    Returns
    -------
    Controller
        Of the same form.

    Raises
    ------
    InputError
        Where no continuous controller gives this one, as for a pole at z <= 0 with zoh.
    """
    check_controller(controller)
    Ts: float = controller.Ts
    if not Ts:
        raise InputError("The controller is already continuous. Use c2d to discretise it.")
    if method == "impulse":
        raise InputError(
            "method = 'impulse' is undefined from discrete time. Use zoh, foh, tustin or matched."
        )
    warp = _warp(controller, Ts, method, prewarp)
    return controller._transformed(lambda terms: _continuous(terms, Ts, method, warp), {"Ts": 0})


def _continuous(terms: Terms, Ts: float, method: str, warp: float) -> Terms:
    """The inverse of `_discrete`."""
    p, i, d, lag = terms
    if method == "matched":
        return _matched(terms, lambda root: _continuous_root(root, Ts, method))
    if not terms.causal:
        raise InputError(
            f"{method} is undefined for a ForwardEuler derivative with Tf = 0, which needs the "
            "next sample. Use matched, or add a filter."
        )
    if method != "zoh":
        p = total(p, -i * Ts / 2)
    if method == "tustin":
        return Terms(p, i * warp, d / warp, total(lag, -Ts / 2) / warp)
    if not d:
        return Terms(p, i, d, 0.0)
    Tf = -1 / _continuous_root(-1 / lag, Ts, method).real
    if method == "zoh":
        d = d * Tf / lag
    return Terms(p, i, d, Tf)


def _continuous_root(root: complex, Ts: float, method: str) -> complex:
    """The inverse of `_discrete_root`."""
    if not root.imag and total(1, root.real * Ts) <= 0:
        raise InputError(
            f"{method} is undefined for a pole or zero at z = {1 + root.real * Ts:.3g}, which "
            "no continuous one gives. Use tustin."
        )
    return _log1p(root * Ts) / Ts


def d2d(
    controller: AnyController, Ts: float, method: str = "zoh", *, prewarp: float | None = None
) -> AnyController:
    """Resample a discrete controller: `d2c`, then `c2d`, by one method.

    Parameters
    ----------
    controller : Controller
    Ts : float
        The new sample time, in the controller's TimeUnit.
    method : {"zoh", "foh", "tustin", "matched"}
    prewarp : float, optional
        As for `c2d`.

    Returns
    -------
    Controller
        Of the same form, with the formulas that `c2d` gives.
    """
    return c2d(d2c(controller, method, prewarp=prewarp), Ts, method, prewarp=prewarp)


def _warp(controller: Controller, Ts: float, method: str, prewarp: float | None) -> float:
    """Checks the options, and gives the factor by which prewarping stretches s."""
    check_choice("method", method, _FORMULAS)
    if method == "matched" and controller._two_dof:
        raise InputError(
            "matched is undefined for a controller with two inputs. Use zoh or tustin."
        )
    if prewarp is None:
        return 1.0
    if method != "tustin":
        raise InputError(f"prewarp = {prewarp} is not for {method}. Use tustin, or remove it.")
    way_out = f"Give a frequency below pi/Ts = {math.pi / Ts:.4g} rad/TimeUnit."
    prewarp = checked_number("prewarp", prewarp, way_out)
    if prewarp >= math.pi / Ts:
        raise InputError(f"prewarp = {prewarp:g} is undefined from Nyquist upwards. {way_out}")
    return prewarp * Ts / 2 / math.tan(prewarp * Ts / 2) if prewarp else 1.0


def _matched(terms: Terms, move: Callable[[complex], complex]) -> Terms:
    """Move each pole and zero, and keep the gain at low frequency."""

    def moved(polynomial: Polynomial) -> Polynomial:
        rest = np.trim_zeros(polynomial.coef, "f")
        if len(rest) < 2:
            return polynomial
        product = np.ones(1, complex)
        for root in _roots(*rest):
            product = np.convolve(product, [1, -1 / move(root)])
        roots_at_zero = len(polynomial.coef) - len(rest)  # they stay where they are
        return Polynomial(np.pad(rest[0] * product.real, (roots_at_zero, 0)))

    return terms_of_fraction(*map(moved, fraction(terms)))


def _roots(constant: float, linear: float, square: float = 0.0) -> list[complex]:
    """The roots of a quadratic. An eigenvalue solver would lose the digits of the smaller."""
    linear, square = linear / constant, square / constant
    if not square:
        return [complex(-1 / linear)]
    half_sum = -(linear + math.copysign(1, linear) * cmath.sqrt(linear**2 - 4 * square)) / 2
    return [half_sum / square, 1 / half_sum]


def _log1p(w: complex) -> complex:
    """log(1 + w). NumPy's complex log1p loses the digits of a small w."""
    if abs(w) > 0.5:
        return cmath.log(1 + w)
    return complex(math.log1p(2 * w.real + abs(w) ** 2) / 2, cmath.phase(1 + w))
