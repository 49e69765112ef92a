"""explore."""

import csv
import logging
import math
from dataclasses import asdict
from typing import Any

from pidfpga.boards import DEVICES, find_board
from pidfpga.common.own_files import protect_users_files
from pidfpga.common.quantity import show
from pidfpga.jobs.check import table
from pidfpga.jobs.exploration import PHASE_BUDGET, Exploration, explore
from pidfpga.jobs.simulation import MARGIN_HEADINGS, MARGIN_KEY, brief_time, margin_cells

from .arguments import (
    Arguments,
    add_folder,
    add_force,
    add_json,
    command,
    design_of,
    folder_of,
    print_json,
)

_log = logging.getLogger(__name__)


def _number(value: float | None, form: str, scale: float = 1.0) -> str:
    return "" if value is None else format(value * scale, form)


def _text(result: Exploration) -> str:
    known = {(p.asked_Ts, p.clock): p for p in result.points if p.Ts}
    costs: list[tuple[object, ...]] = [
        (
            "Ts",
            "clock",
            "clocks",
            "Ts error",
            "coefficient bits",
            "sum bits",
            "integrator bits",
            "D noise gain",
        )
    ]
    for p in known.values():
        bits = (p.coefficient_bits, p.sum_bits, p.integral_bits)
        costs.append(
            (
                show(p.asked_Ts, "s"),
                show(p.clock, "Hz"),
                f"{p.clocks_per_sample:.9g}",
                f"{p.Ts_error:+z.3%}",
                *bits,
                f"{p.derivative_noise_gain:.3g}",
            )
        )

    plant = any(p.stable is not None for p in result.points)
    cores = [
        [
            "Ts",
            "clock",
            "core",
            "needs",
            "latency",
            "hold",
            "core",
            "I/O",
            *(MARGIN_HEADINGS if plant else ()),
            "Fmax MHz",
            "LUT4",
            "DSP",
            "",
        ]
    ]
    for p in result.points:
        if p.Ts or p.architecture == "pipelined":
            row = [
                show(p.asked_Ts, "s"),
                show(p.clock, "Hz"),
                p.architecture if p.Ts else "",
                _number(p.least_clocks, ".0f"),
            ]
            row += [brief_time(p.latency) if p.latency else ""]
            row += [
                _number(phase, ".2f")
                for phase in (p.phase_hold, p.phase_computation, p.phase_converters)
            ]
            if plant:
                row += margin_cells(p, digits=1)
            row += [_number(p.fmax, ".1f", 1e-6), _number(p.lut4, ".0f"), _number(p.dsp, ".0f")]
            cores.append(
                [
                    *row,
                    "recommended"
                    if p == result.recommended
                    else p.problem or "UNSTABLE" * (p.stable is False),
                ]
            )
    at = f"{show(result.bandwidth / math.tau, 'Hz', 3)} ({result.bandwidth_source})"
    key = (
        "needs: the fewest clocks per sample. hold, core, I/O with any average and median: "
        f"degrees lost at {at}.\nFmax and area are of the core on the {result.device}."
    )
    if plant:
        key += f"\n{MARGIN_KEY}"
    best = result.recommended
    advice = (
        f"Recommended: Ts = {show(best.asked_Ts, 's')}, a clock of {show(best.clock, 'Hz')}, "
        f"and the {best.architecture} core.\n"
        if best
        else ""
    )
    return "\n\n".join([table(costs), table(cores), key, advice + result.reason])


def _explore(args: Arguments) -> None:
    design = design_of(args)
    from pidfpga.views import plots

    folder = folder_of(args)
    protect_users_files([folder / "explore.png", folder / "explore.csv"], force=args.force)
    name = args.board or design.spec.board.name
    result = explore(
        design,
        sample_times=args.ts,
        clocks=args.clock,
        board=find_board(name) if name and not args.device else None,
        device=args.device,
        bandwidth=args.bandwidth,
        measure=not args.no_measure,
    )
    rows = [asdict(point) for point in result.points]
    picture = plots.save(
        plots.exploration(result.points, result.recommended, PHASE_BUDGET), folder / "explore.png"
    )
    with (folder / "explore.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    _log.info("Wrote %s and %s", picture, folder / "explore.csv")
    if args.json:
        print_json(asdict(result))
    else:
        print((folder / "explore.csv").read_text("utf-8").rstrip() if args.csv else _text(result))


def add(commands: Any) -> None:
    parser = command(commands, _explore, "Weigh sample times against clocks, and recommend a pair.")
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--ts",
        metavar="TIME",
        help="such as 1us 10us (default: 1/100 to 100 times the spec's)",
        **many,
    )
    parser.add_argument(
        "--clock", metavar="RATE", help="such as 24MHz (default: half to twice the spec's)", **many
    )
    parser.add_argument(
        "--device", choices=DEVICES, help="measure on this (default: the board's, or up5k)"
    )
    parser.add_argument(
        "--bandwidth",
        metavar="RATE",
        help="where to count phase (default: the crossover with [plant])",
    )
    parser.add_argument(
        "--no-measure", action="store_true", help="skip synthesis and routing, which take minutes"
    )
    add_folder(parser, "explore.png and explore.csv")
    add_force(parser)
    add_json(parser, "seconds, hertz and degrees")
    parser.add_argument("--csv", action="store_true", help="print CSV, in the same units")
