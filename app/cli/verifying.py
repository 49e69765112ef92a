"""verify."""

import logging
from typing import Any

from pidfpga.boards import find_board
from pidfpga.boards.families.devices import one_of_each_family
from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.own_files import protect_users_files
from pidfpga.jobs.evidence import gather_evidence
from pidfpga.model import Design
from pidfpga.model.parts.pinout import Wiring

from .arguments import (
    Arguments,
    add_folder,
    add_force,
    add_json,
    add_seed,
    add_simulator,
    board_of,
    command,
    design_of,
    folder_of,
)

_log = logging.getLogger(__name__)


def _has_board(design: Design, named: str | None) -> bool:
    """Whether a board is named, and the design can run behind its converters."""
    if not (named or design.spec.board.name):
        return False
    try:
        Wiring(design).require_time()
    except InputError as error:
        _log.warning("The board's loop gets no mutants, as it cannot be built: %s", error)
        return False
    return True


def _verify(args: Arguments) -> None:
    folder = folder_of(args)
    reports = folder / "verify.json", folder / "verify.xml"
    protect_users_files(reports, force=args.force)
    for path in reports:
        path.unlink(missing_ok=True)
    design, own = design_of(args), find_board(board_of(args)).device
    if args.mutants < 0 or not args.timeout > 0:
        raise InputError("--mutants and --timeout must be above 0.")
    evidence = gather_evidence(
        design,
        folder=folder,
        netlists=one_of_each_family(own) if args.netlist else [],
        # The board's bench is run by `build`. Here it is needed only to be measured.
        board=bool(args.mutants) and _has_board(design, args.board),
        **{
            key: getattr(args, key)
            for key in ("seed", "clocks", "simulator", "formal", "timeout", "mutants")
        },
    )
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in zip(reports, (evidence.to_json(), evidence.to_junit()), strict=True):
        path.write_text(text, encoding="utf-8")
    print(evidence.to_json().rstrip() if args.json else evidence)
    if not evidence.passed:
        raise CheckFailed(f"Not all checks passed. The results are in {reports[0]}")


def add(commands: Any) -> None:
    parser = command(
        commands, _verify, "Compare the core with the golden model at every clock, and prove it."
    )
    parser.add_argument(
        "--formal", action="store_true", help="also prove limits, widths, latency and reset"
    )
    parser.add_argument(
        "--netlist",
        action="store_true",
        help="also simulate it as synthesised for each FPGA family",
    )
    meaning = (
        "also plant N bugs (default: 400) in each of the core, its blocks or channels, its "
        "registers and the board's loop, and require that the benches catch 98 %%"
    )
    parser.add_argument(
        "--mutants", type=int, nargs="?", const=400, default=0, metavar="N", help=meaning
    )
    meaning = "random clocks after the directed ones (default: 20000, or enough for 2000 samples)"
    parser.add_argument("--clocks", type=int, help=meaning)
    parser.add_argument(
        "--timeout",
        type=float,
        default=300,
        metavar="SECONDS",
        help="for each proof (default: 300)",
    )
    add_folder(parser, "verify.json, verify.xml (JUnit) and any waveform")
    add_force(parser)
    add_seed(parser)
    add_simulator(parser)
    add_json(parser, "seconds")
