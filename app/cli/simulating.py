"""simulate."""

import logging
import math
from dataclasses import asdict
from typing import Any

from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.own_files import protect_users_files
from pidfpga.host import Capture
from pidfpga.jobs.check import table
from pidfpga.jobs.report import write_report
from pidfpga.jobs.simulation import (
    MARGIN_HEADINGS,
    MARGIN_KEY,
    Simulation,
    brief_time,
    margin_cells,
    margin_rows,
    metric_rows,
    simulate,
    sweep,
)
from pidfpga.model import Design

from .arguments import (
    Arguments,
    add_channel,
    add_folder,
    add_force,
    add_json,
    add_seed,
    command,
    design_of,
    folder_of,
    print_json,
)

_log = logging.getLogger(__name__)


def _family(design: Design, args: Arguments) -> None:
    from pidfpga.views import plots

    gain, _, listed = args.sweep.partition("=")
    try:
        values = [float(value) for value in listed.split(",")] if listed else []
    except ValueError:
        raise InputError(
            f"--sweep {args.sweep} has no list of numbers. Write it as Kp=1,2,4."
        ) from None
    gain = gain.strip().capitalize() if len(gain.strip()) == 2 else gain
    path = folder_of(args) / f"sweep-{gain}.png"
    protect_users_files([path], force=args.force)
    family = sweep(design, gain, values, on=args.on, seed=args.seed)
    runs = {
        f"{gain} = {value:.4g} {'' if each.stable else _remark(each)}".rstrip(): each.response
        for value, each in family.items()
    }
    picture = plots.responses(
        design, runs, f"A step of the set-point, then of the load, for each {gain}"
    )
    _log.info("The plot is %s", plots.save(picture, path))
    if args.json:
        print_json(
            [
                {gain: value, **each.summary(), "margins": asdict(each.margins)}
                for value, each in family.items()
            ]
        )
    else:
        headings = ("rise", "overshoot", "settling", "error", "integrated", "load peak")
        rows = [[gain, *headings, *MARGIN_HEADINGS, "Ms", ""]]
        rows += [[f"{value:.4g}", *_cells(each)] for value, each in family.items()]
        print(f"{table(rows)}\n\n{MARGIN_KEY}")
    if not any(each.stable for each in family.values()):
        raise CheckFailed(f"The loop is UNSTABLE or RUNS AWAY with every one of these {gain}.")


def _remark(result: Simulation) -> str:
    if not result.margins.stable:
        return "UNSTABLE"
    if result.runaway:
        return "RUNS AWAY"
    return "limit cycle" if result.metrics.limit_cycle else ""


def _cells(result: Simulation) -> list[str]:
    """One row of a sweep. A figure that means nothing is left blank."""
    figures, margins = result.metrics, result.margins
    cells = [""] * 5
    if math.isfinite(figures.overshoot):
        cells = [
            brief_time(figures.rise_time),
            f"{figures.overshoot:.1%}",
            brief_time(figures.settling_time),
            f"{figures.steady_state_error:z.3g}",
            f"{figures.integrated_error:.4g}",
        ]
    cells.append("" if figures.load_peak in (None, math.inf) else f"{figures.load_peak:.3g}")
    peak = f"{margins.peak_sensitivity:.3g}" if margins.stable else ""
    return [*cells, *margin_cells(margins), peak, _remark(result)]


def _simulate(args: Arguments) -> None:
    design = design_of(args).on_channel(args.channel)
    if args.sweep:
        _family(design, args)
        return
    stem = folder_of(args) / "simulation"
    protect_users_files(map(stem.with_suffix, (".html", ".json", ".csv")), force=args.force)
    result = simulate(design, on=args.on, seed=args.seed)
    run = result.response
    data = write_report(design, stem, {}, result)
    y, y_outer = (run.measured, None) if run.inner is None else (run.inner, run.measured)
    units = design.input.unit, design.output.unit
    Capture(run.time, run.r, y, run.u, *units, y_outer, design.reference.unit).save(f"{stem}.csv")
    _log.info("The report is %s.html, with its data in .json and the samples in .csv", stem)
    if args.json:
        print_json(data)
    else:
        rows = metric_rows(data["simulation"], design.reference.label, design.output.label)
        print(table(rows + margin_rows(data["loops"], ran_away=result.runaway is not None)))
    if not result.stable:
        fault = "RUNS AWAY:" if result.margins.stable else "is UNSTABLE."
        raise CheckFailed(f"The loop {fault} {data['instability']}")
    for doubt in data["doubts"][len(data["warnings"]) :]:
        _log.warning("%s", doubt)


def add(commands: Any) -> None:
    parser = command(
        commands, _simulate, "Close the loop around the spec's [plant], and write a report."
    )
    meaning = "the float64 reference, the golden model (default) or the simulated Verilog"
    parser.add_argument("--on", choices=("float", "model", "rtl"), default="model", help=meaning)
    meaning = "draw the responses for several Kp, Ki or Kd: Kp alone (1/4 to 4 times), or Kp=1,2,4"
    parser.add_argument("--sweep", metavar="GAIN", help=meaning)
    add_channel(parser)
    add_folder(parser, "the report")
    add_force(parser)
    add_seed(parser, "the noise")
    add_json(parser, "seconds and rad/s")
