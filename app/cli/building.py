"""build and program."""

from typing import Any

from pidfpga.boards import find_board
from pidfpga.boards.families.devices import FAMILIES
from pidfpga.boards.flow.programming import program
from pidfpga.common.errors import InputError
from pidfpga.jobs.build import build, discard_results
from pidfpga.jobs.loading import bitstream_in, recorded_board, require_current
from pidfpga.jobs.target import design_for
from pidfpga.model import load_spec

from .arguments import (
    Arguments,
    add_folder,
    add_force,
    add_name,
    add_seed,
    add_simulator,
    board_of,
    command,
    folder_of,
)


def _build(args: Arguments) -> None:
    try:
        board = board_of(args)
        design = design_for(args.spec, board)
    except InputError:
        discard_results(folder_of(args), args.name)
        raise
    options = {key: getattr(args, key) for key in ("name", "seed", "simulator", "emulate", "force")}
    print(build(design, folder_of(args), board=board, **options))


def _program(args: Arguments) -> None:
    if args.spec.suffix.lower() in (family.bitstream.suffix for family in FAMILIES.values()):
        bitstream = args.spec
        board = find_board(args.board) if args.board else recorded_board(bitstream)
    else:
        board = find_board(board_of(args))
        bitstream = bitstream_in(folder_of(args), args.name, board)
        require_current(bitstream, load_spec(args.spec), board)
    program(bitstream, board, flash=args.flash, options=args.passed)
    print(f"{bitstream} is on {board.name}")


def add(commands: Any) -> None:
    parser = command(
        commands, _build, "Verify, synthesise, route and check timing; write a bitstream."
    )
    add_folder(parser, "the results")
    add_name(parser)
    meaning = "close the loop on the chip, around an emulator of the spec's [plant]"
    parser.add_argument("--emulate", action="store_true", help=meaning)
    add_seed(parser)
    add_simulator(parser)
    add_force(parser)

    more = (
        "A bitstream that is out of date, or for another board, is refused. SPEC may also be a "
        ".bin or .bit file, which is then compared with no spec. Words after -- go to "
        "the board's loader, which for most is openFPGALoader."
    )
    parser = command(commands, _program, "Load the spec's bitstream into a board.", epilog=more)
    add_folder(parser, "the results of build")
    add_name(parser)
    parser.add_argument(
        "--flash", action="store_true", help="keep it over a power cycle; some boards always do"
    )
