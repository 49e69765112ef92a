"""Over random specs, `simulate` starts at rest, and agrees with the closed loop's eigenvalues."""

import cmath
import math
from collections import Counter

import numpy as np
import pytest
from linear_loops import radius, random_spec, variants

from pidfpga.cli import simulate
from pidfpga.model import Design, InputError, parse_spec
from pidfpga.model.closed_loop.operating_point import Rest
from pidfpga.model.closed_loop.stability import all_margins
from support import SCALE

BATCH = 20
# Gains are realised to 0.1 %, so a loop this near to the edge may be on either side.
EDGE = 2e-4


def parts(spec):
    """Each loop's name, the spec that it runs, and whether it includes the outer loop."""
    if "outer" in spec:
        inner = [("inner loop", spec, False)]
        return inner + ([("outer loop", spec, True)] if radius(spec) < 1 else [])
    name = "row {}" if "schedule" in spec else "channel {}" if "channel" in spec else "loop"
    return [(name.format(n), each, False) for n, each in enumerate(variants(spec))]


def check_margins(margins, spec, outer):
    def at(factor):
        return radius(spec, factor, outer=outer)

    assert margins.stable == (at(1) < 1)
    if not margins.stable:
        return
    for limit, beyond, far in (
        (margins.gain_margin, 1.01, 1e3),
        (margins.lower_gain_margin, 0.99, 1e-2),
    ):
        inside = limit / beyond if limit else far
        if (inside - 1) * (beyond - 1) > 0:
            assert all(at(factor) < 1 for factor in np.geomspace(1, inside, 5))
        if limit:
            assert at(limit * beyond) > 1
    if margins.phase_margin is not None:
        turn = math.radians(abs(margins.phase_margin))
        assert at(cmath.rect(1, max(0, turn - 0.01))) < 1
        if turn < 3:
            assert at(cmath.rect(1, turn + 0.01)) > 1


def check_run(design, spec, channel, tally):
    row = spec["simulation"].get("select", channel)
    if "levels" in spec.get("schedule", {}):
        near = {"output": spec["plant"]["u0"], "error": 0}.get(spec["schedule"]["by"])
        row = int(spec["schedule"]["levels"][0] < (spec["plant"]["y0"] if near is None else near))
    growth = radius(variants(spec)[row], outer="outer" in spec)
    on = "float" if tally["runs"] % 2 else "model"
    result = simulate(design, on=on)
    run, limits = result.response, spec["output"]["range"]
    tally["runs"] += 1
    rests = Rest.of(design, result.experiment.start).exists
    # Only a loop whose integrator is missing or limited may have nowhere to rest.
    loops = [spec, *([spec["outer"]] if "outer" in spec else [])]
    assert rests or any(loop["integrator"].get("anti_windup", "clamp") == "clamp" for loop in loops)
    if growth < 1 and rests:
        # The step is 0.05, and a count is 2e-5.
        assert np.ptp(run.y[: run.stepped + 1]) < 1e-4
        assert np.ptp(run.u[: run.stepped]) < (1e-4 if on == "float" else 5e-3)
        tally["at rest"] += 1
    free = limits[0] + 1e-3 < run.u.min() and run.u.max() < limits[1] - 1e-3
    answered = len(run.y) - run.loaded
    if result.stable:
        assert growth < 1
        assert np.abs(run.y[-20:] - run.r[-1]).max() < 11
    if growth**answered < 1e-3 and free and rests:
        assert result.runaway is None
        assert np.ptp(run.y[-20:]) < 2e-3
        tally["settles"] += 1
    elif growth**answered > 1e3 and np.ptp(run.u):
        assert not result.stable
        assert np.ptp(run.y[run.stepped :]) > 0.1
        tally["grows"] += 1


@pytest.mark.parametrize("batch", range(SCALE))
def test_rest_verdict_and_margins(batch):
    tally = Counter()
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        spec, channel = random_spec(np.random.default_rng(seed))
        try:
            design = Design(parse_spec(spec)).on_channel(channel)
        except InputError:
            continue
        loops = parts(spec)
        if any(abs(radius(each, outer=outer) - 1) < EDGE for _, each, outer in loops):
            continue
        try:
            found = all_margins(design)
            for name, each, outer in loops:
                check_margins(found[name], each, outer)
            check_run(design, spec, channel, tally)
        except (AssertionError, InputError) as error:
            error.add_note(f"Seed {seed}: {spec}")
            raise
    assert tally["runs"] > BATCH / 2
    assert tally["at rest"] and tally["settles"] + tally["grows"]
