"""The timing of the SPI converters, from their data sheets."""

import math
from dataclasses import dataclass
from fractions import Fraction

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show

CODE_BITS = 12
# Four leading zeros and the code, each with a high and a low half of SCLK.
FRAME_PHASES = 2 * (4 + CODE_BITS)

_NS = Fraction(1, 10**9)
# A bit is valid 40 ns after SCLK falls, and is read at the next fall. 20 ns more are for the pads
# and the wires. This also keeps SCLK under 20 MHz, and covers the 10 ns from CS to SCLK.
_SCLK_PERIOD = 60 * _NS
_SLOWEST_SCLK = 20_000
# The input is tracked from the 13th rise of SCLK. With this, a conversion also lasts the 1 us that
# the part's sample rate and its power-up need.
_TRACKING_PHASE, _ACQUISITION = 2 * 13, 250 * _NS
# After the last fall the bus is released in 36 ns, and must then be quiet for 50 ns.
_RELEASE_PHASE, _REST = FRAME_PHASES - 1, (36 + 50) * _NS


@dataclass(frozen=True)
class AD7476ATiming:
    """A conversion in clocks, for a `clock` in hertz. Limits are from Rev. F."""

    clock: Fraction

    def __post_init__(self) -> None:
        if self.clock < 2 * _SLOWEST_SCLK:
            raise InputError(
                f"timing.clock = {show(self.clock, 'Hz')} is too slow for the ADC. "
                f"Raise it to {show(2 * _SLOWEST_SCLK, 'Hz')} or more."
            )

    @property
    def phase_clocks(self) -> int:
        """Clocks in half a period of SCLK."""
        return math.ceil(self.clock * _SCLK_PERIOD / 2)

    @property
    def phases(self) -> int:
        """Half periods of SCLK in a frame and the wait after it. One idle clock follows them."""
        waits = ((_TRACKING_PHASE, _ACQUISITION), (_RELEASE_PHASE, _REST))
        ends = (at + math.ceil((self.clock * time - 1) / self.phase_clocks) for at, time in waits)
        return max(FRAME_PHASES, *ends)

    @property
    def latency(self) -> int:
        """Clock edges from the one that takes `start` to the one that gives the code, inclusive."""
        return FRAME_PHASES * self.phase_clocks + 1

    @property
    def interval(self) -> int:
        """The fewest clocks from one `start` to the next."""
        return self.phases * self.phase_clocks + 1


@dataclass(frozen=True)
class AD5686Timing:
    """A write in clocks. Limits are the stricter ones of its data sheet, Rev. B, at 2.7 V or more.

    SCLK's high and low times, and that from SYNC to its first fall, are 20 ns or more. Each gets
    5 ns more for the pads. SYNC then stays high for two such halves, and needs 30 ns.
    """

    clock: Fraction

    #: Write to and update (0011) DAC A (0001).
    COMMAND = 0x31
    FRAME_PHASES = 48
    PHASES = 50

    @property
    def phase_clocks(self) -> int:
        return math.ceil(self.clock * 25 * _NS)

    @property
    def latency(self) -> int:
        """Clocks from the edge that gives u to the rise of SYNC, which moves the output."""
        return 2 + self.FRAME_PHASES * self.phase_clocks

    @property
    def interval(self) -> int:
        return self.PHASES * self.phase_clocks + 1
