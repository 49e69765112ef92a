"""Bode plots: of a controller, and of the open loop with its margins."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from pidfpga.model.closed_loop.delays import refinements_of
from pidfpga.model.controllers.law import Law, in_parallel_form
from pidfpga.model.design.design import Design
from pidfpga.model.linear.margins import Margins, SampledLoop
from pidfpga.model.linear.response import controller_response

from .style import COLOURS, GREY, panels

# The factor by which a plot reaches past the last frequency of interest.
_BEYOND = 30
_LOWEST_PHASE = -400


def controller(design: Design) -> Figure:
    """The controller as the hardware computes it, beside the ideal one."""
    asked = in_parallel_form(design.controller)
    Kp, Ki, Kd, Tf = (float(getattr(asked, key)) for key in ("Kp", "Ki", "Kd", "Tf"))
    nyquist = math.pi / design.law.Ts
    corners = [abs(a / b) for a, b in ((Ki, Kp), (Kp, Kd)) if a and b]
    w = np.geomspace(min([nyquist / _BEYOND, *corners]) / _BEYOND, nyquist * 0.999, 400)
    realised = controller_response(design.law_for(design.coefficients), w, refinements_of(design))
    ideal = Kp + Ki / (1j * w) + Kd * 1j * w / (1 + 1j * w * Tf)
    is_reversed = (Kp or Ki or Kd) < 0

    figure, (top, bottom) = _bode("Controller")
    curves = (("realised", realised, "-"), ("ideal, in continuous time", ideal, "--"))
    for name, response, style in curves:
        # A reversed controller's phase lies about -180 degrees, where `angle` would jump.
        phase = _degrees(-response) - 180 if is_reversed else _degrees(response)
        top.plot(w / math.tau, _decibels(response), style, label=name)
        bottom.plot(w / math.tau, phase, style)
    top.legend(fontsize="small")
    return figure


def loop(design: Design, sampled: SampledLoop, margins: Margins) -> Figure:
    """The open loop of a design's [controller], with its gains as they are realised."""
    return open_loop(design.law_for(design.coefficients), sampled, margins)


def open_loop(law: Law, sampled: SampledLoop, margins: Margins) -> Figure:
    """The open loop of `law`, with a bar for each margin that it has."""
    gain, phase = sampled.open_loop(law)
    centre = margins.crossover or margins.phase_crossover or sampled.w[-1]
    # A limit at frequency 0 is drawn at the left edge.
    lower_place = margins.lower_phase_crossover or centre
    if lower_place <= sampled.w[0]:
        lower_place = centre / 50
    lowest = min(centre / 100, lower_place / 2)
    highest = max(_BEYOND * centre, 2 * (margins.phase_crossover or 0))
    shown = (sampled.w > lowest) & (sampled.w < highest)
    # The phase is known only to within whole turns. Take the one that its margin is measured on.
    turns = math.floor(np.interp(centre, sampled.w, phase) / math.tau) + 1
    hertz = sampled.w[shown] / math.tau
    degrees = np.degrees(phase[shown]) - 360 * turns

    figure, (top, bottom) = _bode("Loop" if margins.stable else "Loop: UNSTABLE")
    top.plot(hertz, _decibels(gain[shown]))
    bottom.plot(hertz, degrees)
    top.axhline(0, color=GREY, linewidth=1)
    bottom.axhline(-180, color=GREY, linewidth=1)
    floor = max(_LOWEST_PHASE, min(degrees.min(), -180) - 15)
    bottom.set_ylim(floor, max(degrees.max(), -180) + 15)
    if margins.stable:
        _mark_margins(top, bottom, margins, lower_place)
    return figure


def _mark_margins(top: Any, bottom: Any, margins: Margins, lower_place: float) -> None:
    def bar(axes: Any, w: float, ends: tuple[float, float], name: str, colour: str) -> None:
        axes.vlines(w / math.tau, *ends, label=name, color=colour, linewidth=3)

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
    # A curve may pass anywhere within its axes, so each legend stands above them.
    for axes in (top, bottom):
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _bode(title: str) -> tuple[Figure, Any]:
    """Empty axes for the gain, above those for the phase."""
    figure, axes = panels(2, sharex=True)
    axes[0].set(title=title, ylabel="gain (dB)", xscale="log")
    axes[1].set(ylabel="phase (°)", xlabel="frequency")
    axes[1].xaxis.set_major_formatter(FuncFormatter(lambda value, _: EngFormatter("Hz")(value)))
    return figure, axes


def _decibels(values: Any) -> Any:
    # The tiny term keeps a gain of 0 finite.
    return 20 * np.log10(np.abs(values) + 1e-300)


def _degrees(response: Any) -> Any:
    return np.degrees(np.unwrap(np.angle(response)))
