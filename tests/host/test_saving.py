"""`live save`: the spec gets the values in use, keeps all else, and still reaches the board."""

import tomllib

import pytest

from fake_board import FakeBoard
from pidfpga.host import LiveLoop
from pidfpga.model import Design, InputError

REST = """
[timing]
clock = "1 MHz"
Ts = "1 ms"

[input]
bits = 12
range = [0.0, 100.0]

[output]
bits = 12
range = [0.0, 100.0]
limits = [0, 60.0]   # the heater's rating

[hardware]
coefficients = "registers"
baud = 125000
"""


class Saved:
    def __init__(self, folder, controller, more=""):
        self.path = folder / "loop.toml"
        self.text = f"[controller]\n{controller}\n{REST}{more}"
        self.path.write_text(self.text)
        self.board = FakeBoard(Design.from_file(self.path))

    def loop(self, channel=0):
        return LiveLoop(Design.from_file(self.path), self.board, channel=channel)

    def save(self):
        self.changes = self.loop().save(self.path)
        self.loop().close()
        return tomllib.loads(self.path.read_text())


@pytest.mark.parametrize(
    ("controller", "change", "expected"),
    [
        ("Kp = 2\nKi = 20.12345678", {"Kp": 2.37}, {"Kp": 2.37, "Ki": 20.12345678}),
        ("Kp = 8\nTi = '100 ms'", {"Kp": 12}, {"Kp": 12, "Ti": "100 ms"}),
        ("Kp = 8\nTi = '100 ms'", {"Ti": 0.25}, {"Kp": 8, "Ti": "250 ms"}),
        ("Kp = 8\nTi = 0.1", {"Ki": 0}, {"Kp": 8, "Ti": float("inf")}),
        ("Kp = 8\nTi = 0.1", {"Ki": -40}, {"Kp": 8, "Ki": -40}),
        ("Kp = 2\nKi = 1200\nTimeUnit = 'minutes'", {"Ki": 30}, {"Kp": 2, "Ki": 1800}),
        ("Kp = 2\nTi = 0.1\nTimeUnit = 'minutes'", {"Ti": 9}, {"Kp": 2, "Ti": 0.15}),
        ("Kc = 2\ntau_i = 0.1", {"Kp": 3}, {"Kc": 3, "tau_i": 0.1}),
        ("q0 = 2\nq1 = -1.98", {"Ts": "2 ms"}, {"q0": 2, "q1": -1.96}),
        (
            "numerator = [2, -1.98]\ndenominator = [1, -1]",
            {"Ki": 40},
            {"numerator": [2, -1.96], "denominator": [1, -1]},
        ),
        ("Kp = 2\nKi = 20\nc2d = 'tustin'", {"Kp": 3}, {"Kp": 3, "Ki": 20}),
        ("Kp = 2\nKi = 20\nb = 0.8", {"b": 0}, {"Kp": 2, "Ki": 20, "b": 0}),
    ],
)
def test_gains_are_written_in_the_form_and_unit_of_the_spec(controller, change, expected, tmp_path):
    rig = Saved(tmp_path, controller)
    rig.loop().tune(**change)
    found = rig.save()["controller"]
    assert {key: found[key] for key in found.keys() - {"TimeUnit", "IFormula"}} == expected
    running, rebuilt = rig.loop().controller, Design.from_file(rig.path)
    law = rebuilt.law_for(rebuilt.coefficients)
    assert (law.Kp, law.Ki) == pytest.approx((running.Kp, running.Ki), rel=1e-3)
    assert law.IFormula == running.IFormula


def test_only_the_changed_values_are_touched(tmp_path):
    rig = Saved(tmp_path, "KP = 2.00   # tuned in the café\nki = 2e1")
    rig.path.write_bytes(rig.text.replace("\n", "\r\n").encode("cp1252"))
    rig.path.chmod(0o640)
    assert rig.loop().save(rig.path) == []
    rig.loop().tune(Kp=2.5, limits=(0, 75))
    changes = rig.loop().save(rig.path)
    expected = rig.text.replace("2.00", "2.5").replace("60.0", "75.0")
    assert rig.path.read_bytes() == expected.replace("\n", "\r\n").encode("cp1252")
    assert rig.path.stat().st_mode & 0o777 == 0o640
    assert changes[:3] == [
        "  [controller]",
        "- KP = 2.00   # tuned in the café",
        "+ KP = 2.5   # tuned in the café",
    ]


def test_a_saved_spec_reaches_the_running_board_and_the_next_build(tmp_path):
    rig = Saved(tmp_path, "Kp = 8\nKi = 20")
    rig.loop().tune(Kp=20, Ts="3 ms", then={"setpoint": 45})
    spec = rig.save()
    assert (spec["timing"]["Ts"], spec["board"]["setpoint"]) == ("3 ms", 45)
    assert spec["built"] == {"controller.Kp": 8, "timing.Ts": "0.001 s"}
    rig.loop().tune(Kp=1.5)
    assert rig.save()["built"] == spec["built"]

    rig.board = FakeBoard(Design.from_file(rig.path))
    assert (rig.loop().controller.Kp, rig.loop().Ts) == pytest.approx((1.5, 3e-3))
    rig.loop().tune(Kp=1.6)
    assert "built" not in rig.save()


def test_the_spec_may_have_sections_that_the_design_in_hand_lacks(tmp_path):
    rig = Saved(tmp_path, "Kp = 8\nKi = 20")
    loop = rig.loop()
    loop.tune(Kp=20)
    rig.path.write_text(rig.text + "[plant]\ngain = 2.0\ntime_constants = [1.0]\n")
    loop.save(rig.path)
    assert rig.save()["built"] == {"controller.Kp": 8}


def test_built_does_not_let_another_board_in(tmp_path):
    rig = Saved(tmp_path, "Kp = 8\nKi = 20")
    rig.loop().tune(Kp=20)
    rig.save()
    loop = rig.loop()
    rig.path.write_text(rig.path.read_text().replace("100.0", "200.0"))
    for call in (rig.loop, lambda: loop.save(rig.path)):
        with pytest.raises(InputError, match="built from another spec"):
            call()


def test_rows_that_inherit_keep_their_gains(tmp_path):
    more = "[schedule]\nby = 'setpoint'\nlevels = [20, 70]\nrows = [{Kp = 1.0}, {Ki = 5.0}]\n"
    rig = Saved(tmp_path, "Kp = 2\nKi = 20", more)
    rig.loop().tune(Kp=3, Ki=30, settings={"row2.level": 80})
    assert rig.save()["schedule"] == {
        "by": "setpoint",
        "levels": [20, 80],
        "rows": [{"Kp": 1, "Ki": 20}, {"Kp": 2, "Ki": 5}],
    }


def test_each_channel_gets_its_own_values(tmp_path):
    rig = Saved(tmp_path, "Kp = 2\nKi = 20\nb = 0.5", "channels = 3\n")
    rig.loop(0).tune(Kp=3)
    rig.loop(2).tune(limits=(10, 60), then={"setpoint": 33})
    spec = rig.save()
    assert spec["controller"] == {"Kp": 2, "Ki": 20, "b": 0.5}
    assert spec["channel"] == [
        {"number": 0, "Kp": 3},
        {"number": 2, "limits": [10, 60], "setpoint": 33},
    ]
    rig.loop(1).tune(b=0.7)
    with pytest.raises(InputError, match=r"was not saved: b is from 0\.5"):
        rig.save()


def test_defaults_that_would_move_are_written_down(tmp_path):
    more = "[integrator]\nanti_windup = 'back_calculation'\n[board]\nname = 'icebreaker'\n"
    rig = Saved(tmp_path, "Kp = 2\nKi = 20", more)
    rig.loop().tune(Ki=40, Ts="2 ms")
    spec = rig.save()
    assert (spec["integrator"]["Tt"], spec["board"]["pwm_rate"]) == ("100 ms", "1000 Hz")


def test_a_copy_leaves_the_spec_and_a_term_of_zero_is_left_out(tmp_path):
    rig = Saved(tmp_path, "Kp = 2\nKi = 20", "[feedforward]\nbias = 5.0\nsetpoint = 0.5\n")
    rig.loop().tune(settings={"feedforward.bias": 0, "feedforward.setpoint": 0})
    rig.loop().save(rig.path, tmp_path / "copy.toml")
    assert rig.path.read_text() == rig.text
    rig.path = tmp_path / "copy.toml"
    assert rig.save()["feedforward"] == {"bias": 0}
    assert rig.changes == []
