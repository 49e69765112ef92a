"""A new converter of a kind that exists is a row of the table, with nothing else edited."""

import subprocess
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import pytest

from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.hdl import Loop
from pidfpga.model import Design
from pidfpga.model.converters import table
from pidfpga.model.converters.part import ActuatorFit, ActuatorPart, SensorFit, SensorPart
from pidfpga.model.converters.spi import BusLimits, Frame, SpiAdc, SpiDac
from pidfpga.model.parts.pinout import Wiring
from pidfpga.sim.checks.board.parts import adc_pin, dac_writes
from pidfpga.sim.checks.board_loop import loop_script
from support import design

ROWS = {
    "_SENSOR_ROWS: list[SensorPart] = [": """
    SpiAdc(
        name="adc10",
        frame=Frame(length=14, bits=10, shift=3),
        limits=BusLimits(period=200, pulse=80, lead=50, gap=450),
        access=70,
        notes=("Power the ADC10 from 3.3 V.",),
    ),""",
    "_ACTUATOR_ROWS: list[ActuatorPart] = [": """
    SpiDac(
        name="dac12",
        frame=Frame(length=18, bits=12, shift=2),
        command=0b1011_000000000000_01,
        limits=BusLimits(period=100, pulse=30, lead=20, gap=100),
        setup=70,
        hold=10,
    ),""",
}
SPEC = """
[controller]
Kp = 1.7
Ki = 20
[timing]
clock = "40 MHz"
Ts = "1 ms"
[input]
bits = 12
[output]
bits = 10
[sensor]
type = "adc10"
[actuator]
type = "dac12"
safe = 100
[board]
pins = { enable = "pmod_1:1" }
"""
# Runs pidfpga with another file in the place of its table.
PROGRAM = """
import sys
from importlib.util import spec_from_file_location

class EditedTable:
    def find_spec(name, path, target=None):
        if name == "pidfpga.model.converters.table":
            return spec_from_file_location(name, "edited.py")

sys.meta_path.insert(0, EditedTable)

from pidfpga.cli import main
from pidfpga.model import Design
from pidfpga.model.closed_loop.switching import Sensing
from pidfpga.model.parts.pinout import Wiring
from pidfpga.sim import verify_loop

assert main(["check", "loop.toml"]) == 0
design = Design.from_file("loop.toml")
wiring = Wiring(design)
print("clocks", wiring.sensing, wiring.driving, wiring.interval)
print("step", Sensing.of(design)[0].step)
print(*wiring.notes)
assert verify_loop(design) > 10_000
"""


def test_made_up_rows_pass_check_and_the_bench(tmp_path):
    source = Path(table.__file__).read_text()
    for opening, row in ROWS.items():
        assert opening in source
        source = source.replace(opening, opening + row)
    (tmp_path / "edited.py").write_text(source)
    (tmp_path / "loop.toml").write_text(SPEC)
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    # A clock is 25 ns. The ADC's half period is 4 clocks, so its 14 bits take 112. One more starts
    # the frame and one scales the code. Its gap of 18 clocks is 5 half periods and an idle clock.
    # The DAC's set-up and the pads need 3 clocks, so its 18 bits take 108, after 2 to start.
    assert "clocks 114 110 133" in done.stdout
    assert "step 4.0" in done.stdout
    assert "Power the ADC10 from 3.3 V." in done.stdout


PERIOD = Fraction(10, 10**9)
# Two frames of four bits, at 10 ns a clock. Every limit below is met with nothing to spare.
CS_N = [1, *[0] * 16, 1, 1, 1, *[0] * 16, 1, 1, 1]
LIMITS = BusLimits(period=40, pulse=20, lead=20, lag=20, gap=30)
ADC_SCLK = [1, *[1, 1, 0, 0] * 4, 1, 1, 1, *[1, 1, 0, 0] * 4, 1, 1, 1]
ADC = SpiAdc(
    name="adc",
    frame=Frame(length=4, bits=2, shift=1),
    limits=LIMITS,
    access=20,
    quiet=50,
    tracks_from=3,
    acquisition=70,
    slowest=25_000_000,
)
DAC_SCLK = [1, *[1, 1, 0, 0] * 4, 0, 1, 1, *[1, 1, 0, 0] * 4, 0, 1, 1]
DAC_DATA = [0, *[1] * 4, *[0] * 4, *[1] * 4, *[0] * 7, *[1] * 8, *[0] * 11]
DAC = SpiDac(
    name="dac", frame=ADC.frame, command=0b1000, limits=LIMITS, setup=20, hold=20, release=10
)


def stricter(part, limit):
    if hasattr(part.limits, limit):
        return replace(part, limits=replace(LIMITS, **{limit: getattr(LIMITS, limit) + 1}))
    return replace(part, **{limit: getattr(part, limit) + 1})


def test_the_models_follow_the_frames_of_their_rows():
    data, ends = adc_pin(ADC, CS_N, ADC_SCLK, [0b10, 0b01], PERIOD)
    assert (data[3:17:4], data[22:36:4], ends) == ([0, 1, 0, 0], [0, 0, 1, 0], [17, 36])
    assert dac_writes(DAC, CS_N, DAC_SCLK, DAC_DATA, PERIOD) == [(17, 0b01), (36, 0b10)]
    with pytest.raises(CheckFailed, match="gets 1010"):
        dac_writes(replace(DAC, command=0b1001), CS_N, DAC_SCLK, DAC_DATA, PERIOD)


@pytest.mark.parametrize(
    "limit", ["period", "pulse", "lead", "lag", "gap", "quiet", "acquisition", "slowest"]
)
def test_the_adc_model_checks_each_limit_of_its_row(limit):
    with pytest.raises(CheckFailed, match=r"the ADC's .* is under"):
        adc_pin(stricter(ADC, limit), CS_N, ADC_SCLK, [0], PERIOD)


@pytest.mark.parametrize(
    "limit", ["period", "pulse", "lead", "lag", "gap", "setup", "hold", "release"]
)
def test_the_dac_model_checks_each_limit_of_its_row(limit):
    with pytest.raises(CheckFailed, match=r"the DAC's .* is under"):
        dac_writes(stricter(DAC, limit), CS_N, DAC_SCLK, DAC_DATA, PERIOD)


def board(**sections):
    return design(Kp=1, timing={"clock": "100 MHz", "Ts": "1 ms"}, **sections)


def test_the_bench_does_not_trust_the_timing_that_the_gateware_is_given(monkeypatch):
    real = SpiAdc.timing
    monkeypatch.setattr(SpiAdc, "timing", lambda part, clock: real(part, clock / 2))
    with pytest.raises(CheckFailed, match="the ADC's"):
        loop_script(board(), 0)


@dataclass(frozen=True, kw_only=True)
class Oracle(SensorPart):
    def fit(self, use):
        return SensorFit(pins=())


@dataclass(frozen=True, kw_only=True)
class Wand(ActuatorPart):
    def fit(self, use):
        return ActuatorFit(pins=(), safe=0)


@pytest.mark.parametrize(
    ("rows", "part"),
    [
        (table.SENSORS, Oracle(name="ad7476a", pins=())),
        (table.ACTUATORS, Wand(name="pwm", pins=())),
    ],
)
def test_a_kind_without_gateware_or_a_model_is_refused(rows, part, monkeypatch):
    monkeypatch.setitem(rows, part.name, part)
    with pytest.raises(InputError, match="has no gateware"):
        Loop(board()).for_pads(None)
    with pytest.raises(InputError, match="has no model on the bench"):
        loop_script(board(), 0)


@pytest.mark.parametrize("section", ["sensor", "actuator"])
def test_an_unknown_part_is_refused_even_past_the_reader(section):
    with pytest.raises(InputError, match="is not allowed"):
        board(**{section: {"type": "ad9999"}})
    spec = board().spec
    unchecked = getattr(spec, section).model_copy(update={"type": "ad9999"})
    with pytest.raises(InputError, match=f"The {section} 'ad9999' is unknown"):
        Wiring(Design(spec.model_copy(update={section: unchecked})))


def test_a_row_whose_code_does_not_fit_its_frame_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        Frame(length=16, bits=12, shift=5)
    with pytest.raises(ValueError, match="does not fit"):
        replace(DAC, command=0b0010)
