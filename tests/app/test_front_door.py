"""`import pidfpga`: what its jobs take, how their results show, and what they refuse."""

import copy
import math
import pickle
import subprocess
import sys
import tomllib
from dataclasses import asdict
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
    as_plant,
    c2d,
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


def made(controller=None, **keywords):
    return Design.from_controller(controller or pid(1, 2), **{"clock": "12 MHz"} | keywords)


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
        (lambda: lag_loop(timing={"nonsense": 1}), "timing.nonsense is not a known key"),
        (lambda: lag_loop(timing={"clock": "24 MHz"}), "differs from timing.clock"),
        (lambda: lag_loop(timing={"ts": "1 ms"}), "differs from timing.Ts"),
        (lambda: lag_loop(timing={"rate": "1 kHz"}), "differs from timing.rate"),
        (lambda: lag_loop(strobe="divider", timing={"strobe": "external"}), "from timing.strobe"),
        (lambda: made(pid(1, Ts=0.1), timing={"rate": 20}), "the controller's, 10 Hz"),
        (lambda: made(pid(1, Ts=0.1), timing={"Ts": 1}), "the controller's, 100 ms"),
        (lambda: lag_loop(controller={"Kp": 3}), "controller= conflicts"),
        (
            lambda: model.Batch.from_controllers(pid([1]), clock=1e6, Ts=1, controller={"Kp": 3}),
            "controller= conflicts",
        ),
        (
            lambda: model.Batch.from_controllers(pid([1]), clock=1e6, Ts=1, timing={"Ts": 2}),
            "differs from timing.Ts",
        ),
        (lambda: made(pid([1, 2]), Ts=1, schedule={"rows": [{"Kp": 3}]}), "rows conflicts"),
        (
            lambda: made(
                pid([1, 2]), Ts=1, hardware={"channels": 2}, channel=[{"number": 1, "Kp": 3}]
            ),
            "channel.Kp conflicts",
        ),
        (lambda: made(ts="1 ms"), r"ts is not a known keyword\. Did you mean Ts\?"),
        (lambda: made(rate="1 kHz"), 'rate is not a known keyword.*timing={"rate"'),
        (lambda: lag_loop().replace(Kp=3), 'controller={"Kp"'),
        (lambda: lag_loop(board="ulx3s"), 'board={"name": '),
        (lambda: made(Ts=1, input=12), 'input={"bits": '),
        (lambda: lag_loop().replace(timing="1 ms"), 'timing={"Ts": '),
        (lambda: lag_loop().replace(clock="fast"), "clock = 'fast' is not a frequency"),
        (lambda: lag_loop().replace(clock=-1), "above 0"),
        (lambda: Plant(control.tf(2, [0.05, 1])), r"as_plant\(system\)"),
        (lambda: Plant([2], [0.05, 1]), r"not \[2\].*numerator="),
        (lambda: Plant("2", (1,)), "gain must be a number, not '2'"),
        (lambda: Plant(2, ["50 Hz"]), "time_constants = '50 Hz' has no unit of time"),
        (lambda: as_plant(control.tf(2, [0.05, 1]), y0="22 C"), "y0 must be a number"),
        (lambda: SampledLoop(Plant(1, 1), 0), "above 0"),
        (lambda: simulate(lag_loop()), "plant="),
        (lambda: sweep(lag_loop(), "Kd"), r"values=\[1,2,4\]"),
        (lambda: tune(HEATER, "PI"), 'kind="PI"'),
        (lambda: tune(HEATER, Plant(1, 1)), "plant="),
        (lambda: simulate(HEATER.read_text("utf-8")), "the text of a spec"),
        (lambda: tune(HEATER.read_text("utf-8")), "the text of a spec"),
        (lambda: pid(1, Ts="1 ms"), r"0\.001"),
        (lambda: pid(1, Tf="1 ms"), r"0\.001"),
        (lambda: c2d(pid(1), "1 ms"), r"0\.001"),
    ],
)
def test_a_wrong_argument_is_told_what_was_wanted(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_job_points_from_a_near_miss_to_the_right_call(results):
    for job in (simulate, tune):
        with pytest.raises(InputError, match=r"Give its \.design"):
            job(results["tuned"][0])
    with pytest.raises(TypeError, match=r"only design by position.*plant="):
        simulate(HEATER, Plant(1, 1))


def test_a_timing_section_joins_the_keywords():
    timing = lag_loop(timing={"strobe": "external", "converter_delay": "2 ms"}).spec.timing
    assert (timing.strobe, timing.converter_delay) == ("external", Fraction(1, 500))
    assert made(timing={"rate": "1 kHz", "clock": 12e6}).law.Ts == 0.001
    assert lag_loop(timing={"rate": 100}).spec == lag_loop().spec


def test_an_array_of_controllers_keeps_the_channels_own_keys():
    own = [{"number": 1, "limits": [-5, 7]}]
    second = made(pid([1, 2]), Ts=1, hardware={"channels": 2}, channel=own).on_channel(1)
    assert (second.law.Kp, second.coefficients["u_max"]) == (2, 7)


@pytest.mark.parametrize("clock", ["24 MHz", 24e6, np.int64(24_000_000)])
def test_a_clock_is_text_or_a_number(clock):
    for design in (lag_loop().replace(clock=clock), Design(lag_loop().spec, clock=clock)):
        assert design.sampling.clocks_per_sample == 240_000


def test_a_plant_and_a_loop_take_times_as_text():
    assert Plant(2, 0.05) == Plant(2, ["50 ms"]) == Plant(2, np.array([0.05])) == Plant(2, (0.05,))
    assert Plant(2, (0.05,), dead_time="2 ms").dead_time == 0.002
    loop = SampledLoop(control.tf(2, [0.05, 1]), "1 ms", "20 us")
    assert (loop.Ts, loop.delay) == (0.001, 2e-5)


def test_a_section_takes_the_numbers_of_numpy():
    design = made(Ts=1, input={"bits": np.int64(12), "range": np.array([-8, 8])})
    assert (design.input.bits, design.input.lsb) == (12, 16 / 4096)


def test_a_design_cannot_be_set_but_can_be_copied():
    design = lag_loop()
    with pytest.raises(AttributeError, match=r'replace\(controller={"Kp"'):
        design.Kp = 3
    with pytest.raises(AttributeError, match=r"replace\(plant="):
        design.plant = Plant(1, 1)
    for twin in (copy.copy(design), copy.deepcopy(design), pickle.loads(pickle.dumps(design))):
        assert twin.coefficients == design.coefficients


def test_margins_and_metrics_print_with_units(results):
    margins = model.Margins(True, 10.0, 200 * math.pi, 61.2345, 20 * math.pi, 1.23456, 1.0)
    for text in (str(margins), Page(margins._repr_html_()).text):
        assert "61.2 degrees at 10 Hz" in text and "20.0 dB at 100 Hz" in text
    assert "UNSTABLE" in str(results["sweep"][0][60].margins)
    metrics = results["simulation"][0].metrics
    for text in (str(metrics), Page(metrics._repr_html_()).text):
        assert " ms" in text and f"{MARKUP} s" in text
    assert "units" not in asdict(metrics)


def test_no_legend_covers_the_open_loop(results):
    figure = results["tuned"][0].plot()
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert axes.get_legend().get_window_extent().y0 >= axes.get_window_extent().y1 - 1


@pytest.mark.parametrize(("b", "side"), [(1, "short of"), (2, "beyond")])
@pytest.mark.parametrize("setpoint", [1, -1])
def test_a_proportional_loop_says_on_which_side_it_ends(setpoint, b, side):
    # With Kp = 2 and a plant's gain of 1, y ends at 2 b r / 3.
    design = lag_loop(plant=Plant(1, 0.4), simulation={"setpoint": setpoint})
    assert f"ends {side} the" in str(simulate(design.replace(controller={"Ki": 0, "b": b})))
