"""Plots against time: responses, captures, and a fit with its log."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pidfpga.common.arrays import Floats
from pidfpga.host.capture import Capture
from pidfpga.model.closed_loop.response import Response
from pidfpga.model.closed_loop.runaway import Runaway
from pidfpga.model.design.design import Design
from pidfpga.model.fitting import Fit, Log

from .style import GREY, LARGE, SMALL, in_units, label, panels

_MOST_POINTS = 3000
# y is shown over at most this many times the sensor's range.
_WIDEST_VIEW = 1.2
# A runaway is shown for this many times as long as y stays in view.
_RUNAWAY_VIEW = 1.25


def responses(
    design: Design, runs: dict[str, Response], title: str, part: slice = slice(None)
) -> Figure:
    """One response, or a family of them. Time counts from the first step within `part`."""
    y_label = label("y_outer" if design.outer else "y", design.reference.unit)
    size = LARGE if part == slice(None) else SMALL
    figure, (top, bottom) = _y_and_u(y_label, design.output.unit, title, size)
    for name, run in runs.items():
        time = run.time[part] - (run.time[run.loaded] if part.start else 0)
        top.plot(*_thinned(time, run.y[part]), label=name)
        if len(runs) == 1 and run.mean_y is not None:
            top.plot(*_thinned(time, run.mean_y[part]), label="its mean over a PWM period")
        bottom.plot(*_thinned(time, run.u[part]), drawstyle="steps-post", linewidth=1)
    # All the runs have the same set-point, so the last one's stands for them.
    setpoint = _thinned(time, run.r[part])
    top.plot(*setpoint, "--", color=GREY, drawstyle="steps-post", linewidth=1, label="r")
    # A loop that runs away must not flatten the rest.
    low, high = _widest(design)
    if not low <= min(top.get_ylim()) <= max(top.get_ylim()) <= high:
        top.set_ylim(np.clip(top.dataLim.intervaly, low, high))
    top.legend(fontsize="small")
    return figure


def steps(design: Design, run: Response, runaway: Runaway | None) -> dict[str, Figure]:
    """The responses to the "step" and to any "load". A runaway's ends soon after y leaves it."""
    parts = {"step": ("Step of the set-point", 0, run.loaded)}
    if run.loaded < len(run.y) and not (runaway and runaway.during == "step"):
        parts["load"] = ("Step of the load", run.loaded - run.stepped, len(run.y))
    low, high = _widest(design)
    figures = {}
    for name, (title, start, stop) in parts.items():
        if runaway and runaway.during == name:
            title += ": RUNS AWAY"
            gone = np.flatnonzero((run.y[start:stop] < low) | (run.y[start:stop] > high))
            if len(gone):
                stop = min(stop, start + 2 + int(_RUNAWAY_VIEW * gone[0]))
        figures[name] = responses(design, {"y": run}, title, slice(start, stop))
    return figures


def capture(recorded: Capture) -> Figure:
    """The r, y and u that a board recorded. Of a cascade, y is the outer loop's."""
    name = "y" if recorded.y_outer is None else "y_outer"
    y_label = label(name, recorded.reference_unit)
    figure, (top, bottom) = _y_and_u(y_label, recorded.output_unit, "Capture", LARGE)
    top.plot(recorded.time, getattr(recorded, name), label=name)
    top.plot(recorded.time, recorded.r, "--", color=GREY, drawstyle="steps-post", label="r")
    bottom.plot(recorded.time, recorded.u, drawstyle="steps-post", linewidth=1)
    top.legend()
    return figure


def fit(log: Log, result: Fit) -> Figure:
    """A log with its fitted model, what the model leaves over, and the input."""
    figure, (top, middle, bottom) = panels(3, size=(8, 6), sharex=True, height_ratios=(4, 1.3, 1.3))
    known = ~np.isnan(log.output)
    time = log.time[known]
    y = log.output[known]
    top.plot(*_thinned(time, y), ".", markersize=3, label="log")
    top.plot(*_thinned(log.time, result.fitted), label=f"{result.model} fit")
    if result.outliers.any():
        top.plot(log.time[result.outliers], log.output[result.outliers], "kx", label="left out")
    top.set(ylabel=label(log.output_name, log.output_unit), title=f"R² = {result.r_squared:.4f}")
    top.legend()
    middle.plot(*_thinned(time, y - result.fitted[known]), linewidth=0.7)
    middle.set(ylabel="misfit")
    bottom.plot(*_thinned(log.time, log.input), drawstyle="steps-post")
    bottom.set(ylabel=label(log.input_name, log.input_unit), xlabel="time")
    in_units(bottom.xaxis, "s")
    return figure


def _y_and_u(
    y_label: str, u_unit: str, title: str, size: tuple[float, float]
) -> tuple[Figure, Any]:
    """Empty axes for y, above those for u."""
    figure, axes = panels(2, size=size, sharex=True, height_ratios=(3, 2))
    axes[0].set(title=title, ylabel=y_label)
    axes[1].set(ylabel=label("u", u_unit), xlabel="time")
    in_units(axes[1].xaxis, "s")
    axes[1].locator_params("x", nbins=6)
    return figure, axes


def _widest(design: Design) -> tuple[float, float]:
    """The lowest and the highest y that a plot shows."""
    scale = design.reference
    half = _WIDEST_VIEW / 2 * 2**scale.bits
    return scale.value(-half), scale.value(half)


def _thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Few enough points to draw: the lowest and the highest of each group, so no peak is lost."""
    size = 2 * len(time) // _MOST_POINTS
    if size < 4:
        return time, values
    groups = values[: len(values) // size * size].reshape(-1, size)
    within = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0)
    rows = (within + size * np.arange(len(groups))).T.ravel()
    return time[rows], values[rows]
