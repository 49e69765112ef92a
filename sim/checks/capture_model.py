"""What a capture records, sample by sample."""

from collections.abc import Mapping

from pidfpga.model.registers.map import CaptureState, Trigger


class CaptureModel:
    """`settings` are the registers `capture_*`. `ring` is the RAM, which a reset leaves alone."""

    def __init__(self, settings: Mapping[str, int], ring: list[Mapping[str, int]]) -> None:
        self._settings, self._ring = settings, ring
        self.state, self.end = CaptureState.IDLE, 0
        self._to_skip = self._to_store = 0
        self._fired = False
        self._was_above: bool | None = None

    def start(self) -> None:
        self._to_store = self._settings["capture_before"]
        self.state = CaptureState.FILLING if self._to_store else CaptureState.WAITING
        self._to_skip = self.end = 0
        self._fired = False

    def take(self, sample: Mapping[str, int]) -> None:
        """`sample` has the signals, and whether it is `fresh`, `railed` and `above` the level."""
        event = self._is_event(sample)
        if self.state in (CaptureState.IDLE, CaptureState.DONE):
            return
        # A trigger at a sample that is left out waits for the next one that is stored.
        self._fired = self.state == CaptureState.WAITING and (self._fired or event)
        if self._to_skip:
            self._to_skip -= 1
            return
        self._to_skip = self._settings["capture_skip"]
        self._ring[self.end] = sample
        self.end = (self.end + 1) % len(self._ring)
        if self._fired:
            self.state, self._to_store = CaptureState.RECORDING, self._settings["capture_after"]
        self._to_store -= 1
        if self._to_store <= 0 and self.state != CaptureState.WAITING:
            self.state = CaptureState(self.state + 1)

    def _is_event(self, sample: Mapping[str, int]) -> bool:
        above = bool(sample["above"])
        crossed = self._was_above is not None and above != self._was_above
        self._was_above = above
        events: dict[int, bool] = {
            Trigger.NOW: True,
            Trigger.COMMIT: bool(sample["fresh"]),
            Trigger.RISING: crossed and above,
            Trigger.FALLING: crossed and not above,
            Trigger.RAIL: bool(sample["railed"]),
        }
        return events.get(self._settings["capture_trigger"], False)
