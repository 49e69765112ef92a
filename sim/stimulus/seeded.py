"""Seeded random stimulus for a core's ports."""

import random
from collections.abc import Iterator, Mapping

from pidfpga.model import Design, Format
from pidfpga.model.core.config import limit_pairs
from pidfpga.model.fixed.format import FLAG
from pidfpga.model.registers.map import SHIFTS
from pidfpga.sim.simulator.core_bench import Run

_JUNK_RUNS = 4


def switches_of(design: Design) -> list[str]:
    """The core's one-bit inputs, apart from the strobe and reset."""
    config = design.config
    known = ("hold", "manual", "preset", "freeze", "relay", "restart")
    handover = ("retuned", "keep_low", "keep_high", "reprime")
    modes = [name for name in (*known, *handover) if name in config.inputs]
    return modes + ["clear_flags"] * ("sticky_flags" in config.features)


def signals_of(design: Design) -> dict[str, Format]:
    """The set-point and the measurements."""
    inputs = design.config.inputs
    return {name: inputs[name] for name in ("r", "y", "y_outer") if name in inputs}


def writes_of(design: Design) -> dict[str, Format]:
    """The inputs that store a channel's coefficients."""
    number = design.config.inputs.get("channel")
    return {"write": FLAG, "write_channel": number} if number and design.config.ports else {}


def operands_of(design: Design) -> dict[str, Format]:
    """The core's wide inputs."""
    config = design.config
    signals = {name: form for name, form in config.inputs.items() if form.signed}
    return signals | {name: config.formats[name] for name in config.ports}


def in_order(ports: dict[str, int]) -> dict[str, int]:
    """`ports`, with each minimum at or below its maximum, as the core requires."""
    for low, high in limit_pairs(ports):
        ports[low], ports[high] = sorted((ports[low], ports[high]))
    return ports


def sample_runs(design: Design, ports: Mapping[str, int], count: int = 1) -> Iterator[Run]:
    """`count` samples with the same inputs, as fast as the core takes them."""
    schedule, readings = design.schedule, design.sampling.readings
    ports = (
        {**ports, "write": 1, "write_channel": ports.get("channel", 0)}
        if "write" in writes_of(design)
        else ports
    )
    yield schedule.lead, ports
    if readings == 1:
        yield count * max(schedule.interval, schedule.repeat), {**ports, "ce": 1}
    for _ in range(count * (readings > 1)):
        yield from [(readings, {**ports, "ce": 1}), (schedule.interval - 1, ports)]


def random_stimulus(design: Design, seed: int, clocks: int) -> Iterator[Run]:
    """`clocks` clocks, in episodes of differing character.

    The idle clocks between samples are few whatever the spec's Ts, and carry junk.
    """
    rng = random.Random(seed)
    while clocks:
        for length, ports in _episode(design, rng):
            yield min(length, clocks), ports
            clocks -= min(length, clocks)
            if not clocks:
                return


def any_value(rng: random.Random, form: Format) -> int:
    """An extreme, or a value of any order of magnitude."""
    if rng.random() < 0.2:
        return rng.choice((form.lowest, form.highest, 0))
    return _uniform(rng, form) >> rng.choice((0, rng.randrange(form.bits)))


def _uniform(rng: random.Random, form: Format) -> int:
    return form.lowest + rng.getrandbits(form.bits)


def random_coefficients(design: Design, rng: random.Random) -> dict[str, int]:
    config = design.config
    if rng.random() < 0.5:
        return {name: design.coefficients[name] for name in config.ports}
    return in_order({name: any_value(rng, config.formats[name]) for name in config.ports})


def _episode(design: Design, rng: random.Random) -> Iterator[Run]:
    config, schedule = design.config, design.schedule
    switches, readings = switches_of(design), design.sampling.readings
    signals = signals_of(design)
    formats = config.inputs | operands_of(design)
    character = rng.choice(("noise", "full scale", "constant", "small", "small"))
    busy_modes, retunes = rng.random() < 0.4, rng.random() < 0.2
    longest_gap = schedule.interval + rng.choice((0, 0, 2, schedule.latency + 2))
    shortest_gap = rng.choice((1, schedule.interval, schedule.interval))
    wobble = 1 << rng.randrange(config.input_bits // 2 + 1)
    # Making junk is slow, so each episode has a little and draws on it.
    junk = [
        in_order({name: _uniform(rng, form) for name, form in formats.items()}) for _ in range(8)
    ]

    held = {name: any_value(rng, form) for name, form in config.inputs.items()}
    held |= dict.fromkeys(switches, 0) | random_coefficients(design, rng)
    centre = rng.choice((0, held["r"]))
    # Few channels at a time, so that each gets a history and often comes too soon.
    channels = (
        [rng.getrandbits(formats["channel"].bits) for _ in range(rng.choice((1, 3, 12)))]
        if "channel" in formats
        else []
    )
    if rng.random() < 0.4:
        # Samples from the episode before are still in flight.
        yield rng.randint(1, 2), held | {"rst": 1, "ce": rng.getrandbits(1)}

    # A core that takes many clocks a sample gets short episodes, so that it sees all kinds.
    for _ in range(rng.choice((10, 40, 200 if schedule.interval < 8 or design.blocks else 20))):
        for name, signal in signals.items():
            if character == "noise":
                held[name] = any_value(rng, signal)
            elif character == "full scale" and rng.random() < 0.5:
                held[name] = rng.choice((signal.lowest, signal.highest))
            elif character == "small":
                near = centre + rng.randint(-wobble, wobble)
                held[name] = max(signal.lowest, min(signal.highest, near))
        if busy_modes:
            for name in switches:
                held[name] ^= rng.random() < (0.4 if held[name] else 0.1)
            for name in ("ff", "u_manual", "i_preset", "select", *SHIFTS):
                if name in formats:
                    held[name] = any_value(rng, formats[name])
        if retunes:
            held |= random_coefficients(design, rng)
        if channels:
            held["channel"] = rng.choice(channels)
        if writes_of(design):
            held |= {"write": int(rng.random() < 0.2), "write_channel": rng.choice(channels)}
        idle = rng.randint(shortest_gap, longest_gap) - 1
        if readings > 1:
            some = rng.randrange(readings)
            yield some, rng.choice((held, *junk)) | {"ce": 1}
            yield readings - some - rng.choice((1, 1, 1, 0)), held | {"ce": 1}
        yield 1, held | {"ce": 1}
        for runs_left in reversed(range(min(idle, _JUNK_RUNS))):
            length = rng.randint(1, idle - runs_left) if runs_left else idle
            idle -= length
            yield length, rng.choice(junk)
