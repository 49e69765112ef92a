"""One block between fabric registers that take no time. Expected figures are IceStorm's, in ns."""

import pytest

from pidfpga.boards.timing.delay_graph import DelayGraph
from pidfpga.boards.timing.mac16 import add_mac16

PARTIALS = {"TOP_8x8_MULT_REG": 1, "BOT_8x8_MULT_REG": 1, "PIPELINE_16x16_MULT_REG1": 1}
PRODUCT_REGISTER = {"PIPELINE_16x16_MULT_REG2": 1}
LATE = 100_000


def both(name, value):
    return {f"TOP{name}": value, f"BOT{name}": value}


SUM, ACCUMULATOR, BYTES, PRODUCT = (both("OUTPUT_SELECT", select) for select in range(4))


def delay(settings, source, sink):
    """From a late pin, or else the block's registers, to an early pin, or else its registers."""
    zeros = ["A_REG", "B_REG", "C_REG", "D_REG", "MODE_8x8", *PARTIALS, *PRODUCT_REGISTER]
    usual = both("ADDSUB_LOWERINPUT", 2) | both("ADDSUB_UPPERINPUT", 1) | PRODUCT
    parameters = dict.fromkeys(zeros, 0) | usual | settings
    cell = {
        "parameters": {name: f"{value:b}" for name, value in parameters.items()},
        "port_directions": dict.fromkeys(["CLK", "CE", "A_0", "B_0", "C_0", "D_0"], "input")
        | dict.fromkeys(["O_0", "O_31", "CO"], "output"),
    }
    graph = DelayGraph()
    add_mac16(graph, "dsp", cell, 0)
    if source:
        graph.launch(f"dsp/{source}", LATE)
    if sink:
        graph.capture(f"dsp/{sink}", LATE)
    total = sum(step for step, _ in graph.longest_path()) - LATE * (bool(source) + bool(sink))
    return total / 1000 if total > 0 else None


@pytest.mark.parametrize(
    ("settings", "source", "sink", "expected"),
    [
        ({}, "A_0", "O_31", 9.05),
        ({}, "C_0", "O_31", None),
        ({}, None, "O_31", None),
        ({"A_REG": 1}, "A_0", "O_31", None),
        ({"A_REG": 1}, "B_0", "O_31", 9.05),
        ({"A_REG": 1}, "A_0", None, 0.3),
        ({"A_REG": 1}, None, "O_31", 2 + 9.05),
        ({"A_REG": 1}, "CE", None, 1.13),
        (SUM, "B_0", "O_31", 9.05 + 5.3),
        (SUM, "D_0", "O_31", 5.3),
        (SUM | {"D_REG": 1}, None, "O_31", 2 + 5.3),
        (SUM | both("ADDSUB_UPPERINPUT", 0), "A_0", None, 6.51),
        (SUM | PRODUCT_REGISTER, None, "O_31", 2 + 5.3),
        (SUM | PRODUCT_REGISTER | both("ADDSUB_LOWERINPUT", 1), "A_0", "O_0", 9.05 + 5.3),
        (ACCUMULATOR, "A_0", None, 6.51),
        (ACCUMULATOR, "C_0", None, 2.64),
        (ACCUMULATOR, "A_0", "O_31", None),
        (ACCUMULATOR, None, "O_31", 2),
        (ACCUMULATOR, "A_0", "CO", 9.05 + 5.3),
        (ACCUMULATOR | {"B_REG": 1}, None, None, 2 + 6.51),
        (ACCUMULATOR | PARTIALS, None, None, 2 + 5.3 + 2.64),
        ({"TOPOUTPUT_SELECT": 1}, "A_0", "O_0", 9.05),
        ({"TOPOUTPUT_SELECT": 1}, "A_0", "O_31", None),
        (PARTIALS, "A_0", None, 6.51),
        (PARTIALS, None, "O_31", 2 + 5.3),
        ({"TOP_8x8_MULT_REG": 1}, "A_0", "O_31", 9.05),
        (PRODUCT_REGISTER, None, "O_31", 2),
        (BYTES | PRODUCT_REGISTER, "A_0", "O_0", 9.05),
        (BYTES | PARTIALS, None, "O_0", 2),
    ],
)
def test_delays_follow_the_configuration(settings, source, sink, expected):
    assert delay(settings, source, sink) == pytest.approx(expected)
