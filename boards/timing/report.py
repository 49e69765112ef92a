"""Fmax with its critical path, and how to read both from nextpnr's report."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timing:
    """A design's Fmax in hertz, and its critical path as a table with a line for each delay."""

    fmax: float
    critical_path: str


def path_table(steps: Iterable[tuple[float, str]]) -> str:
    """A path as a table of text. Each step is a delay in nanoseconds, and what it leads to."""
    lines = ["    ns   total"]
    total = 0.0
    for delay, place in steps:
        total += delay
        if delay:
            lines.append(f"{delay:6.2f}  {total:6.2f}  {place}")
    return "\n".join(lines)


def reported_timing(report: Mapping[str, Any]) -> Timing | None:
    """nextpnr's own figure for its slowest clock, if any path runs between registers."""
    if not report["fmax"]:
        return None
    megahertz, clock = min((entry["achieved"], name) for name, entry in report["fmax"].items())
    steps = next(
        path["path"]
        for path in report["critical_paths"]
        if path["from"].endswith(f" {clock}") and path["to"].endswith(f" {clock}")
    )
    return Timing(megahertz * 1e6, path_table((step["delay"], _place(step)) for step in steps))


def _place(step: Mapping[str, Any]) -> str:
    if "net" in step:
        return f"net {step['net']}"
    return f"{step['type']} {step['to']['cell']}/{step['to']['port']}"
