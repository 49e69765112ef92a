"""A stable loop with an integrator reaches any set-point that its output can hold."""

import json
import math
import random
import re
from functools import partial
from statistics import fmean

import pytest

from pidfpga.model import Design, GoldenModel, load_spec, parse_spec
from random_loops import Lag, RandomLoop, Ts, run, span
from support import CASES, EXAMPLES, SCALE, refined


def final_error(loop, shares, noise=0.0):
    """The mean error at the last of these set-points, as a share of the sensor's range."""
    design, plants = loop.design(), loop.plants()
    model, samples = GoldenModel(design), 6000 if design.outer else 1500
    channel = {"channel": 2} if design.channels > 1 else {}
    for n, share in enumerate(shares, 1):
        r = loop.setpoint(share)
        step = partial(model.step, r=design.reference.nearest(r), **channel)
        length = samples if n == len(shares) else samples // 6
        ys, _ = run(design, step, plants, length, noise=noise, rng=loop.rng)
    return (fmean(ys[-samples // 3 :]) - r) / span(loop.reference)


@pytest.mark.parametrize("seed", range(15 * SCALE))
def test_any_loop_reaches_its_set_point_through_noise_after_a_rail(seed):
    loop = RandomLoop(seed)
    loop.add_blocks()
    shares = loop.rng.choice((-1.5, 1.5)), loop.rng.uniform(-0.85, 0.85)
    loop.sections["simulation"] = {"noise": 0.002 * span(loop.sections["input"]["range"])}
    flickers = any("schedule.hysteresis" in warning for warning in loop.design().warnings)
    # The noise is 0.2 %. Over 500 samples its mean has a standard deviation of 0.009 %, and
    # rounding the set-point to 12 bits adds 0.012 %.
    assert abs(final_error(loop, shares, noise=0.002)) < (0.01 if flickers else 0.0007)


@pytest.mark.parametrize("seed", range(4 * SCALE))
@pytest.mark.parametrize("key", ["leak", "band", "limits"])
def test_where_an_error_stays_a_warning_names_the_cause(seed, key):
    loop = RandomLoop(seed, "plain")
    source, drive = (loop.sections[side]["range"] for side in ("input", "output"))
    size = 10 ** loop.rng.uniform(-1.5, 0)
    loop.sections["integrator"] = {
        "leak": {"leak": size},
        "band": {"band": 0.6 * size * span(source)},
        "limits": {"anti_windup": "clamp", "limits": [end * size for end in drive]},
    }[key]
    plant = loop.plants()[0]
    if seed % 2:
        loop.sections["plant"] = {"gain": plant.gain, "time_constants": [plant.time_constant]}
    error = final_error(loop, (-0.9, 0.9))
    named = any(f"integrator.{key}" in warning for warning in loop.design().warnings)
    assert named or abs(error) < 0.0005


def test_a_band_that_cannot_stall_the_loop_has_no_warning():
    keys = {"Kp": 4, "Ki": 0.1, "output": {"limits": [0, 1000]}}
    assert refined(**keys, integrator={"band": 260}).warnings == []
    assert "integrator.band" in refined(**keys, integrator={"band": 240}).warnings[0]
    # The plant's own response to P helps.
    assert refined(**keys, integrator={"band": 240}, plant={"gain": 2.0}).warnings == []


def test_a_cascade_behind_a_slew_limit_is_not_stalled_by_noise():
    design = Design(load_spec(CASES / "cascade-slew.toml"))
    # `Lag` steps by 1 ms, and this loop by 100 ms.
    plants = [Lag(1.5, 1.2, 0, 22), Lag(1, 3, 0, 0)]
    plants[1].y = 22
    step = partial(GoldenModel(design).step, r=design.reference.nearest(60))
    ys, _ = run(design, step, plants, 30_000, noise=0.1 / 256, rng=random.Random(0))
    assert ys[-1] == pytest.approx(60, abs=0.15)


@pytest.mark.parametrize("fed", [{"bias": 50.0}, {"setpoint": 2.0}, {"bias": -120.0}])
def test_the_default_clamp_leaves_room_to_cancel_feed_forward(fed):
    design = Design(load_spec(EXAMPLES / "heater.toml"))
    design = design.replace(integrator={"anti_windup": "clamp"}, feedforward=fed)
    step = partial(GoldenModel(design).step, r=design.input.nearest(30))
    ys, _ = run(design, step, [Lag(1.5, 1.2, 0, 22)], 15_000)
    assert ys[-1] == pytest.approx(30, abs=0.1)


def test_a_default_clamp_beside_the_port_ff_has_a_warning():
    keys = {"Ki": 1, "hardware": {"features": ["feedforward"]}}
    assert "port ff" in refined(**keys, integrator={"anti_windup": "clamp"}).warnings[0]


@pytest.mark.parametrize("structure", ["plain", "cascade"])
@pytest.mark.parametrize("follows", [False, True])
def test_a_ramp_can_start_again_from_y_after_manual_mode(structure, follows):
    loop = RandomLoop(1, structure)
    target = loop.setpoint(0.8)
    distance = target - loop.setpoint(-0.8)
    loop.top["controller"]["b"] = 1
    loop.top["setpoint"] = {"rate": abs(distance) / 4, "follow_in_manual": follows}
    loop.sections["hardware"]["features"] = ["manual"]
    design, plants = loop.design(), loop.plants()
    step = partial(GoldenModel(design).step, r=design.reference.nearest(target))
    low, high = loop.sections["output"]["limits"]
    manual = partial(step, manual=1, u_manual=design.output.nearest(0.9 * low + 0.1 * high))
    start = run(design, manual, plants, 5000)[0][-1]
    ys, _ = run(design, step, plants, math.ceil(2 / Ts))
    # Half way after two of the ramp's four seconds, less the loop's lag behind a ramp.
    assert (ys[-1] - start) / distance == pytest.approx(0.47 if follows else 1, abs=0.04)


def cooler(**integrator):
    """Its input is in kelvin, so with b = 0.5 I carries -1450 % at rest."""
    sections = {
        "controller": {"Kp": -10.0, "Ti": 0.06, "b": 0.5},
        "timing": {"clock": "4 MHz", "Ts": Ts},
        "input": {"bits": 14, "range": [250.0, 350.0]},
        "output": {"range": [0.0, 100.0]},
        "plant": {"gain": -0.4, "time_constants": [0.06], "y0": 295.0},
    }
    return Design(parse_spec(sections | {"integrator": integrator}))


def response(design, setpoints):
    """y on the way to the last of the set-points, from reset."""
    model, plants = GoldenModel(design), [Lag(-0.4, 0.06, 0, 295)]
    for r in setpoints:
        ys, _ = run(design, partial(model.step, r=design.input.nearest(r)), plants, 1500)
    return ys


def test_a_start_far_from_rest_has_a_warning_whose_advice_works():
    (warning,) = cooler().warnings
    assert min(response(cooler(), [290])) < 260
    advised = cooler(initial=float(re.search(r"integrator.initial = (\S+)\.$", warning)[1]))
    assert advised.warnings == []
    assert min(response(advised, [290])) > 289.9


def test_a_default_clamp_that_winds_up_has_a_warning_whose_advice_works():
    plain = cooler(anti_windup="clamp", initial=-1475.0)
    (warning,) = plain.warnings
    advised = plain.replace(integrator={"limits": json.loads(re.search(r"\[.*\]", warning)[0])})
    assert advised.warnings == []
    # 255 K is the coldest that it can get. How many samples does it take to leave from there?
    slow, quick = (sum(y < 256 for y in response(each, [250, 290])) for each in (plain, advised))
    assert quick < slow / 3
