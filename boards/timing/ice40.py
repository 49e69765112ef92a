"""Fmax on the iCE40 with the DSP blocks counted: nextpnr takes all their ports for registers."""

import re
from collections.abc import Mapping
from typing import Any

from .delay_graph import DelayGraph
from .mac16 import add_mac16
from .report import Timing, path_table

#: nextpnr's name for a DSP block.
DSP_CELL = "ICESTORM_DSP"
_PS_PER_NS = 1000
_PS_PER_SECOND = 1e12
# The SDF file gives each delay as (least:typical:greatest), and the last is taken.
_DELAY = r"\(-?\d+:-?\d+:(-?\d+)\)"
_WIRE = re.compile(rf"\(INTERCONNECT (\S+) (\S+) {_DELAY}")
_ARC = re.compile(rf"\(IOPATH (\S+) (\S+) {_DELAY}")
_SETUP = re.compile(rf"\(SETUPHOLD \(\w+ (\S+)\) \(\w+ (\S+)\) {_DELAY}")
_CELL = re.compile(r'"(\w+)"\)\s*\(INSTANCE ?(.*)\)')


def analyse(sdf: str, routed: Mapping[str, Any]) -> Timing | None:
    """Find the Fmax of a design with one clock, from nextpnr's SDF file and routed netlist.

    An SDF file lists the delay of every wire and cell, here in picoseconds.
    """
    sdf = sdf.replace("\\", "")
    (top,) = routed["modules"].values()
    cells = {name.replace("\\", ""): cell for name, cell in top["cells"].items()}
    net_names = {net["bits"][0]: name for name, net in top["netnames"].items() if net["bits"]}

    graph = DelayGraph()
    wire_delays = _add_wires(graph, sdf, cells, net_names)
    _add_cells(graph, sdf, cells, wire_delays)
    steps = graph.longest_path()
    if not steps:
        return None
    table = path_table((delay / _PS_PER_NS, label) for delay, label in steps)
    return Timing(_PS_PER_SECOND / sum(delay for delay, _ in steps), table)


def _add_wires(
    graph: DelayGraph, sdf: str, cells: Mapping[str, Any], net_names: Mapping[int, str]
) -> dict[str, int]:
    """Add the wires between cells, and give the delay of the wire to each pin."""
    wire_delays = {}
    for source, sink, delay in _WIRE.findall(sdf):
        driver, _, port = source.rpartition("/")
        (net,) = cells[driver]["connections"][port]
        graph.arc(source, sink, int(delay), f"net {net_names.get(net, source)}")
        wire_delays[sink] = int(delay)
    return wire_delays


def _add_cells(
    graph: DelayGraph, sdf: str, cells: Mapping[str, Any], wire_delays: Mapping[str, int]
) -> None:
    """Add the paths through each cell, and its registers."""
    # Clock skew is counted as nextpnr does, from the clock net's delay to each cell.
    earliest = min((delay for pin, delay in wire_delays.items() if pin.endswith("CLK")), default=0)

    def skew(clock_pin: str) -> int:
        return wire_delays.get(clock_pin, earliest) - earliest

    for text in sdf.split("(CELLTYPE ")[1:]:
        kind, name = _CELL.findall(text)[0]
        if kind == DSP_CELL:
            add_mac16(graph, name, cells[name], skew(f"{name}/CLK"))
            continue
        for source, sink, delay in _ARC.findall(text):
            if source.endswith("CLK"):
                graph.launch(f"{name}/{sink}", int(delay) + skew(f"{name}/{source}"))
            else:
                graph.arc(f"{name}/{source}", f"{name}/{sink}", int(delay), f"logic {name}/{sink}")
        for pin, clock, delay in _SETUP.findall(text):
            graph.capture(f"{name}/{pin}", int(delay) - skew(f"{name}/{clock}"))
