"""A plant in fixed point, as a program for one adder, and the golden model of that program.

Each row of the sampled plant is a sum of constants times words. It is worked out from the lowest
bit of the constants up: add or subtract a word, and halve the sum between bits.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pidfpga.common.arrays import Floats
from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.model.design.design import Design
from pidfpga.model.design.plants import outer_of, plant_of
from pidfpga.model.fixed.format import Format, signed_digits
from pidfpga.model.linear.plant import Plant, held_response

_STEPS_PER_SAMPLE = 8
_LONGEST_DELAY = 512
_WIDEST = 64
#: Clocks of each step that are not the program's: to fetch, select, add, store and swap.
OVERHEAD = 6


class Operation(NamedTuple):
    """sum = (0 if `first`, else half the sum if `halve`, else the sum) + `sign` * word."""

    word: int
    sign: int
    halve: bool
    first: bool
    last: bool


@dataclass(frozen=True)
class Emulator:
    """The words are the states, then u, then a constant. The rows give the states, then y.

    Attributes
    ----------
    clocks, delay
        Clocks in a step, and steps of dead time.
    bits, lift
        Bits of a word, and how far each is shifted left on its way into the sum.
    resting, resting_y
        The u that fills the dead time at first, and y until the first step.
    """

    input_bits: int
    output_bits: int
    order: int
    clocks: int
    delay: int
    bits: int
    lift: int
    resting: int
    resting_y: int
    program: tuple[Operation, ...]

    @property
    def constant(self) -> int:
        return 1 << self.bits - 2

    def hurried(self) -> "Emulator":
        """The same arithmetic with no idle clocks."""
        return replace(self, clocks=len(self.program) + OVERHEAD)

    @classmethod
    def of(cls, design: Design) -> "Emulator":
        plant, clock = plant_of(design), float(design.sampling.clock)
        slowest = 1 / min(plant.corners(), default=1 / float(design.sampling.Ts))
        # Steps much finer than the plant would only need wider words.
        clocks = max(
            float(design.sampling.clocks_per_sample) / _STEPS_PER_SAMPLE, slowest * clock / 4096
        )
        clocks = min(clocks, max(1024, float(design.sampling.clocks_per_sample)))
        clocks = math.ceil(max(OVERHEAD, clocks, plant.dead_time * clock / _LONGEST_DELAY))
        while True:
            made = cls._at(design, plant, clocks)
            if len(made.program) + OVERHEAD <= clocks:
                return made
            clocks = len(made.program) + OVERHEAD

    @classmethod
    def _at(cls, design: Design, plant: Plant, clocks: int) -> "Emulator":
        source, drive, step = design.input, design.output, clocks / float(design.sampling.clock)
        # In units of half of each range, about its middle.
        u_unit, y_unit = (scale.lsb * 2 ** (scale.bits - 1) for scale in (drive, source))
        u_middle = (drive.value(0) - plant.u0) / u_unit
        y_start = (plant.y0 - source.value(-0.5)) / y_unit
        sampled = replace(plant, dead_time=0).sampled(step)
        peaks = 2 * _peaks(plant, step, u_unit * (1 + abs(u_middle)), y_unit * (1 + abs(y_start)))
        order = len(peaks)
        rows = np.zeros((order + 1, order + 2))
        rows[:order, :order] = sampled.change * peaks / peaks[:, None]
        rows[:order, order] = sampled.newer * u_unit / peaks
        rows[order, : order + 1] = np.append(sampled.output * peaks, sampled.through * u_unit)
        rows[order] /= y_unit
        rows[:, -1] = 2 * rows[:, order] * u_middle
        rows[order, -1] += 2 * y_start

        # A slow state must still move when it is a small part of a count from rest.
        slowest = np.abs(rows[:order, : order + 1]).max(axis=1).min(initial=1.0)
        slowest = min([slowest, *plant.corners() * step])
        loss = max(1.0, np.abs(rows[order, :order]).sum()) / slowest
        bits = max(source.bits + math.ceil(math.log2(loss)) + 4, drive.bits)
        if bits > _WIDEST:
            raise InputError(
                f"The plant needs {bits}-bit words at steps of {show(step, 's')}, and the emulator "
                f"has at most {_WIDEST}. Raise Ts, or check the plant's gain against the ranges."
            )
        digits = [_row_digits(row, max(14, source.bits + 2), bits) for row in rows]
        for state in range(order):
            digits[state].append((0, state, 1))
        lift = max(0, *(place for row in digits for place, _, _ in row))
        program = tuple(op for row in digits for op in _program(row, lift))
        # Sampling u, the program and holding y delay the plant too.
        late = 1 + (len(program) + OVERHEAD) / clocks
        delay = max(0, round(plant.dead_time / step - late))
        resting = drive.nearest(plant.u0), source.nearest(plant.y0)
        return cls(source.bits, drive.bits, order, clocks, delay, bits, lift, *resting, program)


def emulators_of(design: Design) -> list[Emulator]:
    """The plant's, and then that of a cascade's outer plant."""
    if design.spec.plant and design.spec.plant.reverse_gain:
        raise InputError("The emulator is linear, and cannot have plant.reverse_gain. Remove it.")
    return [Emulator.of(each) for each in (design, outer_of(design)) if each]


def _peaks(plant: Plant, step: float, u_reach: float, y_reach: float) -> Floats:
    """How far each state can go; for a plant that does not settle, while y is near its range."""
    a, b, c, _ = plant.state_space()
    settles = bool((plant.poles().real < 0).all())
    end = 20 / np.abs(plant.poles().real).min(initial=math.inf) if settles else step * 1e12
    states = [np.zeros(len(a))]
    for time in np.geomspace(step, max(step, end), 400):
        states.append(held_response(a, time) @ b * u_reach)
        if not settles and abs(c @ states[-1]) > 2 * y_reach:
            # The states that do settle may not have done so yet.
            lasting = (
                held_response(a, 5 / rate) @ b * u_reach for rate in -plant.poles().real if rate > 0
            )
            steady = [np.where(c == 0, each, states[-1]) for each in lasting]
            return np.asarray(np.abs([states[-1], *steady]).max(axis=0))
    return np.asarray(np.abs(np.diff(states, axis=0)).sum(axis=0))


def _row_digits(row: Floats, precision: int, bits: int) -> list[tuple[int, int, int]]:
    """The place, word and sign of each digit, with as few digits as there can be."""
    found = []
    for word, value in enumerate(row.tolist()):
        place = max(math.frexp(value)[1] - precision, -bits - 2)
        digits = signed_digits(round(math.ldexp(value, -place)))
        found += [(place + above, word, sign) for above, sign in digits]
    return found


def _program(digits: list[tuple[int, int, int]], top: int) -> list[Operation]:
    steps = []
    for place in range(min(digits, default=(top,))[0], top + 1):
        terms = [(word, sign) for its, word, sign in digits if its == place] or [(0, 0)]
        steps += [(word, sign, n == 0) for n, (word, sign) in enumerate(terms)]
    return [Operation(*step, n == 0, n == len(steps) - 1) for n, step in enumerate(steps)]


class EmulatorModel:
    """Gives the very bits that the gateware gives."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._states = [0] * emulator.order
        self._line = deque([emulator.resting] * emulator.delay)

    def step(self, u: int) -> int:
        """Take u, and give y as it was at the start of this step."""
        plan, word = self._emulator, Format(self._emulator.bits)
        self._line.append(u)
        words = [*self._states, self._line.popleft() << plan.bits - plan.output_bits, plan.constant]
        results, total = [], 0
        for op in plan.program:
            total = (0 if op.first else total >> op.halve) + op.sign * (words[op.word] << plan.lift)
            if op.last:
                results.append(max(word.lowest, min(word.highest, total)))
        *self._states, y = results
        return y >> plan.bits - plan.input_bits
