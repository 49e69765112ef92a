"""What a board's output pins must do, given what its core did. Arrays have a value an edge."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pidfpga.common.errors import CheckFailed
from pidfpga.model.converters.spi import SpiDac
from pidfpga.model.parts.pinout import Wiring

from .parts import dac_writes
from .sensors import Pins

Flags = NDArray[np.bool_]
Levels = NDArray[np.int64]


def _latest(events: Flags) -> Levels:
    """The edge of the latest event up to each edge, or -1."""
    return np.maximum.accumulate(np.where(events, np.arange(len(events)), -1))


@dataclass(frozen=True)
class Drive:
    """What one actuator is given before each edge. `stop` includes any reset.

    `resets` are the edges of those, with -1 for power-up.
    """

    u: Levels
    valid: Flags
    stop: Flags
    resets: Sequence[int]

    @property
    def driven(self) -> Flags:
        """Whether it holds a u after each edge. It has none before the first, or after a stop."""
        return _latest(self.valid) > _latest(self.stop)

    def held(self, safe: int) -> Levels:
        """That u, or else `safe`."""
        return np.where(self.driven, self.u[_latest(self.valid)], safe)

    @property
    def stretches(self) -> list[tuple[int, int]]:
        """The edge of each reset, and that of the next one or the end of the run."""
        return list(pairwise([*self.resets, len(self.u)]))


def actuator_pins(wiring: Wiring, drive: Drive) -> Pins:
    """One channel's output pins, without its suffix."""
    actuator, half = wiring.design.spec.actuator, 1 << wiring.design.output.bits - 1
    pins = {"active": drive.driven.astype(np.int64)}
    if actuator.type == "parallel":
        words = drive.held(wiring.safe) + half
        return pins | {"dac_data": words ^ half if actuator.coding == "twos_complement" else words}
    return pins | (_dac if actuator.type == "ad5686" else _modulator)(wiring, drive)


def _modulator(wiring: Wiring, drive: Drive) -> Pins:
    """Each period is high for its share of the clocks, and carries the remainder into the next."""
    period, steps = wiring.pwm_period, 1 << wiring.design.output.bits
    bipolar, clocks = wiring.design.spec.actuator.direction, len(drive.u)
    levels, driven = drive.held(0).tolist(), drive.driven
    last_stop = _latest(~driven).tolist()
    next_stop = (clocks - 1 - _latest(~driven[::-1])[::-1]).tolist()
    pin, direction = [int(wiring.safe > 0)] * clocks, [0] * clocks
    for reset, end in drive.stretches:
        owed = 0
        # A period takes its level at the edge `taken`, and is on the pin from three edges later.
        for taken in range(reset + (wiring.pwm_phase or period) - 1, end, period):
            if taken < 0 or last_stop[taken] >= taken - period:
                owed = 0
            if taken < 0 or last_stop[taken] == taken:
                continue
            level = levels[taken]
            duty = 2 * abs(level) if bipolar else level + steps // 2
            high, owed = divmod(owed + period * duty, steps)
            first = taken + 3
            length = max(0, min(period, next_stop[taken] - first))
            pin[first : first + length] = ([1] * high + [0] * (period - high))[:length]
            direction[first : first + length] = [int(level < 0)] * length
    return {"pwm": np.array(pin), "direction": np.array(direction)}


def _dac(wiring: Wiring, drive: Drive) -> Pins:
    """An AD5686 gets the safe value after a reset, and then each change as soon as it is free."""
    design, driven = wiring.design, drive.driven
    part = wiring.actuator_part
    assert isinstance(part, SpiDac)
    timing, bits = part.timing(design.sampling.clock), design.output.bits
    codes = drive.held(wiring.safe) + (1 << bits - 1) << 16 - bits
    stopped = np.append(False, driven[:-1] & ~driven[1:])
    changes = np.flatnonzero(driven & drive.valid | stopped)
    stretches = []
    for reset, end in drive.stretches:
        # Times count from the reset here.
        asked = [0, *(changes[(reset < changes) & (changes < end)] - reset).tolist()]
        free, writes = 2 * timing.phase_clocks + 1, list[tuple[int, int]]()
        for edge in asked:
            start = max(free, edge + 1)
            if start < end - reset and not (writes and edge < writes[-1][0]):
                writes.append((start, int(codes[reset + start - 1])))
                free = start + timing.interval
        stretches.append(_dac_frames(part, design.sampling.clock, writes, end - reset))
    cs_n, sclk, data = np.concatenate(stretches, axis=1)[:, 1:]
    return {"dac_cs_n": cs_n, "dac_sclk": sclk, "dac_data": data}


def _dac_frames(
    part: SpiDac, clock: Fraction, writes: Sequence[tuple[int, int]], clocks: int
) -> Levels:
    """SYNC, SCLK and the data, for writes that are each a first edge and a code.

    They are held to the data sheet, by a model of the part that reads them back.
    """
    timing = part.timing(clock)
    half, bits = timing.phase_clocks, part.frame.length
    pins = np.ones((3, clocks + timing.interval), np.int64)
    cs_n, sclk, data = pins
    data[:] = 0
    for (start, code), (end, _) in pairwise([*writes, (len(data), 0)]):
        frame = [(part.command | code) >> bit & 1 for bit in reversed(range(bits))]
        cs_n[start : start + 2 * bits * half] = 0
        sclk[start : start + (2 * bits + 1) * half] = np.repeat([*[1, 0] * bits, 0], half)
        data[start:end] = frame[-1]
        data[start : start + 2 * bits * half] = np.repeat(frame, 2 * half)
    cs_n, sclk, data = pins[:, :clocks].tolist()
    heard = [code for _, code in dac_writes(cs_n, sclk, data, 1 / clock)]
    if heard != [code for start, code in writes if start + 2 * bits * half < clocks]:
        raise CheckFailed("The DAC does not read its frames as the codes that they were meant for.")
    return pins[:, :clocks]


def led(events: Flags, resets: Flags, led_clocks: int) -> Levels:
    """An LED is lit from its event until its timer has run out twice."""
    edges, reset, event = np.arange(len(events)), _latest(resets), _latest(events)
    run_out = (edges - reset - 1) // led_clocks - (event - reset - 1) // led_clocks
    return np.asarray((event > reset) & (run_out < 2), np.int64)
