"""Models of the parts at a board's pins. A list has a pin's level for each clock edge."""

import math
import random
from collections.abc import Sequence
from fractions import Fraction

from pidfpga.common.errors import CheckFailed


def _require(clock: int, since: int, period: Fraction, nanoseconds: int, rule: str) -> None:
    # In whole numbers, as fractions are slow.
    if (clock - since) * period.numerator * 10**9 < nanoseconds * period.denominator:
        raise CheckFailed(f"At clock {clock}, the {rule} is under {nanoseconds} ns.")


def adc_pin(
    cs_n: Sequence[int], sclk: Sequence[int], codes: Sequence[int], period: Fraction
) -> tuple[list[int], list[int]]:
    """An AD7476A: its data pin before each clock edge, and the clock at which each frame ends.

    `cs_n` and `sclk` are the levels after each edge. Until a bit's access time is over, the pin
    shows its opposite. Any breach of the data sheet's timing raises `CheckFailed`.
    """
    data: list[int] = [1]
    ends: list[int] = []
    falls, selected, fell, rose = 0, -(10**9), -(10**9), -(10**9)
    access_clocks = math.ceil(Fraction(40, 10**9) / period)

    def require(since: int, nanoseconds: int, rule: str) -> None:
        _require(clock, since, period, nanoseconds, f"ADC's {rule}")

    for clock in range(1, len(cs_n)):
        word = codes[len(ends) % len(codes)]
        bit = word >> 15 - falls & 1 if falls < 16 else 1
        settled = clock - fell >= access_clocks and not cs_n[clock - 1]
        data.append(bit if settled else 1 - bit)
        if cs_n[clock - 1] > cs_n[clock]:
            require(fell, 36 + 50, "bus release and quiet time")
            falls, selected = 0, clock
        if sclk[clock - 1] > sclk[clock] and not cs_n[clock]:
            require(selected, 10, "time from CS to SCLK")
            require(fell, 50, "SCLK period")
            require(rose, 20, "SCLK high time")
            falls, fell = falls + 1, clock
        if sclk[clock - 1] < sclk[clock]:
            require(fell, 20, "SCLK low time")
            rose = clock
        if cs_n[clock - 1] < cs_n[clock]:
            if falls != 16:
                raise CheckFailed(f"At clock {clock}, an ADC frame ends after {falls} of 16 bits.")
            ends.append(clock)
    return data, ends


def dac_writes(
    cs_n: Sequence[int], sclk: Sequence[int], data: Sequence[int], period: Fraction
) -> list[tuple[int, int]]:
    """An AD5686: the clock and the code of each update of channel A.

    Any breach of the data sheet's timing, and any other command, raises `CheckFailed`.
    """
    writes: list[tuple[int, int]] = []
    bits: list[int] = []
    never = -(10**9)
    selected = released = fell = rose = changed = never

    def require(since: int, nanoseconds: int, rule: str) -> None:
        _require(clock, since, period, nanoseconds, f"DAC's {rule}")

    for clock in range(1, len(cs_n)):
        if data[clock] != data[clock - 1]:
            require(fell, 5, "data hold time")
            changed = clock
        if cs_n[clock - 1] > cs_n[clock]:
            require(released, 30, "SYNC high time")
            bits, selected = [], clock
        if sclk[clock - 1] > sclk[clock] and not cs_n[clock]:
            require(selected, 20, "time from SYNC to SCLK")
            require(rose, 20, "SCLK high time")
            require(changed, 5, "data set-up time")
            require(fell, 5, "data hold time")
            bits, fell = [*bits, data[clock]], clock
        if cs_n[clock - 1] < cs_n[clock]:
            require(fell, 10, "time from SCLK to the rise of SYNC")
            frame, released = "".join(map(str, bits)), clock
            if len(frame) != 24 or frame[:8] != "0011" + "0001":
                raise CheckFailed(
                    f"At clock {clock}, the DAC gets {frame}: no update of channel A."
                )
            writes.append((clock, int(frame[8:], 2)))
        if sclk[clock - 1] < sclk[clock]:
            require(fell, 20, "SCLK low time")
            require(released, 10, "time from the rise of SYNC to that of SCLK")
            rose = clock
    return writes


def shaft(rng: random.Random, clocks: int) -> list[int]:
    """An encoder's position in edges. It turns both ways, up to an edge every second clock."""
    places = [0] * 8
    while len(places) < clocks:
        way, dwell = rng.choice((-1, 1)), rng.choice((2, 2, 3, 17))
        for _ in range(rng.randint(1, 60)):
            places += [places[-1] + way] * dwell
    return places[:clocks]


def encoder_pins(position: int) -> tuple[int, int]:
    """A and B. A leads on the way up."""
    return ((0, 0), (1, 0), (1, 1), (0, 1))[position % 4]
