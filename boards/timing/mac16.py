"""The delays inside the UP5K's DSP block, SB_MAC16, by its configuration."""

from collections.abc import Mapping
from typing import Any

from .delay_graph import DelayGraph

# Slow-corner figures from IceStorm's timings_up5k.txt, in picoseconds: the worst bit, rounded up.
_MULTIPLIER = 9050  # A or B to O
_ADDER = 5300  # any input of the 32-bit adder to O
_MULTIPLIER_SETUP = 6510  # A or B, through the multiplier and the adder, to the accumulator
_ADDER_SETUP = 2640  # the adder's slowest input to the accumulator
_INPUT_SETUP = 300
_CONTROL_SETUP = 1130  # holds and resets
_CLOCK_TO_OUTPUT = 2000

# The values of TOPOUTPUT_SELECT and BOTOUTPUT_SELECT.
_SUM, _ACCUMULATOR, _PRODUCT_8X8, _PRODUCT_16X16 = range(4)
_ADDER_TAKES_16X16 = 2
_ADDER_INPUTS = ("C_", "D_", "ADDSUB", "OLOAD", "CI", "ACCUMCI", "SIGNEXTIN")
_PARTIAL_PRODUCT_REGISTERS = ("TOP_8x8_MULT_REG", "BOT_8x8_MULT_REG", "PIPELINE_16x16_MULT_REG1")


def add_mac16(graph: DelayGraph, name: str, cell: Mapping[str, Any], clock_delay: int) -> None:
    """Add one cell of nextpnr's routed netlist. Where IceStorm has no figure, take a sum of two."""
    setting = {key: int(bits, 2) for key, bits in cell["parameters"].items()}
    factors, addends = f"{name}/factors", f"{name}/addends"
    product, total = f"{name}/product", f"{name}/sum"

    def launch(node: str, delay: int = 0) -> None:
        graph.launch(node, clock_delay + _CLOCK_TO_OUTPUT + delay)

    def capture(node: str, setup: int) -> None:
        graph.capture(node, setup - clock_delay)

    def multiply(sink: str) -> None:
        graph.arc(factors, sink, _MULTIPLIER, f"multiplier {name}")

    partials = [setting[register] for register in _PARTIAL_PRODUCT_REGISTERS]
    product_register = setting["PIPELINE_16x16_MULT_REG2"] and not setting["MODE_8x8"]
    piped = product_register or (all(partials) and not setting["MODE_8x8"])
    if any(partials) or product_register:
        capture(factors, _MULTIPLIER_SETUP)
    if piped:
        # Registered partial products have still to be summed.
        launch(product, 0 if product_register else _ADDER)
    else:
        multiply(product)

    for source in (product, addends):
        graph.arc(source, total, _ADDER, f"adder {name}")
    for half in ("TOP", "BOT"):
        select = setting[f"{half}OUTPUT_SELECT"]
        feeds_back = not setting[f"{half}ADDSUB_UPPERINPUT"]
        skips_pipeline = setting[f"{half}ADDSUB_LOWERINPUT"] != _ADDER_TAKES_16X16
        if skips_pipeline:
            graph.arc(factors, total, _MULTIPLIER + _ADDER, f"multiplier and adder {name}")
        if select == _ACCUMULATOR or (select == _SUM and feeds_back):
            capture(factors, _MULTIPLIER_SETUP)
            capture(addends, _ADDER_SETUP)
            if piped:
                capture(product, _ADDER_SETUP)
            if feeds_back:
                launch(addends)

    for port, direction in cell["port_directions"].items():
        pin, (bus, _, bit) = f"{name}/{port}", port.partition("_")
        if direction == "output":
            half = "TOP" if bus == "O" and int(bit) >= 16 else "BOT"
            select = setting[f"{half}OUTPUT_SELECT"] if bus == "O" else _SUM
            if select in (_SUM, _PRODUCT_16X16):
                graph.arc(total if select == _SUM else product, pin, 0, pin)
            elif select == _PRODUCT_8X8 and not setting[f"{half}_8x8_MULT_REG"]:
                multiply(pin)
            else:
                launch(pin)
        elif bus in ("A", "B") or port.startswith(_ADDER_INPUTS):
            inside = factors if bus in ("A", "B") else addends
            if setting.get(f"{bus}_REG"):
                capture(pin, _INPUT_SETUP)
                launch(inside)
            else:
                graph.arc(pin, inside, 0, pin)
        elif port != "CLK":
            capture(pin, _CONTROL_SETUP)
