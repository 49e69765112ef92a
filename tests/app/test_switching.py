"""A board's PWM and encoder in the closed loop."""

import numpy as np
import pytest
from amaranth.sim import Simulator

from pidfpga.cli import design_for, simulate
from pidfpga.hdl.parts.pwm import PWM
from pidfpga.jobs.verdict import response_doubts
from pidfpga.model import GoldenModel, Plant
from pidfpga.model.closed_loop.moving_plant import MovingPlant
from pidfpga.model.closed_loop.switching import Modulator, Pulses
from pidfpga.model.fixed.scale import Scale
from support import CASES, EXAMPLES, design


def heater(**changes):
    return design_for(CASES / "relay-heater.toml").replace(**changes)


def by_small_steps(made):
    """The relay's heater at 200 degrees, by Euler's method in steps of 10 ms."""
    model, first, second, drives, temperatures = GoldenModel(made), 168.0, 168.0, [56.0] * 100, []
    for n in range(200_000):
        if n % 25 == 0:
            u = made.output.value(model.step(*map(made.input.nearest, (200, second + 22))))
        if n % 1000 == 0:
            duty = u
        drives.append(100.0 if n % 1000 < 10 * duty else 0.0)
        first += 0.01 * (3 * drives[-101] - first) / 90
        second += 0.01 * (first - second) / 5
        temperatures.append(second + 22)
    return np.array(temperatures[50_000:])


def test_a_relays_window_gives_ripple_that_is_not_blamed_on_the_tuning():
    result = simulate(heater())
    y = by_small_steps(result.experiment.design)
    assert result.ripple.y == pytest.approx(np.ptp(y), rel=0.1)
    # The first harmonic of 300 degrees at a duty of 59 %, through lags of 90 s and 5 s.
    assert result.ripple.pulse == pytest.approx(1.96, rel=0.03)
    assert result.metrics.limit_cycle is None
    assert result.metrics.settling_time < 150
    (doubt,) = response_doubts(result)
    assert "Raise board.pwm_rate" in doubt
    assert simulate(heater(board={"pwm_rate": "2 Hz"})).ripple is None


def test_every_engine_is_behind_the_same_pulses():
    made = heater(simulation={"duration": 100})
    exact, model, rtl = (simulate(made, on=on) for on in ("float", "model", "rtl"))
    assert np.array_equal(model.response.y, rtl.response.y)
    assert exact.ripple.y == pytest.approx(exact.ripple.pulse, rel=0.02)


@pytest.mark.parametrize("bipolar", [False, True])
def test_the_pulses_are_those_of_the_gateware(bipolar):
    period, levels = 50, [-100, 37, 37, 37, 127, -128, 0, 5, 5, 5, -61, 90]
    pwm, pins = PWM(8, period, first=10, bipolar=bipolar), []

    async def bench(ctx):
        for level in levels:
            ctx.set(pwm.level, level)
            ctx.set(pwm.valid, 1)
            for _ in range(period):
                await ctx.tick()
                ctx.set(pwm.valid, 0)
                high = ctx.get(pwm.pin)
                sign = 1 - 2 * ctx.get(pwm.direction)
                pins.append(128 * high * sign if bipolar else 256 * high - 128)

    simulator = Simulator(pwm)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    modulator = Modulator(Pulses(Scale(8), period, 1.0, bipolar), 1, 0, quantised=True)
    ours = [modulator.advance(level)[-1][2] for level in levels for _ in range(period)]
    start = next(n for n, pin in enumerate(pins) if pin != pins[0])
    assert pins[start:] == ours[:-start]


def test_two_plants_are_exact_for_a_pulse_within_a_step():
    moving = MovingPlant(Plant(2, (0.5,), 0.13), 0.1, 0.01, Plant(3, (), 0.27, integrating=True))
    moving.drive(1.0, 0.25)
    moving.drive(0.0, 0.9)
    for t in np.arange(1, 12) * 0.1:
        moving.move()
        since = np.maximum(0, t - 0.14 - np.array([0.025, 0.09]))
        assert moving.y == pytest.approx(2 * np.diff(np.exp(-since / 0.5))[0], abs=1e-8)
        since = np.maximum(0, since - 0.27)
        area = since + 0.5 * np.expm1(-since / 0.5)
        assert moving.outer_y == pytest.approx(6 * (area[0] - area[1]), abs=1e-8)


def motor(sensor, **keys):
    return design(
        timing={"clock": "24 MHz", "rate": "2 kHz"},
        output={"bits": 12, "range": [-24.0, 24.0]},
        sensor={"type": "quadrature"} | sensor,
        actuator={"type": "parallel"},
        **keys,
    )


def test_a_speed_comes_in_whole_edges_a_sample():
    made = motor(
        {"measure": "speed", "counts_per_unit": 2000 / 60},
        Kp=0.02,
        Ki=0.5,
        input={"bits": 14, "range": [-4096.0, 4096.0]},
        plant={"gain": 160.0, "time_constants": [0.04]},
        simulation={"setpoint": 1000.0},
    )
    result = simulate(made)
    # One edge in half a millisecond is 60 rpm, and Kp makes that 1.2 V.
    assert set(result.response.measured[-100:]) == {960, 1020}
    assert result.response.y[-100:].mean() == pytest.approx(1000, abs=3)
    assert result.ripple.u == pytest.approx(1.2, rel=0.1)
    assert (result.metrics.limit_cycle, response_doubts(result)) == (None, [])
    assert simulate(made, on="float").ripple is None


def test_a_position_comes_in_whole_edges_in_an_outer_loop_too():
    servo = design_for(EXAMPLES / "servo.toml").replace(outer={"counts_per_unit": 128})
    result = simulate(servo)
    run = result.response
    assert np.ptp(run.y[: run.stepped]) == 0
    assert not (run.measured * 128 % 1).any()
    assert np.abs(run.measured - run.y).max() == pytest.approx(0.5 / 128, rel=0.05)
    assert result.ripple.causes == ("encoder",)


def test_a_wide_input_has_only_the_codes_of_its_adc():
    run = simulate(heater(input={"bits": 16})).response
    assert np.diff(np.unique(run.measured)).min() == 1024 / 4096
