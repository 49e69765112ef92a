"""Models of the parts at a board's pins. A list has a pin's level for each clock edge.

The SPI models read only a data sheet's figures from a part's row, and watch the pins as the part
would. They use nothing of the timing that is worked out for the gateware.
"""

import math
import random
from collections.abc import Sequence
from fractions import Fraction

from pidfpga.common.errors import CheckFailed
from pidfpga.model.converters.spi import SpiAdc, SpiDac

_NANOSECONDS = 10**9
# The clock of an event that has not happened yet.
_LONG_AGO = -(10**12)
# A and B at four places in a row. A leads on the way up.
_QUADRATURE = ((0, 0), (1, 0), (1, 1), (0, 1))
# A shaft starts at rest for so many clocks. Then it turns in bursts of up to so many edges, and
# stays at each place of a burst for one of these numbers of clocks.
_RESTING_CLOCKS = 8
_LONGEST_BURST = 60
_DWELLS = (2, 2, 3, 17)


class _Bus:
    """Watches CS and SCLK at an SPI part, and holds them to the limits that all such parts have.

    Attributes
    ----------
    clock
        The latest edge of the FPGA's clock, whose `period` is in seconds.
    selected, released, fell, rose
        The clocks of the latest fall and rise of CS, and of SCLK.
    falls
        SCLK's falls in the latest frame.
    """

    def __init__(self, part: SpiAdc | SpiDac, label: str, period: Fraction) -> None:
        self._part = part
        self._label = label
        self._period = period
        self.clock = 0
        self.selected = self.released = self.fell = self.rose = _LONG_AGO
        self.falls = 0

    def require(self, since: int, nanoseconds: int, rule: str) -> None:
        """Fail unless so much time has passed from the clock `since`."""
        # In whole numbers, as fractions are slow.
        passed = (self.clock - since) * self._period.numerator * _NANOSECONDS
        if passed < nanoseconds * self._period.denominator:
            raise CheckFailed(
                f"At clock {self.clock}, the {self._label}'s {rule} is under {nanoseconds} ns."
            )

    def on_select(self) -> None:
        """CS falls."""
        self.require(self.released, self._part.limits.gap, "CS high time")
        self.selected = self.clock
        self.falls = 0

    def on_fall(self) -> None:
        """SCLK falls within a frame."""
        limits = self._part.limits
        self.require(self.selected, limits.lead, "time from CS to SCLK")
        self.require(self.fell, limits.period, "SCLK period")
        self.require(self.rose, limits.pulse, "SCLK high time")
        self.fell = self.clock
        self.falls += 1

    def on_rise(self) -> None:
        """SCLK rises."""
        self.require(self.fell, self._part.limits.pulse, "SCLK low time")
        self.rose = self.clock

    def on_release(self) -> None:
        """CS rises."""
        length = self._part.frame.length
        if self.falls != length:
            raise CheckFailed(
                f"At clock {self.clock}, the {self._label}'s frame ends after {self.falls} of "
                f"{length} bits."
            )
        self.require(self.fell, self._part.limits.lag, "time from SCLK to the rise of CS")
        self.released = self.clock


def adc_pin(
    part: SpiAdc, cs_n: Sequence[int], sclk: Sequence[int], codes: Sequence[int], period: Fraction
) -> tuple[list[int], list[int]]:
    """An SPI ADC's data pin before each clock edge, and the clock at which each frame ends.

    `cs_n` and `sclk` are the levels after each edge, and each frame gives the next of the `codes`.
    Until a bit's access time is over, the pin shows its opposite. Any breach of the data sheet's
    timing raises `CheckFailed`.
    """
    bus = _Bus(part, "ADC", period)
    access_clocks = math.ceil(Fraction(part.access, _NANOSECONDS) / period)
    data = [1]
    ends: list[int] = []
    tracking_since = _LONG_AGO
    for clock in range(1, len(cs_n)):
        bus.clock = clock
        word = codes[len(ends) % len(codes)] << part.frame.shift
        place = part.frame.length - 1 - bus.falls
        bit = word >> place & 1 if place >= 0 else 1
        settled = not cs_n[clock - 1] and clock - max(bus.fell, bus.selected) >= access_clocks
        data.append(bit if settled else 1 - bit)

        if cs_n[clock - 1] > cs_n[clock]:
            bus.require(bus.fell, part.quiet, "bus release and quiet time")
            bus.require(tracking_since, part.acquisition, "acquisition time")
            bus.on_select()
            tracking_since = clock
        if sclk[clock - 1] > sclk[clock] and not cs_n[clock]:
            if bus.falls and (clock - bus.fell) * period * part.slowest > 1:
                raise CheckFailed(f"At clock {clock}, the ADC's SCLK is under {part.slowest} Hz.")
            bus.on_fall()
        if sclk[clock - 1] < sclk[clock]:
            bus.on_rise()
            if bus.falls == part.tracks_from:
                tracking_since = clock
        if cs_n[clock - 1] < cs_n[clock]:
            bus.on_release()
            ends.append(clock)
    return data, ends


def dac_writes(
    part: SpiDac, cs_n: Sequence[int], sclk: Sequence[int], data: Sequence[int], period: Fraction
) -> list[tuple[int, int]]:
    """The clock and the code of each update of an SPI DAC's output.

    Any breach of the data sheet's timing, and any other command, raises `CheckFailed`.
    """
    bus = _Bus(part, "DAC", period)
    writes: list[tuple[int, int]] = []
    received = 0
    changed = _LONG_AGO
    for clock in range(1, len(cs_n)):
        bus.clock = clock
        if data[clock] != data[clock - 1]:
            bus.require(bus.fell, part.hold, "data hold time")
            changed = clock
        if cs_n[clock - 1] > cs_n[clock]:
            bus.on_select()
            received = 0
        if sclk[clock - 1] > sclk[clock] and not cs_n[clock]:
            bus.on_fall()
            bus.require(changed, part.setup, "data set-up time")
            received = received << 1 | data[clock]
        if cs_n[clock - 1] < cs_n[clock]:
            bus.on_release()
            writes.append((clock, _code_in(part, received, clock)))
        if sclk[clock - 1] < sclk[clock]:
            bus.on_rise()
            bus.require(bus.released, part.release, "time from the rise of CS to that of SCLK")
    return writes


def _code_in(part: SpiDac, received: int, clock: int) -> int:
    """The code in a whole frame, whose other bits must be the part's command."""
    frame = part.frame
    code = (received >> frame.shift) % (1 << frame.bits)
    if received - (code << frame.shift) != part.command:
        raise CheckFailed(
            f"At clock {clock}, the DAC gets {received:0{frame.length}b}, which is not its "
            "command to update the output."
        )
    return code


def shaft(rng: random.Random, clocks: int) -> list[int]:
    """An encoder's position in edges. It turns both ways, up to an edge every second clock."""
    places = [0] * _RESTING_CLOCKS
    while len(places) < clocks:
        way = rng.choice((-1, 1))
        dwell = rng.choice(_DWELLS)
        for _ in range(rng.randint(1, _LONGEST_BURST)):
            places += [places[-1] + way] * dwell
    return places[:clocks]


def encoder_pins(position: int) -> tuple[int, int]:
    """An encoder's pins A and B at a position in edges."""
    return _QUADRATURE[position % len(_QUADRATURE)]
