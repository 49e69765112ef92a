from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

from pidfpga.model import Design, InputError, Plant, SampledLoop, as_plant, loop_of, pid, tune

SYSTEMS = {
    "a gain": ([3], [2]),
    "two lags": ([1.5], [1200, 130, 1]),
    "three equal lags": ([1], [1, 3, 3, 1]),
    "an integrator": ([-4], [0.01, 1, 0]),
    "two integrators": ([2], [1, 0, 0]),
    "a resonance": ([4e10], [1, 2e3, 4e10]),
    "an undamped one": ([1], [1, 0, 4]),
    "unstable": ([2], [1, 0, -9]),
    "a zero on the right": ([-2, 1], [3, 4, 1]),
    "a zero at 0": ([5, 0], [1, 3, 2]),
    "as many zeros as poles": ([2, 1], [1, 5]),
    "nine decades": ([1e-3, 1], np.poly([-1e-3, -1, -1e6])),
}
FORMS = {
    "control.tf": control.tf,
    "control.ss": lambda top, bottom: control.ss(control.tf(top, bottom)),
    "signal.lti": signal.lti,
    "zeros and poles": lambda top, bottom: signal.lti(top, bottom).to_zpk(),
    "signal.StateSpace": lambda top, bottom: signal.lti(top, bottom).to_ss(),
}


def design(**sections):
    return Design.from_controller(pid(2, 5), clock="12 MHz", Ts="1 ms", **sections)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_keeps_its_response_in_a_design(name, form):
    top, bottom = SYSTEMS[name]
    plant = design(plant=FORMS[form](top, bottom)).spec.plant.plant
    w = np.geomspace(1.3e-4, 1e7, 50)
    expected = np.polyval(top, 1j * w) / np.polyval(bottom, 1j * w)
    np.testing.assert_allclose(plant.response(w), expected, rtol=1e-7)


def test_mixed_states_give_no_false_zero_and_keep_an_integrator():
    system = control.ss(control.tf([6], [2, 3, 1, 0]))
    mixed = control.similarity_transform(system, np.random.default_rng(1).normal(size=(3, 3)))
    plant = as_plant(mixed)
    assert (plant.integrating, plant.numerator, plant.denominator) == (True, (1,), (1,))
    assert (plant.gain, *plant.time_constants) == pytest.approx((6, 2, 1))


def test_the_rules_read_a_system_as_they_read_a_plant():
    system = as_plant(control.tf(1.5, [120, 1]), dead_time="10 s")
    rule = tune(SampledLoop(system, 1e-3), "simc").controller
    # Skogestad's Kp = T / (2 K L).
    assert rule.Kp == pytest.approx(120 / (2 * 1.5 * 10), rel=1e-3)


def test_a_loop_takes_a_system():
    system = control.tf(1, [0.4, 1])
    # The controller's zero cancels the lag, which leaves 5 / s.
    for loop in (loop_of(design(), system), SampledLoop(system, 1e-3)):
        assert loop.margins(design().law).crossover == pytest.approx(5, rel=0.01)


def test_a_plant_replaces_the_whole_section_and_a_mapping_only_its_keys():
    old = design(plant={"gain": 2, "reverse_gain": 1, "denominator": [1, 1], "y0": 22})
    new = old.replace(plant=Plant(3, (4,), 0.5))
    assert (new.spec.plant.plant, new.spec.plant.reverse_gain) == (Plant(3, (4,), 0.5), None)
    assert old.replace(plant={"gain": 3}).spec.plant.y0 == 22


def test_an_outer_loop_takes_a_system():
    servo = Design.from_file(Path(__file__).parents[2] / "examples/servo.toml")
    changed = servo.replace(outer={"plant": control.tf(2, [1, 0])})
    assert changed.outer.spec.plant.plant == Plant(2, integrating=True)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (control.tf(1, [1, -0.5], 0.1), "discrete, with dt = 0.1"),
        (signal.dlti([1], [1, -0.5]), "discrete"),
        (control.ss(-np.eye(2), np.eye(2), [[1, 1]], 0), "has 2 and 1"),
        (signal.lti([[1], [2]], [1, 1]), "has 1 and 2"),
        (control.tf([1, 1], [1]), "improper"),
        (signal.lti([-1, -2], [-3], 1), "improper"),
        (signal.lti([], [-1 + 1j], 1), "not real"),
        (control.tf(0, [1, 1]), "gain is 0"),
        (control.ss(-1, 0, 1, 0), "gain is 0"),
        (control.frd([1, 2], [1, 2]), "type FrequencyResponseData"),
        (([1], [1, 1]), "type tuple"),
        (pid(1, 2), "A controller was given"),
    ],
)
def test_what_is_no_plant_is_refused_everywhere(system, words):
    for use in (design, design().replace, lambda plant: loop_of(design(), plant)):
        with pytest.raises(InputError, match=words):
            use(plant=system)
