"""One loop over a range of sample times and clocks: what each costs, and which to choose."""

import logging
import math
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Any

from pidfpga.boards import Board, Device, find_device
from pidfpga.common.errors import InputError
from pidfpga.common.quantity import hertz, seconds, show
from pidfpga.model import Design
from pidfpga.model.closed_loop.delays import Delays, loop_of
from pidfpga.model.closed_loop.stability import worst_margins
from pidfpga.model.controllers.law import in_parallel_form
from pidfpga.model.core.config import FACTORS
from pidfpga.model.core.widths import widths
from pidfpga.model.parts.pinout import Wiring
from pidfpga.model.spec.architectures import BY_SIZE, Architecture
from pidfpga.model.spec.controller import section_of
from pidfpga.model.spec.sections import GAIN_KEYS

_log = logging.getLogger(__name__)
_MOST_PAIRS = 200
#: From the smallest core to the largest.
#: The phase, in degrees, that a recommendation lets the sampling cost.
PHASE_BUDGET = 5.0
# Fmax moves by some percent with the placement and with the logic around the core.
_CLOCK_MARGIN = 1.1


@dataclass(frozen=True)
class Point:
    """One architecture at one sample time and clock, in seconds, hertz and degrees.

    `problem` says why it cannot be built, and is empty if it can. What is unknown is None.
    The margins are those of [controller], as in `Margins`; `stable` is of every part of the loop.
    """

    asked_Ts: float
    clock: float
    architecture: str
    problem: str = ""
    Ts: float | None = None
    Ts_error: float | None = None
    clocks_per_sample: float | None = None
    least_clocks: int | None = None
    latency_clocks: int | None = None
    latency: float | None = None
    phase_hold: float | None = None
    phase_computation: float | None = None
    phase_converters: float | None = None
    phase_lost: float | None = None
    stable: bool | None = None
    phase_margin: float | None = None
    gain_margin: float | None = None
    coefficient_bits: int | None = None
    integral_bits: int | None = None
    sum_bits: int | None = None
    derivative_noise_gain: float | None = None
    fmax: float | None = None
    lut4: int | None = None
    ff: int | None = None
    dsp: int | None = None
    lower_gain_margin: float | None = None


@dataclass(frozen=True)
class Exploration:
    """Phase is counted at `bandwidth`, in rad/s. `bandwidth_source` says how that was found."""

    device: str
    bandwidth: float
    bandwidth_source: str
    points: tuple[Point, ...]
    recommended: Point | None
    reason: str


def explore(
    design: Design,
    *,
    sample_times: Sequence[str | float] = (),
    clocks: Sequence[str | float] = (),
    board: Board | None = None,
    device: str | Device | None = None,
    bandwidth: str | float | None = None,
    measure: bool = True,
) -> Exploration:
    """By default: Ts from a hundredth to a hundred times the spec's, at half to twice its clock.

    A `board` rounds each clock to one that it has, and names the device; by default the UP5K.
    `bandwidth` is in hertz. With `measure`, each core is synthesised and routed once.
    """
    target = find_device(device or (board.device if board else "up5k"))
    w, source = _bandwidth(design, bandwidth)
    periods = sorted({_positive(seconds, each, "sample time") for each in sample_times})
    rates = {_positive(hertz, each, "clock") for each in clocks}
    if board:
        rates = {board.clock_for(rate).frequency for rate in rates}
    for factor in () if clocks else (Fraction(1, 2), 1, 2):
        rates.add(_on_board(design.sampling.clock * factor, board) or design.sampling.clock)
    if not periods:
        usual = [design.sampling.asked_Ts * Fraction(10) ** n for n in range(-2, 3)]
        periods = [Ts for Ts in usual if Ts == usual[2] or (Ts * max(rates) >= 1 and Ts * w < 1.5)]
    if len(periods) * len(rates) > _MOST_PAIRS:
        raise InputError(f"That is over {_MOST_PAIRS} pairs of Ts and clock. Give fewer.")

    base = _with_free_Ts(design)
    cases = [_case(base, *case, w) for case in product(periods, sorted(rates), BY_SIZE)]
    points = _measured(cases, target) if measure else [point for point, _ in cases]
    return Exploration(target.part, w, source, tuple(points), *_recommend(points, w))


def _on_board(clock: Fraction, board: Board | None) -> Fraction | None:
    try:
        return board.clock_for(clock).frequency if board else clock
    except InputError:
        return board.clock_below(float(clock)) if board else None


def _positive(parse: Any, value: str | float, what: str) -> Fraction:
    try:
        number: Fraction = parse(value)
    except InputError as error:
        raise InputError(f"The {what} {value!r} {error}") from None
    if not 1e-30 < number < 1e30:
        raise InputError(f"The {what} {value!r} is out of range. It must be above 0.")
    return number


def _bandwidth(design: Design, given: str | float | None) -> tuple[float, str]:
    law = design.law
    if given is not None:
        return math.tau * float(_positive(hertz, given, "bandwidth")), "as given"
    if design.spec.plant and (crossover := loop_of(design).margins(law).crossover):
        return crossover, "the loop's crossover"
    guess = "a guess from the gains; give a [plant] or --bandwidth"
    corners = [abs(a / b) for a, b in ((law.Ki, law.Kp), (law.Kp, law.Kd)) if a and b]
    if corners:
        return min(math.prod(corners) ** (1 / len(corners)), 1 / law.Ts), guess
    return 0.1 / law.Ts, guess.replace("the gains", "Ts")


def _with_free_Ts(design: Design) -> Design:
    """The weights of a difference equation hold at one Ts only, and gains at any."""
    if design.spec.controller.form not in ("velocity", "biquad"):
        return design
    cleared = dict.fromkeys(GAIN_KEYS)
    return design.replace(controller=cleared | section_of(in_parallel_form(design.controller)))


def _case(
    base: Design, Ts: Fraction, clock: Fraction, architecture: Architecture, w: float
) -> tuple[Point, Design | None]:
    point = Point(float(Ts), float(clock), architecture)
    try:
        timing = {"clock": clock, "Ts": Ts, "rate": None}
        design = base.replace(timing=timing, hardware={"architecture": "pipelined"})
        other = design.in_architecture(architecture)
        config, sampling, schedule = other.core.config, other.sampling, other.schedule
        gains = (form for name, form in config.formats.items() if name in FACTORS)
        point = replace(
            point,
            Ts=float(sampling.Ts),
            Ts_error=sampling.error,
            clocks_per_sample=float(sampling.clocks_per_sample),
            least_clocks=other.least_clocks,
            latency_clocks=schedule.latency,
            latency=float(schedule.latency / clock),
            coefficient_bits=max(max(form.bits, form.fraction) for form in gains),
            integral_bits=widths(config).integral.bits * config.has("ki"),
            sum_bits=widths(config).total.bits,
            derivative_noise_gain=design.law.derivative_gain,
        )
        if other.least_clocks > sampling.clocks_per_sample:
            return replace(point, problem=f"needs {other.least_clocks} clocks per sample"), None
        design = design.replace(hardware={"architecture": architecture})
        delays = Delays.of(design)
    except InputError as error:
        return replace(point, problem=str(error)), None

    point = replace(
        point,
        phase_hold=math.degrees(w * delays.hold),
        phase_computation=math.degrees(w * delays.computation),
        phase_converters=math.degrees(w * (delays.converters + delays.filters)),
        phase_lost=math.degrees(w * delays.total),
    )
    if design.spec.plant:
        margins = loop_of(design).margins(design.law)
        point = replace(
            point,
            stable=worst_margins(design).stable,
            phase_margin=margins.phase_margin,
            gain_margin=margins.gain_margin,
            lower_gain_margin=margins.lower_gain_margin,
        )
    if design.spec.wired and (needed := Wiring(design).interval) > sampling.clocks_per_sample:
        point = replace(point, problem=f"the converters need {needed} clocks per sample")
    return point, design


def _measured(cases: Sequence[tuple[Point, Design | None]], device: Device) -> list[Point]:
    """The clock hardly changes a core, so each is measured at the first clock that it fits."""
    from pidfpga.boards.flow.measure import Measurement, elaborate
    from pidfpga.hdl import make_core

    jobs: dict[tuple[float, str], Future[Measurement]] = {}
    quiet = logging.getLogger(elaborate.__module__)
    level = quiet.level
    quiet.setLevel(logging.WARNING)
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        for point, design in cases:
            if design and not point.problem and (point.asked_Ts, point.architecture) not in jobs:
                text = elaborate(make_core(design))
                jobs[point.asked_Ts, point.architecture] = pool.submit(
                    text.measure, device, seeds=(1,)
                )
        _log.info("Measuring %d cores on the %s", len(jobs), device.part)
        names = {job: key for key, job in jobs.items()}
        for done, job in enumerate(as_completed(names), 1):
            _log.info(
                "  %d of %d: %s at Ts = %s",
                done,
                len(jobs),
                names[job][1],
                show(names[job][0], "s"),
            )
    finally:
        pool.shutdown(cancel_futures=True)
        quiet.setLevel(level)

    def completed(point: Point, fits: bool) -> Point:
        if not fits or (point.asked_Ts, point.architecture) not in jobs:
            return point
        result = jobs[point.asked_Ts, point.architecture].result()
        cells, fmax = result.resources, result.fmax
        problem = point.problem or result.shortage
        if fmax and fmax < point.clock:
            problem = problem or "too slow for this clock"
        return replace(
            point,
            problem=problem,
            fmax=fmax,
            lut4=cells.lut4_with_carry,
            ff=cells.ff,
            dsp=cells.dsp,
        )

    return [completed(point, design is not None) for point, design in cases]


def _recommend(points: Iterable[Point], w: float) -> tuple[Point | None, str]:
    usable = [p for p in points if not p.problem and p.stable is not False]
    usable = [p for p in usable if (p.fmax or math.inf) >= _CLOCK_MARGIN * p.clock] or usable
    if not usable:
        return (
            None,
            "None of these can be built and is stable. Try other sample times, clocks or gains.",
        )
    at = f"at {show(w / math.tau, 'Hz', 3)}"
    if cheap := [p for p in usable if (p.phase_lost or 0) <= PHASE_BUDGET]:
        best = min(cheap, key=lambda p: (BY_SIZE.index(p.architecture), -p.asked_Ts, p.clock))
        return best, (
            f"It loses {best.phase_lost:.2g} degrees {at}. Of those that lose at most "
            f"{PHASE_BUDGET:g}, it has the smallest core, then the longest Ts, which needs the "
            "fewest bits, then the slowest clock."
        )
    best = min(usable, key=lambda p: p.phase_lost or 0)
    return (
        best,
        f"None loses under {PHASE_BUDGET:g} degrees {at}, and this one loses least: "
        f"{best.phase_lost:.3g}.",
    )
