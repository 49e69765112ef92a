"""The plot of an exploration: what each sample time costs in phase, bits and area."""

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from pidfpga.model.spec.architectures import traits_of
from pidfpga.views.points import Point

from .style import COLOURS, GREY, in_units, panels

# The cores' curves often coincide, so each has smaller marks than the one below it.
_MARK_SIZES = (14, 11, 8, 4)


def exploration(points: Sequence[Point], chosen: Point | None, budget: float) -> Figure:
    """Four panels: the phase lost, the margin, the bits, and Fmax against area.

    The first three are at the `chosen` point's clock. `budget` is the phase that may be lost.
    """
    figure, (phase, margin, bits, speed) = panels(2, 2, size=(11, 7.5))
    clock = chosen.clock if chosen else max(point.clock for point in points)
    here = [point for point in points if point.clock == clock]
    # What no architecture changes is drawn from the one that fits every Ts.
    once = [point for point in here if not traits_of(point.architecture).sequential]
    if any(point.stable is not None for point in points):
        margin.set(title="Phase margin", ylabel="degrees")
        margin_field = "phase_margin"
    else:
        margin.set(title="Latency", ylabel="seconds")
        margin_field = "latency"

    names = dict.fromkeys(point.architecture for point in points)
    for colour, name, size in zip(COLOURS, names, _MARK_SIZES, strict=False):
        own = [point for point in here if point.architecture == name]
        _draw(phase, own, "phase_lost", name, color=colour, markersize=size)
        _draw(margin, own, margin_field, name, color=colour, markersize=size)
        _draw_speed(speed, points, name, colour)
    _draw(phase, once, "phase_hold", "the hold alone", ":", color=GREY)
    phase.axhline(budget, color=GREY, linewidth=1)
    title = f"Phase lost, at a clock of {EngFormatter('Hz')(clock)}"
    phase.set(title=title, ylabel="degrees", yscale="log")
    _draw_bits(bits, once)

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


def _draw(
    axes: Any, points: Iterable[Point], field: str, name: str, style: str = "o-", **options: Any
) -> None:
    """One field against Ts, where it is known."""
    known = [point for point in points if getattr(point, field) is not None]
    if known:
        values = [getattr(point, field) for point in known]
        axes.plot([point.asked_Ts for point in known], values, style, label=name, **options)


def _draw_bits(axes: Any, points: Sequence[Point]) -> None:
    _draw(axes, points, "integral_bits", "integrator")
    _draw(axes, points, "sum_bits", "sum")
    _draw(axes, points, "coefficient_bits", "coefficients")
    axes.set(title="What faster sampling costs", ylabel="bits")
    if any(point.derivative_noise_gain for point in points):
        noise = axes.twinx()
        _draw(noise, points, "derivative_noise_gain", "", "s--", color=GREY)
        noise.set_ylabel("derivative's noise gain (dashed)")
        noise.set_ylim(bottom=0)


def _draw_speed(axes: Any, points: Sequence[Point], name: str, colour: str) -> None:
    """Fmax against area for the core `name`, with one mark for each Ts that was measured."""
    own = (point for point in points if point.architecture == name and point.fmax)
    measured = list({point.asked_Ts: point for point in own}.values())
    if not measured:
        return
    dsps = sorted({point.dsp or 0 for point in measured})
    count = f"{dsps[0]} to {dsps[-1]}" if len(dsps) > 1 else dsps[0]
    areas = [point.lut4 for point in measured]
    speeds = [point.fmax for point in measured]
    axes.plot(areas, speeds, "o", color=colour, label=f"{name}: {count} DSP")
