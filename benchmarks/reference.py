"""Regenerates the table of cores in docs/benchmarks.md, and all that docs/sample-rate.md shows."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import figures

from pidfpga.boards.flow.measure import elaborate
from pidfpga.hdl import make_core
from pidfpga.model import Design

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
NAMES = ("plain", "filtered", "low_latency", "shared", "serial")
DEVICES = ("ecp5", "up5k")
WIDTHS = (14, 16, 24)
PICTURED_WIDTH = 14


class Peer(NamedTuple):
    """Another project's core, measured by the same method.

    `ecp5` has its MS/s, ns and DSP blocks, and `up5k` its MS/s, ns and LUT4.
    """

    name: str
    commit: str
    bits: int
    derivative: str
    ecp5: tuple[object, ...]
    up5k: tuple[object, ...]


PEERS = [
    Peer(
        "Red Pitaya",
        "RedPitaya/RedPitaya-FPGA @ 193483ef",
        bits=14,
        derivative="unfiltered",
        ecp5=(124, 24, 3),
        up5k=(42.7, 70, 215),
    ),
    Peer(
        "PyRPL, with filters and registers",
        "pyrpl-fpga/pyrpl @ 432079a5",
        bits=14,
        derivative="none",
        ecp5=(107, 37, 4),
        up5k=(28.9, 138, 1348),
    ),
    Peer(
        "Linien, to a registered output",
        "linien-org/linien @ 6caa6a9f",
        bits=14,
        derivative="unfiltered",
        ecp5=(54, 37, 3),
        up5k=(20.2, 99, 229),
    ),
    Peer(
        "NIST servo, one section",
        "nist-ionstorage/digital-servo @ 5f38d285",
        bits=16,
        derivative="filtered",
        ecp5=(54, 75, 8),
        up5k=("no fit", "", ""),
    ),
    Peer(
        "FPGA-FOC",
        "WangXuan95/FPGA-FOC @ 3816c6c0",
        bits=16,
        derivative="none",
        ecp5=(58, 86, 6),
        up5k=(19.2, 260, 364),
    ),
    Peer(
        "OpenCores, with registers",
        "freecores/pid_controller @ 50d3106d",
        bits=16,
        derivative="unfiltered",
        ecp5=(12.3, 90, 0),
        up5k=(3.15, 353, 1264),
    ),
    Peer(
        "ARTIQ SU-Servo, a channel of 8",
        "m-labs/artiq @ 3740b92e",
        bits=16,
        derivative="none",
        ecp5=(1.24, 233, 2),
        up5k=(0.56, 514, 600),
    ),
]


def publish(page: str, marker: str, rows: list[list[object]]) -> None:
    """Replace the table that follows <!-- marker -->."""
    lines = ["| " + " | ".join(map(str, row)) + " |\n" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|\n")
    text, count = re.subn(
        rf"(<!-- {marker} -->\n\n)(\|.*\n)*",
        lambda match: match[1] + "".join(lines),
        (DOCS / page).read_text("utf-8"),
    )
    if count != 1:
        raise SystemExit(f"{page} has no place for the table {marker}")
    (DOCS / page).write_text(text, encoding="utf-8")


def peers() -> None:
    """Write the table of other projects' cores."""
    heading: list[object] = ["Core", "Commit", "Bits", "Derivative"]
    heading += ["ECP5 MS/s", "ns", "DSP", "UP5K MS/s", "ns", "LUT4"]
    rows = [
        [peer.name, peer.commit, peer.bits, peer.derivative, *peer.ecp5, *peer.up5k]
        for peer in PEERS
    ]
    publish("benchmarks.md", "peers", [heading, *rows])


def cores() -> None:
    """Measure each spec at each width on both devices. Write the table, and draw the picture."""
    heading: list[object] = ["Spec", "Bits", "Clocks: latency, per sample"]
    for device in DEVICES:
        heading += [f"{device.upper()} MHz", "MS/s", "ns", "DSP", "LUT4"]
    rows = [heading]
    jobs = {}
    points = {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for bits, name in product(WIDTHS, NAMES):
            design = Design.from_file(HERE / f"specs/{name}.toml")
            design = design.replace(input={"bits": bits}, output={"bits": bits})
            text = elaborate(make_core(design))
            futures = [pool.submit(text.measure, device) for device in DEVICES]
            jobs[name, bits] = (design.schedule, futures)
        for (name, bits), (schedule, futures) in jobs.items():
            row: list[object] = [f"`{name}`", bits, f"{schedule.latency}, {schedule.interval}"]
            for result in (future.result() for future in futures):
                speed = ["no fit", "", ""]
                if fmax := result.fmax:
                    rate = fmax / schedule.interval
                    latency = schedule.latency / fmax
                    speed = [f"{fmax / 1e6:.1f}", f"{rate / 1e6:.3g}", f"{latency * 1e9:.1f}"]
                    if bits == PICTURED_WIDTH:
                        points[name, result.device.family] = (rate, latency, result.resources)
                row += [*speed, result.resources.dsp, result.resources.lut4_with_carry]
            print(*row, flush=True)
            rows.append(row)
    publish("benchmarks.md", "cores", rows)
    figures.architectures(points)


if __name__ == "__main__":
    publish("sample-rate.md", "integrator", figures.integrator_experiment())
    for draw in (figures.same_response, figures.formulas, figures.too_fast, figures.headline):
        draw()
    peers()
    cores()
