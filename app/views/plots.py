"""Every plot. Importing this is slow, so commands do it only when they draw."""

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from pidfpga.common.arrays import Floats
from pidfpga.host import Capture
from pidfpga.model import Design, Fit, Log, Margins, SampledLoop
from pidfpga.model.closed_loop.delays import refinements_of
from pidfpga.model.closed_loop.response import Response
from pidfpga.model.closed_loop.runaway import Runaway
from pidfpga.model.controllers.law import in_parallel_form
from pidfpga.model.linear.response import controller_response

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_GREY = "#777777"
_MOST_POINTS = 3000


def panels(
    rows: int, columns: int = 1, *, size: tuple[float, float] = (5.6, 4.4), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, in a flat list."""
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.grid(alpha=0.3)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def in_units(axis: Any, unit: str) -> None:
    prefixed = EngFormatter(unit)

    def tick(value: float, _: int) -> str:
        """Nobody counts in kiloseconds."""
        return f"{value:g} s" if unit == "s" and abs(value) >= 1000 else prefixed(value)

    axis.set_major_formatter(FuncFormatter(tick))
    axis.set_minor_formatter(NullFormatter())


def label(name: str, unit: str) -> str:
    """A user's dollar sign is no formula."""
    return (f"{name} ({unit})" if unit else name).replace("$", r"\$")


def save(figure: Figure, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110, metadata={"Software": None} if path.suffix == ".png" else None)
    return path


def as_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "pidfpga"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Few enough points to draw, with every peak among them."""
    size = 2 * len(time) // _MOST_POINTS
    if size < 4:
        return time, values
    groups = values[: len(values) // size * size].reshape(-1, size)
    rows = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0) + size * np.arange(
        len(groups)
    )
    return time[rows.T.ravel()], values[rows.T.ravel()]


def _signals(
    input_unit: str, output_unit: str, title: str, size: tuple[float, float] = (5.6, 4.4)
) -> tuple[Figure, Any]:
    figure, axes = panels(2, size=size, sharex=True, height_ratios=(3, 2))
    axes[0].set(title=title, ylabel=label("y", input_unit))
    axes[1].set(ylabel=label("u", output_unit), xlabel="time")
    in_units(axes[1].xaxis, "s")
    axes[1].locator_params("x", nbins=6)
    return figure, axes


def responses(
    design: Design, runs: dict[str, Response], title: str, part: slice = slice(None)
) -> Figure:
    """One response, or a family of them. Time counts from the first step within `part`."""
    figure, (top, bottom) = _signals(
        design.reference.unit,
        design.output.unit,
        title,
        (8, 5) if part == slice(None) else (5.6, 4.4),
    )
    if design.outer:
        top.set(ylabel=label("y_outer", design.reference.unit))
    for name, run in runs.items():
        time = run.time[part] - (run.time[run.loaded] if part.start else 0)
        top.plot(*_thinned(time, run.y[part]), label=name)
        if len(runs) == 1 and run.mean_y is not None:
            top.plot(*_thinned(time, run.mean_y[part]), label="its mean over a PWM period")
        bottom.plot(*_thinned(time, run.u[part]), drawstyle="steps-post", linewidth=1)
    top.plot(
        *_thinned(time, run.r[part]),
        "--",
        color=_GREY,
        drawstyle="steps-post",
        linewidth=1,
        label="r",
    )
    # A loop that runs away must not flatten the rest.
    ends = _widest(design)
    if not ends[0] <= min(top.get_ylim()) <= max(top.get_ylim()) <= ends[1]:
        top.set_ylim(np.clip(top.dataLim.intervaly, ends[0], ends[1]))
    top.legend(fontsize="small")
    return figure


def _widest(design: Design) -> list[float]:
    """The most of y that a plot shows: a little more than the sensor's range."""
    source = design.reference
    return [source.value(side * 0.6 * 2**source.bits) for side in (-1, 1)]


def steps(design: Design, run: Response, runaway: Runaway | None) -> dict[str, Figure]:
    """The responses to the "step" and to any "load". A runaway's ends soon after y leaves it."""
    parts = {"step": ("Step of the set-point", 0, run.loaded)}
    if run.loaded < len(run.y) and not (runaway and runaway.during == "step"):
        parts["load"] = "Step of the load", run.loaded - run.stepped, len(run.y)
    low, high = _widest(design)
    figures = {}
    for name, (title, start, stop) in parts.items():
        if runaway and runaway.during == name:
            title += ": RUNS AWAY"
            gone = np.flatnonzero((run.y[start:stop] < low) | (run.y[start:stop] > high))
            if len(gone):
                stop = min(stop, start + 2 + int(1.25 * gone[0]))
        figures[name] = responses(design, {"y": run}, title, slice(start, stop))
    return figures


def capture(recorded: Capture) -> Figure:
    name, y = ("y", recorded.y) if recorded.y_outer is None else ("y_outer", recorded.y_outer)
    figure, (top, bottom) = _signals(
        recorded.reference_unit, recorded.output_unit, "Capture", (8, 5)
    )
    top.plot(recorded.time, y, label=name)
    top.set(ylabel=label(name, recorded.reference_unit))
    top.plot(recorded.time, recorded.r, "--", color=_GREY, drawstyle="steps-post", label="r")
    bottom.plot(recorded.time, recorded.u, drawstyle="steps-post", linewidth=1)
    top.legend()
    return figure


def fit(log: Log, result: Fit) -> Figure:
    figure, (top, middle, bottom) = panels(3, size=(8, 6), sharex=True, height_ratios=(4, 1.3, 1.3))
    known = ~np.isnan(log.output)
    time, y = log.time[known], log.output[known]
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


def _bode(title: str) -> tuple[Figure, Any]:
    figure, axes = panels(2, sharex=True)
    axes[0].set(title=title, ylabel="gain (dB)", xscale="log")
    axes[1].set(ylabel="phase (°)", xlabel="frequency")
    axes[1].xaxis.set_major_formatter(FuncFormatter(lambda value, _: EngFormatter("Hz")(value)))
    return figure, axes


def _decibels(values: Any) -> Any:
    return 20 * np.log10(np.abs(values) + 1e-300)


def controller(design: Design) -> Figure:
    asked, nyquist = in_parallel_form(design.controller), math.pi / design.law.Ts
    Kp, Ki, Kd, Tf = (float(getattr(asked, key)) for key in ("Kp", "Ki", "Kd", "Tf"))
    corners = [abs(a / b) for a, b in ((Ki, Kp), (Kp, Kd)) if a and b]
    w = np.geomspace(min([nyquist / 30, *corners]) / 30, nyquist * 0.999, 400)
    figure, (top, bottom) = _bode("Controller")
    curves = {
        "ideal, in continuous time": (Kp + Ki / (1j * w) + Kd * 1j * w / (1 + 1j * w * Tf), "--"),
        "realised": (
            controller_response(design.law_for(design.coefficients), w, refinements_of(design)),
            "-",
        ),
    }
    turn = -1 if (Kp or Ki or Kd) < 0 else 1
    for name, (response, style) in reversed(curves.items()):
        top.plot(w / math.tau, _decibels(response), style, label=name)
        bottom.plot(
            w / math.tau, np.degrees(np.unwrap(np.angle(turn * response))) - 180 * (turn < 0), style
        )
    top.legend(fontsize="small")
    return figure


def loop(design: Design, sampled: SampledLoop, margins: Margins) -> Figure:
    """The open loop of [controller], with a bar for each margin that it has."""
    gain, phase = sampled.open_loop(design.law_for(design.coefficients))
    centre = margins.crossover or margins.phase_crossover or sampled.w[-1]
    # A limit at frequency 0 is drawn at the left edge.
    lower_place = margins.lower_phase_crossover or centre
    if lower_place <= sampled.w[0]:
        lower_place = centre / 50
    lowest = min(centre / 100, lower_place / 2)
    highest = max(30 * centre, 2 * (margins.phase_crossover or 0))
    shown = (sampled.w > lowest) & (sampled.w < highest)
    # The phase is known only to within whole turns. Take the one that its margin is measured on.
    turns = math.floor(np.interp(centre, sampled.w, phase) / math.tau) + 1
    hertz, degrees = sampled.w[shown] / math.tau, np.degrees(phase[shown]) - 360 * turns
    figure, (top, bottom) = _bode("Loop" if margins.stable else "Loop: UNSTABLE")
    top.plot(hertz, _decibels(gain[shown]))
    bottom.plot(hertz, degrees)
    top.axhline(0, color=_GREY, linewidth=1)
    bottom.axhline(-180, color=_GREY, linewidth=1)
    bottom.set_ylim(max(-400, min(degrees.min(), -180) - 15), max(degrees.max(), -180) + 15)
    if not margins.stable:
        return figure

    def bar(axes: Any, w: float, ends: tuple[float, float], name: str, colour: str) -> None:
        axes.vlines(w / math.tau, *ends, label=name, color=colour, linewidth=3)
        axes.legend(fontsize="small")

    for way, factor, place, colour in (
        ("up", margins.gain_margin, margins.phase_crossover, COLOURS[1]),
        ("down", margins.lower_gain_margin, lower_place, COLOURS[2]),
    ):
        if factor and place:
            room = _decibels(factor)
            bar(top, place, (-room, 0), f"gain margin {abs(room):.1f} dB {way}", colour)
    if margins.phase_margin is not None and margins.crossover:
        name = f"phase margin {margins.phase_margin:.0f}°"
        bar(bottom, margins.crossover, (-180, margins.phase_margin - 180), name, COLOURS[1])
    return figure


def exploration(points: Sequence[Any], chosen: Any, budget: float) -> Figure:
    """The first three panels are at the recommended clock."""
    figure, (phase, margin, bits, speed) = panels(2, 2, size=(11, 7.5))
    clock = chosen.clock if chosen else max(point.clock for point in points)
    names = list(dict.fromkeys(point.architecture for point in points))

    def draw(
        axes: Any, rows: Iterable[Any], field: str, name: str, style: str = "o-", **options: Any
    ) -> None:
        known = [
            (row.asked_Ts, getattr(row, field)) for row in rows if getattr(row, field) is not None
        ]
        if known:
            axes.plot(*zip(*known, strict=True), style, label=name, **options)

    here = [point for point in points if point.clock == clock]
    once = [point for point in here if point.architecture == "pipelined"]
    plant = any(point.stable is not None for point in points)
    # The curves often coincide, so each has smaller marks than the one below it.
    for colour, name, size in zip(COLOURS, names, (14, 11, 8, 4), strict=False):
        own = [point for point in here if point.architecture == name]
        draw(phase, own, "phase_lost", name, color=colour, markersize=size)
        draw(
            margin, own, "phase_margin" if plant else "latency", name, color=colour, markersize=size
        )
        measured = {
            point.asked_Ts: point for point in points if point.architecture == name and point.fmax
        }
        if measured:
            cells = [(point.lut4, point.fmax) for point in measured.values()]
            dsps = sorted({point.dsp for point in measured.values()})
            text = f"{name}: {dsps[0]}{f' to {dsps[-1]}' * (len(dsps) > 1)} DSP"
            speed.plot(*zip(*cells, strict=True), "o", color=colour, label=text)
    draw(phase, once, "phase_hold", "the hold alone", ":", color=_GREY)
    phase.axhline(budget, color=_GREY, linewidth=1)
    phase.set(
        title=f"Phase lost, at a clock of {EngFormatter('Hz')(clock)}",
        ylabel="degrees",
        yscale="log",
    )
    margin.set(
        title="Phase margin" if plant else "Latency", ylabel="degrees" if plant else "seconds"
    )
    for field, name in (
        ("integral_bits", "integrator"),
        ("sum_bits", "sum"),
        ("coefficient_bits", "coefficients"),
    ):
        draw(bits, once, field, name)
    bits.set(title="What faster sampling costs", ylabel="bits")
    if any(point.derivative_noise_gain for point in once):
        noise = bits.twinx()
        draw(noise, once, "derivative_noise_gain", "", "s--", color=_GREY)
        noise.set_ylabel("derivative's noise gain (dashed)")
        noise.set_ylim(bottom=0)
    for axes in (phase, margin, bits):
        axes.set(xscale="log", xlabel="Ts")
        in_units(axes.xaxis, "s")
        if chosen:
            axes.axvline(chosen.asked_Ts, color=COLOURS[2], alpha=0.2, linewidth=8)
    speed.set(title="Fmax and area, for each Ts", xlabel="LUT4")
    in_units(speed.yaxis, "Hz")
    speed.set_visible(bool(speed.lines))
    for axes in (phase, margin, bits, speed):
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    return figure
