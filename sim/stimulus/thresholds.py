"""Directed stimulus for blocks: each signal comes to each of their thresholds, bit by bit.

A fault in one bit of a comparison shows only while its two sides are about that close. Chance
seldom brings them there.
"""

import random
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pidfpga.model import Design
from pidfpga.model.blocks.block import Block
from pidfpga.model.blocks.gain_schedule import Scheduler, of_row
from pidfpga.model.blocks.inputs import Ramp
from pidfpga.model.blocks.integral import Band
from pidfpga.model.blocks.outputs import Deadband, Slew
from pidfpga.model.blocks.relay import Relay
from pidfpga.model.fixed.rounding import clip

#: The ports of successive samples, from a reset. They are named as their own loop knows them.
Passage = list[dict[str, int]]

# Steps that follow a rate limit by about its rate, so that its state takes many fractions.
_CLOSE_STEPS = 48


def passages(loop: Design) -> Iterator[Passage]:
    """Those for one loop's blocks, at the spec's settings. Values may lie beyond their ports."""
    for block in loop.blocks:
        if type(block) in _PASSAGES:
            yield from _PASSAGES[type(block)](block, loop)


def _offsets(bits: int) -> list[int]:
    """0 and each power of two of that many bits, with both signs, in rising order."""
    powers = [1 << bit for bit in range(bits)]
    return [*(-power for power in reversed(powers)), 0, *powers]


def _crossing(
    port: str, place: int, bits: int, others: Mapping[str, int] | None = None
) -> Iterator[Passage]:
    """`port` goes up through `place` and down again, slowest where it is nearest.

    A median passes such a run unchanged.
    """
    rising = [place + offset for offset in _offsets(bits)]
    yield [{**(others or {}), port: value} for value in (*rising, *reversed(rising))]


def _chase(
    port: str, rate: float, bits: int, others: Mapping[str, int] | None = None
) -> Iterator[Passage]:
    """`port` keeps about one step ahead of something that follows it at `rate` a sample."""
    rng = random.Random(0)
    offsets = [*_offsets(bits) * 2, *rng.choices((-1, 0, 0, 1), k=_CLOSE_STEPS)]
    ways = [1] * len(_offsets(bits)) + [-1] * len(_offsets(bits))
    ways += rng.choices((1, -1), k=_CLOSE_STEPS)
    end = 1 << bits - 1
    follower = 0.0
    passage = [{**(others or {}), port: 0}]
    for way, offset in zip(ways, offsets, strict=True):
        if abs(follower + way * rate) >= end:
            way = -way
        target = clip(round(follower + way * rate) + offset, -end, end - 1)
        follower += clip(target - follower, -rate, rate)
        passage.append({**(others or {}), port: target})
    yield passage


def _ramp(block: Ramp, loop: Design) -> Iterator[Passage]:
    if "r_rate" in block.settings:
        yield from _chase("r", block.number("r_rate", loop.coefficients), block.signal.bits)


def _band(block: Band, loop: Design) -> Iterator[Passage]:
    for sign in (1, -1):
        for passage in _crossing("y", sign * loop.coefficients["band"], block.signal.bits):
            # A ramp starts at the first y, and must stay at 0.
            yield [{}, *passage]


def _schedule(block: Scheduler, loop: Design) -> Iterator[Passage]:
    if block.by == "port":
        return
    port, sign, others = _SCHEDULED_THROUGH[block.by]
    bits = loop.config.output_bits if block.by == "output" else block.signal.bits
    for row in range(1, block.rows):
        level = loop.coefficients[of_row("level", row)]
        hysteresis = loop.coefficients["hysteresis"]
        for place in sorted({level - hysteresis, level + hysteresis}):
            for passage in _crossing(port, sign * place, bits, others):
                yield [{}, *passage]


def _relay(block: Relay, loop: Design) -> Iterator[Passage]:
    """The relay starts at y = 0, and y then comes to each distance from there."""
    running = {"relay": 1, "relay_samples": block.settings["relay_samples"].form.highest}
    for name in ("relay_hysteresis", "relay_deviation"):
        distance = loop.coefficients[name]
        for sign in (1, -1):
            away = [max(0, distance + offset) for offset in _offsets(block.signal.bits)]
            # It waits for y to rise, so the way down counts only after a swing.
            swing = loop.coefficients["relay_hysteresis"] + 1 if sign < 0 else 0
            yield [running | {"y": y} for y in (0, *[swing] * 3, *(sign * each for each in away))]


def _deadband(block: Deadband, loop: Design) -> Iterator[Passage]:
    """u moves by about the deadband, through the proportional term."""
    if not loop.coefficients.get("kp"):
        return
    gain = abs(loop.coefficients["kp"]) * 2.0 ** -loop.config.fraction("kp")
    yield from _chase("y", loop.coefficients["deadband"] / gain, block.signal.bits, {"hold": 1})


def _slew(block: Slew, loop: Design) -> Iterator[Passage]:
    """Manual mode sets u directly. Without it, the core's own window keeps u near the rate."""
    if "manual" in loop.config.inputs:
        rate = block.number("slew", loop.coefficients)
        yield from _chase("u_manual", rate, loop.config.output_bits, {"manual": 1})


# For each signal that a schedule may go by: the port that moves it, which way, and other ports.
_SCHEDULED_THROUGH: dict[str, tuple[str, int, dict[str, int]]] = {
    "measurement": ("y", 1, {}),
    "setpoint": ("r", 1, {}),
    "error": ("y", -1, {}),
    "output": ("u_manual", 1, {"manual": 1}),
}
# The other blocks compare nothing with a setting.
_PASSAGES: dict[type[Block], Callable[[Any, Design], Iterator[Passage]]] = {
    Ramp: _ramp,
    Band: _band,
    Scheduler: _schedule,
    Relay: _relay,
    Deadband: _deadband,
    Slew: _slew,
}
