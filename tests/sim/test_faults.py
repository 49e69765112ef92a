"""Faults that other PID controllers are known for. Each right result is asked of the gateware."""

import numpy as np
import pytest

from pidfpga.model import GoldenModel, pid
from pidfpga.sim import run_rtl
from pidfpga.sim.simulator.core_bench import CoreBench
from support import ANTI_WINDUP, ARCHITECTURES, FEATURES, FORMULAS, design

LIMIT = {"limits": [-1000, 1000]}


def rtl(made, **columns):
    """u from the Verilog, which must also be the golden model's."""
    columns = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    u = list(run_rtl(made, (dict(zip(columns, row, strict=True)) for row in rows)))
    assert u == GoldenModel(made).run(**({"y": 0} | columns)).tolist()
    return u


def built_as(architecture, **keys):
    """Ts is 1 s, so that gains are per sample. Only the pipelined core runs at full rate."""
    timing = {"clock": 1 if architecture == "pipelined" else 1000, "Ts": 1}
    hardware = keys.pop("hardware", {}) | {"architecture": architecture}
    return design(**{"timing": timing} | keys, hardware=hardware)


@pytest.fixture(scope="module", params=ARCHITECTURES)
def architecture(request):
    return request.param


@pytest.fixture(scope="module")
def tunable(architecture):
    """One core with every port, and a call that runs samples through it with given gains."""
    made = built_as(
        architecture,
        Kp=1,
        Ki=1,
        Kd=1,
        output=LIMIT,
        hardware={"coefficients": "ports", "features": FEATURES},
        ranges={"Kp": [0.1, 16], "Ki": [1e-5, 4], "Kd": [0, 16]},
    )
    bench, schedule = CoreBench(made), made.schedule

    def play(*phases):
        """Each phase is a controller, a number of samples, and other ports."""
        runs = [(1, {"rst": 1})]
        for controller, count, ports in phases:
            ports = {**made.coefficients_for(controller), **ports}
            runs += [(schedule.lead, ports), (count * schedule.interval, ports | {"ce": 1})]
        outputs = session.play(bench.rows([*runs, (schedule.latency + 1, {})])).tolist()
        return [(n, dict(zip(bench.outputs, ports, strict=True))) for n, *ports in outputs]

    play.u = lambda *phases: [p["u"] for n, p in play(*phases) for _ in range(n * p["valid"])]
    with bench.session() as session:
        yield play


WIDE = {"u_min": -32768, "u_max": 32767}


def preset(value):
    return pid(0), 1, {"preset": 1, "i_preset": value}


def test_no_overflow_before_the_limiter(tunable):
    assert tunable.u((pid(1), 1, {"r": -32768, "y": 32767} | WIDE)) == [-32768]


def test_the_integrator_does_not_wrap(tunable):
    u = tunable.u(preset(32760), (pid(0, 1), 5000, {"r": 20} | WIDE))
    assert u[1:] == [32760] + [32767] * 4999


def test_an_integrator_without_anti_windup_saturates_too():
    made = design(Ki=1, input={"bits": 6}, output={"bits": 6}, integrator={"anti_windup": "none"})
    assert rtl(made, r=[31] * 2000, y=-32)[1:] == [31] * 1999


@pytest.mark.parametrize(("Kp", "first"), [(0.3, -1000), (0.5, 0)])
def test_rounding_has_no_bias(Kp, first, tunable):
    e = first + np.arange(2001)
    u = tunable.u(*((pid(Kp), 1, {"r": r} | WIDE) for r in e.tolist()))
    assert abs(np.mean(u - Kp * e)) < 0.02


def test_no_dead_zone(tunable):
    assert tunable.u((pid(0, 1e-5), 51_001, {"r": 1}))[49_000::2000] == [0, 1]


def test_a_million_of_the_smallest_errors_add_up():
    assert GoldenModel(design(Ki=1e-5)).run(np.ones(10**6, int), 0)[-1] == 10


@pytest.mark.parametrize(("clock", "rate"), [(12e6, 1e5), (48e6, 1e5), (48e6, 1e6), (1e6, 1e6)])
def test_the_time_base_is_the_strobe(clock, rate):
    made = design(Ki=1000, timing={"clock": clock, "rate": rate})
    assert rtl(made, r=[1000] * round(rate / 1000) + [0])[-1] == 1000


@pytest.mark.parametrize(("clock", "Ts"), [(12e6, 1e-5), (100e6, 1e-5), (50e6, 2e-6)])
def test_one_tuning_gives_one_response_at_any_clock_and_sample_time(clock, Ts):
    made = design(Kp=2, Ti=5e-3, Td=1e-3, N=2, timing={"clock": clock, "Ts": Ts})
    t = np.arange(round(3e-3 / Ts)) * Ts
    continuous = 2 * 1000 * (1 + t / 5e-3 + 2 * np.exp(-t / 5e-4))
    assert rtl(made, r=[0] + [1000] * len(t))[1:] == pytest.approx(continuous, rel=0.015)


@pytest.mark.parametrize("anti_windup", ANTI_WINDUP[:3])
def test_no_hidden_windup(anti_windup, architecture):
    timing = {"clock": 1000, "Ts": 1}
    made = built_as(
        architecture, Ki=1, output=LIMIT, timing=timing, integrator={"anti_windup": anti_windup}
    )
    u = rtl(made, r=[100] * 1000 + [-100] * 3)
    assert u[999] == 1000 > u[-1]


def test_the_integrator_does_not_charge_while_p_saturates(tunable):
    limits, C = {"u_min": -255, "u_max": 255}, pid(10, 0.1)
    assert tunable.u((C, 50, {"r": 100} | limits), (C, 1, limits)) == [255] * 50 + [0]


def test_a_spike_does_not_erase_the_integral(tunable):
    C = pid(10, 0.1)
    assert tunable.u(preset(500), (C, 1, {"r": 200}), (C, 1, {}))[1:] == [1000, 500]


@pytest.mark.parametrize("anti_windup", ANTI_WINDUP)
def test_set_point_weights_have_headroom(anti_windup):
    made = design(Kp=4, Ki=0.5, b=0, integrator={"anti_windup": anti_windup})
    model, y, measured = GoldenModel(made), 0.0, []
    for _ in range(2000):
        measured.append(round(y))
        y += (20 * model.step(20000, measured[-1]) - y) / 200
    assert measured[-1] == 20000
    assert rtl(made, r=20000, y=measured)[-1] == pytest.approx(1000, abs=4)


def test_no_kick_at_start_up(tunable):
    assert tunable.u((pid(0, 0, 8), 3, {"y": 10000})) == [0, 0, 0]
    assert rtl(design(Kd=32, Tf=3), r=0, y=[10000] * 3) == [0, 0, 0]


def test_no_bump_from_manual_to_automatic(tunable):
    C, manual = pid(2, 0.1), {"manual": 1, "u_manual": 1234}
    u = tunable.u((C, 2, {"r": 50} | manual | WIDE), (C, 2, {"r": 50} | WIDE))
    assert u == [1234, 1234, 1234, 1239]


def test_no_bump_on_retuning(tunable):
    assert tunable.u(preset(500), (pid(1, 1), 2, {}), (pid(1, 2), 2, {}))[1:] == [500] * 4


def test_no_torn_update(tunable):
    old = (pid(1), 1, {"r": 100, "u_max": 150})
    new = (pid(3), 1, {"r": 100, "u_max": 250})
    assert tunable.u(old, new, old, new, new, old) == [100, 250, 100, 250, 250, 100]


@pytest.mark.parametrize("IFormula", FORMULAS[:2])
def test_hold_keeps_step_with_the_pipeline(IFormula, architecture):
    made = built_as(
        architecture,
        Kp=3,
        Ki=1,
        IFormula=IFormula,
        integrator={"initial": 500},
        hardware={"features": ["hold"]},
    )
    hold = np.random.default_rng(0).integers(0, 2, 100)
    assert rtl(made, r=100 * hold, hold=hold) == (500 + 300 * hold).tolist()


def test_a_rail_is_remembered_for_its_side_alone(tunable):
    touch = [(pid(1), 1, {"r": -1000}), (pid(1), 20, {})]
    last = tunable(*touch)[-1][1]
    assert (last["at_low"], last["seen_low"], last["seen_high"]) == (0, 1, 0)
    assert tunable(*touch, (pid(1), 1, {"clear_flags": 1}))[-1][1]["seen_low"] == 0


def test_a_strobe_that_comes_too_soon_is_flagged_and_harmless():
    timing, integrator = {"clock": 10, "Ts": 1}, {"anti_windup": "back_calculation"}
    made = built_as("pipelined", Ki=1, output=LIMIT, timing=timing, integrator=integrator)
    sample = [{"ce": 1, "r": 10}, {"ce": 1, "r": 999}, {}, {"ce": 1, "r": -999}]
    outputs = list(CoreBench(made).drive(sample * 3 + [{}] * 9))
    assert [ports["u"] for ports in outputs if ports["valid"]] == [0, 10, 20]
    assert [ports["overrun"] for ports in outputs[:12]] == [0, 1, 0, 1] * 3
