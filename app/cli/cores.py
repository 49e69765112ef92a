"""check, run and verilog."""

import logging
import sys
from itertools import chain, islice
from pathlib import Path
from typing import Any

from pidfpga.boards import DEVICES, find_board
from pidfpga.common.errors import InputError
from pidfpga.common.own_files import protect_users_files
from pidfpga.jobs.check import check_text, summarise
from pidfpga.jobs.replay import replay
from pidfpga.jobs.target import board_problem

from .arguments import (
    Arguments,
    add_force,
    add_json,
    add_name,
    add_simulator,
    board_of,
    command,
    design_of,
    print_json,
)

_log = logging.getLogger(__name__)


def _check(args: Arguments) -> None:
    design = design_of(args)
    if problem := board_problem(design, args.board):
        # Pins are those of one board, which is the default one unless another is named.
        if args.board or design.spec.board.name or design.spec.board.pins:
            raise InputError(f"{args.spec}: {problem}")
        _log.warning("%s", problem)
    summary = summarise(design)
    if args.json:
        print_json(summary)
    else:
        print(check_text(summary))


def _run(args: Arguments) -> None:
    design = design_of(args)
    device = args.device or find_board(board_of(args)).device
    u = replay(design, args.data, on=args.on, simulator=args.simulator, device=device)
    # Reading ahead keeps the header back when the file is refused at once.
    first = list(islice(u, 1))
    print("u")
    sys.stdout.writelines(f"{value:z.15g}\n" for value in chain(first, u))


def _verilog(args: Arguments) -> None:
    design = design_of(args)
    from pidfpga.hdl import export_files

    files = export_files(design, args.name, strobe=args.strobe)
    protect_users_files([args.output / name for name in files], force=args.force)
    if problem := board_problem(design, args.board):
        _log.warning("The core is exported, but `pidfpga build` would refuse it. %s", problem)
    args.output.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (args.output / name).write_text(text, encoding="utf-8", newline="")
        print(args.output / name)


def add(commands: Any) -> None:
    add_json(
        command(
            commands,
            _check,
            "Show the realised gains, Ts, formats, error bound and latency.",
            epilog="If the spec or --board names a board, what cannot be built on it is refused.",
        )
    )

    parser = command(commands, _run, "Replay a CSV file of r and y, and print u as CSV.")
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="one row a sample, in the spec's units"
    )
    meaning = "the float64 reference, the golden model (default), the Verilog, or that synthesised"
    parser.add_argument(
        "--on", choices=("float", "model", "rtl", "netlist"), default="model", help=meaning
    )
    parser.add_argument(
        "--device", choices=DEVICES, help="for the netlist (default: the board's, or up5k)"
    )
    add_simulator(parser)

    parser = command(
        commands, _verilog, "Write the core as standalone Verilog, with its register map."
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="where to write MODULE.v"
    )
    add_name(parser)
    parser.add_argument(
        "--strobe", action="store_true", help="also write MODULE_strobe.v, which makes ce"
    )
    add_force(parser)
