"""Least-squares fits of simple plants, with a judgement of each."""

import math
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from pidfpga.common.arrays import Floats
from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.model.linear.plant import Plant

from .log import Log
from .record import Record, Shape

Model = Literal["fopdt", "sopdt", "integrating"]
_SEARCH_POINTS, _FINE_POINTS = 1500, 100_000
# A model with more to it must leave under this share of the squared error.
_WORTHWHILE = 0.5


@dataclass(frozen=True)
class Fit:
    """A plant, and how far to trust it.

    Attributes
    ----------
    r_squared, rms, noise
        The share of the output's variance that is explained, what is left, and the part of that
        which changes from row to row.
    uncertainty
        The relative standard errors of the gain and of the sum of the times.
    fitted, outliers
        For each row of the log: the model's output, and whether the row was left out.
    """

    plant: Plant
    model: Model
    r_squared: float
    rms: float
    noise: float
    uncertainty: tuple[float, float]
    warnings: tuple[str, ...]
    fitted: Floats = field(repr=False)
    outliers: NDArray[np.bool_] = field(repr=False)

    @property
    def usable(self) -> bool:
        return self.r_squared >= 0.5


@dataclass(frozen=True)
class _Candidate:
    model: Model
    shape: Shape
    at_rest: bool
    cost: float


class _Search:
    def __init__(self, log: Log, y: Floats) -> None:
        t, u = log.time, log.input
        self.span, self.dt = float(t[-1] - t[0]), float(np.median(np.diff(t)[np.diff(t) > 0]))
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
        from scipy.optimize import least_squares

        x = self._numbers(start)
        low = np.array([0, math.log(0.02), math.log(0.005)][: len(x)])
        high = np.array(
            [max(1, self.after / self.dt), math.log(100 * self.span / self.dt), math.log(100)][
                : len(x)
            ]
        )
        scale = float(np.std(record.y)) or 1.0
        found = least_squares(
            lambda x: record.solve(self._shape(model, x), at_rest=at_rest)[1] / scale,
            np.clip(x, low + 1e-3, high - 1e-3),
            bounds=(low, high),
            x_scale=[
                max(1.0, 0.3 * start.lag / self.dt) if model != "integrating" else max(1.0, x[0]),
                1,
                1,
            ][: len(x)],
            max_nfev=steps,
            ftol=1e-6,
        )
        return self._shape(model, found.x)

    def best(self, model: Model, at_rest: bool) -> _Candidate:
        def cost(record: Record, shape: Shape) -> float:
            return float(np.square(record.solve(shape, at_rest=at_rest)[1]).mean())

        found = []
        for record in self._coarse:
            span = record.time[-1] - record.time[0]
            finest = span / len(record.time)
            delays = [0.0, *np.geomspace(finest, span / 2, 24)]
            dampings = (0.15, 0.5, 1.2) if model == "sopdt" else (None,)
            lags = np.geomspace(finest / 2, span, 14)
            grid = [
                Shape(delay, lag, damping, model == "integrating")
                for delay, lag, damping in product(
                    delays[:: 1 + (model == "sopdt")], lags, dampings
                )
            ]
            starts = sorted(grid, key=lambda shape: cost(record, shape))[:3]
            found += [self._polished(record, model, start, at_rest, 40) for start in starts]
        shape = min(found, key=lambda shape: cost(self.fine, shape))
        shape = self._polished(self.fine, model, shape, at_rest, 15)
        return _Candidate(model, shape, at_rest, cost(self.fine, shape))

    def choose(self, model: Model | None) -> _Candidate:
        floor = 1e-6 * float(np.var(self.fine.y))

        def better(simple: _Candidate, rich: _Candidate) -> _Candidate:
            return rich if rich.cost + floor < _WORTHWHILE * (simple.cost + floor) else simple

        if model == "integrating":
            return self.best(model, True)
        first = self.best(model or "fopdt", True)
        if self._may_be_moving:
            first = better(first, self.best(model or "fopdt", False))
        if model:
            return first
        second = self.best("sopdt", True)
        if not first.at_rest:
            second = better(second, self.best("sopdt", False))
            first = better(second, first) if second.at_rest and second.cost < first.cost else first
        chosen = better(first, second)
        ramp = self.best("integrating", True)
        # A lag far longer than the log is an integrator, as far as anyone can tell.
        endless = max(abs(lag) for lag in chosen.shape.lags) > 2 * self.span
        return ramp if endless and ramp.cost <= 1.2 * chosen.cost + floor else better(chosen, ramp)

    def uncertainty(
        self, chosen: _Candidate, residuals: Floats, weights: Floats
    ) -> tuple[float, float]:
        """By the usual linearisation, with fewer rows counted where residuals follow each other."""
        x, record = np.array(self._numbers(chosen.shape)), self.fine
        basis = record.basis(chosen.shape, at_rest=chosen.at_rest)
        moved = [self._shape(chosen.model, x + 1e-3 * unit) for unit in np.eye(len(x))]
        slopes = [
            (record.basis(shape, at_rest=chosen.at_rest)[:, 0] - basis[:, 0]) * weights[0]
            for shape in moved
        ]
        jacobian = np.column_stack([basis, *slopes])
        sizes = np.linalg.norm(jacobian, axis=0) + 1e-300
        gram = (jacobian / sizes).T @ (jacobian / sizes)
        echo = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300))
        echo = min(0.98, max(0.0, echo))
        covariance = np.linalg.pinv(gram, rcond=1e-14) / sizes / sizes[:, None]
        covariance *= residuals.var() * (1 + echo) / (1 - echo)
        times = np.array([_total_time(shape) - _total_time(chosen.shape) for shape in moved])
        spread = math.sqrt(max(0, times @ covariance[-len(x) :, -len(x) :] @ times))
        return math.sqrt(max(0, covariance[0, 0])) / (
            abs(weights[0]) + 1e-300
        ), spread / _total_time(chosen.shape)


def _total_time(shape: Shape) -> float:
    return shape.dead_time + shape.lag * (1 if shape.damping is None else 2 * max(1, shape.damping))


def _noise(values: Floats) -> float:
    """From second differences, which a smooth response hardly touches."""
    bends = np.abs(np.diff(values, 2))
    usual = bends[bends <= np.quantile(bends, 0.95)]
    return float(1.15 * np.sqrt(np.mean(usual**2) / 6))


def _spikes(y: Floats) -> NDArray[np.bool_]:
    """Rows that stand far out from their neighbours. A step or a ramp does not."""
    from scipy.ndimage import median_filter

    known, spiky = ~np.isnan(y), np.zeros(len(y), bool)
    smooth = median_filter(y[known], 7, mode="nearest")
    spiky[known] = np.abs(y[known] - smooth) > max(6 * _noise(y[known]), 0.1 * np.ptp(smooth))
    return spiky


def fit_plant(log: Log, model: Model | None = None) -> Fit:
    """The best plant of that kind; by default, of the simplest kind that does the log justice."""
    if model not in (None, *get_args(Model)):
        raise InputError(f"The model {model!r} is unknown. Use {', '.join(get_args(Model))}.")
    if not np.diff(log.input[:-3]).any():
        raise InputError(
            "The input never changes before the log's end, so there is no response to fit. Log a "
            "step with some rows before it; or, if the log starts at the step, give --step SIZE."
        )
    if not np.nanmax(log.output) > np.nanmin(log.output):
        raise InputError("The output never changes. Check the column, and the sensor.")
    # Spikes stay out of a first fit, and come back if it explains them.
    outliers = _spikes(log.output)
    for _ in range(2):
        search = _Search(log, np.where(outliers, math.nan, log.output))
        chosen = search.choose(model)
        weights, grouped = search.fine.solve(chosen.shape, at_rest=chosen.at_rest)
        whole = Record(log.time, log.input, np.zeros(len(log.time)), len(log.time))
        fitted = whole.basis(chosen.shape, at_rest=chosen.at_rest) @ weights
        misfit = np.nan_to_num(log.output - fitted)
        kept = ~outliers & ~np.isnan(log.output)
        confirmed = outliers & (np.abs(misfit) > 4 * misfit[kept].std())
        if (confirmed == outliers).all():
            break
        outliers = confirmed

    y, residuals = log.output[kept], misfit[kept]
    rms, noise = float(np.sqrt(np.mean(residuals**2))), _noise(residuals)
    plant = _plant(chosen.shape, weights, float(log.input[0]), search.dt)
    explained = float(1 - rms**2 / y.var()) if y.var() else 0.0
    uncertainty = search.uncertainty(chosen, grouped, weights)
    fit = Fit(
        plant,
        chosen.model,
        explained,
        rms,
        noise,
        uncertainty,
        (),
        fitted,
        ~kept & ~np.isnan(log.output),
    )
    return replace(fit, warnings=(*log.warnings, *_doubts(fit, chosen, search, float(np.ptp(y)))))


def _plant(shape: Shape, weights: Floats, u0: float, dt: float) -> Plant:
    gain, y0 = float(weights[0]), float(weights[1])
    if not gain:
        raise InputError("The output does not answer the input. Check the columns.")
    dead_time = shape.dead_time * (shape.dead_time > 2e-3 * dt)
    if shape.integrating:
        # A drift at the first input shows which input would hold it still.
        lags = (shape.lag,) * (shape.lag > 0.1 * dt)
        return Plant(
            gain, lags, dead_time, integrating=True, u0=u0 - float(weights[2]) / gain, y0=y0
        )
    if shape.damping is not None and shape.damping < 0.98:
        denominator = (shape.lag**2, 2 * shape.damping * shape.lag, 1.0)
        return Plant(gain, (), dead_time, denominator=denominator, u0=u0, y0=y0)
    return Plant(gain, tuple(float(lag.real) for lag in shape.lags), dead_time, u0=u0, y0=y0)


def _doubts(fit: Fit, chosen: _Candidate, search: _Search, swing: float) -> list[str]:
    shape, found = chosen.shape, []
    if fit.r_squared < 0.9:
        found.append(
            f"The model explains only {max(0, fit.r_squared):.0%} of the output's variance. Use a "
            "larger step, or check the columns and the model."
        )
    elif fit.rms > 2 * fit.noise and fit.rms > 0.02 * swing:
        found.append(
            f"The misfit, {fit.rms / swing:.1%} of the swing, is well above the noise. The plant "
            "may be non-linear, disturbed, or of another kind."
        )
    if fit.outliers.any():
        found.append(f"{fit.outliers.sum()} outliers were left out. The plot marks them.")
    if _total_time(shape) < 4 * search.dt and not shape.integrating:
        found.append(
            f"The plant answers within a few rows of {show(search.dt, 's')}, so its times cannot "
            "be trusted. Log faster."
        )
    if not shape.integrating and search.after < 2 * _total_time(shape):
        found.append(
            "The log ends long before the output settles, so the gain is a guess. Log longer."
        )
    if max(fit.uncertainty[: 1 if shape.integrating else 2]) > 0.1:
        found.append(
            "The gain is uncertain by {:.0%}, and the times by {:.0%}. Log more.".format(
                *fit.uncertainty
            )
        )
    if not chosen.at_rest:
        found.append("The plant was not at rest as the log began. The fit allows for that.")
    return found
