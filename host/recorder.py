"""Drives the capture into a core's block RAM."""

import time
from collections.abc import Callable

import numpy as np

from pidfpga.common.arrays import Floats
from pidfpga.model import Design
from pidfpga.model.registers.map import CaptureState, Command, Trigger

from .capture import Capture
from .link import LinkError
from .registers import Registers

POLL_SECONDS = 0.01


class Recorder:
    """Making one starts it, in the same clock as the commands in `also`.

    `spacing` is the time from one stored sample to the next.
    """

    def __init__(
        self,
        registers: Registers,
        samples: int,
        *,
        decimation: int,
        Ts: float,
        trigger: Trigger = Trigger.NOW,
        level: int = 0,
        before: int = 0,
        also: int = 0,
    ) -> None:
        self._registers, self._samples, self._before = registers, samples, before
        self.spacing = Ts * decimation
        registers.put(
            capture_level=level,
            capture_trigger=trigger,
            capture_before=before,
            capture_after=samples - before,
            capture_skip=decimation - 1,
            command=Command.CAPTURE | also,
        )

    def wait(
        self, wanted: CaptureState, timeout: float, meanwhile: Callable[[], object] = int
    ) -> None:
        """It gives up after `timeout` seconds without a trigger or a sample."""
        progress, deadline, get = None, 0.0, self._registers.get
        while (state := get("capture_state")) < wanted:
            if state == CaptureState.IDLE:
                raise LinkError("The board was reset during the capture. Try again.")
            now = state, state != CaptureState.WAITING and get("capture_end")
            if now != progress:
                progress, deadline = now, time.monotonic() + self.spacing + timeout
            if time.monotonic() > deadline:
                raise LinkError(
                    "The capture "
                    f"{'had no trigger' if state == CaptureState.WAITING else 'stalled'} in "
                    f"{timeout:g} s. Check the trigger and that the loop is on, or wait longer."
                )
            meanwhile()
            time.sleep(POLL_SECONDS)

    def download(self, design: Design) -> Capture:
        registers, samples = self._registers, self._samples
        end, signals = registers.get("capture_end"), dict[str, Floats]()
        wrapped = max(0, samples - end)
        pieces = (
            (registers.map.capture_depth - wrapped, wrapped),
            (max(0, end - samples), samples - wrapped),
        )
        for name, address in registers.map.captured.items():
            scale = {"y": design.input, "u": design.output}.get(name, design.reference)
            words = [
                word
                for at, count in pieces
                if count
                for word in registers.bus.read(address + at, count)
            ]
            signals[name] = (
                np.array(words, np.uint32).view(np.int32).astype(float) + scale.offset
            ) * scale.lsb
        times = (np.arange(samples, dtype=float) - self._before) * self.spacing
        units = design.input.unit, design.output.unit
        return Capture(
            times,
            signals["r"],
            signals["y"],
            signals["u"],
            *units,
            signals.get("y_outer"),
            design.reference.unit,
        )
