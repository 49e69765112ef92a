"""Regenerates the table of cores in docs/benchmarks.md, and all that docs/sample-rate.md shows."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import figures

from pidfpga.boards.flow.measure import elaborate
from pidfpga.hdl import make_core
from pidfpga.model import Design

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
NAMES = ("plain", "filtered", "low_latency", "shared", "serial")
# By the same method: bits, derivative; MS/s, ns and DSP on the ECP5; MS/s, ns and LUT4 on the UP5K.
PEERS = {
    "Red Pitaya": (
        "RedPitaya/RedPitaya-FPGA",
        "193483ef",
        14,
        "unfiltered",
        124,
        24,
        3,
        42.7,
        70,
        215,
    ),
    ("PyRPL, with filters and registers"): (
        "pyrpl-fpga/pyrpl",
        "432079a5",
        14,
        "none",
        107,
        37,
        4,
        28.9,
        138,
        1348,
    ),
    ("Linien, to a registered output"): (
        "linien-org/linien",
        "6caa6a9f",
        14,
        "unfiltered",
        54,
        37,
        3,
        20.2,
        99,
        229,
    ),
    "NIST servo, one section": (
        "nist-ionstorage/digital-servo",
        "5f38d285",
        16,
        "filtered",
        54,
        75,
        8,
        "no fit",
        "",
        "",
    ),
    "FPGA-FOC": ("WangXuan95/FPGA-FOC", "3816c6c0", 16, "none", 58, 86, 6, 19.2, 260, 364),
    ("OpenCores, with registers"): (
        "freecores/pid_controller",
        "50d3106d",
        16,
        "unfiltered",
        12.3,
        90,
        0,
        3.15,
        353,
        1264,
    ),
    ("ARTIQ SU-Servo, a channel of 8"): (
        "m-labs/artiq",
        "3740b92e",
        16,
        "none",
        1.24,
        233,
        2,
        0.56,
        514,
        600,
    ),
}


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


def cores() -> None:
    jobs, points = {}, {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for bits in (14, 16, 24):
            for name in NAMES:
                design = Design.from_file(HERE / f"specs/{name}.toml")
                design = design.replace(input={"bits": bits}, output={"bits": bits})
                text = elaborate(make_core(design))
                jobs[name, bits] = (
                    design.schedule,
                    [pool.submit(text.measure, part) for part in ("ecp5", "up5k")],
                )
        heading = ["Spec", "Bits", "Clocks: latency, per sample"]
        rows: list[list[object]] = [
            [
                *heading,
                "ECP5 MHz",
                "MS/s",
                "ns",
                "DSP",
                "LUT4",
                "UP5K MHz",
                "MS/s",
                "ns",
                "DSP",
                "LUT4",
            ]
        ]
        for (name, bits), (schedule, futures) in jobs.items():
            row: list[object] = [f"`{name}`", bits, f"{schedule.latency}, {schedule.interval}"]
            for result in (future.result() for future in futures):
                speed = ["no fit", "", ""]
                if fmax := result.fmax:
                    rate, latency = fmax / schedule.interval, schedule.latency / fmax
                    speed = [f"{fmax / 1e6:.1f}", f"{rate / 1e6:.3g}", f"{latency * 1e9:.1f}"]
                    if bits == 14:
                        points[name, result.device.family] = rate, latency, result.resources
                row += [*speed, result.resources.dsp, result.resources.lut4_with_carry]
            print(*row, flush=True)
            rows.append(row)
    publish("benchmarks.md", "cores", rows)
    figures.architectures(points)


if __name__ == "__main__":
    publish("sample-rate.md", "integrator", figures.integrator_experiment())
    for draw in (figures.same_response, figures.formulas, figures.too_fast, figures.headline):
        draw()
    heading = [
        "Core",
        "Commit",
        "Bits",
        "Derivative",
        "ECP5 MS/s",
        "ns",
        "DSP",
        "UP5K MS/s",
        "ns",
        "LUT4",
    ]
    peers = [
        [name, f"{repository} @ {commit}", *rest]
        for name, (repository, commit, *rest) in PEERS.items()
    ]
    publish("benchmarks.md", "peers", [heading, *peers])
    cores()
