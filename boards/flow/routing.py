"""Place and route with nextpnr."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pidfpga.boards.families.devices import Device
from pidfpga.boards.timing.report import Timing
from pidfpga.common.errors import CheckFailed

from .synthesis import NETLIST
from .yowasp import Stuck, ToolFailed, run_tool

_REPORT = "report.json"
_DEFAULT_ROUTER, _QUICK_ROUTER = "router1", "router2"
# A line of the log such as "DSP: 9/ 8 112%", with the cells used and available.
_UTILISATION = re.compile(r"(\w+): +(\d+)/ *(\d+) +\d+%")
# The default router logs how many arcs are left. It is stuck if that stays the same so many times.
_ARCS_LEFT = re.compile(r"Info: +\d+ \|[ \d]+\|[ \d]+\| +(\d+)\|")
_IDLE_REPORTS = 15
# The quick router logs each pass, and needs only tens of them.
_HOPELESS = " iter=500 "
_NO_ROOM = re.compile(r"ERROR: .*(?:nable to place|legal placement|Failed to expand).*")


class DoesNotFit(CheckFailed):
    """The design needs more than the device has."""


@dataclass(frozen=True)
class Routed:
    """The result of routing: its timing, and how many cells of each kind are used and available."""

    timing: Timing
    resources: dict[str, tuple[int, int]]


def place_and_route(
    device: Device, folder: Path, seed: int, options: Sequence[str] = (), *, quick: bool = False
) -> Routed:
    """Route the netlist that `run_synthesis` left in `folder`. Slow timing is no error here.

    `quick` prefers router2, which is faster and may give a lower Fmax. If the first router is
    stuck, the other takes over.
    """
    routing = device.traits.routing
    arguments = [*device.options, *options, "--json", NETLIST, "--seed", str(seed)]
    arguments += ["--report", _REPORT, "--timing-allow-fail", *routing.timing_options]
    try:
        _run_either_router(routing.tool, arguments, folder, quick=quick)
    except ToolFailed as failure:
        if shortage := _shortage(failure.output, routing.labels):
            raise DoesNotFit(f"The design does not fit the {device.part}: {shortage}.") from None
        raise

    report = json.loads((folder / _REPORT).read_bytes())
    timing = routing.timing(report, folder)
    if timing is None:
        raise CheckFailed("Synthesis left no path between registers, so the design has no Fmax.")
    cells = report["utilization"]
    resources = {
        label: (cells[kind]["used"], cells[kind]["available"])
        for kind, label in routing.labels.items()
        if kind in cells
    }
    return Routed(timing, resources)


def _run_either_router(tool: str, arguments: list[str], folder: Path, *, quick: bool) -> None:
    first, second = (_QUICK_ROUTER, _DEFAULT_ROUTER) if quick else (_DEFAULT_ROUTER, _QUICK_ROUTER)
    try:
        run_tool(tool, [*arguments, "--router", first], folder, stuck=_going_in_circles)
    except Stuck:
        run_tool(tool, [*arguments, "--router", second], folder)


def _going_in_circles(log: str) -> bool:
    """Whether a router's log shows that it will never end.

    The default router can rip up the same two arcs for ever, and router2 may not converge.
    """
    left = _ARCS_LEFT.findall(log)[-_IDLE_REPORTS:]
    return (len(left) == _IDLE_REPORTS and len(set(left)) == 1) or _HOPELESS in log


def _shortage(log: str, labels: Mapping[str, str]) -> str:
    """What nextpnr ran out of; nothing if it failed for another reason."""
    excess = [
        f"it needs {used} {labels.get(kind, kind)}, and there are {available}"
        for kind, used, available in _UTILISATION.findall(log)
        if int(used) > int(available)
    ]
    return "; ".join(excess or _NO_ROOM.findall(log)[:1])
