"""Stimulus that follows from the spec, and aims at the corners that chance would miss."""

import random
from collections.abc import Iterable, Iterator, Mapping
from itertools import product

from pidfpga.model import Design
from pidfpga.model.core.recurrence import Sample, State, Terms, advance
from pidfpga.model.core.widths import bounds
from pidfpga.sim.simulator.core_bench import Run

from .seeded import (
    any_value,
    in_order,
    operands_of,
    random_coefficients,
    sample_runs,
    signals_of,
    switches_of,
)

# Without loads, the integrator gets this many samples of the largest error to go each way.
_RAMP_SAMPLES = 1500
_EDGES = 800
_STAIRS = 32


def phases_of(design: Design) -> range:
    """The clocks after a strobe in which its sample is still at work."""
    return range(1, design.schedule.span)


def direct_sum(k: Terms, ports: Mapping[str, int], before: Mapping[str, int]) -> int:
    """v without I, at the second sample after reset; `before` is the first."""
    change = k.c * (ports["r"] - before["r"]) - (ports["y"] - before["y"] << k.guard)
    total: int = k.kr * ports["r"] - k.kp * ports["y"] + k.kd * change + k.bias
    return total + int(ports.get("ff", 0) << k.ff_shift)


def _last_direct(k: Terms, samples: Iterable[Mapping[str, int]]) -> int:
    """v without I for the last of `samples`. Manual mode at u = 0 leaves minus that in I."""
    state = State(0, [])
    for sample in samples:
        advance(
            k,
            state,
            Sample(sample["r"], sample["y"], sample.get("ff", 0), manual=True),
            "none",
            lambda value, *_: value,
        )
    return int(-state.integral >> k.finer)


def corners(design: Design) -> list[dict[str, int]]:
    """Every combination of extreme signals."""
    inputs = design.config.inputs
    names = [name for name in ("r", "y", "ff", "y_outer") if name in inputs]
    ends = product(*((inputs[name].lowest, inputs[name].highest) for name in names))
    return [dict(zip(names, values, strict=True)) for values in ends]


def directed_stimulus(design: Design, *, loads: bool) -> Iterator[Run]:
    """With `loads`, the bench may overwrite the integrator."""
    director = _Director(design)
    yield from director.extremes()
    if design.blocks:
        yield from director.waits()
    if design.channels > 1:
        yield from director.turns()
    if design.config.has("ki"):
        yield from director.rails() if loads else director.ramps()
    if loads:
        yield from director.edges()
        yield from director.fractions()
    yield from director.phases()


class _Director:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._k = Terms.of(design.core.config, design.core.coefficients)
        # Only conditional anti-windup keeps I short of its register's ends.
        self._most = bounds(design.core.config).integral << (
            design.config.anti_windup != "conditional"
        )
        self._drain = len(phases_of(design)) + 3

    def _reset(self) -> Iterator[Run]:
        yield from [(self._drain, {}), (1, {"rst": 1}), (self._drain, {})]

    def _sample(self, ports: Mapping[str, int], count: int = 1) -> Iterator[Run]:
        return sample_runs(self._design, ports, count)

    def _load(self, integral: int) -> Iterator[Run]:
        most = self._most
        value = max(-most, self._k.i_min, min(most, self._k.i_max, integral))
        yield from [(self._drain, {}), (2, {"load": 1, "loaded": value}), (3, {})]

    def extremes(self) -> Iterator[Run]:
        """Steps between the corners: with the spec's coefficients, and with extreme ones."""
        operands = operands_of(self._design)
        others = {
            name: form for name, form in operands.items() if name not in corners(self._design)[0]
        }
        tunings: list[dict[str, int]] = [{}]
        for sides in product((0, 1), repeat=2) if others else ():
            ends = {
                name: (form.lowest, form.highest)[sides[n % 2]]
                for n, (name, form) in enumerate(others.items())
            }
            tunings.append(in_order(ends))
        for tuning, (before, after) in product(tunings, product(corners(self._design), repeat=2)):
            if before.get("ff") == after.get("ff"):
                yield from self._reset()
                yield from self._sample(tuning | before)
                yield from self._sample(tuning | after, 3)
                for mode in ("manual", "preset") if tuning else ():
                    if mode in self._design.config.inputs:
                        yield from self._sample(tuning | after | {mode: 1})
                        yield from self._sample(tuning | before)

    def rails(self) -> Iterator[Run]:
        """Put I a few steps from each place where its behaviour changes, and step both ways."""
        k, signal = self._k, self._design.config.inputs["r"]
        pairs = [(1, 0), (0, 1), (signal.highest, signal.lowest), (signal.lowest, signal.highest)]
        for r, y in pairs:
            ports, step = {"r": r, "y": y}, k.ki * (r - y)
            direct = direct_sum(k, ports, ports) + (step * k.half_steps >> 1 + k.finer)
            places = [rail - direct << k.finer for rail in (k.low, k.high)]
            if self._design.config.anti_windup != "conditional":
                places += [k.i_min, k.i_max]
            starts = (-2 * step, -1, 0, 1, 1 << k.finer)
            for place, start in product(places, starts):
                yield from self._reset()
                yield from self._load(place + start)
                yield from self._sample(ports, 4 + self._design.config.tracking_delay)
                yield from self._sample({"r": y, "y": r}, 2)
        if self._design.config.has("i_min"):
            # The other terms may have to help I to a rail.
            for limit, after in product((k.i_min, k.i_max), corners(self._design)):
                for before in corners(self._design)[:: 1 + ("ff" in after)]:
                    yield from self._reset()
                    yield from self._sample(before)
                    yield from self._load(limit)
                    yield from self._sample(after)

    def ramps(self) -> Iterator[Run]:
        def error(up: bool, small: bool) -> dict[str, int]:
            return {
                name: (form.highest if up == (name == "r") else form.lowest)
                >> form.bits // 2 * small
                for name, form in signals_of(self._design).items()
            }

        for up, small in product((True, False), (False, True)):
            yield from self._reset()
            yield from self._sample(error(up, small), _RAMP_SAMPLES)
            yield from self._sample(error(not up, small), 8)

    def waits(self) -> Iterator[Run]:
        """What blocks do in time: a freeze and a relay run out, and y passes every level."""
        design = self._design
        names = ("freeze_samples", "relay_samples")
        longest = max(design.coefficients.get(name, 0) for name in names)
        short = {name: 5 for name in names if name in design.config.ports}
        yield from self._reset()
        for _ in range(2):
            yield from self._sample(self._built(short | {"freeze": 1, "relay": 1}))
        yield from self._sample(
            self._built(short | {"relay": 1, "r": 1}),
            8 if short else min(longest, _RAMP_SAMPLES) + 2,
        )
        signal = design.config.inputs["y"]
        stairs = [signal.highest * step // _STAIRS for step in range(-_STAIRS, _STAIRS + 1)]
        for name, level in product(("y", "r"), (*stairs, *reversed(stairs))):
            if level in design.config.inputs[name]:
                yield from self._sample({name: level}, 3)

    def _built(self, ports: Mapping[str, int]) -> dict[str, int]:
        config = self._design.config
        return {
            name: n for name, n in ports.items() if name in config.inputs or name in config.ports
        }

    def turns(self) -> Iterator[Run]:
        """Every channel in turn, with its own signals, at the full rate."""
        design, rng = self._design, random.Random(0)
        yield from self._reset()
        for _, channel in product(range(20), range(design.channels)):
            signals = {name: any_value(rng, design.config.inputs[name]) for name in "ry"}
            gap = max(design.schedule.interval, -(-design.schedule.repeat // design.channels))
            yield from [(1, signals | {"ce": 1, "channel": channel}), (gap - 1, {})]

    def edges(self) -> Iterator[Run]:
        """Random samples, with I loaded so that v lands on a tie or a limit, or just beside it.

        An error in any bit of any term, however small, then changes an output.
        """
        design, rng = self._design, random.Random(0)
        signals = {name: design.config.inputs[name] for name in corners(design)[0]}
        for _ in range(_EDGES):
            tuning = random_coefficients(design, rng)
            k = Terms.of(design.config, {**design.coefficients, **tuning})
            samples = [
                {name: any_value(rng, form) for name, form in signals.items()}
                for _ in range(rng.randint(1, 3))
            ]
            samples += samples[-1:] * rng.choice((2, 2, 5))
            last = samples[-1]
            tie = 2 * rng.randint(k.u_min, k.u_max) + 1 << k.point - 1
            edge = rng.choice((tie, tie, k.low, k.high)) - _last_direct(k, samples) << k.finer
            bits = (1 << rng.randrange(k.point + 2) + k.finer for _ in range(rng.choice((1, 1, 2))))
            edge += rng.choice((0, -1, sum(bits)))
            # An earlier load puts the steps in between to the test as well.
            early = rng.choice((0, 0, 1, 2))
            yield from self._reset()
            for sample in samples[: -1 - early]:
                yield from self._sample(tuning | sample)
            yield from self._load(edge - early * k.ki * (last["r"] - last["y"]))
            yield from self._sample(tuning | last, 1 + early)
            # Whether the step was taken shows once v is off the rail.
            for r in (last["r"] - 2, last["r"] + 2):
                if r in signals["r"]:
                    yield from self._sample(tuning | last | {"r": r})

    def fractions(self) -> Iterator[Run]:
        """Each fraction bit of v alone, above the low limit and above a tie."""
        k = self._k
        tie = k.low + (1 + 2 * (k.u_min % 2) << k.point - 1)
        for edge, bit in product((k.low, tie), range(k.point)):
            yield from self._reset()
            yield from self._load(edge + (1 << bit) - k.bias << k.finer)
            yield from self._sample({})

    def phases(self) -> Iterator[Run]:
        """At each clock of a sample's work: every switch rises, or falls, or there is a reset."""
        design = self._design
        high, readings = dict.fromkeys(switches_of(design), 1), design.sampling.readings
        quiet = {"r": 3, "y": -2}
        busy = in_order({name: form.highest // 3 for name, form in operands_of(design).items()})
        yield from self._reset() if readings > 1 else ()
        changes = [(quiet, busy | high | {"ce": 1}), (quiet | high, busy), (quiet, {"rst": 1})]
        for phase, (first, then) in product(phases_of(design), changes):
            yield from [(self._drain, first), (readings, first | {"ce": 1}), (phase - 1, first)]
            yield from [(1, then), (self._drain, {})]
            if readings > 1:
                yield from self._reset()
            yield from self._sample(quiet)
