"""Each block's golden model, against SciPy, published tables and values worked out by hand."""

import numpy as np
import pytest
from scipy import signal

from pidfpga.model import Batch, Design, FloatModel, GoldenModel, InputError, load_spec, pid
from pidfpga.model.blocks import order
from pidfpga.model.blocks.inputs import Lowpass
from pidfpga.model.closed_loop.delays import refinements_of
from pidfpga.model.linear.response import controller_response
from pidfpga.sim.stimulus.designs import random_design
from support import design, refined

NOISE = np.random.default_rng(8).integers(-300, 300, 400)
REGISTERS, RELAY = {"coefficients": "registers"}, {"amplitude": 9, "time": 9}


def run(r, y, inputs=(), **keys):
    return GoldenModel(refined(**keys)).run(r, y, **dict(inputs)).tolist()


def test_a_linear_ramp_starts_at_the_measurement_and_lands_on_the_set_point():
    assert run([110] * 5 + [105] * 3, 100, Kp=1, setpoint={"rate": 3}) == [3, 6, 9, 10, 10, 7, 5, 5]


def test_a_ramp_of_far_under_a_count_a_sample_keeps_its_rate():
    assert run([1000] * 10_000, 0, Kp=1, setpoint={"rate": 0.0013})[-1] == 13


@pytest.mark.parametrize("time", [0.4, 7, 300])
def test_a_first_order_set_point_is_an_exponential_and_arrives(time):
    u = run([10_000] * 4000, 0, Kp=1, setpoint={"time_constant": time})
    assert u == pytest.approx(10_000 * -np.expm1(-np.arange(1, 4001) / time), abs=4)
    assert u[-1] == 10_000


@pytest.mark.parametrize("length", [3, 5])
def test_the_median(length):
    padded = np.concatenate([[NOISE[0]] * (length - 1), NOISE])
    expected = signal.medfilt(padded, length)[length // 2 : -(length // 2)]
    assert run(0, NOISE, Kp=-1, measurement={"median": length}) == expected.tolist()


def test_the_low_pass_has_no_start_up_step_and_no_dead_zone():
    pole, y = np.exp(-1 / 20), np.concatenate([[5000], 5000 + NOISE, [5001] * 400])
    u = run(0, y, Kp=-1, measurement={"time_constant": 20})
    assert u == pytest.approx(5000 + signal.lfilter([1 - pole], [1, -pole], y - 5000), abs=1.1)
    assert (u[0], u[-1]) == (5000, 5001)


def test_the_average_gives_one_sample_for_its_readings_and_rounds_to_even():
    y = [1, 1, 2, 2, 2, 2, 3, 3, -32768, -32768, -32768, -32768, 7]
    assert run(0, y, Kp=-1, measurement={"average": 4}) == [2, 2, -32768]
    sampling = design(Kp=1, timing={"clock": 1000, "Ts": 1}, measurement={"average": 16}).sampling
    assert (sampling.clocks_per_strobe, sampling.clocks_per_sample) == (62, 992)


def test_the_four_point_impulse_response_is_the_published_row():
    Kp, ci, cd, size = 2, 0.25, 3, 600
    u = run(
        [0, size] + [0] * 6,
        0,
        Kp=Kp,
        Ti=1 / ci,
        Td=cd,
        IFormula="BackwardEuler",
        derivative={"difference": "four_point"},
    )
    row = [1 + ci + cd / 6, -1 + cd / 3, -cd, cd / 3, cd / 6, 0, 0]
    assert np.diff(u).tolist() == [round(Kp * size * weight) for weight in row]


@pytest.mark.parametrize(
    ("kind", "taps"),
    [
        ("four_point", np.array([1, 3, -3, -1]) / 6),
        ("seven_tap", np.array([-1 / 16, 0, 1, 0, -1, 0, 1 / 16]) / 1.625),
    ],
)
@pytest.mark.parametrize(("Tf", "c"), [(0, 1), (3, 0.5)])
def test_the_differences_keep_the_meaning_of_Kd(kind, taps, Tf, c):
    keys = {"Kp": 1, "Kd": 6, "Tf": Tf, "c": c, "derivative": {"difference": kind}}
    r = np.concatenate([[0], NOISE])
    expected = r + 6 * c * signal.lfilter(taps, [1 + Tf, -Tf], r)
    assert run(r, 0, **keys) == pytest.approx(expected, abs=0.6)
    ramp = 9000 - 10 * np.arange(60)
    u = run(0, ramp, **keys) + ramp
    assert (u[0], u[-1]) == (0, 6 * 10)


def test_the_band_includes_its_edge():
    assert run([5, 6, -6, -5, -2, 0], 0, Ki=1, integrator={"band": 5}) == [0, 5, 5, 5, 0, -2]


def test_the_leak_bounds_the_gain_and_forgets_everything():
    u = run([100] * 3000 + [0] * 4000, 0, Ki=0.5, integrator={"leak": 200})
    assert u[2999] == pytest.approx(100 * 0.5 * 200, rel=0.004)
    assert u[3200] == pytest.approx(u[3000] / np.e, rel=0.002)
    assert u[-1] == 0


def test_a_slow_leak_has_no_dead_zone():
    keys = {"Ki": 1, "integrator": {"leak": 1e5, "initial": 100}}
    assert run([0] * 10_001, 0, **keys)[-1] == round(100 * np.exp(-0.1))


def test_the_leak_goes_to_the_physical_zero():
    made = refined(Ki=1e-4, integrator={"leak": 10, "initial": 70.0}, output={"range": [0, 100]})
    assert made.output.value(GoldenModel(made).run([0] * 300, 0)[-1]) == 0


def test_a_freeze_lasts_its_time_from_the_last_trigger():
    freeze = [0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0]
    u = run(1, 0, {"freeze": freeze}, Ki=1, integrator={"freeze": 3})
    assert u == [0, 1, 1, 1, 1, 2, 3, 3, 3, 3, 3, 4]


def test_simpsons_rule_and_its_warning():
    made = refined(Ki=0.9, integrator={"rule": "simpson"})
    expected = signal.lfilter(np.array([1, 4, 1]) / 3 * made.gains["ki"], [1, 0, -1], NOISE)
    assert GoldenModel(made).run(NOISE, 0) == pytest.approx(expected, abs=0.6)
    assert "z = -1" in made.warnings[0]


def test_simpsons_ringing_is_bounded_and_stops_under_hold():
    keys = {"Ki": 1e-3, "integrator": {"rule": "simpson"}, "hardware": {"features": ["hold"]}}
    u = run([30_000, -30_000] * 2000, 0, {"hold": [0] * 3990 + [1] * 10}, **keys)
    assert 300 < np.ptp(u[3900:3990]) < 400
    assert np.ptp(u[3990:]) == 0


def test_the_model_is_the_lagged_output_plus_the_error_over_its_gain():
    u = run(NOISE, 0, Kp=2, integrator={"model_gain": 4, "model_time_constant": 30})
    pole = np.exp(-1 / 30)
    assert u == pytest.approx(2.25 * NOISE + signal.lfilter([0, 1 - pole], [1, -pole], u), abs=0.6)


def test_the_model_does_not_wind_up_while_the_loop_is_open():
    keys = {"Kp": 2, "integrator": {"model_gain": 4, "model_time_constant": 30}}
    keys |= {"output": {"limits": [-500, 500]}, "hardware": {"features": ["manual"]}}
    assert run([9000] * 5000 + [-4], 0, **keys)[-1] == 500 - 9
    manual = {"manual": [1] * 5000 + [0], "u_manual": 120}
    assert run([9000] * 5000 + [0], 0, manual, **keys)[-1] == 120


def test_the_deadband_holds_small_changes_and_passes_a_rail():
    keys = {"Kp": 1, "output": {"deadband": 5, "limits": [-20, 20]}}
    assert run([4, 5, 9, 1, 0, 18, 20, 16], 0, **keys) == [0, 5, 5, 5, 0, 18, 20, 20]


def test_an_offset_does_not_apply_to_a_difference():
    scale = {"bits": 8, "range": [100, 356]}
    made = refined(Kp=1, Ki=1, input=scale, output=scale | {"deadband": 2}, integrator={"band": 3})
    assert (made.coefficients["deadband"], made.coefficients["band"]) == (2, 3)


def test_the_slew_limit_keeps_a_fractional_rate():
    assert run([10] * 6 + [0] * 2, 0, Kp=1, output={"slew_rate": 2.25}) == [
        2,
        5,
        7,
        9,
        10,
        10,
        8,
        6,
    ]
    assert run([1000] * 2000, 0, Kp=1, output={"slew_rate": 0.01})[-1] == 20


@pytest.mark.parametrize("anti_windup", ["conditional", "back_calculation"])
@pytest.mark.parametrize("output", [{}, {"deadband": 7}])
def test_the_integrator_does_not_run_ahead_of_the_slew_limit(anti_windup, output):
    made = refined(Ki=1, output={"slew_rate": 2} | output, integrator={"anti_windup": anti_windup})
    u = GoldenModel(made).run([50] * 200 + [-50] * 30, 0)
    assert u[199] > 390
    assert u.argmax() < 208


def test_new_limits_win_over_the_slew_limit_and_the_deadband():
    output = {"slew_rate": 1, "deadband": 50, "limits": [-100, 100], "initial": 90}
    made = refined(Kp=1, output=output, hardware={"coefficients": "ports"})
    model = GoldenModel(made)
    model.retune(made.coefficients_for(made.controller, limits=(-100, 60)))
    assert model.step(90, 0) == 60


def test_feed_forward_in_physical_units():
    """u = 1.5 + 0.2 r + 3 r' + 40 r'' for r = 21 + t^2 / 8, where differences are exact."""
    made = design(
        Kp=1e-9,
        timing={"clock": 4096, "Ts": 0.5},
        input={"bits": 12, "range": [0, 128]},
        output={"bits": 16, "range": [0, 100]},
        feedforward={"bias": 1.5, "setpoint": 0.2, "velocity": 3, "acceleration": 40},
    )
    t = np.arange(30) * 0.5
    r = 21 + t**2 / 8
    u = GoldenModel(made).run([made.input.count(each, "r") for each in r], 0)
    expected = 1.5 + 0.2 * r + 3 * (t - 0.25) / 4 + 40 / 4
    assert made.output.value(u)[2:] == pytest.approx(expected[2:], rel=1e-3)
    assert made.output.value(u[0]) == pytest.approx(1.5 + 0.2 * 21, abs=0.01)


def test_a_slow_ramp_gives_a_smooth_velocity():
    u = run([5] * 600, 0, Kp=1e-6, setpoint={"rate": 0.01}, feedforward={"velocity": 1000})
    assert (set(u[:499]), set(u[502:])) == ({10}, {0})


def scheduled(by, **keys):
    levels = {} if by == "port" else {"levels": [100, 200], "hysteresis": 10}
    rows = [{"Kp": 2, "Ki": 1e-6}, {"Kp": 5, "Ki": 1e-6}]
    return refined(Kp=1, Ki=1e-6, schedule={"by": by, "rows": rows, **levels}, **keys)


@pytest.mark.parametrize(("by", "side"), [("measurement", "y"), ("setpoint", "r"), ("error", "r")])
def test_rows_change_past_their_level_by_the_hysteresis(by, side):
    model, rows = GoldenModel(scheduled(by)), []
    for value in np.repeat([100, 90, 89, 109, 110, 209, 210, 190, 0], 2).tolist():
        model.step(**{"r": 0, "y": 0, side: value})
        rows.append(model.outputs["row"])
    assert rows[::2] == [1, 1, 0, 0, 1, 1, 2, 2, 0]


def test_a_change_of_row_does_not_bump_and_swallows_no_step():
    u = GoldenModel(scheduled("port")).run([50, 50, 50, 51], 0, select=[0, 2, 2, 2])
    assert u.tolist() == [50, 50, 50, 55]
    assert GoldenModel(scheduled("setpoint")).run([50, 150, 150], 0).tolist() == [50, 250, 250]


@pytest.mark.parametrize("by", ["measurement", "setpoint", "error", "output"])
@pytest.mark.parametrize("difference", ["two_point", "four_point"])
def test_equal_rows_are_no_schedule_at_all(by, difference):
    keys = {"Kp": 1.7, "Ki": 0.03, "Kd": 2, "Tf": 1, "b": 0.5, "output": {"limits": [-900, 900]}}
    keys |= {"derivative": {"difference": difference}}
    table = {"by": by, "levels": [-50, 80], "rows": [{}, {}]}
    assert run(NOISE[::-1], NOISE, **keys, schedule=table) == run(NOISE[::-1], NOISE, **keys)


@pytest.mark.parametrize("limits", [[-30_000, 30_000], [-400, 400]])
def test_a_spike_through_other_rows_leaves_nothing(limits):
    model = GoldenModel(scheduled("measurement", output={"limits": limits}))
    model.run(500, [0, 0, 900, 150, 0])
    assert model.step(50, 0) == 50


def test_on_a_steady_ramp_the_derivatives_change_does_not_bump_either():
    table = {"by": "measurement", "levels": [100], "rows": [{"Kp": 3, "Kd": 40}]}
    u = run(0, np.arange(0, 200, 5), Kp=1, Ki=1e-6, Kd=10, schedule=table)
    assert np.diff(u)[1:].tolist() == [-5] * 18 + [-15] * 20


def test_a_change_at_a_rail_stays_there_and_does_not_wind_up():
    table = {"by": "port", "rows": [{"Kp": 2}]}
    model = GoldenModel(refined(Kp=20, Ki=1e-6, schedule=table, output={"limits": [-300, 300]}))
    assert model.run([100, 100, 100, 99], 0, select=[0, 0, 1, 1]).tolist() == [300, 300, 300, 298]


def test_rows_and_channels_keep_the_gains_that_they_leave_out():
    base = {"Kp": 2, "Ti": 8}
    row = refined(**base, schedule={"by": "port", "rows": [{"Kp": 4}]}).rows[1]
    made = refined(**base, hardware={"channels": 2}, channel=[{"number": 1, "Ti": 2}])
    assert (row.Kp, row.Ti, made.on_channel(1).controller.Kp) == (4, 8, 2)
    odd = refined(**base, schedule={"by": "port", "rows": [{"Kp": -1, "Kd": 0}]})
    assert [each[:30] for each in odd.warnings] == [
        "Row 1 of the schedule has no i",
        "Row 1 of the schedule has gain",
    ]


@pytest.mark.parametrize("time", [0.25, 0.6, 3, 1e4])
@pytest.mark.parametrize("coefficients", ["fixed", "ports"])
def test_a_time_constant_is_held_to_a_thousandth(time, coefficients):
    made = refined(
        Kp=1, measurement={"time_constant": time}, hardware={"coefficients": coefficients}
    )
    assert -1 / np.log1p(-made.gains["y_alpha"]) == pytest.approx(time, rel=1e-3)
    for other in (max(0.25, time / 4), 4 * time) if coefficients == "ports" else ():
        assert made.settings["y_alpha"].integer(other, 1) > 0


def test_an_array_of_controllers_gives_rows_or_channels():
    array, keys = pid([1, 3], [2, 4]), {"clock": "1 MHz", "Ts": "1 ms"}
    table = Design.from_controller(array, **keys, schedule={"by": "port"})
    assert GoldenModel(table).run(100, 0, select=1).tolist() == [300]
    several = Design.from_controller(array, **keys, hardware={"channels": 2})
    assert GoldenModel(several).run(100, 0, channel=[1, 0]).tolist() == [300, 100]


def cascade(sign=1, **keys):
    outer = {"ratio": 3, "controller": {"Kp": 0, "Ki": 1 / 3}}
    return refined(Kp=sign, output={"limits": [-25, 25]}, outer=outer, **keys)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_outer_loop_runs_at_its_ratio_and_stops_at_the_inner_rail(sign):
    model = GoldenModel(cascade(sign))
    assert (sign * model.run([10] * 300, 0, y_outer=0))[:10].tolist() == [0] * 3 + [10] * 3 + [
        20
    ] * 3 + [25]
    assert model.outputs["r_inner"] == 40
    assert (sign * model.run([-10] * 9, 0, y_outer=0))[::3].tolist() == [25, 25, 20]


def test_in_manual_mode_the_outer_loop_follows_the_inner_measurement():
    model = GoldenModel(cascade(hardware={"features": ["manual"]}))
    model.run([500] * 9, 77, y_outer=0, manual=1)
    model.run(0, 77, y_outer=0)
    assert model.outputs["r_inner"] == 77


@pytest.mark.parametrize(
    "keys",
    [
        {"Ki": 0.05, "integrator": {"leak": 40}, "measurement": {"time_constant": 3}},
        {"Kd": 3, "Tf": 2, "derivative": {"difference": "seven_tap"}},
        {"integrator": {"model_gain": 2, "model_time_constant": 25}},
    ],
)
def test_the_frequency_response_is_that_of_the_model(keys):
    made, w = refined(Kp=0.7, **keys), np.array([0.1, 0.9, 2.5])
    impulse = FloatModel(made).run(0, [0, -1000] + [0] * 1500)[1:] / 1000
    measured = signal.freqz(np.diff(impulse, prepend=0), [1, -1], w)[1]
    law = made.law_for(made.coefficients)
    assert controller_response(law, w, refinements_of(made)) == pytest.approx(measured, rel=1e-4)


@pytest.mark.parametrize("seed", range(1, 41))
def test_u_stays_within_its_limits_with_any_blocks(seed):
    made, rng = random_design(seed, refined=True), np.random.default_rng(seed)
    inputs = made.config.inputs.items()
    columns = {
        name: rng.integers(f.lowest, f.highest + 1, 320) for name, f in inputs if name != "channel"
    }
    u = GoldenModel(made).run(**columns)
    assert made.coefficients["u_min"] <= u.min() <= u.max() <= made.coefficients["u_max"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"integrator": {"band": 5}}, "needs an integrator"),
        ({"integrator": {"model_gain": 2}}, "both model_gain"),
        ({"Ki": 1, "integrator": {"model_gain": 2, "model_time_constant": 1}}, "replaces the"),
        ({"integrator": {"model_gain": -2, "model_time_constant": 1}}, "differ in sign"),
        ({"Ki": 1, "IFormula": "ForwardEuler", "integrator": {"rule": "simpson"}}, "Trapezoidal"),
        ({"measurement": {"average": 6}}, "power of two"),
        ({"measurement": {"median": 4}}, "1, 3 or 5"),
        ({"output": {"deadband": 1e6}}, "output.deadband .* outside"),
        ({"output": {"slew_rate": -1}}, "above 0"),
        ({"setpoint": {"rate": 1e-25}}, "too far from 1"),
        ({"feedforward": {"bias": 1e6}}, "feedforward.bias .* outside"),
        ({"schedule": {"by": "error", "rows": [{"Kp": 1}]}}, "one level for each row"),
        (
            {"Ki": 1, "schedule": {"by": "port", "rows": [{"Ti": 1}]}},
            "Row 1 of the schedule: .*no Kp",
        ),
        ({"schedule": {"by": "port", "rows": {"Kp": 1}}}, r"\[\[schedule.rows\]\]"),
        ({"schedule": {"by": "error", "rows": [{"Kp": 1}] * 2, "levels": [2, 1]}}, "do not rise"),
        ({"outer": {"controller": {"Kp": 1, "Kd": 1}}}, r"\[outer\]: .*non-causal"),
        ({"outer": {"controller": {"Kq": 1}}}, "outer.controller.Kq is not a known key"),
        ({"outer": {"controller": {"Kp": 1}, "limits": [0, 1e6]}}, r"\[outer\]: outer.limits"),
        ({"setpoint": {"time_constant": 0.2}}, "under a quarter of Ts"),
        ({"setpoint": {"rate": "5 degC/min"}}, "and in seconds"),
        ({"Ki": 1, "integrator": {"band": 0.3}}, "under one count"),
        (
            {"schedule": {"by": "error", "rows": [{}], "levels": [9], "hysteresis": 7e4}},
            "both ways",
        ),
        ({"hardware": {"channels": 2}, "channel": [{"number": 1, "setpoint": 1e6}]}, "Channel 1"),
        ({"hardware": REGISTERS, "autotune": {"amplitude": 4e4, "time": 9}}, "half the span"),
        ({"hardware": REGISTERS, "autotune": RELAY | {"hysteresis": 5, "deviation": 2}}, "never"),
        ({"autotune": {"amplitude": 1, "time": 1}}, "registers"),
        ({"hardware": {"channels": 65}}, "64"),
        ({"hardware": {"channels": 2}, "channel": [{"number": 2}]}, "Give each once"),
        ({"hardware": {"channels": 2}, "output": {"deadband": 2}}, "cannot have the deadband"),
    ],
)
def test_what_cannot_be_built_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        refined(Kp=1, **keys)


def test_blocks_need_clocks_and_auto_allows_for_them():
    with pytest.raises(InputError, match="with its blocks, which needs 10"):
        design(Kp=1, measurement={"median": 3})
    keys = {"Kp": 1, "timing": {"clock": 40, "Ts": 1}}
    assert design(**keys).schedule.architecture == "serial"
    assert design(**keys, setpoint={"time_constant": 9}).schedule.architecture == "shared"


def test_rounding_to_whole_counts_and_samples_is_not_silent():
    found = refined(Ki=1, output={"deadband": 1.5}, integrator={"freeze": 0.2}).warnings
    assert [each.split(":")[0] for each in found] == [
        "integrator.freeze is 1 s, not 200 ms",
        "output.deadband is 2 counts, not 1.5 counts",
    ]


def test_a_batch_refuses_blocks():
    with pytest.raises(InputError, match="without blocks"):
        Batch([refined(Kp=1, measurement={"median": 3})])


def test_nested_sections_may_be_in_any_case(tmp_path):
    text = "controller.Kp = 1\ntiming = {clock = 4096, Ts = 1}\n[Outer.Controller]\nKP = 2\n"
    (tmp_path / "a.toml").write_text(text + "[Schedule]\nBy = 'Port'\n[[Schedule.Rows]]\nkp = 3\n")
    spec = load_spec(tmp_path / "a.toml")
    assert (spec.outer.controller.Kp, spec.schedule.rows[0].Kp) == (2, 3)


@pytest.mark.parametrize("seed", range(12))
def test_the_added_terms_keep_the_error_bound(seed):
    rng = np.random.default_rng(seed)
    gains = dict(zip(("Kp", "Ki", "Kd"), (10 ** rng.uniform(-2, 0.5, 3)).tolist(), strict=True))
    made = refined(
        **gains,
        Tf=seed % 3,
        c=0.3 * (seed % 4),
        derivative={"difference": ("four_point", "seven_tap")[seed % 2]},
        integrator={"rule": "simpson", "leak": 50},
        feedforward={"setpoint": 0.37, "acceleration": -1.3, "bias": 0.3},
    )
    r, y = rng.integers(-200, 200, (2, 300))
    errors = GoldenModel(made).run(r, y) - FloatModel(made).run(r, y)
    assert np.abs(errors).max() <= made.error_bound < 1


def test_a_model_retunes_the_channel_that_it_steps():
    made = refined(Kp=1, hardware={"channels": 3, "coefficients": "ports"}).on_channel(2)
    model = GoldenModel(made)
    model.retune(made.coefficients_for(pid(3)))
    assert (model.step(10, 0), model.step(10, 0, channel=0)) == (30, 10)


def test_the_leak_aims_at_0_however_far_off_that_lies():
    keys = {"Kp": 0.01, "Ki": 0.001, "output": {"bits": 12, "range": [1000.0, 1010.0]}}
    made = refined(**keys, input={"bits": 4}, integrator={"leak": 1000.0, "initial": 1009.0})
    u = [made.output.value(count) for count in GoldenModel(made).run(r=[0] * 2000, y=0)]
    assert u[5] == pytest.approx(1009 * np.exp(-5 / 1000), abs=0.01)
    assert set(u[20:]) == {1000}


def test_two_blocks_cannot_share_a_coefficient(monkeypatch):
    class Copy(Lowpass):
        title = "copy"

    monkeypatch.setattr(order, "BLOCKS", (*order.BLOCKS, Copy))
    with pytest.raises(RuntimeError, match="The low-pass and the copy both have 'y_alpha'"):
        refined(Kp=1, measurement={"time_constant": 5})
