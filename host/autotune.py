"""The host's half of the relay experiment."""

import cmath
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from pidfpga.common.arrays import Floats
from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.quantity import with_unit
from pidfpga.model import Design
from pidfpga.model.blocks.relay import RelayState
from pidfpga.model.registers.map import CaptureState, Command

from .capture import Capture
from .link import LinkError
from .reading import Reading
from .recorder import POLL_SECONDS, Recorder
from .registers import Registers

_log = logging.getLogger(__name__)
_AGREEMENT, _RECORDED_CYCLES = 0.03, 3.3
_READINGS_AT_REST = 5
# To start a recording and see it end takes as long as this many polls of the period.
_POLLS_TO_RECORD = 6
# What the recording of a whole run must have: cycles, and stored samples in each.
_LEAST_CYCLES, _LEAST_POINTS = 5, 12
# It delays the relay by five degrees.
_SLEWING_SHARE = 0.03
_BACK = "The loop is back in its earlier mode."


@dataclass(frozen=True)
class Autotuned:
    """The critical gain and period, and Ziegler and Nichols's `gains` for the terms that are built.

    `phase` is the plant's at that period, in degrees: near -180 if the result is good. `row` is the
    schedule's, and `recording` has the cycles that were measured.
    """

    critical_gain: float
    critical_period: float
    phase: float
    gains: dict[str, float]
    row: int
    warnings: tuple[str, ...]
    recording: Capture = field(repr=False)


class RunningLoop(Protocol):
    """What the experiment needs to know of a loop. `LiveLoop` is one."""

    design: Design

    @property
    def Ts(self) -> float:
        """The sample time in use, in seconds."""

    @property
    def limits(self) -> tuple[float, float]:
        """The output's limits in use."""

    @property
    def settings(self) -> dict[str, tuple[Any, str]]:
        """The value and the unit of each block's setting, by its key in the spec."""

    def read(self) -> Reading:
        """The signals now."""


def relay_experiment(loop: RunningLoop, registers: Registers, timeout: float) -> Autotuned:
    design, Ts = loop.design, loop.Ts
    if "relay_state" not in registers.map or not registers.map.capture_depth:
        raise InputError(
            "This core has no relay, or no capture. Add [autotune] to the spec, with an amplitude "
            "and a time, keep hardware.capture_depth above 0, and build again."
        )
    limits = {key.removeprefix("autotune."): value for key, value in loop.settings.items()}
    row = _await_rest(loop, limits["amplitude"][0], limits["hysteresis"][0], timeout)

    found = propose(design, _Relay(design, registers, limits, Ts, timeout).record(), Ts, row)
    slewing = 2 * limits["amplitude"][0] / limits.get("output.slew_rate", (math.inf,))[0]
    if slewing > _SLEWING_SHARE * found.critical_period:
        doubt = (
            f"output.slew_rate makes each swing last {slewing / found.critical_period:.0%} of the "
            "period, so the gain comes out too low and the period too long. Lower the amplitude."
        )
        return replace(
            found, warnings=(doubt, *(each for each in found.warnings if "phase" not in each))
        )
    return found


class _OutOfTime(CheckFailed):
    """The chip has stopped the relay at `autotune.time`."""


class _Relay:
    """One run of the relay, and a recording of its steady cycles.

    A good recording needs the period first, and so a dialogue with the chip. Through a USB adapter,
    which holds each reply for up to 16 ms, a quick experiment is over before that is. So the chip
    records the whole run from the start, and a finer recording replaces that only if there is time.
    """

    def __init__(
        self,
        design: Design,
        registers: Registers,
        limits: dict[str, tuple[float, str]],
        Ts: float,
        timeout: float,
    ) -> None:
        self._design, self._registers, self._limits = design, registers, limits
        self._Ts, self._timeout = Ts, timeout
        self._depth, self._samples = registers.map.capture_depth, registers.get("relay_samples")
        self._polls = 0

    def record(self) -> Capture:
        self._registers.put(command=Command.STOP_RELAY)
        self._await(idle=True)
        try:
            _log.info(
                "The relay swings u by %s each way, for up to %s",
                *(with_unit(*self._limits[key]) for key in ("amplitude", "time")),
            )
            whole = self._recorder(max(1, self._samples - 1), also=Command.START_RELAY)
            self._await(idle=False)
            fine = self._record_steady_cycles()
        finally:
            # If the link is gone, the chip stops by itself.
            with suppress(LinkError):
                self._registers.put(command=Command.STOP_RELAY)
        if fine:
            return fine.download(self._design)
        whole.wait(CaptureState.DONE, self._timeout)
        return self._steady_part(whole.download(self._design))

    def _record_steady_cycles(self) -> Recorder | None:
        """None if the time is too short. The relay has then run to its end."""
        try:
            period = _settled_period(self._registers, self._running)
            span = max(64, _RECORDED_CYCLES * period)
            elapsed = (self._registers.get("relay_cycles") + 1) * period
            needed = span + _POLLS_TO_RECORD * elapsed / self._polls
            if elapsed + needed > self._samples:
                self._run_to_the_end()
        except _OutOfTime:
            return None
        recorder = self._recorder(math.ceil(span))
        recorder.wait(CaptureState.DONE, self._timeout, self._running)
        self._running()
        return recorder

    def _run_to_the_end(self) -> NoReturn:
        while True:
            self._running()
            time.sleep(POLL_SECONDS)

    def _recorder(self, span: int, also: int = 0) -> Recorder:
        """Start recording at most the next `span` samples, as finely as the depth allows."""
        decimation = math.ceil(span / self._depth)
        return Recorder(
            self._registers, span // decimation, decimation=decimation, Ts=self._Ts, also=also
        )

    def _await(self, *, idle: bool) -> None:
        deadline = time.monotonic() + 2 * self._Ts + self._timeout
        while (self._registers.get("relay_state") == RelayState.IDLE) != idle:
            if time.monotonic() > deadline:
                raise CheckFailed("The loop takes no samples. Check its enable pin and its strobe.")
            time.sleep(POLL_SECONDS)

    def _running(self) -> None:
        """Reading the state also tells the chip that the host is still there."""
        self._polls += 1
        state = self._registers.get("relay_state")
        if state != RelayState.RUNNING:
            kind = _OutOfTime if state == RelayState.TIMED_OUT else CheckFailed
            raise kind(f"{_why(state, self._limits)} {_BACK}")

    def _steady_part(self, whole: Capture) -> Capture:
        """The later half of the cycles, from the recording of a whole run."""
        rises = _rises(whole.u)
        kept = rises[-1 - max(3, len(rises) // 2) :]
        lengths = np.diff(kept)
        if len(rises) < _LEAST_CYCLES or np.ptp(lengths) > 2 + _AGREEMENT * lengths.mean():
            raise CheckFailed(f"{_why(RelayState.TIMED_OUT, self._limits)} {_BACK}")
        if lengths.mean() < _LEAST_POINTS:
            period = with_unit(lengths.mean() * whole.time[1], "s")
            raise CheckFailed(
                f"Cycles of about {period} are too quick to follow over this link, and too many to "
                f"record whole. Lower autotune.time to ten cycles, or raise it to 2 s. {_BACK}"
            )
        part = slice(kept[0] - 1, kept[-1] + 1)
        signals = {
            name: signal[part]
            for name in ("r", "y", "u", "y_outer")
            if (signal := getattr(whole, name)) is not None
        }
        return replace(whole, time=whole.time[: len(signals["u"])], **signals)


def _rises(u: Floats) -> NDArray[np.intp]:
    """The samples at which the relay has just switched upward."""
    high = u > (u.max() + u.min()) / 2
    return np.flatnonzero(high[1:] & ~high[:-1]) + 1


def _settled_period(registers: Registers, running: Callable[[], None]) -> int:
    """In samples, once two cycles agree. From rest, the swing grows for some cycles first."""
    cycles = period = 0
    while True:
        running()
        now = registers.get("relay_cycles")
        if now > cycles or now == registers.map["relay_cycles"].form.highest:
            before, period = period, registers.get("relay_period")
            # Counted after the period, or one that has just ended would agree with itself.
            cycles = registers.get("relay_cycles")
            if before and abs(period - before) <= 1 + _AGREEMENT * period:
                return period
        time.sleep(POLL_SECONDS)


def _why(state: int, limits: dict[str, tuple[float, str]]) -> str:
    if state == RelayState.TIMED_OUT:
        return (
            f"The relay did not finish in autotune.time = {with_unit(*limits['time'])}. "
            "It needs six steady cycles. Raise the time or the amplitude, or set the hysteresis "
            "between the noise and the swing of y."
        )
    if state == RelayState.STRAYED:
        return (
            f"y strayed further than autotune.deviation = {with_unit(*limits['deviation'])}. "
            "Lower the amplitude, and check the sign of the gains."
        )
    return (
        "The relay stopped: the link was silent for too long, or the loop was changed or disabled."
    )


def _await_rest(loop: RunningLoop, amplitude: float, hysteresis: float, timeout: float) -> int:
    """The relay swings about the u and y that it finds. Gives the schedule's row."""
    design, (low, high), pause = loop.design, loop.limits, max(loop.Ts, 2 * POLL_SECONDS)
    source, drive = design.input, design.output
    tolerance = max(2 * hysteresis, source.lsb * max(2, 2**source.bits / 200))
    settles_on_r = design.config.has("ki") and not design.spec.integrator.leak
    deadline = time.monotonic() + timeout + _READINGS_AT_REST * pause
    recent = deque[float](maxlen=_READINGS_AT_REST)
    while True:
        now = loop.read()
        if "active" not in now.flags:
            raise InputError("The loop is off. Set mode=automatic or manual, and let it settle.")
        recent.append(now.y)
        seeking = settles_on_r and now.mode == "automatic"
        error = abs(now.others.get("r_inner", now.r) - now.y) * seeking
        if len(recent) == _READINGS_AT_REST and max(error, max(recent) - min(recent)) <= tolerance:
            break
        if len(recent) == _READINGS_AT_REST and time.monotonic() > deadline:
            raise CheckFailed(
                f"The loop did not come to rest in {timeout:g} s: r is {now.r:.5g}, and y "
                f"{now.y:.5g}. Wait longer, raise autotune.hysteresis above the noise, or set "
                "mode=manual."
            )
        time.sleep(pause)
    room = min(now.u - low, high - now.u)
    if amplitude > room + drive.lsb / 2:
        raise InputError(
            f"autotune.amplitude = {with_unit(amplitude, drive.unit)} would take u = {now.u:.5g} "
            f"past a limit. Lower it to {room:.4g}, or move the set-point."
        )
    return int(now.others.get("row", 0))


def propose(design: Design, recording: Capture, Ts: float, row: int = 0) -> Autotuned:
    """The plant's gain is the ratio of the first harmonics of y and u, over whole cycles.

    That is exact for any shape of wave, where the ratio of their peaks can be a fifth off.
    """
    from pidfpga.model.closed_loop.delays import Delays, refinements_of
    from pidfpga.model.tuning import Goals, ziegler_nichols
    from pidfpga.model.tuning.methods import law_from

    u, times = recording.u, recording.time
    high = u > (u.max() + u.min()) / 2
    rises = _rises(u)
    periods = np.diff(times[rises])
    if (
        len(periods) < 2
        or np.ptp(periods) > 0.25 * periods.mean() + times[1]
        or np.ptp(recording.y) < 4 * design.input.lsb
    ):
        raise CheckFailed(
            "The oscillation is irregular, or under four counts of y. Raise autotune.amplitude, "
            f"and set autotune.hysteresis above the noise. {_BACK}"
        )
    period, whole = float(periods.mean()), slice(rises[0], rises[-1])
    w = math.tau / period
    turns = np.exp(-1j * w * times[whole])
    plant = (recording.y[whole] @ turns) / (u[whole] @ turns)
    # The capture is of y before its filters, and the controller sees it after them.
    delay = Delays.of(design).filters * Ts / design.law.Ts
    plant *= refinements_of(design).sensing(design.law.Ts, np.array(w)) * cmath.exp(-1j * w * delay)
    sign = -1 if min(design.law.Kp, design.law.Ki) < 0 else 1
    gain, phase = float(sign / abs(plant)), math.degrees(cmath.phase(-sign * plant)) - 180

    doubts = []
    if abs(phase + 180) > 15:
        doubts.append(
            f"The plant's phase at this period is {phase:.0f} degrees, not -180, so the result is "
            "rough. Lower autotune.hysteresis, or raise the amplitude."
        )
    if abs(high[whole].mean() - 0.5) > 0.1:
        doubts.append(
            "The relay was high and low for unequal times. The loop was not at rest, or is not "
            "linear."
        )
    config, law = design.config, design.law
    if design.spec.integrator.model_gain:
        doubts.append("No gains are proposed: the rule does not hold with integrator.model_gain.")
        return Autotuned(gain, period, phase, {}, row, tuple(doubts), recording)
    goals = Goals(
        "P" if not config.has("ki") else "PID" if config.has("kd") else "PI",
        IFormula=law.IFormula,
        DFormula=law.DFormula,
    )
    law = law_from(ziegler_nichols(gain, period, goals.kind), Ts, goals)
    terms = {"Kp": "kp", "Ki": "ki", "Kd": "kd", "Tf": "alpha"}
    gains = {
        key: getattr(law, key)
        for key, name in terms.items()
        if key == "Kp" or (config.has(name) and (law.Kd or key != "Tf"))
    }
    return Autotuned(gain, period, phase, gains, row, tuple(doubts), recording)
