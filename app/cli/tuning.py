"""tune."""

import logging
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.quantity import hertz, seconds
from pidfpga.jobs.check import table
from pidfpga.jobs.simulation import MARGIN_HEADINGS, MARGIN_KEY, brief_time, margin_cells
from pidfpga.jobs.tuning import design_of_text, pid_keys, provisional_design, tune_spec, with_gains
from pidfpga.model import loop_of
from pidfpga.model.spec.reader import spec_text
from pidfpga.model.tuning import METHODS, Goals, Tuning, compare, ziegler_nichols
from pidfpga.model.tuning.methods import NoGains, law_from, way_to_stability

from .arguments import Arguments, add_json, command, print_json

_log = logging.getLogger(__name__)


def _quantity(parse: Any, text: str, option: str) -> float:
    try:
        return float(parse(text))
    except InputError as error:
        raise InputError(f"{option} {text} {error}") from None


def _comparison(results: Mapping[str, Tuning | str], chosen: str) -> str:
    """A row for each method that gives gains. Remarks follow, as they are too long for a row."""
    gains = ("Kp", "Ki", "Kd")
    rows = [["", "method", *gains, "Tf", *MARGIN_HEADINGS, "Ms", "Mt", "load error", "noise gain"]]
    remarks: dict[str, list[str]] = {}
    for name, result in results.items():
        if remark := result if isinstance(result, str) else result.warning:
            remarks.setdefault(remark, []).append(name)
        if isinstance(result, str):
            continue
        law, margins = result.controller, result.margins
        row = ["*" if name == chosen else "", name, *(f"{getattr(law, key):.4g}" for key in gains)]
        row.append(brief_time(law.Tf))
        if margins.stable:
            row += margin_cells(margins)
            row += [f"{margins.peak_sensitivity:.3g}", f"{margins.peak_complementary:.3g}"]
            row.append(f"{result.load_error:.4g}")
        else:
            row += ["UNSTABLE", *[""] * 5]
        rows.append([*row, f"{result.noise_gain:.3g}"])
    key = (
        f"{MARGIN_KEY}\nMs, Mt: the peaks of the sensitivity and of its complement.\n"
        "Load error: the integral of |e| after a unit step of the load."
    )
    parts = [table(rows), key] if len(rows) > 1 else []
    parts.append("\n".join(f"{', '.join(names)}: {remark}" for remark, names in remarks.items()))
    return "\n\n".join(filter(None, parts))


def _as_data(results: Mapping[str, Tuning | str]) -> dict[str, dict[str, Any]]:
    data: dict[str, dict[str, Any]] = {}
    for name, result in results.items():
        if isinstance(result, str):
            data[name] = {"problem": result}
        else:
            figures = {key: getattr(result, key) for key in ("load_error", "noise_gain", "warning")}
            data[name] = pid_keys(result.controller) | asdict(result.margins) | figures
    return data


def _show_others(method: str, error: NoGains, *, as_json: bool) -> None:
    """The chosen method has no gains, and the user may prefer another's to changing its goals."""
    others = compare(error.loop, error.goals, methods=[name for name in METHODS if name != method])
    if as_json:
        print_json({"method": method, "methods": _as_data({method: str(error), **others})})
    else:
        print(_comparison(others, method))


def _goals(args: Arguments) -> tuple[str, dict[str, Any]]:
    aimed = args.crossover is not None or args.phase_margin is not None
    method = args.method or ("pidtune" if aimed else "optimal")
    if (aimed and method != "pidtune") or (method != "optimal" and (args.ms or args.noise_gain)):
        raise InputError(
            "--crossover and --phase-margin are for pidtune, and --ms and --noise-gain for "
            "optimal. Keep to one."
        )
    crossover = args.crossover
    if crossover is not None:
        in_hertz = crossover.strip().lower().endswith("hz")
        crossover = _quantity(hertz, crossover.removesuffix("rad/s"), "--crossover") * (
            math.tau if in_hertz else 1
        )
    given = {"kind": args.type, "peak_sensitivity": args.ms, "noise_gain": args.noise_gain}
    given |= {"crossover": crossover, "phase_margin": args.phase_margin}
    return method, {key: value for key, value in given.items() if value is not None}


def _from_experiment(args: Arguments, text: str) -> tuple[str, Tuning | None, Any]:
    """Ziegler-Nichols needs no plant, but is checked against one if the spec has it."""
    aims = (args.ms, args.noise_gain, args.crossover, args.phase_margin)
    if (
        None in (args.critical_gain, args.critical_period)
        or args.method not in (None, "ziegler-nichols")
        or any(aims)
    ):
        raise InputError(
            "--critical-gain and --critical-period go together, and with ziegler-nichols alone."
        )
    rule = ziegler_nichols(
        args.critical_gain, _quantity(seconds, args.critical_period, "--critical-period"), args.type
    )
    built = provisional_design(text, args.board).law
    law = law_from(rule, built.Ts, Goals(IFormula=built.IFormula, DFormula=built.DFormula))
    controller = law.controller
    text = with_gains(text, controller, args.board)
    design = design_of_text(text, args.board)
    if not design.spec.plant:
        _log.warning("The spec has no [plant], so the stability of these gains is not checked.")
        return text, None, controller
    return text, Tuning.of("ziegler-nichols", loop_of(design), law), controller


def _tune(args: Arguments) -> None:
    from pidfpga.model.spec.writer import refuse_to_overwrite, save

    text, target = spec_text(args.spec), args.spec if args.in_place else args.output
    if args.output:
        refuse_to_overwrite(args.output, force=args.force)
    results: Mapping[str, Tuning | str]
    tuned = None
    try:
        if args.critical_gain is not None or args.critical_period is not None:
            method = "ziegler-nichols"
            text, chosen, controller = _from_experiment(args, text)
            results = {method: chosen} if chosen else {}
        else:
            method, goals = _goals(args)
            tuned = tune_spec(text, method, board=args.board, **goals)
            text, chosen, results = tuned.text, tuned.chosen, tuned.others
            controller = chosen.controller
    except InputError as error:
        if isinstance(error, NoGains):
            _show_others(method, error, as_json=args.json)
        raise InputError(f"{args.spec}: {error}") from None

    if args.json:
        print_json({"method": method, **pid_keys(controller), "methods": _as_data(results)})
    elif results:
        print(_comparison(results, method))
    else:
        print(table((key, f"{value:.6g}") for key, value in pid_keys(controller).items()))
    if chosen and not chosen.margins.stable:
        if chosen.margins.ripple_grows:
            way_out = "Remove integrator.rule."
        elif tuned:
            loop = loop_of(design_of_text(text, args.board))
            way_out = way_to_stability(loop, tuned.goals, results)
        else:
            way_out = "The spec's [plant] disagrees with that measurement. Check both."
        raise CheckFailed(f"{method} gives an unstable loop, so nothing was saved. {way_out}")
    if chosen and chosen.warning:
        _log.warning("%s", chosen.warning)
    if target:
        save(target, text, like=args.spec)
        _log.info("Wrote the gains of %s to %s. Next: pidfpga build %s", method, target, target)
    else:
        _log.info("Nothing was saved. Add --in-place or -o FILE to keep the gains of %s.", method)


def add(commands: Any) -> None:
    parser = command(
        commands, _tune, "Compare tuning methods on the spec's [plant], and keep one's gains."
    )
    parser.add_argument("--method", choices=METHODS, help="whose gains to keep (default: optimal)")
    parser.add_argument(
        "--type", type=str.upper, choices=("P", "PI", "PID"), default="PID", help="default: PID"
    )
    parser.add_argument(
        "--ms",
        type=float,
        metavar="PEAK",
        help="optimal: the limit on both peaks of sensitivity, Ms and Mt (default: 1.6)",
    )
    meaning = "optimal: the limit on the gain at high frequency (default: noise moves u by 2 %%)"
    parser.add_argument("--noise-gain", type=float, metavar="GAIN", help=meaning)
    parser.add_argument(
        "--crossover", metavar="RATE", help="pidtune: in rad/s, or with a unit such as 20Hz"
    )
    parser.add_argument(
        "--phase-margin", type=float, metavar="DEGREES", help="pidtune (default: 60)"
    )
    parser.add_argument(
        "--critical-gain",
        type=float,
        metavar="GAIN",
        help="ziegler-nichols: as measured, in place of a plant",
    )
    parser.add_argument("--critical-period", metavar="TIME", help="the period of that oscillation")
    saving = parser.add_mutually_exclusive_group()
    saving.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write the spec with the new gains"
    )
    saving.add_argument(
        "--in-place", action="store_true", help="change the gains in SPEC, and keep its comments"
    )
    parser.add_argument("--force", action="store_true", help="let -o replace a file")
    add_json(parser, "seconds and rad/s")
