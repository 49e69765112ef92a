"""`import pidfpga`: what its jobs take, how their results show, and what they refuse."""

import math
import subprocess
import sys
import tomllib
from fractions import Fraction
from html.parser import HTMLParser
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

import pidfpga
from pidfpga import (
    Design,
    InputError,
    Plant,
    SampledLoop,
    load_spec,
    model,
    pid,
    simulate,
    sweep,
    tune,
)
from pidfpga.cli import Check, Evidence
from pidfpga.jobs.draft import Draft
from pidfpga.jobs.live import Captured
from pidfpga.jobs.report import write_report

ROOT = Path(__file__).parents[2]
HEATER = ROOT / "examples/heater.toml"
MARKUP = "<i>&amp;"


def lag_loop(unit="V", **sections):
    """With the plant 1 / (0.4 s + 1), the open loop is 5 / s."""
    signals = {"bits": 12, "range": [-10, 10], "unit": unit}
    return Design.from_controller(
        pid(2, 5), clock="12 MHz", Ts="10 ms", input=signals, output=signals, **sections
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def python(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )


def test_the_import_is_light_and_silent():
    assert "numpy" not in python("import sys, pidfpga; print(*sys.modules)").stdout.split()
    everything = python("from pidfpga import *")
    assert everything.stdout + everything.stderr == ""


def test_the_version_and_the_names_are_listed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert pidfpga.__version__ == project["version"]
    assert {"pid", "Design", "simulate", "tune", "build", "__version__"} <= set(dir(pidfpga))


def test_a_job_takes_a_path_a_spec_or_a_design():
    sources = (str(HEATER), HEATER, load_spec(HEATER), Design.from_file(HEATER))
    assert [pidfpga.check(each)["clocks_per_sample"] for each in sources] == [1_200_000] * 4


@pytest.mark.parametrize(
    "plant", [Plant(1, (0.4,)), control.tf(1, [0.4, 1]), signal.lti(1, [0.4, 1])]
)
def test_a_job_takes_any_kind_of_plant(plant):
    run = simulate(lag_loop(), plant=plant)
    assert run.metrics.rise_time == pytest.approx(math.log(9) / 5, rel=0.1)


@pytest.mark.parametrize("source", [HEATER, Design.from_file(HEATER)])
def test_tune_gives_a_design_for_the_plant_that_it_was_given(source):
    before = HEATER.read_bytes()
    tuned = tune(source, "simc", kind="PI", plant=Plant(3, (200,), 10))
    # Skogestad's Kp = T / (2 K L), where the hardware adds under a second to L.
    assert 200 / (6 * 11) < tuned.controller.Kp < 200 / (6 * 10)
    assert tuned.design.realised.Kp == pytest.approx(tuned.controller.Kp, rel=1e-3)
    assert tuned.design.spec.plant.plant == Plant(3, (200,), 10)
    assert tuned.margins.stable and "amigo" in tuned.others
    assert HEATER.read_bytes() == before


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("examples/*.toml"), *ROOT.glob("tests/cases/*.toml")]),
    ids=lambda path: path.name,
)
def test_a_design_is_tuned_on_a_text_that_loses_nothing(path):
    spec = load_spec(path)
    assert model.parse_spec(tomllib.loads(Draft.of(spec, None, None).text)) == spec


def test_a_tuned_design_keeps_its_own_clock_and_sample_time():
    design = lag_loop().replace(clock=Fraction(12_000_300), timing={"Ts": Fraction(1, 300)})
    tuned = tune(design, crossover="1 Hz", kind="PI", plant=Plant(1, (0.4,)))
    assert tuned.design.sampling == design.sampling
    assert tuned.margins.crossover == pytest.approx(math.tau, rel=0.01)


def test_a_sampled_loop_is_tuned_as_the_model_tunes_it():
    loop = SampledLoop(Plant(2, (5,), 1), 0.05)
    expected = model.tune(loop, "amigo", model.Goals("PI"))
    assert tune(loop, "amigo", model.Goals("PI")) == expected == tune(loop, "amigo", kind="PI")
    assert tune(loop, "simc") != expected


@pytest.fixture(scope="module")
def results():
    """One of each, and some words that it must show."""
    design = lag_loop(MARKUP, plant=Plant(1, (0.4,), 0.02))
    time = np.arange(0, 30, 0.1)
    y = 2 * (1 - np.exp(-np.maximum(0, time - 2) / 5))
    log = model.Log(time, 1.0 * (time > 0.95), y, output_unit=MARKUP)
    return {
        "design": (design, f"LSB 0.00488281 {MARKUP}"),
        "summary": (pidfpga.check(design), MARKUP),
        "evidence": (Evidence(0, (Check("core", False, MARKUP, 1),)), MARKUP),
        "simulation": (simulate(design), MARKUP),
        "sweep": (sweep(design, "Kp", np.array([2, 60])), "UNSTABLE"),
        "tuned": (tune(design, "amigo"), "ziegler-nichols"),
        "tuning": (tune(pidfpga.loop_of(design), "amigo"), "amigo"),
        "fit": (pidfpga.fit(log, "fopdt"), f"2 {MARKUP} per"),
        "exploration": (
            pidfpga.explore(design, sample_times=[0.01], clocks=[12e6], measure=False),
            "Recommended",
        ),
        "capture": (Captured(time, y, y, y, MARKUP), MARKUP),
    }


def test_results_print_as_text_and_as_escaped_tables(results):
    for name, (result, words) in results.items():
        page = Page(result._repr_html_())
        assert words in str(result) and words in page.text, name
        assert "table" in page.tags and "i" not in page.tags, name
        assert name == "design" or repr(result) == str(result)


def test_results_plot_their_own_data(results):
    for name in ("simulation", "sweep", "tuned", "tuning", "fit", "exploration", "capture"):
        assert results[name][0].plot().axes[0].lines, name
    run = results["simulation"][0]
    figure = run.plot()
    assert figure.axes[0].lines[0].get_ydata().max() == run.response.y.max()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_an_unstable_loop_says_so_in_print_and_in_its_plot():
    run = simulate(lag_loop(), plant=Plant(40, (0.4,), 0.05))
    assert "UNSTABLE" in str(run) and "UNSTABLE" in run.plot().axes[0].get_title()


def test_the_report_keeps_a_unit_as_text(results, tmp_path):
    run = results["simulation"][0]
    write_report(run.experiment.design, tmp_path / "report", {}, run)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert MARKUP in page.text and "i" not in page.tags


@pytest.mark.parametrize(
    "job", ["check", "simulate", "tune", "explore", "verilog", "verify", "build", "program"]
)
def test_each_job_says_what_a_design_is(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = getattr(pidfpga, job)
    with pytest.raises(InputError, match=r"Design\.from_controller"):
        call(pid(1, 2))
    with pytest.raises(InputError, match=r"path of a TOML spec.*not 3"):
        call(3)
    with pytest.raises(InputError, match=r"absent\.toml cannot be read"):
        call("absent.toml")
    with pytest.raises(TypeError, match=r"no argument 'bord'\. Did you mean board\?"):
        call(HEATER, bord="ulx3s")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: simulate(HEATER, seed="1"), "seed must be a whole number, not '1'"),
        (lambda: simulate(HEATER, plant="oven"), "Give a Plant"),
        (lambda: sweep(HEATER, "Kp", 4), "values must be a list of numbers"),
        (lambda: sweep(HEATER, "Kp", [None]), "must be a number, not None"),
        (lambda: sweep(HEATER, "Kp", on="rlt"), "Use float, model or rtl"),
        (lambda: pidfpga.explore(HEATER, clocks="24 MHz"), "clocks must be a list"),
        (lambda: pidfpga.replay(HEATER, "a.csv", on="rlt"), "on must be 'float', 'model'"),
        (lambda: pidfpga.build(HEATER, 3), "folder must be a path"),
        (lambda: pidfpga.fit(np.zeros(9)), "CSV file, or a Log, not an object of type ndarray"),
        (lambda: tune(Plant(1, (1,))), r"tune\(SampledLoop"),
        (lambda: tune(HEATER, "simc", crossover=1), "'simc' would ignore it"),
        (lambda: tune(SampledLoop(Plant(1, (1,)), 0.1), board="ulx3s"), "its own plant"),
        (lambda: Design(HEATER), r"Design\.from_file"),
        (lambda: Design.from_controller(control.tf(1, 1), clock=1e6), r"pid\(system\)"),
        (lambda: lag_loop().replace(controller=pid(1)), "keys of"),
        (lambda: lag_loop(plnat={"gain": 1}), "Did you mean plant"),
        (lambda: pidfpga.loop_of(pid(1)), "takes a Design"),
    ],
)
def test_a_wrong_argument_is_told_what_was_wanted(call, words):
    with pytest.raises(InputError, match=words):
        call()
