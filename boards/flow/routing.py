"""Place and route with nextpnr."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pidfpga.boards.families.devices import Device
from pidfpga.boards.timing import ice40 as ice40_timing
from pidfpga.boards.timing.report import Timing, reported_timing
from pidfpga.common.errors import CheckFailed

from .synthesis import NETLIST
from .yowasp import Stuck, ToolFailed, run_tool

_LABELS = {
    "ICESTORM_LC": "logic cells",
    "ICESTORM_DSP": "DSP",
    "TRELLIS_COMB": "LUT4",
    "TRELLIS_FF": "FF",
    "MULT18X18D": "DSP",
    "ICESTORM_RAM": "block RAM",
    "DP16KD": "block RAM",
}
_UTILISATION = re.compile(r"(\w+): +(\d+)/ *(\d+) +\d+%")
_ARCS_LEFT = re.compile(r"Info: +\d+ \|[ \d]+\|[ \d]+\| +(\d+)\|")
_IDLE_REPORTS = 15
# The quick router logs each pass, and needs only tens of them.
_HOPELESS = " iter=500 "
_NO_ROOM = re.compile(r"ERROR: .*(?:nable to place|legal placement|Failed to expand).*")


class DoesNotFit(CheckFailed):
    """The design needs more than the device has."""


@dataclass(frozen=True)
class Routed:
    """`resources` holds, for each kind of cell, how many are used and how many there are."""

    timing: Timing
    resources: dict[str, tuple[int, int]]


def place_and_route(
    device: Device, folder: Path, seed: int, options: Sequence[str] = (), *, quick: bool = False
) -> Routed:
    """Route the netlist that `run_synthesis` left in `folder`. Slow timing is no error here.

    `quick` prefers router2, which is faster and may give a lower Fmax. If the first router is
    stuck, the other takes over.
    """
    arguments = [*device.options, *options, "--json", NETLIST, "--seed", str(seed)]
    arguments += ["--report", "report.json", "--timing-allow-fail"]
    if device.family == "ice40":
        arguments += ["--sdf", "top.sdf", "--write", "routed.json"]
    tool, routers = f"nextpnr-{device.family}", (["--router", "router1"], ["--router", "router2"])
    first, second = routers[::-1] if quick else routers
    try:
        try:
            run_tool(tool, [*arguments, *first], folder, stuck=_going_in_circles)
        except Stuck:
            run_tool(tool, [*arguments, *second], folder)
    except ToolFailed as failure:
        if shortage := _shortage(failure.output):
            raise DoesNotFit(f"The design does not fit the {device.part}: {shortage}.") from None
        raise

    report = json.loads((folder / "report.json").read_bytes())
    cells = {kind: (n["used"], n["available"]) for kind, n in report["utilization"].items()}
    if cells.get("ICESTORM_DSP", (0, 0))[0]:
        sdf = (folder / "top.sdf").read_text(encoding="utf-8")
        timing = ice40_timing.analyse(sdf, json.loads((folder / "routed.json").read_bytes()))
    else:
        timing = reported_timing(report)
    if timing is None:
        raise CheckFailed("Synthesis left no path between registers, so the design has no Fmax.")
    return Routed(timing, {label: cells[kind] for kind, label in _LABELS.items() if kind in cells})


def _going_in_circles(log: str) -> bool:
    """The default router can rip up the same two arcs for ever, and router2 may not converge."""
    left = _ARCS_LEFT.findall(log)[-_IDLE_REPORTS:]
    return (len(left) == _IDLE_REPORTS and len(set(left)) == 1) or _HOPELESS in log


def _shortage(log: str) -> str:
    """What nextpnr ran out of; nothing if it failed for another reason."""
    excess = [
        f"it needs {used} {_LABELS.get(kind, kind)}, and there are {available}"
        for kind, used, available in _UTILISATION.findall(log)
        if int(used) > int(available)
    ]
    return "; ".join(excess or _NO_ROOM.findall(log)[:1])
