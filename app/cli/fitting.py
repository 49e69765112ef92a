"""fit."""

import logging
from pathlib import Path
from typing import Any

from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.own_files import protect_users_files
from pidfpga.jobs.check import table
from pidfpga.jobs.simulation import brief_time
from pidfpga.model import fit_plant, read_log
from pidfpga.model.spec.reader import spec_text

from .arguments import Arguments, add_json, command, print_json

_log = logging.getLogger(__name__)


def _fit(args: Arguments) -> None:
    from pidfpga.jobs.tuning import plant_keys, with_plant
    from pidfpga.model.spec.writer import refuse_to_overwrite, save

    if args.spec and not args.save:
        raise InputError(
            "--spec needs -o FILE for the result. To change it in place, name it there too, "
            "with --force."
        )
    for path in filter(None, (args.save, args.plot)):
        if path.exists() and args.data.exists() and path.samefile(args.data):
            raise InputError(f"{path} is the log itself. Choose another name.")
        refuse_to_overwrite(path, force=args.force)
    if args.plot and args.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{args.plot} must end in .png, .svg or .pdf.")
    plot = args.plot or Path("build") / args.data.stem / "fit.png"
    protect_users_files([plot], force=args.force)
    # A file that is replaced keeps all but its [plant].
    base = args.spec or (args.save if args.save and args.save.exists() else None)
    text = spec_text(base) if base else ""
    log = read_log(
        args.data, **{key: getattr(args, key) for key in ("time", "input", "output", "dt", "step")}
    )
    try:
        fit = fit_plant(log, args.model)
    except InputError as error:
        raise InputError(f"{args.data}: {error}") from None
    from pidfpga.views import plots

    picture = plots.save(plots.fit(log, fit), plot)
    for warning in fit.warnings:
        _log.warning("%s", warning)
    plant, keys = fit.plant, plant_keys(fit)
    if args.json:
        quality = {
            key: getattr(fit, key)
            for key in ("model", "r_squared", "rms", "noise", "uncertainty", "warnings")
        }
        print_json({"integrating": False} | keys | quality)
    else:
        units = (
            f" {log.output_unit or 'output units'} per {log.input_unit or 'input unit'}"
            + " and second" * plant.integrating
        )
        rows = [
            ("model", fit.model),
            ("gain", f"{plant.gain:.4g}{units} (±{fit.uncertainty[0]:.1%})"),
            ("time constants", ", ".join(map(brief_time, plant.time_constants))),
            ("denominator", ", ".join(f"{value:.4g}" for value in keys.get("denominator", ()))),
            ("dead time", brief_time(plant.dead_time)),
            ("operating point", f"u0 = {plant.u0:.5g}, y0 = {plant.y0:.5g}"),
            (
                "quality",
                f"R² = {fit.r_squared:.4f}; misfit {fit.rms:.3g} rms, of which noise "
                f"{min(fit.noise, fit.rms):.3g}",
            ),
        ]
        print(table(row for row in rows if row[1]))
    _log.info("The plot is %s", picture)
    if not fit.usable:
        raise CheckFailed("The fit is too poor to use, and was not saved. Look at the plot.")
    if args.save:
        save(args.save, with_plant(text, log, fit), like=base)
        _log.info("Wrote %s. Next: pidfpga tune %s --in-place", args.save, args.save)


def add(commands: Any) -> None:
    more = "A column C is a name, or a number from 1. Those that are evident need not be given."
    parser = command(
        commands, _fit, "Find a plant from a log of its input and output.", spec=False, epilog=more
    )
    parser.add_argument("data", type=Path, metavar="DATA", help="the log, as CSV")
    parser.add_argument(
        "--time", metavar="C", help="in seconds, unless its heading has another unit"
    )
    parser.add_argument(
        "--input", metavar="C", help="the plant's input: what the controller will drive"
    )
    parser.add_argument(
        "--output", metavar="C", help="the plant's output: what the controller will measure"
    )
    parser.add_argument("--dt", metavar="TIME", help="the time between rows, if no column has it")
    parser.add_argument(
        "--step",
        type=float,
        metavar="SIZE",
        help="if no column has the input: a step at time 0, or at the first row",
    )
    meaning = (
        "one lag, two, or an integrator, each with dead time (default: the simplest that fits)"
    )
    parser.add_argument("--model", choices=("fopdt", "sopdt", "integrating"), help=meaning)
    parser.add_argument(
        "-o",
        dest="save",
        type=Path,
        metavar="FILE",
        help="write a spec with this [plant], for tune",
    )
    parser.add_argument(
        "--spec", type=Path, help="take the rest of that spec from this one, comments included"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="default: build/, the log's name, fit.png"
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help="let -o change the [plant] of a file that exists, and the plot replace one",
    )
    add_json(parser, "seconds")
