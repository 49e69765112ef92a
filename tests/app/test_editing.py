"""A command that edits a spec changes the meaning of nothing else, and keeps the file as it was."""

import random
import re
import stat
import tomllib
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

import pytest
from random_spec_text import random_spec

from pidfpga.cli import main, with_plant
from pidfpga.model import Design, InputError, fit_plant, parse_spec, pid, read_log
from pidfpga.model.blocks.gain_schedule import of_row
from pidfpga.model.core.config import GAINS
from pidfpga.model.spec.editor import edit_spec
from pidfpga.model.spec.reader import spec_text
from pidfpga.model.spec.writer import CONTROLLER, OUTER_CONTROLLER, channel, row, save
from support import CASES, EXAMPLES, SCALE

LOG = EXAMPLES / "oven-log.csv"
# Ziegler and Nichols: Kp = 0.6 Ku, Ti = Tu / 2 and Td = Tu / 8.
OSCILLATION = ["--critical-gain", "10", "--critical-period", "40 s"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@lru_cache(maxsize=4)
def design_of(text):
    return Design(parse_spec(tomllib.loads(text)))


def gains(law, Ts):
    """What the hardware computes, in the signals' units and seconds. An absent term has no more."""
    found = {"Kp": law.Kp, "Ki": law.Ki, "Kd": law.Kd, "Kp on r": law.Kp * law.b}
    if law.Ki:
        found[f"Ki by {law.IFormula}"] = law.Ki
    if law.Kd:
        # The formulas' filters are the same, but for this share of a sample.
        lag = {"ForwardEuler": 0, "Trapezoidal": 0.5, "BackwardEuler": 1}[law.DFormula]
        found |= {"lag": law.Tf + lag * Ts, "Kd on r": law.Kd * law.c}
    return found


def laws(design):
    """The realised law of each row, each channel and the outer loop."""
    found = {}
    for n, asked in enumerate(design.rows if design.channels == 1 else ()):
        own = {
            name: design.coefficients[of_row(name, n)] for name in GAINS if design.config.has(name)
        }
        law = replace(design.law, DFormula=asked.DFormula)
        found[row(n)] = law.realised(design.config.as_numbers(own))
    for own in map(design.on_channel, range(design.channels) if design.channels > 1 else ()):
        found[channel(own.channel)] = own.law_for(own.coefficients)
    if design.outer:
        found[OUTER_CONTROLLER] = design.outer.law_for(design.outer.coefficients)
    return found


def all_but_gains(design):
    """Every other value of the spec, and the time units that its ranges are in."""
    spec = design.spec
    values = dict(spec) | {"controller": spec.controller.TimeUnit}
    values["channel"] = [(c.number, c.limits, c.setpoint) for c in spec.channel if c.limits]
    if spec.schedule:
        values["schedule"] = dict(spec.schedule) | {"rows": len(spec.schedule.rows)}
    if spec.outer:
        values["outer"] = dict(spec.outer) | {"controller": spec.outer.controller.TimeUnit}
    return values


def followers(design):
    """The places that run [controller] itself."""
    if design.channels == 1:
        return {CONTROLLER}
    own = {each.number for each in design.spec.channel if each.gains}
    return {channel(n) for n in range(design.channels) if n not in own}


def assert_only_changed(before, after, wanted, sections=None):
    """`wanted` has the new gains by place, and `sections` the other new values."""
    old, new = design_of(before), design_of(after)
    were = laws(old)
    for place, law in laws(new).items():
        # Each of the two designs holds a gain to 0.1 %.
        if place in wanted:
            now = {key: getattr(law, key) for key in wanted[place]}
            assert now == pytest.approx(wanted[place], rel=1e-3), (place, before, after)
        else:
            was = pytest.approx(gains(were[place], law.Ts), rel=2e-3)
            assert gains(law, law.Ts) == was, (place, before, after)
    expected = old.replace(**sections) if sections else old
    assert all_but_gains(new) == all_but_gains(expected), (before, after)
    lost = [note for note in re.findall(r"note \d+\.|A loop, 25 °C", before) if note not in after]
    assert lost == [], (before, after)


def test_tune_changes_only_the_controller(capsys):
    cases, saved = 10 * SCALE, 0
    for seed in range(cases):
        rng = random.Random(seed)
        before, sign = random_spec(rng)
        encoding = rng.choice(("utf-8", "utf-8-sig", "utf-16", "cp1252"))
        original = before.replace("\n", rng.choice(("\n", "\r\n"))).encode(encoding)
        Path("loop.toml").write_bytes(original)
        options = rng.choice((["--in-place"], ["-o", "new.toml", "--force"]))
        command = ["tune", "loop.toml", f"--critical-gain={10 * sign}", *OSCILLATION[2:], *options]
        status = main(command)
        capsys.readouterr()
        if status or "-o" in options:
            assert Path("loop.toml").read_bytes() == original
        if not status:
            saved += 1
            after = spec_text("new.toml" if "-o" in options else "loop.toml")
            wanted = {"Kp": 6 * sign, "Ki": 0.3 * sign, "Kd": 30 * sign}
            assert_only_changed(before, after, dict.fromkeys(followers(design_of(before)), wanted))
    assert saved > 0.8 * cases


def test_any_controller_can_be_set_with_the_sample_time():
    cases, saved = 12 * SCALE, 0
    for seed in range(cases):
        rng = random.Random(f"edit {seed}")
        before, sign = random_spec(rng)
        old = design_of(before)
        places = list(laws(old))
        wanted = {}
        for place in rng.sample(places, rng.randint(0, min(2, len(places)))):
            Kp = rng.uniform(1, 9) * (1 if place == OUTER_CONTROLLER else sign)
            derivative = rng.choice(({"Kd": 0}, {"Kd": 3 * Kp, "Tf": 0.7}))
            wanted[place] = {"Kp": Kp, "Ki": Kp / 40} | derivative
        keys = {"output": {"limits": [5.0, 80.0]}}
        if rng.random() < 0.5:
            keys["timing"] = {"Ts": "80 ms", "rate": None}
        try:
            after = edit_spec(before, gains={at: pid(**g) for at, g in wanted.items()}, keys=keys)
            design_of(after)
            old.replace(**keys)
        except InputError:
            continue
        saved += 1
        assert_only_changed(before, after, wanted, keys)
    assert saved > 0.8 * cases


@cache
def oven():
    log = read_log(LOG)
    return log, fit_plant(log, "fopdt")


def test_fit_changes_only_the_plant():
    log, fit = oven()
    for seed in range(4 * SCALE):
        before, _ = random_spec(random.Random(f"fit {seed}"))
        after = with_plant(before, log, fit)
        plant = design_of(after).spec.plant
        assert (plant.gain, len(plant.time_constants)) == (pytest.approx(1.5, rel=0.05), 1)
        assert_only_changed(before, after, {}, {"plant": plant.given()})


@pytest.mark.parametrize(
    ("spec", "place", "kept"),
    [
        (CASES / "minutes.toml", channel(1), {"Kp": 6, "Ki": 6 / 180, "Kd": 0}),
        (EXAMPLES / "zones.toml", channel(2), {"Kp": 6, "Ki": 6 / 180, "Kd": 0}),
        (EXAMPLES / "peltier.toml", row(1), {"Kp": 20, "Ki": 20 / 12, "Kd": 0}),
    ],
)
def test_tuning_on_a_plant_leaves_the_other_gains(spec, place, kept):
    assert main(["tune", str(spec), "--method", "amigo", "-o", "new.toml"]) == 0
    after = laws(Design.from_file("new.toml"))
    assert {key: getattr(after[place], key) for key in kept} == pytest.approx(kept, rel=1e-3)
    assert next(iter(after.values())).Kd > 0


@pytest.mark.parametrize(
    "sections",
    [
        # Dotted keys that go, with a comment.
        "controller.Kc = 2.0  # note 1.\ncontroller.tau_i = 30.0\ncontroller.b = 1.0",
        # A row that gives only a part of a form that goes.
        "controller = { numerator = [2.01, -2.0], denominator = [1.0, -1.0] }\n"
        "schedule = { by = 'port', rows = [{ denominator = [1.0, -1.0] }] }",
        # A row in velocity form has a derivative formula of its own.
        "controller = { Kp = 2.0, Kd = 4.0, Tf = 0.5 }\n"
        "schedule = { by = 'port', rows = [{ q0 = 22.0, q1 = -42.0, q2 = 20.0 }, { Kp = 3.0 }] }",
        # Without c2d, the longer difference would imply another formula.
        "controller = { Kp = 2.0, Kd = 4.0, Tf = 0.5, c2d = 'zoh' }\n"
        "derivative.difference = 'four_point'\nschedule = { by = 'port', rows = [{ Kp = 3.0 }] }",
    ],
    ids=["dotted", "part", "velocity", "c2d"],
)
def test_tune_keeps_the_rest_of_an_awkward_spec(sections):
    before = f"timing = {{ clock = '12 MHz', Ts = 0.1 }}\n{sections}\n"
    Path("loop.toml").write_text(before)
    assert main(["tune", "loop.toml", *OSCILLATION, "--in-place"]) == 0
    wanted = {CONTROLLER: {"Kp": 6, "Ki": 0.3, "Kd": 30}}
    assert_only_changed(before, spec_text("loop.toml"), wanted)


def test_an_edit_that_cannot_keep_the_rest_is_refused(capsys):
    # This conversion gives each row a weight b of its own, which no other spec can say.
    before = (
        "timing = { clock = '12 MHz', Ts = 0.1 }\n"
        "controller = { Kp = 2.0, Ti = 9.0, b = 0.0, c2d = 'impulse' }\n"
        "schedule = { by = 'port', rows = [{ Ti = 3.0 }] }\n"
    )
    Path("loop.toml").write_text(before)
    assert main(["tune", "loop.toml", *OSCILLATION, "--in-place"]) == 2
    assert "would also alter the b of row 1" in capsys.readouterr().err
    assert Path("loop.toml").read_text() == before


TEXT = '# 25 °C\n[timing]\nclock = "12 MHz"\nTs = "100 ms"\n[controller]\nKp = 1.0  # größer\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        ("", "utf-8"),
        ("", "cp1252"),
        ("", "utf-16-be"),
        ("\ufeff", "utf-8"),
        ("\ufeff", "utf-16-le"),
        ("\ufeff", "utf-16-be"),
        ("\ufeff", "utf-32-le"),
    ],
)
def test_a_file_keeps_its_encoding_and_line_ends(mark, encoding, ending):
    def as_saved(text):
        return (mark + text.replace("\n", ending)).encode(encoding)

    Path("loop.toml").write_bytes(as_saved(TEXT))
    assert main(["tune", "loop.toml", *OSCILLATION, "--type", "PI", "--in-place"]) == 0
    expected = TEXT.replace("1.0", "4.5") + "Ki = 0.135\n"
    assert Path("loop.toml").read_bytes() == as_saved(expected)


def test_lines_that_do_not_change_keep_their_bytes():
    original = b"# \xb0C\n# \xc2\xb0C\r\n[timing]\r\nclock = \x9312 MHz\x94\r\nTs = 1\r\n"
    Path("loop.toml").write_bytes(original)
    save(Path("loop.toml"), spec_text("loop.toml").replace("Ts = 1", "Ts = 2"))
    assert Path("loop.toml").read_bytes() == original.replace(b"Ts = 1", b"Ts = 2")


@pytest.mark.parametrize("mode", [0o400, 0o600, 0o664])
def test_a_file_keeps_its_permissions_and_its_links(mode):
    real, link = Path("real.toml"), Path("link.toml")
    real.write_text(TEXT, encoding="utf-8")
    real.chmod(mode)
    link.symlink_to(real)
    assert main(["tune", "link.toml", *OSCILLATION, "--in-place"]) == 0
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == mode
    assert "Kp = 6.0" in real.read_text(encoding="utf-8")
    assert sorted(path.name for path in Path().iterdir()) == ["link.toml", "real.toml"]


def test_fit_saves_like_the_spec_it_started_from_and_names_what_it_drops(capsys):
    original = (EXAMPLES / "peltier.toml").read_bytes().replace(b"\n", b"\r\n")
    Path("mine.toml").write_bytes(original)
    assert main(["fit", str(LOG), "--model", "fopdt", "--spec", "mine.toml", "-o", "new.toml"]) == 0
    saved = Path("new.toml").read_bytes()
    assert saved.startswith(original[: original.index(b"[plant]")])
    assert saved.count(b"\n") == saved.count(b"\r\n")
    assert "plant.reverse_gain is removed" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["minutes.toml", "not-at-rest.toml"])
def test_tune_leaves_the_default_tracking_time_that_other_gains_share(name):
    before = (CASES / name).read_text() + '[integrator]\nanti_windup = "back_calculation"\n'
    Path("loop.toml").write_text(before)
    assert main(["tune", "loop.toml", *OSCILLATION, "--in-place"]) == 0
    after = Design.from_file("loop.toml")
    assert after.law.Kp == pytest.approx(6)
    # By default it is the old Ti, of two minutes.
    assert after.law.Ts / after.gains["kb"] == pytest.approx(120, rel=1e-3)
