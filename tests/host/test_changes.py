"""A change reaches what it names and nothing else. Each call has a connection of its own."""

import math
import random

import pytest

from fake_board import FakeBoard
from pidfpga.host import LinkError, LiveLoop, switch_off
from pidfpga.model import Design, InputError, pid, pid2
from pidfpga.model.design.readback import Bracket
from pidfpga.model.registers.map import Mode
from support import CASES, EXAMPLES

TUNABLE, HEATER = EXAMPLES / "tunable.toml", CASES / "tunable-heater.toml"
SCHEDULED, CHANNELS = CASES / "scheduled.toml", CASES / "three-channels.toml"
STANDARD = {"Ki": None, "Kd": None, "Tf": None, "Ti": 0.1, "Td": 0.01, "N": 2.0}
OUTER = {"controller": {"Kp": 2.0, "Ti": 0.5, "b": 0.5}, "input": {"range": [0.0, 200.0]}}


class Rig:
    def __init__(self, path, with_plant=False, **sections):
        self.design = Design.from_file(path).replace(**sections)
        if not with_plant:
            self.design = self.design.replace(plant=None)
        self.board = FakeBoard(self.design)

    @property
    def loop(self):
        return LiveLoop(self.design, self.board)

    def has(self, **expected):
        law = self.loop.controller
        assert {key: getattr(law, key) for key in expected} == pytest.approx(expected, rel=1e-3)

    def setting(self, key):
        return self.loop.settings[key][0]


def test_a_set_point_leaves_the_gains_of_another_sample_time():
    rig = Rig(TUNABLE)
    rig.loop.tune(Ts="200 us", Ki=0.4)
    rig.loop.tune(then={"setpoint": 1000})
    rig.loop.tune(Kp=0.05)
    rig.has(Kp=0.05, Ki=0.4, Ts=200e-6)


def test_the_filter_and_its_weight_outlast_a_derivative_of_zero():
    rig = Rig(HEATER)
    rig.loop.tune(Tf="8 ms")
    rig.loop.tune(Kd=0)
    rig.loop.tune(c=0.3)
    rig.loop.tune(Ts="2 ms")
    rig.loop.tune(pid(3, 10))
    rig.loop.tune(Kd=0.03)
    rig.has(Kp=3, Ki=10, Kd=0.03, Tf=0.008, c=0.3)


def test_the_weight_b_outlasts_a_gain_of_zero_or_that_is_refused():
    rig = Rig(HEATER, controller={"b": 0.8})
    rig.loop.tune(Kp=0)
    with pytest.raises(InputError, match=r"cannot hold b = 0\.3"):
        rig.loop.tune(b=0.3)
    rig.loop.tune(Kp=1)
    rig.has(b=0.8, Ki=20)
    rig.loop.tune(b=0.3)
    with pytest.raises(InputError, match=r"add b=0\.8"):
        rig.loop.tune(Kp=0)

    # In a schedule the other rows remember it.
    rig = Rig(SCHEDULED)
    rig.loop.tune(b=0.3)
    rig.loop.tune(Kp=0)
    rig.loop.tune(Kp=3)
    rig.has(b=0.3)


def test_a_spec_with_other_values_does_not_bring_them_to_the_board():
    rig = Rig(HEATER, integrator={"anti_windup": "clamp", "limits": [10.0, 60.0]})
    for limits in ([5.0, 90.0], [1.0, 70.0]):
        other = rig.design.replace(integrator={"limits": limits}, controller={"Ki": 19.0})
        LiveLoop(other, rig.board).tune(Kp=3, limits=(0, 80), then={"setpoint": 30})
        assert rig.setting("integrator.limits") == pytest.approx((10, 60), abs=0.03)
        rig.has(Kp=3, Ki=20)

    rig = Rig(HEATER, integrator={"anti_windup": "back_calculation", "Tt": "20 ms"})
    other = rig.design.replace(integrator={"Tt": "25 ms"})
    LiveLoop(other, rig.board).tune(Ts="2 ms")
    assert rig.board.map["kb"].scale.value(rig.board.values[0]["kb"]) == pytest.approx(0.1, 1e-3)


def test_a_default_clamp_follows_the_limits_and_every_row(caplog):
    rig = Rig(SCHEDULED, integrator={"anti_windup": "clamp"}, output={"limits": [0.0, 90.0]})
    rig.loop.tune(limits=(10, 50), settings={"row1.Kp": 4.5})
    # I also carries (1 - b) Kp r, for r up to 100.
    assert rig.setting("integrator.limits") == pytest.approx((10, 50 + 0.2 * 4.5 * 100), abs=0.1)
    assert not caplog.text
    rig.loop.tune(settings={"integrator.limits": (0, 50)})
    rig.loop.tune(limits=(0, 55))
    assert rig.setting("integrator.limits") == (0, 50)
    assert "stay at 0 to 50" in caplog.text


def test_the_default_clamp_of_a_channel_follows_its_own_gain():
    own = {"channel": [{"number": 2, "Kp": 2.5}], "integrator": {"anti_windup": "clamp"}}
    rig = Rig(CHANNELS, controller={"b": 0.5}, **own)
    rig.loop.tune(Kp=2.8)
    assert rig.setting("integrator.limits") == pytest.approx((0, 100 + 0.5 * 2.8 * 100), abs=0.1)


def test_kp_keeps_the_times_of_a_standard_form():
    rows = {"rows": [{"Kp": 1.0}, {"Kp": 4.0, "Ki": 8.0}]}
    rig = Rig(SCHEDULED, controller=STANDARD, schedule=rows, outer=OUTER)
    rig.loop.tune(Kp=4, settings={"row1.Kp": 2, "row2.Kp": 2, "outer.Kp": 3})
    rig.has(Ki=40, Kd=0.04, Tf=0.005)
    found = [rig.setting(key) for key in ("row1.Ki", "row2.Ki", "outer.Ki", "outer.b")]
    assert found == pytest.approx([20, 8, 6, 0.5], rel=1e-3)
    rig.loop.tune(Td=0.02)
    rig.has(Ki=40, Kd=0.08, Tf=0.01)
    rig.loop.tune(Kp=2, Ki=30)
    rig.has(Ki=30, Kd=0.08, Tf=0.01)


def test_times_are_in_seconds_and_a_spec_in_minutes_is_told_so(caplog):
    rig = Rig(HEATER, controller={"TimeUnit": "minutes", "Ki": 1200.0, "Kd": 0.0005})
    rig.loop.tune(Kp=3, Tf="6 ms")
    rig.has(Ki=20, Kd=0.03, Tf=0.006)
    assert not caplog.text
    rig.loop.tune(Ki=30)
    rig.has(Ki=30)
    assert "Ki = 30 is taken in seconds, not in the spec's minutes" in caplog.text


def test_weights_reach_every_row():
    rig = Rig(SCHEDULED)
    for change in ({"b": 0, "c": 0}, {"controller": pid2(2, 20, 0.01, 0.005, 0.5, 0.25)}):
        rig.loop.tune(**change)
        held = rig.design.config.as_numbers(rig.board.coefficients())
        b, c = (0, 0) if "b" in change else (0.5, 0.25)
        assert [held["kr"], held["kr_row1"], held["kr_row2"]] == pytest.approx([2 * b, b, 4 * b])
        assert [held["c"], held["c_row1"], held["c_row2"]] == pytest.approx([c] * 3)


@pytest.mark.parametrize("controller", [{}, STANDARD])
def test_rounding_does_not_add_up(controller, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    rig, rng = Rig(HEATER, controller=controller, setpoint={"rate": 50.0}), random.Random(0)
    rig.loop.tune(Kp=math.e, Ki=8 * math.pi, Kd=0.0271828, settings={"setpoint.rate": 44.44444})
    for _ in range(150):
        rig.loop.tune(Ts=rng.randrange(600, 2000) / 1e6, Kp=rng.uniform(1.5, 4))
    rig.loop.tune(Kp=math.e)
    rig.has(Ki=8 * math.pi, Kd=0.0271828, Tf=0.005, c=0.5)
    assert rig.setting("setpoint.rate") == pytest.approx(44.44444, rel=2e-3)


@pytest.mark.parametrize(
    ("low", "high", "simplest"),
    [(0.3999, 0.4001, 0.4), (-1, 3, 0), (-127.2, -124.9, -125), (0.99, 1.2, 1), (3, 3, 3)],
)
def test_the_simplest_number(low, high, simplest):
    assert Bracket(low, high).simplest() == simplest


def test_a_channel_is_chosen_again_after_a_reset_or_another_program():
    rig = Rig(CHANNELS)
    loop = LiveLoop(rig.design, rig.board, channel=2)
    rig.board.reset()
    loop.operate(setpoint=75)
    assert [values["setpoint"] for values in rig.board.values] == [-1229, -1229, 1024]
    rig.loop.tune(Kp=3)
    assert loop.controller.Kp == 2


def test_a_reset_within_a_call_reaches_no_other_channel(monkeypatch):
    rig = Rig(CHANNELS)
    loop, write = LiveLoop(rig.design, rig.board, channel=2), rig.board.write
    monkeypatch.setattr(rig.board, "write", lambda *words: (rig.board.reset(), write(*words)))
    with pytest.raises(LinkError, match="try again"):
        loop.operate(setpoint=75)
    assert not rig.board.commits


@pytest.mark.parametrize("mode", ["off", "manual"])
def test_the_safe_modes_go_first_and_ahead_of_any_wait(mode, monkeypatch):
    rig = Rig(SCHEDULED)
    monkeypatch.setattr("time.sleep", lambda _: rig.board.commits or pytest.fail("it waited"))
    rig.board.values[0]["u"] = 409
    rig.loop.tune(Kp=3, limits=(0, 100), then={"mode": mode, "setpoint": 50})
    first = {"off": {"mode": Mode.OFF}, "manual": {"mode": Mode.MANUAL, "u_manual": 409}}
    assert rig.board.commits[0] == first[mode]
    assert (rig.loop.read().mode, rig.loop.controller.Kp) == (mode, 3)


def test_off_is_done_beside_a_bad_value_which_is_reported():
    rig = Rig(HEATER)
    with pytest.raises(InputError, match=r"(?s)Kp = 1e\+308.*The loop is off"):
        rig.loop.tune(Kp=1e308, Ki=30, then={"mode": "off"})
    assert rig.board.commits == [{"mode": Mode.OFF}]


@pytest.mark.parametrize(("path", "channel"), [(HEATER, 0), (CHANNELS, 0), (CHANNELS, 2)])
def test_off_needs_no_design_and_commits_nothing_else(path, channel):
    board = Rig(path).board
    board.channel, board.staged = len(board.values) // 2, {"u_max": -2000}
    with pytest.raises(InputError, match="no channel 3"):
        switch_off(board, channel=3)
    switch_off(board, channel=channel)
    assert board.commits == [{"mode": Mode.OFF}]
    assert [n for n, values in enumerate(board.values) if values["mode"] == Mode.OFF] == [channel]


@pytest.mark.parametrize(
    ("path", "sections", "change", "part"),
    [
        (TUNABLE, {}, {"Kp": -0.05}, ""),
        (TUNABLE, {}, {"Kp": 0.04, "Ki": 1}, None),
        (HEATER, {"plant": {"dead_time": "10 ms"}}, {"Ts": "2 ms", "Kp": 7.9}, ""),
        (SCHEDULED, {}, {"settings": {"row2.Kp": -4}}, "row 2"),
        (CHANNELS, {}, {"Kp": -2}, "channel 0"),
        (CHANNELS, {"channel": [{"number": 1, "Kp": -2.0}]}, {"Kp": 3}, None),
        (
            HEATER,
            {"outer": OUTER | {"plant": {"gain": 0.1, "time_constants": [1.0]}}},
            {"settings": {"outer.Kp": -2}},
            "outer loop",
        ),
    ],
)
def test_unstable_values_are_taken_with_a_warning(path, sections, change, part, caplog):
    rig = Rig(path, with_plant=True, **sections)
    rig.loop.tune(**change)
    assert rig.board.commits
    assert ("unstable" in caplog.text) == (part is not None)
    assert (part or "") in caplog.text


RELAY = {"autotune": {"amplitude": 5.0, "time": 1.0, "deviation": 4.0}}
MODEL = {"controller": {"Ki": 0.0}, "integrator": {"model_gain": 2.0, "model_time_constant": 0.1}}
TRACKED = {"integrator": {"anti_windup": "back_calculation", "Tt": "2 ms"}}


@pytest.mark.parametrize(
    ("path", "sections", "change", "words"),
    [
        (SCHEDULED, {}, {"settings": {"row1.level": 90}}, "not below row2.level"),
        (SCHEDULED, {}, {"settings": {"row2.level": 20}}, "not above row1.level"),
        (SCHEDULED, {}, {"settings": {"schedule.hysteresis": 25}}, "both ways"),
        (SCHEDULED, {}, {"settings": {"row1.Kp": 1e308}}, "row1: Kp = .* out of range"),
        (SCHEDULED, {}, {"settings": {"row1.Kp": 900}}, "row1.Kp = 900 is outside"),
        (SCHEDULED, {}, {"settings": {"row1.kp": 1, "row1.Kp": 2}}, "twice"),
        (SCHEDULED, {}, {"settings": {"row1.level": 1e308}}, "out of range"),
        (TUNABLE, {}, {"Kp": math.nan}, "out of range"),
        (TUNABLE, {}, {"Kp": 10**400}, "not a number"),
        (TUNABLE, {}, {"Ts": math.inf}, "out of range"),
        (TUNABLE, {}, {"limits": (0, 1e308)}, "out of range"),
        (TUNABLE, {}, {"limits": (1,)}, "two numbers"),
        (TUNABLE, {}, {"then": {"setpoint": "high"}}, "not a number"),
        (TUNABLE, {}, {"then": {"integral": 30}}, "a preset can load"),
        (TUNABLE, {}, {"c": 0.5}, "needs a derivative"),
        (TUNABLE, {}, {"Tf": "1 ms"}, "needs a derivative"),
        (TUNABLE, {}, {"Ti": -1}, "Ti"),
        (HEATER, {"controller": STANDARD}, {"Kp": 0}, "cannot hold Ti"),
        (HEATER, RELAY, {"settings": {"autotune.hysteresis": 5}}, "not below"),
        (HEATER, RELAY, {"settings": {"autotune.amplitude": 60}}, "over half"),
        (HEATER, MODEL, {"Kp": -2}, "differ in sign"),
        (HEATER, TRACKED, {"Ts": "3 ms"}, "Tt = 2 ms"),
    ],
)
def test_what_a_spec_could_not_say_is_refused(path, sections, change, words):
    rig = Rig(path, **sections)
    with pytest.raises(InputError, match=words):
        rig.loop.tune(**change)
    assert not rig.board.commits


def test_the_integral_that_is_shown_can_be_set(caplog):
    rig = Rig(HEATER, output={"range": None, "unit": None})
    rig.loop.operate(integral=12.37)
    assert (rig.board.commits, "integral is 12" in caplog.text) == ([{"i_preset": 12}], True)

    rig = Rig(SCHEDULED)
    register = rig.board.map["integral"]
    rig.board.values[0]["integral"] = round(register.scale.exact(131.2345678))
    rig.loop.operate(integral=float(f"{rig.loop.read().integral:.6g}"))
    assert not any(rig.board.commits)
