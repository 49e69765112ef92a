"""The command `check`. It must start quickly, so it imports nothing that it does not use."""

from typing import Any

from pidfpga.jobs.check import check

from .arguments import Arguments, add_json, command, print_json


def _check(args: Arguments) -> None:
    summary = check(args.spec, board=args.board)
    if args.json:
        print_json(summary)
    else:
        print(summary)


def add(commands: Any) -> None:
    """Add `check` to the parser's `commands`."""
    parser = command(
        commands,
        "check",
        _check,
        "Show the realised gains, Ts, formats, error bound and latency.",
        epilog="If the spec or --board names a board, what cannot be built on it is refused.",
    )
    add_json(parser)
