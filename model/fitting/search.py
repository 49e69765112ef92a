"""The search for the dead time and the lags that fit a log best."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from pidfpga.common.arrays import Floats

from .log import Log
from .record import Record, Shape

Model = Literal["fopdt", "sopdt", "integrating"]

# The log is averaged to so many points for the search, and for the last polish.
_SEARCH_POINTS = 1500
_FINE_POINTS = 100_000
# A model with more to it must leave under this share of the squared error.
_WORTHWHILE = 0.5
# Keeps a divisor from being 0.
_TINY = 1e-300


@dataclass(frozen=True)
class Candidate:
    """A fitted model, whether it takes the plant to start at rest, and its mean squared error."""

    model: Model
    shape: Shape
    at_rest: bool
    cost: float


class Search:
    """Searches for the shape that fits a log, whose output is `y` once outliers are removed.

    The solver sees a shape as numbers: the dead time in rows, the logarithm of the lag in rows, and
    the logarithm of any damping.

    Attributes
    ----------
    span, dt, after
        In seconds: the whole log, the usual row, and what follows the input's first change.
    fine
        The log at full detail.
    """

    def __init__(self, log: Log, y: Floats) -> None:
        t, u = log.time, log.input
        gaps = np.diff(t)
        self.span = float(t[-1] - t[0])
        self.dt = float(np.median(gaps[gaps > 0]))
        self.fine = Record(t, u, y, _FINE_POINTS)
        first = int(np.flatnonzero(np.diff(u))[0])
        self.after = float(t[-1] - t[first + 1])
        # After one step at the very start, an earlier movement would look just like its response.
        self._may_be_moving = first > 2 or np.count_nonzero(np.diff(u)) > 1
        self._coarse = [Record(t, u, y, _SEARCH_POINTS)]
        # Averaging a long log would hide a fast plant, so its start is searched row by row too.
        part = slice(max(0, first - _SEARCH_POINTS // 10), first + _SEARCH_POINTS)
        if len(t) > 3 * _SEARCH_POINTS and np.isfinite(y[part]).sum() > 100:
            self._coarse.append(Record(t[part], u[part], y[part], 2 * _SEARCH_POINTS))

    def _shape(self, model: Model, x: Floats) -> Shape:
        damping = math.exp(x[2]) if model == "sopdt" else None
        return Shape(x[0] * self.dt, math.exp(x[1]) * self.dt, damping, model == "integrating")

    def _numbers(self, shape: Shape) -> list[float]:
        damping = [] if shape.damping is None else [math.log(shape.damping)]
        return [shape.dead_time / self.dt, math.log(shape.lag / self.dt), *damping]

    def _polished(
        self, record: Record, model: Model, start: Shape, at_rest: bool, steps: int
    ) -> Shape:
        """`start`, improved by at most so many `steps` of least squares."""
        # Imported late because SciPy is slow to load.
        from scipy.optimize import least_squares

        x = self._numbers(start)
        longest_delay = max(1, self.after / self.dt)
        longest_lag = 100 * self.span / self.dt
        low = np.array([0, math.log(0.02), math.log(0.005)][: len(x)])
        high = np.array([longest_delay, math.log(longest_lag), math.log(100)][: len(x)])
        # The change of the dead time that matters about as much as one of 1 in the logarithms.
        delay_scale = x[0] if model == "integrating" else 0.3 * start.lag / self.dt
        scale = float(np.std(record.y)) or 1.0
        found = least_squares(
            lambda x: record.solve(self._shape(model, x), at_rest=at_rest)[1] / scale,
            np.clip(x, low + 1e-3, high - 1e-3),
            bounds=(low, high),
            x_scale=[max(1.0, delay_scale), 1, 1][: len(x)],
            max_nfev=steps,
            ftol=1e-6,
        )
        return self._shape(model, found.x)

    def best(self, model: Model, *, at_rest: bool) -> Candidate:
        """The best fit of one kind: from a grid of shapes, the three best are polished."""

        def cost(record: Record, shape: Shape) -> float:
            return float(np.square(record.solve(shape, at_rest=at_rest)[1]).mean())

        found = []
        for record in self._coarse:
            span = record.time[-1] - record.time[0]
            finest = span / len(record.time)
            delays = [0.0, *np.geomspace(finest, span / 2, 24)]
            dampings: tuple[float | None, ...] = (None,)
            if model == "sopdt":
                dampings = (0.15, 0.5, 1.2)
                delays = delays[::2]
            lags = np.geomspace(finest / 2, span, 14)
            grid = [
                Shape(delay, lag, damping, model == "integrating")
                for delay, lag, damping in product(delays, lags, dampings)
            ]
            starts = sorted(grid, key=lambda shape: cost(record, shape))[:3]
            found += [self._polished(record, model, start, at_rest, 40) for start in starts]
        shape = min(found, key=lambda shape: cost(self.fine, shape))
        shape = self._polished(self.fine, model, shape, at_rest, 15)
        return Candidate(model, shape, at_rest, cost(self.fine, shape))

    def choose(self, model: Model | None) -> Candidate:
        """The best fit of this kind; by default, of the simplest kind that fits about as well."""
        floor = 1e-6 * float(np.var(self.fine.y))

        def better(simple: Candidate, rich: Candidate) -> Candidate:
            return rich if rich.cost + floor < _WORTHWHILE * (simple.cost + floor) else simple

        if model == "integrating":
            return self.best(model, at_rest=True)
        first = self.best(model or "fopdt", at_rest=True)
        if self._may_be_moving:
            first = better(first, self.best(model or "fopdt", at_rest=False))
        if model:
            return first
        second = self.best("sopdt", at_rest=True)
        if not first.at_rest:
            second = better(second, self.best("sopdt", at_rest=False))
            if second.at_rest and second.cost < first.cost:
                first = better(second, first)
        chosen = better(first, second)
        ramp = self.best("integrating", at_rest=True)
        # A lag far longer than the log is an integrator, as far as anyone can tell.
        endless = max(abs(lag) for lag in chosen.shape.lags) > 2 * self.span
        return ramp if endless and ramp.cost <= 1.2 * chosen.cost + floor else better(chosen, ramp)

    def uncertainty(
        self, chosen: Candidate, residuals: Floats, weights: Floats
    ) -> tuple[float, float]:
        """The relative standard errors of the gain and of the total time.

        They come from the usual linearisation, with fewer rows counted where residuals follow each
        other.
        """
        x = np.array(self._numbers(chosen.shape))
        record = self.fine
        basis = record.basis(chosen.shape, at_rest=chosen.at_rest)
        moved = [self._shape(chosen.model, x + 1e-3 * unit) for unit in np.eye(len(x))]
        slopes = [
            (record.basis(shape, at_rest=chosen.at_rest)[:, 0] - basis[:, 0]) * weights[0]
            for shape in moved
        ]
        jacobian = np.column_stack([basis, *slopes])
        sizes = np.linalg.norm(jacobian, axis=0) + _TINY
        gram = (jacobian / sizes).T @ (jacobian / sizes)
        # The correlation of each residual with the next.
        echo = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + _TINY))
        echo = min(0.98, max(0.0, echo))
        covariance = np.linalg.pinv(gram, rcond=1e-14) / sizes / sizes[:, None]
        covariance *= residuals.var() * (1 + echo) / (1 - echo)
        times = np.array([total_time(shape) - total_time(chosen.shape) for shape in moved])
        time_error = math.sqrt(max(0, times @ covariance[-len(x) :, -len(x) :] @ times))
        gain_error = math.sqrt(max(0, covariance[0, 0]))
        return gain_error / (abs(weights[0]) + _TINY), time_error / total_time(chosen.shape)


def total_time(shape: Shape) -> float:
    """About how long the response takes: the dead time and the lags together."""
    return shape.dead_time + shape.lag * (1 if shape.damping is None else 2 * max(1, shape.damping))
