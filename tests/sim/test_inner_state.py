"""The bench of the blocks finds faults that hardly ever reach u."""

import itertools

import pytest

from pidfpga.hdl import make_core
from pidfpga.model import ClockedModel
from pidfpga.sim import Mismatch, verify
from pidfpga.sim.stimulus.directed import directed_stimulus
from pidfpga.sim.stimulus.thresholds import passages
from support import refined


def cascade(rate):
    outer = {"ratio": 3, "controller": {"Kp": 0.01}, "input": {"bits": 12}}
    return refined(Kp=1, outer=outer | {"setpoint": {"rate": rate}})


def test_a_fault_of_a_fraction_of_a_count_in_an_outer_loop_is_caught(tmp_path):
    made = cascade(7.3)
    assert verify(made, clocks=2000, folder=tmp_path).samples > 1000
    with pytest.raises(Mismatch, match="outer_ramp"):
        verify(made, core=make_core(cascade(7.28)), clocks=0, folder=tmp_path)


def test_y_comes_to_each_side_of_each_threshold_of_a_schedule():
    schedule = {"by": "measurement", "levels": [12345], "hysteresis": 100, "rows": [{"Kp": 2}]}
    runs = directed_stimulus(refined(Kp=1, schedule=schedule), loads=False)
    sampled = {ports.get("y") for _, ports in runs if ports.get("ce")}
    assert {12244, 12245, 12444, 12445} <= sampled


def test_r_comes_to_each_side_of_the_rate_of_an_outer_ramp():
    runs = directed_stimulus(cascade(300), loads=False)
    values = [ports.get("r", 0) for _, ports in runs if ports.get("ce")]
    steps = {after - before for before, after in itertools.pairwise(values)}
    # The outer loop runs every third second.
    assert {899, 900, 901, -899, -900, -901} <= steps


def test_rows_change_off_the_rails_even_behind_a_slew_limit():
    schedule = {"by": "measurement", "levels": [9000], "hysteresis": 30, "rows": [{"Kp": 2}]}
    made = refined(Kp=1, Ki=0.001, schedule=schedule, output={"slew_rate": 10})
    changes = 0
    for passage in passages(made):
        model = ClockedModel(made)
        row = None
        for ports in passage:
            model.tick({**ports, "ce": 1})
            outputs = [model.tick({}) for _ in range(made.schedule.interval)][-1]
            error = ports.get("r", 0) - ports.get("y", 0)
            changes += row not in (None, outputs["row"]) and 0 < abs(error) < 100
            row = outputs["row"]
    assert changes > 30
