"""live."""

import argparse
import logging
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from pidfpga.common.errors import InputError
from pidfpga.common.suggestions import did_you_mean
from pidfpga.host import LiveLoop, switch_off
from pidfpga.host.off import ONLY_OFF, baud_in
from pidfpga.jobs.target import design_for
from pidfpga.model import Design
from pidfpga.model.design.gain_changes import as_number
from pidfpga.model.spec.writer import refuse_to_overwrite

from .arguments import Arguments, add_board, add_channel, add_json, board_of, command, print_json
from .live_actions import ACTIONS, GAINS, OPERATION

_log = logging.getLogger(__name__)
_RELAY = ("amplitude", "time", "deviation", "hysteresis")
_HELP = """actions:
  get                    show the signals, gains, limits and flags (the default)
  set NAME=VALUE ...     Kp Ki Kd Tf (or Ti Td N), b, c, Ts, limits=LOW,HIGH, setpoint, u_manual,
                         integral, mode=off|automatic|hold|manual, and the keys that get
                         shows for any blocks, such as setpoint.rate, row1.Kp or outer.Ki.
                         Times are in seconds. mode=off always works, and goes first
  save                   write the values in use into the spec, or with -o into a copy
  step SETPOINT          change the set-point, and capture the response
  capture                record r, y and u at the full rate
  watch                  show the loop until Ctrl-C
  clear                  clear the sticky flags
  freeze                 hold the integrator for the time of integrator.freeze
  autotune [KEY=VALUE]   run the relay experiment and propose gains; amplitude, time,
                         deviation and hysteresis override the spec's [autotune]
  serve                  with --virtual: print the virtual board's port, and keep it running

example: pidfpga live set tunable.toml --port /dev/ttyUSB1 Kp=0.04 setpoint=1200"""


def _settings(words: list[str]) -> dict[str, Any]:
    """The words NAME=VALUE by name. The driver reads the values, and checks them."""
    spellings, found = {name.lower(): name for name in (*GAINS, *OPERATION)}, dict[str, Any]()
    for word in words or [""]:
        key, _, text = (part.strip() for part in word.partition("="))
        name = spellings.get(key.lower(), key if "." in key else None)
        if name is None or name in found or not text:
            raise InputError(
                f"{word!r} is not a setting. Write NAME=VALUE, once each, for "
                f"{', '.join(spellings.values())}, or a block's key as `live get` shows it."
            )
        found[name] = text.strip("[]").split(",") if name.lower().endswith("limits") else text
    return found


def _split(args: Arguments) -> tuple[str, list[str]]:
    """The action, and the words after the spec. The action and the spec come in either order."""
    words, actions = list(args.words), (*ACTIONS, "serve")
    action = next((word for word in words[:2] if word in actions), None)
    if action:
        words.remove(action)
    if not words or (not action and words[1:]):
        raise InputError(
            f"Give an action and the spec that was built. The actions are {', '.join(actions)}."
        )
    args.spec = Path(words[0])
    return action or ("serve" if args.virtual else "get"), words[1:]


def _understand(args: Arguments, action: str, rest: list[str]) -> None:
    """Put the words after the spec into `args.values`, and check that the options suit them."""
    args.values = _settings(rest) if action == "set" else {}
    if action == "autotune" and rest:
        args.values, rest = (
            _settings([f"autotune.{word.lower().removeprefix('autotune.')}" for word in rest]),
            [],
        )
        if unknown := [key for key in args.values if key.partition(".")[2] not in _RELAY]:
            name = unknown[0].partition(".")[2]
            raise InputError(
                f"autotune has no {name}.{did_you_mean(name, _RELAY)} Use {', '.join(_RELAY)}."
            )
    if args.apply and action != "autotune":
        raise InputError("--apply goes with autotune. Remove it.")
    if action == "step" and len(rest) == 1:
        args.values = {"setpoint": as_number("setpoint", rest.pop())}
    elif action == "step" or (rest and action != "set"):
        raise InputError(
            f"{action} takes {'one set-point' if action == 'step' else 'no values'} after the spec."
        )
    if bool(args.port) == args.virtual or (action == "serve" and not args.virtual):
        raise InputError("Give --port with the board's serial port, or else --virtual.")
    if args.reply_delay is not None and not args.virtual:
        raise InputError("--reply-delay goes with --virtual. Remove it.")
    if args.output and action == "save":
        if args.output.resolve() != args.spec.resolve():
            refuse_to_overwrite(args.output, force=args.force)
    elif args.output:
        if args.output.suffix.lower() == ".png":
            raise InputError(
                f"{args.output} is for the samples, and the plot goes beside it. End it in .csv."
            )
        for path in (args.output, args.output.with_suffix(".png")):
            refuse_to_overwrite(path, force=args.force)


def _virtual_port(design: Design, args: Arguments, stack: ExitStack) -> str:
    from pidfpga.sim import VirtualBoard

    return stack.enter_context(VirtualBoard(design, reply_delay=args.reply_delay or 0)).port


def _live(args: Arguments) -> None:
    action, rest = _split(args)
    others = [word for word in rest if word.lower().replace(" ", "") != "mode=off"]
    if action != "set" or not args.port or others == rest:
        _act(args, action, rest)
        return
    # Nothing may stand in the way of off: not another value, nor a spec that does not suit.
    switch_off(args.port, baud=baud_in(args.spec), channel=args.channel)
    try:
        _act(args, action, rest)
    except InputError as error:
        reason = str(error).removesuffix(ONLY_OFF).rstrip()
        if others:
            raise InputError(f"{reason}\n{ONLY_OFF}") from None
        _log.warning("The loop is off, but its values cannot be shown. %s", reason)
        if args.json:
            print_json({"mode": "off"})
        else:
            print("mode  off")


def _act(args: Arguments, action: str, rest: list[str]) -> None:
    _understand(args, action, rest)
    design = design_for(args.spec, board_of(args)).on_channel(args.channel)
    with ExitStack() as stack:
        port = _virtual_port(design, args, stack) if args.virtual else args.port
        if action != "serve":
            loop = LiveLoop(design, port, timeout=10 if args.virtual else 0.5)
            ACTIONS[action](stack.enter_context(loop), args)
            return
        print(port, flush=True)
        _log.info(
            "The virtual board runs until Ctrl-C. Try: pidfpga live watch %s --port %s",
            args.spec,
            port,
        )
        with suppress(KeyboardInterrupt):
            time.sleep(1e9 if args.duration is None else max(0, args.duration))


def add(commands: Any) -> None:
    parser = command(
        commands,
        _live,
        "Talk to a running loop: read, retune, save, step, capture or self-tune it.",
        spec=False,
        usage="pidfpga live [ACTION] SPEC (--port PORT | --virtual) [VALUE ...] [options]",
        epilog=_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("--port", help="the board's serial port, such as /dev/ttyUSB1 or COM4")
    parser.add_argument(
        "--virtual",
        action="store_true",
        help="simulate the board, with an emulator of the spec's [plant]",
    )
    parser.add_argument(
        "--reply-delay",
        metavar="TIME",
        help="with --virtual: hold back each reply as a USB adapter does (an FTDI: 16ms)",
    )
    add_board(parser)
    add_channel(parser)
    add_json(parser, "seconds")
    parser.add_argument("--apply", action="store_true", help="put the gains of autotune in use")
    parser.add_argument(
        "--duration",
        type=float,
        metavar="SECONDS",
        help="of watch or serve (default: until Ctrl-C)",
    )
    group = parser.add_argument_group("step, capture and autotune")
    group.add_argument(
        "--samples", type=int, metavar="N", help="default: as many as the board holds"
    )
    group.add_argument(
        "--decimation", type=int, default=1, metavar="N", help="keep every Nth sample"
    )
    group.add_argument(
        "--trigger",
        choices=("now", "rising", "falling", "rail"),
        default="now",
        help="default: now, or the step",
    )
    group.add_argument("--level", type=float, metavar="Y", help="for rising and falling")
    group.add_argument(
        "--before", type=int, metavar="N", help="samples ahead of the trigger (default: a tenth)"
    )
    group.add_argument(
        "--timeout",
        type=float,
        default=10,
        metavar="SECONDS",
        help="to wait for the trigger, or for rest before autotune (default: 10)",
    )
    group.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the CSV file, with its plot beside it (default: in build/); for save, the copy",
    )
    group.add_argument("--force", action="store_true", help="let -o replace a file")
