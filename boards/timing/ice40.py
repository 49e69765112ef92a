"""Fmax on the iCE40 with the DSP blocks counted: nextpnr takes all their ports for registers."""

import re
from collections.abc import Mapping
from typing import Any

from .delay_graph import DelayGraph
from .mac16 import add_mac16
from .report import Timing, path_table

_DSP = "ICESTORM_DSP"
_DELAY = r"\(-?\d+:-?\d+:(-?\d+)\)"
_WIRE = re.compile(rf"\(INTERCONNECT (\S+) (\S+) {_DELAY}")
_ARC = re.compile(rf"\(IOPATH (\S+) (\S+) {_DELAY}")
_SETUP = re.compile(rf"\(SETUPHOLD \(\w+ (\S+)\) \(\w+ (\S+)\) {_DELAY}")
_CELL = re.compile(r'"(\w+)"\)\s*\(INSTANCE ?(.*)\)')


def analyse(sdf: str, routed: Mapping[str, Any]) -> Timing | None:
    """From nextpnr's SDF file and routed netlist, for a design with one clock."""
    graph, sdf = DelayGraph(), sdf.replace("\\", "")
    (top,) = routed["modules"].values()
    cells = {name.replace("\\", ""): cell for name, cell in top["cells"].items()}
    net_names = {net["bits"][0]: name for name, net in top["netnames"].items() if net["bits"]}

    wire_delays: dict[str, int] = {}
    for source, sink, delay in _WIRE.findall(sdf):
        driver, _, port = source.rpartition("/")
        (net,) = cells[driver]["connections"][port]
        graph.arc(source, sink, int(delay), f"net {net_names.get(net, source)}")
        wire_delays[sink] = int(delay)

    # Clock skew is counted as nextpnr does, from the clock net's delay to each cell.
    earliest = min((delay for pin, delay in wire_delays.items() if pin.endswith("CLK")), default=0)

    def skew(clock_pin: str) -> int:
        return wire_delays.get(clock_pin, earliest) - earliest

    for text in sdf.split("(CELLTYPE ")[1:]:
        kind, name = _CELL.findall(text)[0]
        if kind == _DSP:
            add_mac16(graph, name, cells[name], skew(f"{name}/CLK"))
            continue
        for source, sink, delay in _ARC.findall(text):
            if source.endswith("CLK"):
                graph.launch(f"{name}/{sink}", int(delay) + skew(f"{name}/{source}"))
            else:
                graph.arc(f"{name}/{source}", f"{name}/{sink}", int(delay), f"logic {name}/{sink}")
        for pin, clock, delay in _SETUP.findall(text):
            graph.capture(f"{name}/{pin}", int(delay) - skew(f"{name}/{clock}"))

    steps = graph.longest_path()
    if not steps:
        return None
    table = path_table((delay / 1000, label) for delay, label in steps)
    return Timing(1e12 / sum(delay for delay, _ in steps), table)
