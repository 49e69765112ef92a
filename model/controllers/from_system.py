"""The controller that equals a python-control or SciPy system.

Each representation is read as it is. The libraries' own conversions go through polynomials in z,
which lose small gains and short sample times.
"""

import cmath
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pidfpga.common.errors import InputError

from .polynomials import no_pid, terms_of_descending, terms_of_fraction
from .rules import checked_period, checked_timing
from .terms import LAST_BITS, NOISE, SAME, Terms, total

# The names that python-control makes up, such as u[0] and sys[3]$copy.
_DEFAULT_LABEL = re.compile(r"(u|y|sys)\[\d*\](\$.*)?")


def read_system(
    system: Any, changes: Mapping[str, Any], *, inputs: int
) -> tuple[dict[str, float], dict[str, Any]]:
    """Read `system` as a controller with this many `inputs`, in the formulas of `changes`.

    Gives its gains in parallel form, and its attributes: the timing and the names.
    """
    timing = checked_timing({**changes, "Ts": _sample_time(system, changes)})
    its_inputs, its_outputs = _size(system)
    if its_outputs != 1:
        raise InputError(f"The system has {its_outputs} outputs. A PID has one: pick it.")
    if not 1 <= its_inputs <= inputs:
        raise InputError(
            f"The system has {its_inputs} inputs. Give one, or give r and y to pid2 or pidstd2."
        )
    Cr, *from_y = _paths(system, timing["Ts"])
    Cy = from_y[0].negated() if from_y else Cr
    law = _without_noise(Terms.law(Cr, Cy, timing), Cy, timing["Ts"])
    return law, timing | _names(system, inputs)


def _without_noise(law: dict[str, float], Cy: Terms, Ts: float) -> dict[str, float]:
    """`law`, with what is within rounding error of 0 or 1 made exactly that.

    Otherwise rounding would turn 0 into a gain or a negative weight, and 1 into a multiplier.
    """
    law = dict(law)
    if Cy.d and Cy.lag:
        # Kp is what is left of the direct path once the derivative's share is taken off.
        doubt = abs(Cy.d / Cy.lag) * (NOISE + (LAST_BITS * Cy.lag / Ts if Ts else 0))
        if max(abs(law["Kp"]), abs(law["Kp"] * law["b"])) < doubt:
            law |= {"Kp": 0.0, "b": 1.0}
    for weight in ("b", "c"):
        for exact in (0.0, 1.0):
            if abs(law[weight] - exact) < SAME:
                law[weight] = exact
    return law


def _sample_time(system: Any, changes: Mapping[str, Any]) -> Any:
    """The system's sample time, or that of `changes` where the system leaves it open."""
    if system.dt is True:
        if "Ts" not in changes:
            raise InputError("The system's sample time is unspecified, dt = True. Give Ts.")
        return checked_period(changes["Ts"])
    # dt = None is continuous time to SciPy, and any time base to python-control.
    if system.dt is None and hasattr(system, "ninputs"):
        return changes.get("Ts", 0)
    Ts = float(system.dt or 0)
    if not np.array_equal(changes.get("Ts", Ts), Ts):
        raise InputError(
            f"Ts = {changes['Ts']!r} differs from the system's, {Ts:g}. "
            "Convert first, then use c2d, d2c or d2d."
        )
    return Ts


def _size(system: Any) -> tuple[int, int]:
    """The numbers of inputs and outputs."""
    if hasattr(system, "ninputs"):
        return system.ninputs, system.noutputs
    if hasattr(system, "num"):
        return 1, len(np.atleast_2d(system.num))  # SciPy's own count is of the columns
    return getattr(system, "inputs", 1), getattr(system, "outputs", 1)


def _names(system: Any, inputs: int) -> dict[str, Any]:
    """The controller's names, from those of a python-control system that its user chose."""
    if not hasattr(system, "input_labels"):
        return {}
    names = {"Name": [system.name], "OutputName": system.output_labels}
    if system.ninputs == inputs:
        names["InputName"] = system.input_labels
    return {
        key: each for key, each in names.items() if not all(map(_DEFAULT_LABEL.fullmatch, each))
    }


def _paths(system: Any, Ts: float) -> list[Terms]:
    """The terms from each input."""
    if hasattr(system, "A"):
        return _of_state_space(system, Ts)
    if hasattr(system, "gain"):
        top, bottom = (_of_roots(roots, Ts) for roots in (system.zeros, system.poles))
        return [terms_of_fraction(top * _real(system.gain), bottom)]
    if hasattr(system, "num"):
        if hasattr(system, "ninputs"):  # python-control has a fraction for each input
            pairs = list(zip(system.num[0], system.den[0], strict=True))
        else:
            pairs = [(system.num, system.den)]
        return [terms_of_descending(_real(b).ravel(), _real(a), Ts) for b, a in pairs]
    raise InputError(
        f"A {type(system).__name__} has no poles and zeros to read. "
        "Give a transfer function, zero-pole-gain or state-space system."
    )


def _real(array: Any) -> Any:
    """The array as floats. Complex or infinite numbers are refused."""
    if np.iscomplexobj(array) or not np.isfinite(array).all():
        raise InputError(f"The system holds {array}. Make its coefficients real and finite.")
    return np.asarray(array, float)


def _of_roots(roots: Any, Ts: float) -> Polynomial:
    """The product of each (s - root) or (z - root), in x."""
    product = np.ones(1, complex)
    for root in roots:
        factor = [complex(total(1, -root.real), -root.imag), Ts] if Ts else [-root, 1]
        product = np.convolve(product, factor)
    # Conjugate pairs leave only rounding error in the imaginary parts.
    paired = np.allclose(product.imag, 0, atol=SAME * abs(product))
    return Polynomial(_real(product.real if paired else product))


def _of_state_space(system: Any, Ts: float) -> list[Terms]:
    """The terms from each input, by partial fractions."""
    A, B, C, D = map(_real, (system.A, system.B, system.C, system.D))
    modes = _modes(A, B, C, Ts)
    integral = modes.pop(0, np.zeros(D.size))
    if len(modes) > 1 or any(pole.imag for pole in modes):
        raise no_pid(f"{len(modes)} poles that are no integrator")
    # residue / (x + 1/lag) = residue lag - residue lag^2 x / (lag x + 1)
    if modes:
        pole, residues = modes.popitem()
        lag = -1 / pole.real
    else:
        residues = 0 * integral
        lag = 0.0
    return [
        Terms(total(direct, residue * lag), i, -residue * lag**2, lag)
        for direct, i, residue in zip(D[0], integral.real, residues.real, strict=True)
    ]


def _modes(A: Any, B: Any, C: Any, Ts: float) -> dict[complex, Any]:
    """Each pole in x that reaches the output, with its residue from each input."""
    values, right = np.linalg.eig(A - np.eye(len(A)) if Ts else A)
    if len(A) and np.linalg.cond(right) > 1 / NOISE:
        raise no_pid("a repeated pole")
    left = np.linalg.inv(right)
    # How far rounding in A can move each pole.
    doubts = NOISE * np.diag(abs(left) @ abs(A) @ abs(right))
    modes: dict[complex, Any] = {}
    for value, doubt, column, row in zip(values, doubts, right.T, left, strict=True):
        pole = complex(value) / (Ts or 1) if abs(value) > doubt else 0j
        pole = next((known for known in modes if cmath.isclose(known, pole)), pole)
        residues = _product(C, column[:, None])[0] * _product(row[None], B)[0] / (Ts or 1)
        modes[pole] = modes.get(pole, 0) + residues
    return {pole: residues for pole, residues in modes.items() if residues.any()}


def _product(left: Any, right: Any) -> Any:
    """The matrix product, exactly 0 where only rounding error is left."""
    product = left @ right
    return np.where(abs(product) > NOISE * (abs(left) @ abs(right)), product, 0)
