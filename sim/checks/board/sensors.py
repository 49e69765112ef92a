"""Sensors on the bench. Each chooses its readings as the run goes, and gives its pins at the end.

Time counts clock edges. An input is given as before each edge, and an output as after it.
Power-up is like a reset at edge -1.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pidfpga.model import Format
from pidfpga.model.converters.encoder import ENCODER_SPARE_BITS
from pidfpga.model.converters.part import EncoderScale
from pidfpga.model.converters.spi import SpiAdc
from pidfpga.model.parts.pinout import Sensor, Wiring
from pidfpga.sim.checks.idle import FOREVER

from .parts import adc_pin, encoder_pins, shaft

#: The level of each pin at every edge.
Pins = dict[str, NDArray[np.int64]]
# A calm reading is this many codes from the set-point at most, so u is often off its rails.
_NEAR = 40
# A shaft goes out for this many clocks, and then comes back the same way.
_SWING_CLOCKS = 1500
# Both of an encoder's pins change at once, this often. The shaft is then at rest.
_JUMP_CLOCKS = 4 * _SWING_CLOCKS
# Edges from such a change to the one at which the loop sees `lost`.
_JUMP_LATENCY = 3


class BenchSensor(ABC):
    """One measurement, whose calm readings are near `setpoint`."""

    def __init__(self, wiring: Wiring, source: Sensor, setpoint: int, rng: random.Random) -> None:
        self._wiring, self._source, self._rng = wiring, source, rng
        self._signal, self._setpoint = Format(source.scale.bits), setpoint
        self._reset_at = -1

    def reset(self, edge: int) -> None:
        self._reset_at = edge

    @abstractmethod
    def measure(self, edge: int, *, wild: bool) -> int | None:
        """The y for a strobe at this edge, or None if the sensor is busy."""

    def lost(self, edge: int, *, strobe: bool) -> bool:
        """Whether it reports a missed strobe or edge. Ask this before `measure`."""
        return False

    def next_loss(self, edge: int) -> int:
        """The first edge from this one on at which it may do so with no strobe."""
        return FOREVER

    @abstractmethod
    def pins(self, clocks: int, resets: Sequence[int]) -> Pins:
        """Its pins over the whole run. `resets` are the edges of all resets, from -1."""

    def _code(self, bits: int, wild: bool) -> int:
        """An unsigned code of a converter."""
        top = (1 << bits) - 1
        if wild:
            return self._rng.choice((0, top, *(self._rng.randint(0, top) for _ in range(4))))
        near = (self._setpoint - self._signal.lowest << bits) >> self._signal.bits
        return max(0, min(top, near + self._rng.randint(-_NEAR, _NEAR)))

    def _within_range(self, y: int) -> int:
        return max(self._signal.lowest, min(self._signal.highest, y))


class _ParallelAdc(BenchSensor):
    """It gives another word at every clock."""

    def __init__(self, wiring: Wiring, source: Sensor, setpoint: int, rng: random.Random) -> None:
        super().__init__(wiring, source, setpoint, rng)
        self._codes: dict[int, int] = {}

    def measure(self, edge: int, *, wild: bool) -> int:
        # The word comes a clock after the part's pipeline, and `age` counts both.
        at_pins = edge - self._wiring.age + self._wiring.design.spec.sensor.pipeline + 1
        self._codes[at_pins] = self._code(self._signal.bits, wild)
        return self._codes[at_pins] + self._signal.lowest

    def pins(self, clocks: int, resets: Sequence[int]) -> Pins:
        noise = np.random.default_rng(self._rng.getrandbits(32))
        words = noise.integers(1 << self._signal.bits, size=clocks)
        words[list(self._codes)] = list(self._codes.values())
        if self._wiring.design.spec.sensor.coding == "twos_complement":
            words ^= -self._signal.lowest
        return {self._source.pins["adc_data"].role: words}


class _SerialAdc(BenchSensor):
    """An AD7476A. After a reset, the loop wakes it with a frame that gives no reading."""

    def __init__(self, wiring: Wiring, source: Sensor, setpoint: int, rng: random.Random) -> None:
        super().__init__(wiring, source, setpoint, rng)
        assert isinstance(wiring.sensor_part, SpiAdc)
        self._frame = wiring.sensor_part.frame
        self._timing = wiring.sensor_part.timing(wiring.design.sampling.clock)
        #: The edge at which each frame starts, and its code.
        self._frames: list[tuple[int, int]] = []
        self.reset(-1)

    def reset(self, edge: int) -> None:
        timing = self._timing
        while self._frames and self._frames[-1][0] >= edge:
            self._frames.pop()
        quiet = (timing.phases - self._frame.phases + 1) * timing.phase_clocks
        self._frames.append((edge + quiet + 1, self._code(self._frame.bits, wild=True)))

    def _busy(self, edge: int) -> bool:
        return edge < self._frames[-1][0] + self._timing.interval

    def lost(self, edge: int, *, strobe: bool) -> bool:
        return strobe and self._busy(edge) and edge != self._frames[-1][0]

    def measure(self, edge: int, *, wild: bool) -> int | None:
        if self._busy(edge):
            return None
        code = self._code(self._frame.bits, wild)
        self._frames.append((edge, code))
        y = round(Fraction(code << self._signal.bits, 1 << self._frame.bits)) + self._signal.lowest
        return self._within_range(y)

    def pins(self, clocks: int, resets: Sequence[int]) -> Pins:
        """The frames as they are meant to be. `adc_pin` holds those to the data sheet."""
        period = 1 / self._wiring.design.sampling.clock
        frame = np.repeat([1, 0] * (self._frame.phases // 2), self._timing.phase_clocks)
        parts: dict[str, list[int]] = {"adc_cs_n": [], "adc_sclk": [], "adc_data": []}
        for first, end in pairwise([*resets, clocks]):
            cs_n, sclk = np.ones((2, end - first + len(frame)), int)
            frames = [(start - first, code) for start, code in self._frames if first < start < end]
            for start, _ in frames:
                cs_n[start : start + len(frame)] = 0
                sclk[start : start + len(frame)] = frame
            select, clock = cs_n[: end - first].tolist(), sclk[: end - first].tolist()
            parts["adc_cs_n"] += select
            parts["adc_sclk"] += clock
            parts["adc_data"] += adc_pin(select, clock, [*(c for _, c in frames), 0], period)[0]
        parts[self._source.pins["adc_data"].role] = parts.pop("adc_data")
        return {name: np.array(levels[1:]) for name, levels in parts.items()}


class _Shaft:
    """An encoder's position, in edges, at every clock. It stays within `reach` of 0."""

    def __init__(self, rng: random.Random, reach: int) -> None:
        self._rng, self._reach = rng, reach
        self._places: list[int] = []

    def places(self, clocks: int) -> list[int]:
        """At least the first `clocks` of them."""
        while len(self._places) < clocks:
            out = np.clip(shaft(self._rng, _SWING_CLOCKS), -self._reach, self._reach).tolist()
            self._places += out + out[::-1]
        return self._places


class _Encoder(BenchSensor):
    """It turns as it will, whatever the set-point is."""

    def __init__(self, wiring: Wiring, source: Sensor, turning: _Shaft, rng: random.Random) -> None:
        super().__init__(wiring, source, 0, rng)
        self._shaft = turning
        #: The place from which edges are counted.
        self._origin = 0

    def reset(self, edge: int) -> None:
        super().reset(edge)
        self._origin = self._shaft.places(edge + 2)[edge + 1]

    def measure(self, edge: int, *, wild: bool) -> int:
        scale = self._source.fit.encoder
        assert scale
        place = self._shaft.places(edge + 2)[max(edge - self._wiring.age, self._reset_at + 1)]
        edges = place - self._origin
        if self._source.speed:
            self._origin = place
        return self._within_range(scale.start + edges * scale.step >> scale.fraction)

    def lost(self, edge: int, *, strobe: bool) -> bool:
        # Just after a reset, a change of the pins is no edge.
        return edge == self.next_loss(edge) and edge - _JUMP_LATENCY > self._reset_at + 1

    def next_loss(self, edge: int) -> int:
        return max(_JUMP_CLOCKS + _JUMP_LATENCY, edge + (_JUMP_LATENCY - edge) % _JUMP_CLOCKS)

    def pins(self, clocks: int, resets: Sequence[int]) -> Pins:
        places = np.array(self._shaft.places(clocks)[:clocks])
        places += 2 * (np.arange(clocks) // _JUMP_CLOCKS)
        a, b = np.array([encoder_pins(place) for place in range(4)])[places % 4].T
        return {self._source.pins["encoder_a"].role: a, self._source.pins["encoder_b"].role: b}


def _reach(bits: int, scale: EncoderScale) -> int:
    """How far a shaft may swing each way, so that its count never comes to its end."""
    return min(_SWING_CLOCKS, (1 << bits + ENCODER_SPARE_BITS - 4 + scale.fraction) // scale.step)


def sensors_of(wiring: Wiring, rng: random.Random) -> list[BenchSensor]:
    """One for each of `wiring.sensors`."""
    design = wiring.design
    if design.spec.sensor.type == "quadrature":
        reach = min(
            _reach(each.scale.bits, each.fit.encoder) for each in wiring.sensors if each.fit.encoder
        )
        # A cascade's two measurements share their pins, and so their shaft.
        shafts = {each.pins["encoder_a"].role: _Shaft(rng, reach) for each in wiring.sensors}
        return [
            _Encoder(wiring, each, shafts[each.pins["encoder_a"].role], rng)
            for each in wiring.sensors
        ]
    kind = _ParallelAdc if design.spec.sensor.type == "parallel" else _SerialAdc
    # In a cascade, the inner measurement has no set-point of its own.
    setpoints = [0, design.setpoint] if design.outer else design.setpoints
    return [kind(wiring, each, r, rng) for each, r in zip(wiring.sensors, setpoints, strict=True)]
