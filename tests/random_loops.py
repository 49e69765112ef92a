"""Seeded, stable loops in physical units, and their plants in plain floating point.

A loop's sample time is 1 ms. At the middle of the output's range, y is at the middle of its own.
"""

import math
import random

from pidfpga.model import Design, parse_spec

Ts = 1e-3
RANGES = ([0.0, 100.0], [-10.0, 10.0], [20.0, 276.0], [-3.0, 7.0])
#: The output's limits lie this share of its range each way from the middle.
ROOM = 0.25


def span(ends):
    return ends[1] - ends[0]


def middle(ends):
    return (ends[0] + ends[1]) / 2


class Lag:
    """A first-order plant, exact for an input that holds for a sample."""

    def __init__(self, gain, time_constant, u0, y0):
        self.gain, self.time_constant, self.u0, self.y0 = gain, time_constant, u0, y0
        self.y = y0

    def move(self, u):
        target = self.y0 + self.gain * (u - self.u0)
        self.y += (target - self.y) * -math.expm1(-Ts / self.time_constant)
        return self.y


class RandomLoop:
    """`sections` is its spec. `structure` is plain, schedule, cascade or channels."""

    def __init__(self, seed, structure=None):
        self.rng = rng = random.Random(seed)
        self.structure = (
            structure or ("plain", "schedule", "cascade", "plain", "channels")[seed % 5]
        )
        source, drive = rng.choice(RANGES), rng.choice(RANGES)
        gain = rng.choice((1, -1)) * rng.uniform(0.7, 1.0) * span(source) / span(drive)
        self._plants = [(gain, rng.uniform(0.02, 0.04), middle(drive), middle(source))]
        limits = [middle(drive) + side * ROOM * span(drive) for side in (-1, 1)]
        self.sections = self._loop(self._plants[0], source, drive) | {
            "timing": {"clock": "4 MHz", "Ts": Ts},
            "output": {"bits": rng.choice((12, 14)), "range": drive, "limits": limits},
            "hardware": {},
        }
        self.reference = source
        if self.structure == "schedule":
            self._add_schedule(source, drive)
        elif self.structure == "cascade":
            self._add_outer_loop(source)
        elif self.structure == "channels":
            self.sections["hardware"]["channels"] = 3

    def _loop(self, plant, source, drive):
        rng, (gain, lag, *_) = self.rng, plant
        Kp = rng.uniform(1, 2.5) / gain
        controller = {"Kp": Kp, "Ki": Kp / lag, "b": rng.choice((1, 1, 0.6, 0))}
        controller["IFormula"] = rng.choice(("ForwardEuler", "BackwardEuler", "Trapezoidal"))
        if rng.random() < 0.6:
            controller |= {"Kd": Kp * lag / 12, "Tf": lag / 6, "c": rng.choice((0, 1, 0.5, 0.5))}
            controller["DFormula"] = "BackwardEuler"
        anti_windup = rng.choice(("conditional", "conditional", "clamp", "back_calculation"))
        return {
            "controller": controller,
            "input": {"bits": rng.choice((12, 14)), "range": source},
            "integrator": {"anti_windup": anti_windup},
        }

    def _add_schedule(self, source, drive):
        rng, controller = self.rng, self.sections["controller"]
        by = rng.choice(("measurement", "setpoint", "error", "output"))
        ends = drive if by == "output" else source
        centre = 0 if by == "error" else middle(ends)
        self.sections["schedule"] = {
            "by": by,
            "levels": sorted(centre + span(ends) * rng.uniform(-0.15, 0.15) for _ in range(2)),
            "hysteresis": rng.choice((0, 0.01, 0.05)) * span(ends),
            "rows": [{key: controller[key] * size for key in ("Kp", "Ki")} for size in (0.6, 1.3)],
        }

    def _add_outer_loop(self, inner):
        self.reference = source = self.rng.choice(RANGES)
        gain = self.rng.choice((1, -1)) * span(source) / span(inner)
        self._plants.append((gain, 0.15, middle(inner), middle(source)))
        outer = self._loop(self._plants[1], source, inner)
        outer["controller"] |= {key: outer["controller"][key] / 2 for key in ("Kp", "Ki")}
        self.sections["outer"] = outer | {"ratio": self.rng.choice((1, 4, 10))}

    @property
    def top(self):
        """The sections of the loop that takes the set-point."""
        return self.sections.get("outer", self.sections)

    def add_blocks(self, *, leave_out=()):
        """Each block that has no stated effect on the final value, with a chance of one in four."""
        if self.structure == "channels":
            return
        rng, gain = self.rng, self._plants[0][0]
        source, drive = (span(self.sections[side]["range"]) for side in ("input", "output"))
        choices = {
            "setpoint.rate": 10 * source,
            "setpoint.time_constant": 0.005,
            "measurement.average": 2,
            "measurement.median": 3,
            "measurement.time_constant": 0.002,
            "derivative.difference": "four_point",
            "integrator.freeze": 0.05,
            "feedforward.bias": rng.uniform(-0.6, 0.6) * drive,
            "feedforward.setpoint": rng.uniform(0.2, 0.8) / gain,
            "feedforward.velocity": 0.002 / gain,
            "output.deadband": 0.002 * drive,
            "output.slew_rate": rng.choice((10, 40)) * drive,
        }
        for path, value in choices.items():
            if rng.random() < 0.25 and path not in leave_out:
                section, key = path.split(".")
                self.sections.setdefault(section, {})[key] = value
        if self.structure == "plain" and rng.random() < 0.2:
            self.sections["controller"] |= {"Ki": 0, "b": 1}
            model = {"model_gain": 1.2 * gain, "model_time_constant": self._plants[0][1]}
            self.sections["integrator"] = model

    def design(self):
        return Design(parse_spec(self.sections))

    def plants(self):
        """The plant at rest, and in a cascade the outer one behind it."""
        return [Lag(*each) for each in self._plants]

    def setpoint(self, share):
        """The y at which u rests this share of the way from its middle to its high limit."""
        gain = math.prod(plant[0] for plant in self._plants)
        return middle(self.reference) + share * ROOM * span(self.sections["output"]["range"]) * gain


def run(design, step, plants, samples, *, noise=0.0, rng=None):
    """Close the loop. `step` takes the measurements' ports in counts, and gives u in counts.

    `noise` is the inner sensor's, as a share of its range. Gives the last plant's y, and u.
    """
    rms = noise * design.input.lsb * 2**design.input.bits
    ys, us = [], []
    for _ in range(samples):
        outer = {"y_outer": design.reference.nearest(plants[1].y)} if design.outer else {}
        for _ in range(design.sampling.readings):
            error = rng.gauss(0, rms) if noise else 0
            count = step(y=design.input.nearest(plants[0].y + error), **outer)
        value = design.output.value(count)
        us.append(value)
        for plant in plants:
            value = plant.move(value)
        ys.append(value)
    return ys, us
