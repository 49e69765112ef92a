import math

import control
import numpy as np
import pytest

from pidfpga.model import InputError, Plant, SampledLoop, pid
from pidfpga.model.controllers.law import Law

CUBE = Plant(1, (1, 1, 1))


def law(controller):
    return Law.of(controller, controller.Ts, 1.0)


@pytest.mark.parametrize(
    ("Kp", "Ki", "crossover", "margin"), [(1.14, 0.454, 0.52, 60), (2.83, 0.0495, 1.0, 44)]
)
def test_the_margins_that_mathworks_publishes(Kp, Ki, crossover, margin):
    found = SampledLoop(CUBE, 1e-6).margins(law(pid(Kp, Ki, Ts=1e-6)))
    assert (found.stable, round(found.crossover, 2), round(found.phase_margin)) == (
        True,
        crossover,
        margin,
    )


def random_loop(rng):
    lags = tuple(rng.uniform(0.3, 3, rng.integers(1, 3)))
    denominator = [(1.0,), (1.0, -0.4), (1.0, 0.05, 4.0), (1.0, 0.0)][rng.integers(4)]
    plant = Plant(
        rng.choice([1, 1, 1, -1]),
        lags,
        0.1 * rng.integers(4),
        denominator=denominator,
        numerator=(rng.uniform(-0.3, 1), 1),
    )
    gains = 10 ** rng.uniform(-1.5, 0.8, 3) * [1, rng.integers(2), rng.integers(2)]
    return plant, pid(*gains, 0.2, 0.1, DFormula="BackwardEuler")


def sampled_by_control(plant, Ts):
    delay = control.tf([1], [1] + [0] * round(plant.dead_time / Ts), Ts)
    return control.c2d(control.tf(*plant.polynomials()), Ts) * delay


def test_stability_and_margins_agree_with_python_control():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        plant, controller = random_loop(rng)
        if len(plant.polynomials()[0]) == len(plant.polynomials()[1]):
            continue
        loop = sampled_by_control(plant, 0.1) * controller.to_control()
        found = SampledLoop(plant, 0.1).margins(law(controller))
        radius = max(abs(control.feedback(loop).poles()))
        assert found.stable == (radius < 1), (plant, controller)
        verdicts.append(found.stable)
        if found.stable and found.crossover:
            at = loop(np.exp(0.1j * found.crossover))
            assert (abs(at), np.degrees(np.angle(-at))) == pytest.approx(
                (1, found.phase_margin), abs=0.1, rel=0.01
            )
        if found.stable and found.gain_margin:
            edge = [
                max(abs(control.feedback(loop * found.gain_margin * k).poles()))
                for k in (0.98, 1.02)
            ]
            assert edge[0] < 1 < edge[1], (plant, controller, found)
        if found.lower_gain_margin:
            edge = [
                max(abs(control.feedback(loop * found.lower_gain_margin * k).poles()))
                for k in (1.02, 0.98)
            ]
            assert edge[0] < 1 < edge[1], (plant, controller, found)
    assert min(sum(verdicts), len(verdicts) - sum(verdicts)) > 20


def test_a_fraction_of_a_sample_of_delay_is_exact():
    sampled = Plant(2, (0.5,), 0.13).sampled(0.1, 0.1)
    first = sampled.output @ sampled.newer
    assert (sampled.delay, first) == (2, pytest.approx(2 * (1 - math.exp(-0.07 / 0.5))))


def test_a_delay_of_many_samples_and_a_very_short_sample_time():
    loop = SampledLoop(Plant(1, (100,), 10), 1e-8)
    assert loop.margins(law(pid(1, Ts=1e-8))).gain_margin == pytest.approx(16.35, rel=1e-3)
    assert [loop.margins(law(pid(Kp, Ts=1e-8))).stable for Kp in (16, 17, 5000)] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"gain": 0},
        {"gain": 1, "dead_time": -1},
        {"gain": 1, "numerator": (1, 1)},
        {"gain": 1, "time_constants": (1,) * 13},
    ],
)
def test_a_plant_that_cannot_be_is_refused(keys):
    with pytest.raises(InputError):
        Plant(**keys)
