# amaranth: UnusedElaboratable=no

import pytest

from pidfpga.boards.flow.measure import measure
from pidfpga.common.errors import InputError
from pidfpga.hdl.parts.pwm import PWM
from pidfpga.sim.simulator.runner import Simulator

BITS, PERIOD = 4, 7


@pytest.fixture(scope="module")
def simulator():
    return Simulator(PWM(BITS, PERIOD))


def play(simulator, rows):
    return [pin for pin, _ in simulator.play((*row, 0) for row in rows)]


@pytest.mark.parametrize(("bits", "period"), [(BITS, PERIOD), (4, 1), (4, 40)])
def test_mean_duty_is_exact_for_every_level(bits, period):
    steps = 2**bits
    window, settle = steps * period, 2 * period + 20
    levels = range(-steps // 2, steps // 2)
    rows = [(0, level, n == 0) for level in levels for n in range(settle + window)]
    pin = play(Simulator(PWM(bits, period)), rows)
    ends = range(settle + window, len(pin) + 1, settle + window)
    assert [sum(pin[end - window : end]) for end in ends] == [n * period for n in range(steps)]


def test_one_pulse_a_period_while_the_level_keeps_changing(simulator):
    pin = play(simulator, [(0, n * 5 % 16 - 8, 1) for n in range(100 * PERIOD)])
    rises = {n % PERIOD for n in range(1, len(pin)) if pin[n] > pin[n - 1]}
    assert len(rises) == 1


def test_low_in_reset_and_until_the_first_valid(simulator):
    idle = [(0, 7, 0)] * 40
    pin = play(simulator, idle + [(0, 7, 1)] * 40 + [(1, 7, 1)] * 40 + idle)
    assert [any(pin[n : n + 40]) for n in range(0, 160, 40)] == [False, True, False, False]


def test_a_heaters_period_is_small_and_fast():
    result = measure(PWM(16, 50_250_000), "up5k", seeds=[1])
    assert (result.resources.dsp, result.fmax > 48e6) == (0, True)
    assert result.resources.lut4 < 150


def test_empty_period_is_refused():
    with pytest.raises(InputError, match="too short"):
        PWM(BITS, 0)
