"""The classical rules. Each gives a continuous controller in standard form."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pidfpga.common.errors import InputError
from pidfpga.model.controllers import pidstd
from pidfpga.model.linear.plant import Plant, held_response

Kind = Literal["P", "PI", "PID"]
#: The derivative's filter is Td / N.
N = 10.0
# An integrator is a lag this much longer than all else.
_ENDLESS = 1e6
# The rules divide by the lag, so a plant with none gets this share of its dead time.
_LEAST_LAG = 1e-6


class Simple(NamedTuple):
    """A plant with one lag and a dead time: K exp(-L s) / (1 + T s)."""

    K: float
    T: float
    L: float


def _standard(Kp: float, Ti: float = math.inf, Td: float = 0.0) -> pidstd:
    return pidstd(Kp, Ti, Td, N if Td else math.inf)


def ziegler_nichols(critical_gain: float, critical_period: float, kind: Kind = "PID") -> pidstd:
    """Ziegler and Nichols's rule, from the gain at which the loop oscillates under P alone.

    The period of that oscillation is in seconds.
    """
    if not (0 < abs(critical_gain) < math.inf and 0 < critical_period < math.inf):
        raise InputError("The critical gain must not be 0, and its period must be above 0.")
    if kind == "PID":
        return _standard(0.6 * critical_gain, critical_period / 2, critical_period / 8)
    if kind == "PI":
        return _standard(0.45 * critical_gain, critical_period / 1.2)
    return _standard(0.5 * critical_gain)


def cohen_coon(plant: Plant, kind: Kind) -> pidstd:
    """Cohen and Coon's rule, which aims at swings that each fall to a quarter of the last."""
    K, T, L = from_step_response(plant)
    A = T / (K * L)
    R = L / T
    if kind == "PI":
        return _standard(A * (0.9 + R / 12), L * (30 + 3 * R) / (9 + 20 * R))
    return _standard(A * (4 / 3 + R / 4), L * (32 + 6 * R) / (13 + 8 * R), 4 * L / (11 + 2 * R))


def amigo(plant: Plant, kind: Kind) -> pidstd:
    """Astrom and Hagglund's AMIGO rule, which aims at a robust answer to a load."""
    K, T, L = from_step_response(plant)
    if kind == "PI":
        Kp = 0.15 / K + (0.35 - L * T / (L + T) ** 2) * T / (K * L)
        return _standard(Kp, 0.35 * L + 13 * L * T**2 / (T**2 + 12 * L * T + 7 * L**2))
    Ti = L * (0.4 * L + 0.8 * T) / (L + 0.1 * T)
    return _standard((0.2 + 0.45 * T / L) / K, Ti, 0.5 * L * T / (0.3 * L + T))


def simc(plant: Plant, kind: Kind) -> pidstd:
    """Skogestad's SIMC rule, with the closed loop's time constant equal to the dead time.

    A PID cancels a second lag.
    """
    (K, T, L), second = _reduced(plant, keep_second=kind == "PID")
    Kc = T / (K * 2 * L)
    Ti = min(T, 8 * L)
    # The rule gives the series form. This turns it into the standard one.
    ratio = 1 + second / Ti
    return _standard(Kc * ratio, Ti * ratio, second / ratio)


def _reduced(plant: Plant, *, keep_second: bool) -> tuple[Simple, float]:
    """The plant as one lag and a dead time; and a second lag, which is 0 unless it is kept.

    By the half rule, the longest lag left out goes half to the last one kept. Its other half, and
    all shorter lags, go to the dead time.
    """
    settling = _settling(plant)
    poles = settling.poles()
    zeros = np.roots(plant.numerator)
    if poles.imag.any() or zeros.imag.any() or (zeros.real <= 0).any():
        return from_step_response(plant), 0.0
    kept = 2 if keep_second else 1
    lags = [*sorted((-1 / poles.real).tolist(), reverse=True), 0.0, 0.0, 0.0]
    L = plant.dead_time + lags[kept] / 2 + sum(lags[kept + 1 :]) + float((1 / zeros.real).sum())
    lags[kept - 1] += lags[kept] / 2
    top, bottom = settling.polynomials()
    first = Simple(top[-1] / bottom[-1], max(lags[0], _LEAST_LAG * L), L)
    return first, lags[1] if keep_second else 0.0


def _settling(plant: Plant) -> Plant:
    """The plant with a very long lag in place of an integrator."""
    denominator = tuple(np.trim_zeros(plant.denominator, "b"))
    integrators = plant.integrating + len(plant.denominator) - len(denominator)
    rest = replace(plant, integrating=False, denominator=denominator)
    if integrators > 1 or (rest.poles().real >= 0).any() or not plant.numerator[-1]:
        raise InputError("The rule needs a plant that settles at a new value, or ramps.")
    endless = _ENDLESS / min(plant.corners(), default=1.0)
    lags = (*plant.time_constants, *[endless] * integrators)
    return replace(rest, gain=plant.gain * endless**integrators, time_constants=lags)


def from_step_response(plant: Plant) -> Simple:
    """The `Simple` plant that is read off the step response.

    L is where the steepest tangent leaves 0, and L + T where the response reaches 63 %.
    """
    plant = _settling(plant)
    top, bottom = plant.polynomials()
    K = float(top[-1] / bottom[-1])
    rates = np.abs(plant.poles())
    if len(rates) <= 1 and len(top) == 1:
        T = float(1 / rates[0]) if len(rates) else _LEAST_LAG * plant.dead_time
        return Simple(K, T, plant.dead_time)
    a, b, c, d = plant.state_space()
    times = np.geomspace(1e-3 / rates.max(), 3 * (1 / rates).sum(), 1500)
    states = np.array([held_response(a, time) @ b for time in times])
    y = (states @ c + d) / K
    slope = (states @ a.T + b) @ c / K
    steepest = int(slope.argmax())
    reached = int((y >= 1 - 1 / math.e).argmax())
    lag = max(0.0, float(times[steepest] - y[steepest] / slope[steepest]))
    near = slice(max(0, reached - 1), reached + 1)
    rise = float(np.interp(1 - 1 / math.e, y[near], times[near])) - lag
    return Simple(K, max(rise, _LEAST_LAG * (lag + plant.dead_time)), lag + plant.dead_time)
