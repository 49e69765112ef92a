"""Runs samples through the exported Verilog, or through its netlist."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain

import numpy as np

from pidfpga.boards import Device
from pidfpga.model import Design

from .simulator.core_bench import CoreBench, Run
from .simulator.runner import Tool, blocks


def _strobed(design: Design, ports: Mapping[str, int]) -> list[Run]:
    """One strobe, and the wait until the core could take the next."""
    schedule = design.schedule
    if design.sampling.readings > 1:
        return [(1, {**ports, "ce": 1}), (schedule.interval - 1, {})]
    # The strobe stays high, and the core takes it once.
    return [(max(schedule.interval, schedule.repeat), {**ports, "ce": 1})]


@contextmanager
def stepping(design: Design) -> Iterator[Callable[..., int]]:
    """A call that gives u for one r and y, for a loop that is closed in Python."""
    bench = CoreBench(design)
    schedule = design.schedule
    # Column 0 of the results counts the clocks, and the outputs follow.
    u = 1 + bench.outputs.index("u")
    channel = {"channel": design.channel} if design.channels > 1 else {}
    with bench.session() as session:
        session.play(bench.rows([(1, {"rst": 1}), (schedule.lead, {})]))

        def step(r: int, y: int, **optional: int) -> int:
            sample = {"ce": 1, "r": r, "y": y, **channel, **optional}
            return int(session.play(bench.rows([(1, sample), (schedule.span - 1, {})]))[-1, u])

        yield step


def run_rtl(
    design: Design,
    samples: Iterable[Mapping[str, int]],
    *,
    simulator: Tool = "verilator",
    netlist: str | Device | None = None,
) -> Iterator[int]:
    """Run samples through a freshly reset core at its highest rate, and give each u in counts.

    With a device as `netlist`, the core is synthesised for it first.
    """
    bench = CoreBench(design, tool=simulator, netlist=netlist)
    schedule = design.schedule
    start: list[Run] = [(1, {"rst": 1}), (schedule.lead, {})]
    busy = (run for sample in samples for run in _strobed(design, sample))
    # Column 0 of the results counts the clocks, and the outputs follow.
    u, valid = (1 + bench.outputs.index(name) for name in ("u", "valid"))
    with bench.session() as session:
        rows = map(bench.rows, blocks(chain(start, busy, [(schedule.latency, {})])))
        for runs in session.stream(rows):
            yield from np.repeat(runs[:, u], runs[:, 0] * runs[:, valid]).tolist()
