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
# The value of TOPADDSUB_LOWERINPUT and BOTADDSUB_LOWERINPUT that adds the whole product.
_ADDER_TAKES_16X16 = 2
_HALF_BITS = 16
_ADDER_INPUTS = ("C_", "D_", "ADDSUB", "OLOAD", "CI", "ACCUMCI", "SIGNEXTIN")
_PARTIAL_PRODUCT_REGISTERS = ("TOP_8x8_MULT_REG", "BOT_8x8_MULT_REG", "PIPELINE_16x16_MULT_REG1")


def add_mac16(graph: DelayGraph, name: str, cell: Mapping[str, Any], clock_delay: int) -> None:
    """Add the delays of one DSP cell of nextpnr's routed netlist to `graph`.

    Where IceStorm has no figure for a path, the sum of two is taken.
    """
    block = _Mac16(graph, name, cell["parameters"], clock_delay)
    block.add_multiplier()
    block.add_adder()
    for port, direction in cell["port_directions"].items():
        if direction == "output":
            block.add_output(port)
        else:
            block.add_input(port)


class _Mac16:
    """One block as four nodes: product = factors multiplied, and sum = product + addends.

    The adder and the output have a top half and a bottom half, each with its own settings.
    """

    def __init__(
        self, graph: DelayGraph, name: str, parameters: Mapping[str, str], clock_delay: int
    ) -> None:
        self._graph = graph
        self._name = name
        self._clock_delay = clock_delay
        self._setting = {key: int(bits, 2) for key, bits in parameters.items()}
        self._factors = f"{name}/factors"
        self._addends = f"{name}/addends"
        self._product = f"{name}/product"
        self._sum = f"{name}/sum"

        is_16x16 = not self._setting["MODE_8x8"]
        self._partial_registers = [self._setting[key] for key in _PARTIAL_PRODUCT_REGISTERS]
        self._product_register = is_16x16 and self._setting["PIPELINE_16x16_MULT_REG2"]
        self._pipelined = self._product_register or (is_16x16 and all(self._partial_registers))

    def add_multiplier(self) -> None:
        """Add the paths from the factors to the product."""
        if any(self._partial_registers) or self._product_register:
            self._capture(self._factors, _MULTIPLIER_SETUP)
        if self._product_register:
            self._launch(self._product)
        elif self._pipelined:
            # Registered partial products have still to be summed.
            self._launch(self._product, _ADDER)
        else:
            self._multiply_into(self._product)

    def add_adder(self) -> None:
        """Add the paths to the sum, and to the accumulator that may hold it."""
        for source in (self._product, self._addends):
            self._graph.arc(source, self._sum, _ADDER, f"adder {self._name}")
        for half in ("TOP", "BOT"):
            select = self._setting[f"{half}OUTPUT_SELECT"]
            feeds_back = not self._setting[f"{half}ADDSUB_UPPERINPUT"]
            skips_pipeline = self._setting[f"{half}ADDSUB_LOWERINPUT"] != _ADDER_TAKES_16X16
            if skips_pipeline:
                label = f"multiplier and adder {self._name}"
                self._graph.arc(self._factors, self._sum, _MULTIPLIER + _ADDER, label)
            if select == _ACCUMULATOR or (select == _SUM and feeds_back):
                self._capture(self._factors, _MULTIPLIER_SETUP)
                self._capture(self._addends, _ADDER_SETUP)
                if self._pipelined:
                    self._capture(self._product, _ADDER_SETUP)
                if feeds_back:
                    self._launch(self._addends)

    def add_output(self, port: str) -> None:
        """Add the path to one output pin. Those that are not bits of O come from the adder."""
        pin = f"{self._name}/{port}"
        bus, _, bit = port.partition("_")
        half = "TOP" if bus == "O" and int(bit) >= _HALF_BITS else "BOT"
        select = self._setting[f"{half}OUTPUT_SELECT"] if bus == "O" else _SUM
        if select == _SUM:
            self._graph.arc(self._sum, pin, 0, pin)
        elif select == _PRODUCT_16X16:
            self._graph.arc(self._product, pin, 0, pin)
        elif select == _PRODUCT_8X8 and not self._setting[f"{half}_8x8_MULT_REG"]:
            self._multiply_into(pin)
        else:
            self._launch(pin)

    def add_input(self, port: str) -> None:
        """Add the path from one input pin, which may end at the input's own register."""
        pin = f"{self._name}/{port}"
        bus = port.partition("_")[0]
        is_factor = bus in ("A", "B")
        if is_factor or port.startswith(_ADDER_INPUTS):
            inside = self._factors if is_factor else self._addends
            if self._setting.get(f"{bus}_REG"):
                self._capture(pin, _INPUT_SETUP)
                self._launch(inside)
            else:
                self._graph.arc(pin, inside, 0, pin)
        elif port != "CLK":
            self._capture(pin, _CONTROL_SETUP)

    def _launch(self, node: str, delay: int = 0) -> None:
        self._graph.launch(node, self._clock_delay + _CLOCK_TO_OUTPUT + delay)

    def _capture(self, node: str, setup: int) -> None:
        self._graph.capture(node, setup - self._clock_delay)

    def _multiply_into(self, sink: str) -> None:
        self._graph.arc(self._factors, sink, _MULTIPLIER, f"multiplier {self._name}")
