"""Each refinement in a closed loop, against the same loop without it."""

import numpy as np
import pytest

from pidfpga.cli import design_for, main, simulate, sweep
from pidfpga.model import GoldenModel
from pidfpga.model.closed_loop.delays import loop_of
from pidfpga.model.closed_loop.experiment import Experiment
from pidfpga.model.closed_loop.stability import all_margins
from support import EXAMPLES, refined

PLANT = {"gain": 1.0, "time_constants": [50], "dead_time": 2}
STEP = {"setpoint": 5000, "load": 0, "duration": 1200}


def loop(simulation=(), **keys):
    usual = {"Kp": 4, "Ki": 0.2, "plant": PLANT, "simulation": STEP | dict(simulation)}
    return refined(**usual | keys)


def both(base, **changes):
    return simulate(base), simulate(base.replace(**changes))


def jitter(run):
    return run.response.u[-500:].std()


@pytest.mark.parametrize("ramp", [{"rate": 25}, {"time_constant": 40}])
def test_a_ramp_removes_the_overshoot_and_the_kick(ramp):
    without, with_it = both(loop(), setpoint=ramp)
    assert with_it.metrics.overshoot < without.metrics.overshoot / 3
    assert with_it.response.u.max() < without.response.u.max() / 2


@pytest.mark.parametrize("length", [3, 5])
def test_a_median_removes_spikes(length):
    without, with_it = both(loop({"spikes": 2000}), measurement={"median": length})
    assert jitter(with_it) < jitter(without) / 50


@pytest.mark.parametrize("keys", [{"time_constant": 3}, {"average": 16}])
def test_a_filter_calms_the_output_and_costs_phase(keys):
    without, with_it = both(loop({"noise": 30}), measurement=keys)
    assert jitter(with_it) < jitter(without) / 1.8
    assert with_it.margins.phase_margin < without.margins.phase_margin - 1


@pytest.mark.parametrize(("kind", "share"), [("four_point", 0.65), ("seven_tap", 0.75)])
def test_a_longer_difference_passes_less_noise(kind, share):
    base = loop({"noise": 30}, Kp=1, Ki=0.02, Kd=4, c=0)
    without, with_it = both(base, derivative={"difference": kind})
    assert jitter(with_it) < share * jitter(without)


def test_a_band_keeps_the_integrator_from_charging_on_the_way():
    without, with_it = both(loop(), integrator={"band": 1300})
    assert with_it.metrics.overshoot < without.metrics.overshoot / 3
    assert abs(with_it.metrics.steady_state_error) < 1


def test_a_leak_stops_the_swing_of_an_integrator_on_an_integrator():
    base = loop(Kp=0, Ki=0.002, plant={"gain": 1.0, "integrating": True})
    without, with_it = both(base, integrator={"leak": 20})
    assert (without.margins.stable, with_it.margins.stable) == (False, True)
    assert np.ptp(with_it.response.y[-300:]) < 50 < 5000 < np.ptp(without.response.y[-300:])


def test_a_freeze_prevents_the_overshoot_after_an_open_door():
    base = loop({"load": -4000, "load_duration": 100})
    without, with_it = (
        run.response.y[600:].max() - 5000 for run in both(base, integrator={"freeze": 160})
    )
    assert with_it < without / 20


def test_simpsons_rule_is_nearest_to_the_continuous_loop():
    """At a sixth of the sample rate, the error is that of 1 + P Ki / s."""
    w, count = np.pi / 3, 3000
    plant = -np.expm1(-1 / 2) / (np.exp(1j * w) - np.exp(-1 / 2))
    ideal = 1 / (1 + plant * (0.5 + 0.6 / (1j * w)))

    def miss(**keys):
        model, y, errors = (
            GoldenModel(refined(Kp=0.5, Ki=0.6, IFormula="Trapezoidal", **keys)),
            0.0,
            [],
        )
        for r in np.round(8000 * np.cos(w * np.arange(count))).astype(int).tolist():
            errors.append(r - y)
            y += -np.expm1(-1 / 2) * (model.step(r, round(y)) - y)
        measured = (np.array(errors) * np.exp(-1j * w * np.arange(count)))[-600:].mean() / 4000
        return abs(measured - ideal)

    assert miss(integrator={"rule": "simpson"}) < miss() / 5


@pytest.mark.parametrize(("dead_time", "stable"), [(0, True), (1, False)])
def test_the_verdict_knows_when_simpsons_ripple_grows(dead_time, stable):
    plant = {"gain": 1.0, "time_constants": [2], "dead_time": dead_time}
    run = simulate(
        loop({"setpoint": 500}, Kp=0.3, Ki=0.2, plant=plant, integrator={"rule": "simpson"})
    )
    early, late = (np.ptp(run.response.u[at : at + 4]) for at in (100, 400))
    assert run.margins.stable == (late < early) == stable


@pytest.mark.parametrize(("gain", "time"), [(1, 50), (2, 25), (0.6, 90)])
def test_the_model_leaves_no_error_even_when_it_is_wrong(gain, time):
    base = loop({"load": -1000, "duration": 3000}, Ki=0, feedforward={"bias": 300})
    without, with_it = both(base, integrator={"model_gain": gain, "model_time_constant": time})
    assert without.metrics.steady_state_error > 900
    assert with_it.response.y[[1490, -1]] == pytest.approx(5000, abs=1)


def test_the_model_does_not_overshoot_after_a_long_saturation():
    limits = {"limits": [-5500, 5500]}
    wound = simulate(loop(Ki=0.1, output=limits, integrator={"anti_windup": "none"}))
    model = simulate(
        loop(Ki=0, output=limits, integrator={"model_gain": 1, "model_time_constant": 50})
    )
    assert model.metrics.overshoot < 0.002 < 0.09 < wound.metrics.overshoot


def test_a_deadband_spares_the_actuator():
    runs = both(loop({"noise": 5}), output={"deadband": 80})
    without, with_it = (np.count_nonzero(np.diff(run.response.u[-500:])) for run in runs)
    assert with_it < without / 10
    assert abs(runs[1].metrics.steady_state_error) < 20


def test_a_slew_limit_in_the_core_beats_the_same_limit_in_the_actuator():
    experiment = Experiment.of(loop())
    model, position = GoldenModel(experiment.design), [0]

    def through_a_slow_actuator(r, y):
        position[0] += min(40, max(-40, model.step(r, y) - position[0]))
        return position[0]

    unaware, aware = (
        experiment.run(through_a_slow_actuator),
        simulate(loop(output={"slew_rate": 40})),
    )
    assert np.abs(np.diff(aware.response.u)).max() == 40
    assert aware.response.y.max() - 5000 < (unaware.y.max() - 5000) / 5


def test_bias_and_set_point_feed_forward_each_remove_their_part_of_the_error():
    base = loop(Ki=0, plant=PLANT | {"y0": -2000})
    keys = ({}, {"setpoint": 1}, {"setpoint": 1, "bias": 2000})
    errors = [simulate(base.replace(feedforward=each)).metrics.steady_state_error for each in keys]
    assert errors == pytest.approx([1400, 400, 0], abs=1)


def test_velocity_and_acceleration_each_make_a_move_closer():
    plant = {"gain": 0.01, "time_constants": [40], "integrating": True}
    base = loop(Kp=2, Ki=0, plant=plant, setpoint={"rate": 20, "time_constant": 30})
    t = np.arange(1, 1171)
    lagged = 20 * (t + 30 * np.expm1(-t / 30))
    wanted = lagged - np.concatenate([np.zeros(250), lagged[:-250]])
    keys = ({}, {"velocity": 100}, {"velocity": 100, "acceleration": 4000})
    runs = (simulate(base.replace(feedforward=each)).response for each in keys)
    plain, velocity, both_terms = (np.abs(run.y[30:] - wanted).max() for run in runs)
    assert both_terms < velocity / 5 < plain / 10


def test_a_speed_loop_inside_the_position_loop_rejects_a_load():
    servo = design_for(EXAMPLES / "servo.toml")
    step = {"setpoint": 1.0, "load": 4.0, "duration": 4}
    # The same gain from position to volts, in one loop.
    alone = servo.outer.replace(
        controller={"Kp": 1200 * 0.02},
        output=servo.spec.output.given() | {"unit": "V"},
        setpoint={"rate": None, "time_constant": None},
        feedforward={"velocity": None},
        plant={"gain": 160 / 60, "time_constants": ["40 ms", "1 ms"]},
        simulation=step,
    )
    single, cascade = simulate(alone), simulate(servo.replace(simulation=step))
    assert cascade.metrics.load_peak < single.metrics.load_peak / 2
    assert cascade.metrics.load_integrated_error < single.metrics.load_integrated_error / 20


@pytest.mark.parametrize(("share", "stable"), [(0.85, True), (1.15, False)])
def test_the_outer_loops_gain_margin_is_where_it_starts_to_swing(share, stable):
    servo = design_for(EXAMPLES / "servo.toml").replace(
        outer={"feedforward": {"velocity": None}, "setpoint": {"rate": None}},
        simulation={"setpoint": 0.005, "load": 0, "duration": 2},
    )
    Kp = 1200 * share * all_margins(servo)["outer loop"].gain_margin
    run = simulate(servo.replace(outer={"controller": {"Kp": Kp}}), on="float")
    assert run.margins.stable == (np.ptp(run.response.y[-500:]) < 1e-3) == stable


def test_a_schedule_suits_a_stage_that_heats_faster_than_it_cools():
    stage = design_for(EXAMPLES / "peltier.toml")

    def error(start, setpoint, Kp=None):
        made = stage.replace(
            simulation={"start": start, "setpoint": setpoint, "load": 0, "duration": 200}
        )
        if Kp:
            made = made.replace(controller={"Kp": Kp}, schedule={"rows": [{"Kp": Kp, "Ti": 12}]})
        return simulate(made).metrics.integrated_error

    assert error(30, 31) < error(30, 31, Kp=60) / 3
    assert error(18, 17) < error(18, 17, Kp=20) / 2


@pytest.mark.parametrize("example", ["servo", "peltier", "zones"])
def test_the_rtl_closes_the_loop_as_the_golden_model_does(example):
    made = design_for(EXAMPLES / f"{example}.toml")
    made = made.replace(simulation={"duration": 600 * made.sampling.Ts}).on_channel(
        made.channels - 1
    )
    model, rtl = (simulate(made, on=on).response for on in ("model", "rtl"))
    assert np.array_equal(model.u, rtl.u)
    assert np.ptp(rtl.u) > 10


def test_a_sweep_reaches_the_row_and_the_channel_in_use():
    stage = design_for(EXAMPLES / "peltier.toml").replace(simulation={"start": 25, "setpoint": 26})
    for made in (stage, design_for(EXAMPLES / "zones.toml").on_channel(2)):
        gentle, firm = sweep(made, "Kp", [made.law.Kp / 2, made.law.Kp]).values()
        assert firm.metrics.load_peak < 0.9 * gentle.metrics.load_peak
        assert firm.metrics.load_peak == pytest.approx(simulate(made).metrics.load_peak, rel=0.02)


def test_the_verdict_names_the_unstable_part(tmp_path, capsys):
    spec = tmp_path / "servo.toml"
    spec.write_text((EXAMPLES / "servo.toml").read_text().replace("Kp = 1200.0", "Kp = -1200.0"))
    assert main(["simulate", str(spec), "-o", str(tmp_path)]) == 1
    out, err = capsys.readouterr()
    assert "The unstable part is: outer loop. Multiply the gains of outer loop by -1" in err
    assert "settling time" not in out


def test_a_first_row_that_only_cools_is_judged_against_the_cooling_gain():
    stage = design_for(EXAMPLES / "peltier.toml")
    assert loop_of(stage).plant.gain == 0.15
    assert loop_of(stage.replace(schedule={"levels": [30.0]})).plant.gain == 0.45
