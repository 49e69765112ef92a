"""The golden model of a core, for benches in which most clocks are idle."""

from collections import deque
from collections.abc import Mapping

from pidfpga.model import ClockedModel, Design

#: More clocks than any bench runs.
FOREVER = 1 << 60
# An event has passed through every register around a core within this many clocks.
_SETTLING = 4


class IdlingCore(ClockedModel):
    """A `ClockedModel` that can skip the clocks in which nothing happens.

    Attributes
    ----------
    outputs
        After the latest edge.
    answered
        The inputs of the sample that the latest `valid` was for.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.outputs = dict(self._outputs)
        self.answered: Mapping[str, int] = {}
        self._ports: Mapping[str, int] = {}
        self._asked: deque[Mapping[str, int]] = deque()
        self._unsettled = 0

    def tick(self, ports: Mapping[str, int]) -> dict[str, int]:
        """Give the outputs after an edge. `ports` is kept, so do not change it afterwards."""
        self.outputs = outputs = super().tick(ports)
        if ports.get("rst"):
            self._asked.clear()
        if self.taken:
            self._asked.append(ports)
        if outputs["valid"]:
            self.answered = self._asked.popleft()
        self._unsettled -= 1
        if ports.get("ce") or outputs["valid"] or ports != self._ports:
            self.disturb()
        self._ports = ports
        return outputs

    def disturb(self) -> None:
        """Say that something has happened around the core, so the next clocks are not idle."""
        self._unsettled = self._design.schedule.lead + _SETTLING

    @property
    def idle_clocks(self) -> int:
        """How many clocks the outputs will stay as they are, if the inputs do."""
        if self._unsettled > 0:
            return 0
        return self._in_flight[0][0] - self._clock if self._in_flight else FOREVER

    def skip(self, clocks: int) -> None:
        """Let up to `idle_clocks` pass."""
        if not self._ports.get("rst"):
            self._clock += clocks

    @property
    def integral(self) -> int:
        """The value of I, once the latest sample's work is done."""
        return int(self._chains[0].core.integral)
