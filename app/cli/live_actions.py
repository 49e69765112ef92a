"""What each action of `live` does with a connected loop."""

import logging
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path

from pidfpga.common.quantity import show, with_unit
from pidfpga.host import Capture, LinkError, LiveLoop
from pidfpga.jobs.check import table
from pidfpga.model.controllers.metadata import unit_seconds

from .arguments import Arguments, print_json
from .live_status import status_line

_log = logging.getLogger(__name__)
GAINS = ("Kp", "Ki", "Kd", "Tf", "Ti", "Td", "N", "b", "c", "Ts", "limits")
OPERATION = ("mode", "setpoint", "u_manual", "integral")


def _get(loop: LiveLoop, args: Arguments) -> None:
    now, law, limits = loop.read(), loop.controller, loop.limits
    gains = {key: float(getattr(law, key)) for key in ("Kp", "Ki", "Kd", "Tf", "b", "c", "Ts")}
    settings = loop.settings
    if args.json:
        values = {key: value for key, (value, _) in settings.items()}
        print_json(asdict(now) | gains | {"limits": limits, "settings": values})
        return
    y_unit, u_unit = loop.design.input.unit, loop.design.output.unit
    rows = [
        ("mode", now.mode),
        ("r", f"{now.r:.6g} {loop.design.reference.unit}"),
        ("y", f"{now.y:.6g} {y_unit}"),
        ("u", f"{now.u:.6g} {u_unit}"),
    ]
    units = {"y_outer": loop.design.reference.unit, "r_inner": y_unit}
    rows += [(name, with_unit(value, units.get(name, ""))) for name, value in now.others.items()]
    rows += [] if now.integral is None else [("integral", f"{now.integral:z.6g} {u_unit}")]
    rows += [
        (key, show(value, "s") if key[0] == "T" else f"{value:.5g}") for key, value in gains.items()
    ]
    if unit_seconds(loop.design.spec.controller.TimeUnit) != 1:
        rows.append(("time unit", "seconds, whatever the spec's TimeUnit"))
    for key, (value, unit) in {"limits": (limits, u_unit), **settings}.items():
        *low, high = value if isinstance(value, tuple) else [value]
        rows.append((key, "".join(f"{end:z.6g} to " for end in low) + with_unit(high, unit)))
    print(table([*rows, ("flags", ", ".join(now.flags) or "none")]))


def _set(loop: LiveLoop, args: Arguments) -> None:
    operation = {key: value for key, value in args.values.items() if key in OPERATION}
    gains = {key: value for key, value in args.values.items() if key in GAINS}
    settings = {key: value for key, value in args.values.items() if "." in key}
    loop.tune(**gains, settings=settings, then=operation)
    _get(loop, args)


def _capture(loop: LiveLoop, args: Arguments) -> None:
    samples = loop.design.spec.hardware.capture_depth if args.samples is None else args.samples
    before = args.before
    if before is None:
        before = (
            samples
            // 10
            * (bool(args.values) or args.trigger != "now")
            * (loop.read().mode != "off")
        )
    _log.info("Recording %s", show(samples * args.decimation * loop.Ts, "s"))
    options = {key: getattr(args, key) for key in ("trigger", "level", "decimation", "timeout")}
    recorded = loop.capture(samples, before=before, **options, **args.values)
    path = args.output
    if path is None:
        names = (Path("build") / args.spec.stem / f"capture-{n}.csv" for n in count(1))
        path = next(name for name in names if not name.exists())
    print(*_save(recorded, path), sep="\n")


def _save(recorded: Capture, path: Path) -> tuple[Path, Path]:
    from pidfpga.views import plots

    path.parent.mkdir(parents=True, exist_ok=True)
    recorded.save(path)
    return path, plots.save(plots.capture(recorded), path.with_suffix(".png"))


def _watch(loop: LiveLoop, args: Arguments) -> None:
    limits, start, in_place = loop.limits, time.monotonic(), sys.stdout.isatty()
    with suppress(KeyboardInterrupt):
        while True:
            now, elapsed = loop.read(), time.monotonic() - start
            if in_place:
                # A line that reaches the last column wraps, and then each one scrolls.
                width = shutil.get_terminal_size().columns - 1
                line = status_line(loop.design, now, limits, elapsed, width)
                print(f"\r{line}\x1b[K", end="", flush=True)
            else:
                print(status_line(loop.design, now, limits, elapsed), flush=True)
            if args.duration is not None and elapsed >= args.duration:
                break
            time.sleep(0.1)
    if in_place:
        print()


def _save_spec(loop: LiveLoop, args: Arguments) -> None:
    changes = loop.save(args.spec, args.output)
    if args.json:
        print_json({"changes": changes})
    elif changes:
        print(*changes, sep="\n")
    if changes:
        _log.info(
            "Saved in %s. The board has these values only until it is reset: to keep them there, "
            "build and program again.",
            args.output or args.spec,
        )
    else:
        _log.info("%s has the values in use already.", args.output or args.spec)


def _clear(loop: LiveLoop, args: Arguments) -> None:
    loop.clear_flags()
    _get(loop, args)


def _freeze(loop: LiveLoop, args: Arguments) -> None:
    loop.freeze()
    _log.info("The integrator is held for %s", with_unit(*loop.settings["integrator.freeze"]))


def _autotune(loop: LiveLoop, args: Arguments) -> None:
    earlier = {key: value for key, (value, _) in loop.settings.items() if key in args.values}
    loop.tune(settings=args.values)
    try:
        result = loop.autotune(timeout=args.timeout)
    finally:
        with suppress(LinkError):
            loop.tune(settings=earlier)
    for doubt in result.warnings:
        _log.warning("%s", doubt)
    if args.output:
        _log.info("The cycles are in %s and %s", *_save(result.recording, args.output))
    owner = f"row{result.row}." * bool(result.row)
    if args.json:
        print_json({key: value for key, value in vars(result).items() if key != "recording"})
    else:
        rows = [
            ("critical gain", f"{result.critical_gain:.4g}"),
            ("critical period", show(result.critical_period, "s", 4)),
        ]
        rows.append(
            (
                "Ziegler-Nichols",
                " ".join(f"{owner}{key}={n:.4g}" for key, n in result.gains.items()),
            )
        )
        print(table(row for row in rows if row[1]))
    if args.apply:
        loop.apply(result)
    _log.info(
        "The gains are in use."
        if args.apply
        else "No gain was changed. Give them to `live set`, or add --apply."
    )


ACTIONS = {
    "get": _get,
    "set": _set,
    "save": _save_spec,
    "step": _capture,
    "capture": _capture,
    "watch": _watch,
    "clear": _clear,
    "freeze": _freeze,
    "autotune": _autotune,
}
