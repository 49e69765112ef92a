"""Loads a bitstream into a board, with the board's loader."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from pidfpga.boards.board import Board
from pidfpga.boards.loaders import Loader
from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.process import find_program, run_to_end

from .build_record import BuildRecord, family_of, header_of

_log = logging.getLogger(__name__)
_TIMEOUT_SECONDS = 600
# Colours and progress bars.
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|[\w ]+: \[[= ]*\] *[\d.]+%")
_SHOWN_CHARACTERS = 1000
_OTHER_ADVICE = "The board may hold its old design, or none. Plug it in again, and retry."


def program(
    bitstream: str | Path, board: Board, *, flash: bool = False, options: Sequence[str] = ()
) -> None:
    """Load a bitstream into a board's FPGA, or with `flash` into its flash memory, for good.

    Some boards can only be loaded through their flash memory. `options` go to the board's loader
    as they are. A bitstream is refused if its record shows that it is for another board, or that
    it has been changed.
    """
    path = Path(bitstream)
    _require_suited(path, board)
    loader = board.loader
    arguments = _board_arguments(board, options)
    if flash:
        arguments += loader.flash_options
    tool = find_program(loader.name, loader.how_to_install)
    _log.info("Programming %s", board.name)
    _run_loader(loader, [tool, *arguments, *options, str(path.resolve())])


def _board_arguments(board: Board, options: Sequence[str]) -> list[str]:
    """The arguments that tell the loader which board this is. They are never guessed."""
    option = board.loader.board_option
    if option and board.programmer:
        return [option, board.programmer, *board.programmer_options]
    if option and not options:
        raise InputError(
            f"{board.name} has no known programmer. Give {board.loader.name}'s name for the board "
            f"at the end of the command, as `-- {option} NAME`, or load the bitstream with the "
            "tool of the board's maker."
        )
    return list(board.programmer_options)


def _require_suited(bitstream: Path, board: Board) -> None:
    """Refuse a file that is not a bitstream for this board, and warn of a doubtful one."""
    if not bitstream.is_file():
        raise InputError(f"{bitstream} does not exist. Run `pidfpga build` first.")
    record = BuildRecord.beside(bitstream)
    if record:
        record.require_match(bitstream, board)
    if not _is_for(bitstream, board):
        raise InputError(
            f"{bitstream} is not a bitstream for the {board.device.part} of {board.name}. "
            "Give the --board that it was built for."
        )
    if record is None:
        _log.warning(
            "%s has no record of what it was built from, so it may be out of date or for another "
            "board. `pidfpga build` writes one.",
            bitstream,
        )
    elif record.emulated:
        _log.warning(
            "%s runs an emulated plant: it reads no sensor and drives no actuator.", bitstream
        )


def _is_for(bitstream: Path, board: Board) -> bool:
    """Whether the file's own header fits the board's FPGA, as far as it tells."""
    device = board.device
    if device.traits.bitstream.names_its_part and device.part.encode() not in header_of(bitstream):
        return False
    return family_of(bitstream) == device.family


def _run_loader(loader: Loader, command: Sequence[str]) -> None:
    try:
        status, output = run_to_end(command, timeout=_TIMEOUT_SECONDS)
    except TimeoutError:
        raise CheckFailed(f"{loader.name} hung. Plug the board in again, and retry.") from None
    # A message can follow a progress bar on its line, and the bars would push it out of sight.
    lines = [line.strip() for line in _DECORATION.sub("", output).splitlines()]
    said = "\n".join(line for line in lines if line)
    if status or _shows_failure(loader, said):
        advice = (text for words, text in loader.advice.items() if re.search(words, said.lower()))
        raise CheckFailed(
            f"{loader.name} failed:\n{said[-_SHOWN_CHARACTERS:]}\n{next(advice, _OTHER_ADVICE)}"
        )


def _shows_failure(loader: Loader, said: str) -> bool:
    if loader.success and not re.search(loader.success, said):
        return True
    lines = said.splitlines()
    if loader.harmless_line:
        lines = [line for line in lines if not re.match(loader.harmless_line, line)]
    return any(re.search(loader.failed_line, line) for line in lines)
