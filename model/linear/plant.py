"""The thing under control: a linear system with dead time."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pidfpga.common.arrays import Complexes, Floats
from pidfpga.common.errors import InputError

_HIGHEST_ORDER = 12


@dataclass(frozen=True)
class Plant:
    """y = y0 + P (u - u0), in seconds and in the spec's units.

    P = gain exp(-dead_time s) numerator(s) / (denominator(s) (1 + T1 s) (1 + T2 s) ...), over s
    if it is `integrating`. The polynomials list their highest power first.
    """

    gain: float
    time_constants: tuple[float, ...] = ()
    dead_time: float = 0.0
    _: KW_ONLY
    integrating: bool = False
    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)
    u0: float = 0.0
    y0: float = 0.0

    def __post_init__(self) -> None:
        if len(self.time_constants) + len(self.denominator) + self.integrating > _HIGHEST_ORDER + 1:
            raise InputError(f"The plant's order is over {_HIGHEST_ORDER}. Reduce it.")
        if not (all(lag > 0 for lag in self.time_constants) and 0 <= self.dead_time < math.inf):
            raise InputError("Time constants must be above 0, and the dead time 0 or more.")
        if not (self.gain and any(self.numerator) and any(self.denominator)):
            raise InputError("The plant's gain, numerator and denominator must not be 0.")
        top, bottom = self.polynomials()
        if not np.isfinite([*top, *bottom, self.u0, self.y0]).all():
            raise InputError("The plant's numbers must be finite.")
        if len(top) > len(bottom):
            raise InputError("The plant has more zeros than poles. Add a time constant.")

    def polynomials(self) -> tuple[Floats, Floats]:
        """The whole numerator and denominator."""
        bottom: Any = [*self.denominator, *[0.0] * self.integrating]
        for lag in self.time_constants:
            bottom = np.convolve(bottom, [lag, 1.0])
        top = self.gain * np.array(self.numerator, float)
        return np.trim_zeros(top, "f"), np.trim_zeros(np.array(bottom, float), "f")

    def then(self, other: "Plant") -> "Plant":
        """Both in series, about the origin."""
        tops, bottoms = zip(self.polynomials(), other.polynomials(), strict=True)
        top, bottom = (tuple(np.convolve(*pair).tolist()) for pair in (tops, bottoms))
        return Plant(1.0, (), self.dead_time + other.dead_time, numerator=top, denominator=bottom)

    def poles(self) -> Complexes:
        lags = [-1 / lag for lag in self.time_constants]
        return np.array([*np.roots(self.denominator), *lags, *[0] * self.integrating], complex)

    def corners(self) -> Floats:
        """The frequencies of its poles, zeros and dead time, in rad/s; none is 0."""
        found = np.abs([*self.poles(), *np.roots(self.numerator)]).tolist()
        found += [1 / self.dead_time] if self.dead_time else []
        return np.array([corner for corner in found if corner])

    def response(self, w: Floats) -> Complexes:
        """P at s = jw, with its dead time."""
        top, bottom = (np.polyval(each, 1j * w) for each in self.polynomials())
        return np.asarray(top / bottom * np.exp(-1j * w * self.dead_time))

    def state_space(self) -> tuple[Floats, Floats, Floats, float]:
        """A, B, C and D, without the dead time."""
        from scipy import linalg

        # In the plant's own time, or the companion form would be badly scaled.
        rates = np.abs(self.poles()[self.poles() != 0])
        rate = float(np.exp(np.log(rates).mean())) if len(rates) else 1.0
        top, bottom = self.polynomials()
        order = len(bottom) - 1
        scale = rate ** -np.arange(order + 1.0) / bottom[0]
        top, bottom = np.pad(top, (order + 1 - len(top), 0)) * scale, bottom * scale
        if not order:
            return np.zeros((0, 0)), np.zeros(0), np.zeros(0), float(top[0])
        a, (balance, _) = linalg.matrix_balance(
            linalg.companion(bottom), permute=False, separate=True
        )
        b, c = np.eye(order)[0] / balance, (top - top[0] * bottom)[1:] * balance
        return a * rate, b * rate, c, float(top[0])

    def sampled(self, Ts: float, delay: float = 0.0) -> "SampledPlant":
        """Exactly, behind a hold of `Ts` seconds and a further `delay`."""
        a, b, c, d = self.state_space()
        whole, part = divmod((self.dead_time + delay) / Ts + 1e-9, 1)
        entire, recent = (held_response(a, Ts * share) for share in (1, 1 - max(0, part - 1e-9)))
        return SampledPlant(Ts, a @ entire, recent @ b, (entire - recent) @ b, c, d, int(whole))


def held_response(a: Floats, time: float) -> Floats:
    """The integral of exp(a t) up to `time`."""
    from scipy import linalg

    order = len(a)
    block = np.zeros((2 * order, 2 * order))
    block[:order] = np.hstack([a * time, np.eye(order)])
    return np.asarray(linalg.expm(block)[:order, order:] * time if order else a)


@dataclass(frozen=True)
class SampledPlant:
    """x' = x + change x + newer u[k - delay] + older u[k - delay - 1].

    y = output x + through u[k - delay - 1]. `change` keeps its digits however short Ts is.
    """

    Ts: float
    change: Floats
    newer: Floats
    older: Floats
    output: Floats
    through: float
    delay: int

    def undelayed_response(self, w: Floats) -> Complexes:
        """At z = exp(jw Ts), without the whole samples of `delay`."""
        return mean_response([self], w, self.delay)


def mean_response(plants: Sequence[SampledPlant], w: Floats, ahead: int = 0) -> Complexes:
    """The mean at z = exp(jw Ts) of one plant behind several delays, less `ahead` samples."""
    first = plants[0]
    step = np.expm1(1j * w * first.Ts)
    matrices = step[:, None, None] * np.eye(len(first.change)) - first.change.T
    # The weight of each state in y, which no delay changes.
    outputs = np.broadcast_to(first.output[:, None], (len(w), len(first.output), 1))
    weights = np.linalg.solve(matrices, outputs)[..., 0]
    total = np.zeros(len(w), complex)
    for each in plants:
        response = weights @ each.newer + (weights @ each.older + each.through) / (1 + step)
        total += response * np.exp(-1j * w * first.Ts * (each.delay - ahead))
    return np.asarray(total / len(plants), complex)
