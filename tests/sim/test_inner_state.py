"""The bench of the blocks finds faults that hardly ever reach u."""

import itertools

import pytest

from pidfpga.hdl import make_core
from pidfpga.sim import Mismatch, verify
from pidfpga.sim.stimulus.directed import directed_stimulus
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
