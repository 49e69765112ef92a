"""Least-squares fits of simple plants, with a judgement of each."""

import math
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from pidfpga.common.arrays import Floats
from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.model.linear.plant import Plant

from .log import Log
from .record import Record, Shape
from .search import Candidate, Model, Search, total_time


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
        """Whether the model explains at least half of the output's variance."""
        return self.r_squared >= 0.5


def _noise(values: Floats) -> float:
    """The noise's standard deviation, from second differences, which a curve hardly moves."""
    bends = np.abs(np.diff(values, 2))
    usual = bends[bends <= np.quantile(bends, 0.95)]
    # A second difference has 6 times the variance, and 1.15 makes up for the 5 % left out.
    return float(1.15 * np.sqrt(np.mean(usual**2) / 6))


def _spikes(y: Floats) -> NDArray[np.bool_]:
    """Rows that stand far out from their neighbours. A step or a ramp does not."""
    # Imported late because SciPy is slow to load.
    from scipy.ndimage import median_filter

    known = ~np.isnan(y)
    spiky = np.zeros(len(y), bool)
    smooth = median_filter(y[known], 7, mode="nearest")
    spiky[known] = np.abs(y[known] - smooth) > max(6 * _noise(y[known]), 0.1 * np.ptp(smooth))
    return spiky


def fit_plant(log: Log, model: Model | None = None) -> Fit:
    """Fit a plant to a log. By default, its `model` is the simplest that does the log justice."""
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
        search = Search(log, np.where(outliers, math.nan, log.output))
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
    rms = float(np.sqrt(np.mean(residuals**2)))
    plant = _plant(chosen.shape, weights, float(log.input[0]), search.dt)
    fit = Fit(
        plant=plant,
        model=chosen.model,
        r_squared=float(1 - rms**2 / y.var()) if y.var() else 0.0,
        rms=rms,
        noise=_noise(residuals),
        uncertainty=search.uncertainty(chosen, grouped, weights),
        warnings=(),
        fitted=fitted,
        outliers=~kept & ~np.isnan(log.output),
    )
    return replace(fit, warnings=(*log.warnings, *_doubts(fit, chosen, search, float(np.ptp(y)))))


def _plant(shape: Shape, weights: Floats, u0: float, dt: float) -> Plant:
    """The plant of a fitted shape. A time far below the log's `dt` is left out."""
    gain, y0 = float(weights[0]), float(weights[1])
    if not gain:
        raise InputError("The output does not answer the input. Check the columns.")
    dead_time = shape.dead_time if shape.dead_time > 2e-3 * dt else 0.0
    if shape.integrating:
        # A drift at the first input shows which input would hold it still.
        lags = (shape.lag,) if shape.lag > 0.1 * dt else ()
        return Plant(
            gain, lags, dead_time, integrating=True, u0=u0 - float(weights[2]) / gain, y0=y0
        )
    if shape.damping is not None and shape.damping < 0.98:
        denominator = (shape.lag**2, 2 * shape.damping * shape.lag, 1.0)
        return Plant(gain, (), dead_time, denominator=denominator, u0=u0, y0=y0)
    return Plant(gain, tuple(float(lag.real) for lag in shape.lags), dead_time, u0=u0, y0=y0)


def _doubts(fit: Fit, chosen: Candidate, search: Search, swing: float) -> list[str]:
    """The warnings that a fit deserves. `swing` is the range of the output."""
    shape = chosen.shape
    found = []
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
    if total_time(shape) < 4 * search.dt and not shape.integrating:
        found.append(
            f"The plant answers within a few rows of {show(search.dt, 's')}, so its times cannot "
            "be trusted. Log faster."
        )
    if not shape.integrating and search.after < 2 * total_time(shape):
        found.append(
            "The log ends long before the output settles, so the gain is a guess. Log longer."
        )
    gain_error, time_error = fit.uncertainty
    if gain_error > 0.1 or (time_error > 0.1 and not shape.integrating):
        found.append(
            f"The gain is uncertain by {gain_error:.0%}, and the times by {time_error:.0%}. "
            "Log more."
        )
    if not chosen.at_rest:
        found.append("The plant was not at rest as the log began. The fit allows for that.")
    return found
