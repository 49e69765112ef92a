"""The commands `build` and `program`."""

from typing import Any

from pidfpga.boards.flow.programming import program
from pidfpga.jobs.build import build
from pidfpga.jobs.loading import checked_bitstream

from .arguments import (
    Arguments,
    add_folder,
    add_force,
    add_name,
    add_seed,
    add_simulator,
    command,
    folder_of,
)


def _build(args: Arguments) -> None:
    result = build(
        args.spec,
        folder_of(args),
        board=args.board,
        name=args.name,
        seed=args.seed,
        simulator=args.simulator,
        emulate=args.emulate,
        force=args.force,
    )
    print(result)


def _program(args: Arguments) -> None:
    bitstream, board = checked_bitstream(args.spec, folder_of(args), args.board, args.name)
    program(bitstream, board, flash=args.flash, options=args.passed)
    print(f"{bitstream} is on {board.name}")


def add(commands: Any) -> None:
    """Add `build` and `program` to the parser's `commands`."""
    parser = command(
        commands, "build", _build, "Verify, synthesise, route and check timing; write a bitstream."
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
    parser = command(
        commands, "program", _program, "Load the spec's bitstream into a board.", epilog=more
    )
    add_folder(parser, "the results of build")
    add_name(parser)
    parser.add_argument(
        "--flash", action="store_true", help="keep it over a power cycle; some boards always do"
    )
