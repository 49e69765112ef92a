"""The movement that a board's PWM and encoder leave in a loop that is otherwise at rest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pidfpga.model.runners.sampled import FloatModel

from .experiment import Experiment
from .response import Response, last
from .rig import plants_of, visible_pulses
from .switching import Sensing

# Rounded readings of a ripple make the duty wander. A run of so many periods shows how far.
_PERIODS = 1000
_MOST_READINGS = 40_000
_FEWEST_SAMPLES = 200


@dataclass(frozen=True)
class Ripple:
    """The movement that switching leaves in a loop that is held at its set-point, with no noise.

    Sizes are from peak to peak, in the spec's units.

    Attributes
    ----------
    causes
        "PWM", "encoder" or both.
    y, u
        All their movement.
    pwm_period, pulse
        In seconds, and the part of `y` that comes within each period. None without such a PWM.
    wander
        What stays of `y` in its mean over a period, as far as switching can explain it. A tuning
        is not judged by movements as small as this.
    """

    causes: tuple[str, ...]
    y: float
    u: float
    pwm_period: float | None
    pulse: float | None
    wander: float

    @classmethod
    def of(
        cls, experiment: Experiment, response: Response, *, quantised: bool = True
    ) -> "Ripple | None":
        """The ripple of an experiment's loop, or None if its sensor could see no switching.

        `response` is that of the experiment, without noise. Unless `quantised`, an encoder has no
        ripple.
        """
        design = experiment.design
        pulses = visible_pulses(design)
        sensors = Sensing.of(design)
        edges = quantised and any(sensor.has_edges for sensor in sensors)
        if not (pulses or edges):
            return None
        wanted = _PERIODS * max(1, math.ceil(pulses.period / design.law.Ts) if pulses else 1)
        samples = max(_FEWEST_SAMPLES, min(wanted, _MOST_READINGS // design.sampling.readings))
        held = replace(experiment.held(), samples=samples)
        if quantised:
            run = held.golden()
        else:
            run = held.run(FloatModel(held.design).step, quantised=False)
        tail = last(range(samples), 0.75)
        y, u, wander = (float(np.ptp(each[tail])) for each in (run.y, run.u, run.level))
        # The samples may all fall at one phase of the period, and miss the ripple between them.
        pulse = pulses.ripple(plants_of(design), held.resting[0]) if pulses else None
        explained = 1.5 * ((pulse or 0) + sensors[-1].resolution)
        if edges:
            # A shaft that starts at rest may pass no edge, so look at one that has come to rest.
            for rows in response.phases().values():
                end = last(rows, 0.05)
                y = max(y, min(float(np.ptp(response.y[end])), explained))
                u = max(u, float(np.ptp(response.u[end])))
            wander = max(wander, sensors[-1].resolution)
        return cls(
            causes=tuple(name for name, there in (("PWM", pulses), ("encoder", edges)) if there),
            y=max(y, pulse or 0),
            u=u,
            pwm_period=pulses.period if pulses else None,
            pulse=pulse,
            wander=min(wander, explained),
        )
