"""A virtual board for tests that must pass however long the computer pauses them."""

import select
import time
from types import SimpleNamespace

from pidfpga.sim import VirtualBoard

# Enough for the longest reply.
_LEAD_SECONDS = 0.3


class PacedBoard(VirtualBoard):
    """Its time stops soon after the host's last byte, unless the test says `wait`."""

    _until = 0.0

    def wait(self, seconds):
        end = self._until = self.seconds + seconds
        while self.seconds < end:
            time.sleep(0.01)

    def _run(self, session, terminal):
        heard = 0.0

        def play(runs):
            nonlocal heard
            if len(runs) > 1:
                heard = self.seconds
            while self.seconds > max(self._until, heard + _LEAD_SECONDS):
                if self._stopping.is_set() or self._resets:
                    break
                if select.select([terminal], [], [], 0.01)[0]:
                    break
            return session.play(runs)

        super()._run(SimpleNamespace(play=play), terminal)
