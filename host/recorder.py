"""Drives the capture into a core's block RAM."""

import time
from collections.abc import Callable

import numpy as np

from pidfpga.common.arrays import Floats
from pidfpga.common.errors import InputError
from pidfpga.model import Design
from pidfpga.model.fixed.scale import Scale
from pidfpga.model.registers.map import CaptureState, Command, RegisterMap, Trigger

from .capture import Capture
from .link import LinkError
from .registers import Registers, member_named

POLL_SECONDS = 0.01
_MOST_DECIMATION = 1 << 24


def require_room(register_map: RegisterMap, samples: int, before: int, decimation: int) -> None:
    """Refuse a capture that does not fit the core's memory, or its counter of skipped samples."""
    depth = register_map.capture_depth
    if not 0 <= before < samples <= depth or not 1 <= decimation <= _MOST_DECIMATION:
        raise InputError(
            f"A capture holds 1 to {depth} samples, with fewer before the trigger, and a "
            "decimation of 1 to 2^24. Change those, or hardware.capture_depth."
        )


def checked_trigger(name: str, level: float | None) -> Trigger:
    """The trigger of this name. It must have a `level` if it needs one, and only then."""
    trigger = member_named(Trigger, name, "trigger")
    if (level is not None) != (trigger in (Trigger.RISING, Trigger.FALLING)):
        raise InputError("A level goes with the triggers rising and falling, and only with them.")
    return trigger


class Recorder:
    """One capture on the chip. Making it starts it, in the same clock as the commands in `also`.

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
        self._registers = registers
        self._samples = samples
        self._before = before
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
        self, wanted: CaptureState, timeout: float, meanwhile: Callable[[], None] | None = None
    ) -> None:
        """Wait until the capture has reached the state `wanted`, calling `meanwhile` at each poll.

        It gives up after `timeout` seconds without a trigger or a sample.
        """
        progress = None
        deadline = 0.0
        while (state := self._registers.get("capture_state")) < wanted:
            if state == CaptureState.IDLE:
                raise LinkError("The board was reset during the capture. Try again.")
            # The memory keeps filling while it waits for a trigger, but that is no progress.
            waiting = state == CaptureState.WAITING
            end = None if waiting else self._registers.get("capture_end")
            if (state, end) != progress:
                progress = (state, end)
                deadline = time.monotonic() + self.spacing + timeout
            if time.monotonic() > deadline:
                raise LinkError(
                    f"The capture {'had no trigger' if waiting else 'stalled'} in {timeout:g} s. "
                    "Check the trigger and that the loop is on, or wait longer."
                )
            if meanwhile:
                meanwhile()
            time.sleep(POLL_SECONDS)

    def download(self, design: Design) -> Capture:
        """Read the finished capture, in the spec's units."""
        scales = {
            "r": design.reference,
            "y": design.input,
            "u": design.output,
            "y_outer": design.reference,
        }
        end = self._registers.get("capture_end")
        signals = {
            name: self._signal(address, end, scales[name])
            for name, address in self._registers.map.captured.items()
        }
        return Capture(
            time=(np.arange(self._samples, dtype=float) - self._before) * self.spacing,
            r=signals["r"],
            y=signals["y"],
            u=signals["u"],
            input_unit=design.input.unit,
            output_unit=design.output.unit,
            y_outer=signals.get("y_outer"),
            outer_unit=design.reference.unit,
        )

    def _signal(self, address: int, end: int, scale: Scale) -> Floats:
        """The samples before `end` in the ring at `address`. The first may lie at its top."""
        bus = self._registers.bus
        wrapped = max(0, self._samples - end)
        words = []
        if wrapped:
            words += bus.read(address + self._registers.map.capture_depth - wrapped, wrapped)
        if rest := self._samples - wrapped:
            words += bus.read(address + end - rest, rest)
        counts = np.array(words, np.uint32).view(np.int32)
        return (counts.astype(float) + scale.offset) * scale.lsb
