"""What a capture records, sample by sample."""

from collections.abc import Mapping

from pidfpga.model.registers.map import CaptureState, Trigger


class CaptureModel:
    """The model of the capture: which samples it stores, and where.

    `settings` are the registers `capture_*`. `ring` is the RAM, which a reset leaves alone.
    """

    def __init__(self, settings: Mapping[str, int], ring: list[Mapping[str, int]]) -> None:
        self._settings = settings
        self._ring = ring
        self.state = CaptureState.IDLE
        self.end = 0
        self._to_skip = self._to_store = 0
        self._fired = False
        self._was_above: bool | None = None

    def start(self) -> None:
        """Begin a new capture, at the start of the RAM."""
        self._to_store = self._settings["capture_before"]
        self.state = CaptureState.FILLING if self._to_store else CaptureState.WAITING
        self._to_skip = self.end = 0
        self._fired = False

    def take(self, sample: Mapping[str, int]) -> None:
        """Take one sample: its signals, and whether it is `fresh`, `railed` and `above`."""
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
            self.state = CaptureState.RECORDING
            self._to_store = self._settings["capture_after"]
        self._to_store -= 1
        if self._to_store <= 0 and self.state == CaptureState.FILLING:
            self.state = CaptureState.WAITING
        elif self._to_store <= 0 and self.state == CaptureState.RECORDING:
            self.state = CaptureState.DONE

    def _is_event(self, sample: Mapping[str, int]) -> bool:
        """Whether this sample is what the trigger waits for. An unknown trigger never fires."""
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
