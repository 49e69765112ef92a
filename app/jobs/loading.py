"""Loads a spec's bitstream into a board, once sure that it is still what the spec describes."""

import logging
from collections.abc import Sequence
from pathlib import Path

from pidfpga.boards import BOARDS, Board, find_board
from pidfpga.boards.families.devices import FAMILIES
from pidfpga.boards.flow import programming
from pidfpga.boards.flow.build_record import BuildRecord, bitstream_path
from pidfpga.boards.shell.buildable import require_buildable
from pidfpga.common.errors import InputError
from pidfpga.model.design.design import Design
from pidfpga.model.spec.sections import Spec

from .arguments import BOARD, NAME, PATH, job, several
from .target import DEFAULT_BOARD, Source, board_for, spec_of

_log = logging.getLogger(__name__)
_MOST_CHANGES = 10
_BITSTREAM_SUFFIXES = {family.bitstream.suffix for family in FAMILIES.values()}


@job(folder=PATH, board=BOARD, name=NAME, options=several("a list of words"))
def program(
    design: Source,
    folder: str | Path = "build",
    *,
    board: str | None = None,
    name: str = "pid",
    flash: bool = False,
    options: Sequence[str] = (),
) -> Board:
    """Load what `build` made into a board, unless it is out of date or for another board.

    Parameters
    ----------
    design
        The path of a TOML spec, a `Spec` or a `Design`. Or the path of a .bin or .bit file, which
        is then compared with no spec.
    folder, board, name
        As they were given to `build`.
    flash
        Keep it over a power cycle. iCE40 boards always do.
    options
        Words for the board's loader, which must be installed. For most that is openFPGALoader.

    Returns
    -------
    Board
        The board that was loaded.

    Examples
    --------
    >>> from pidfpga import program
    >>> program("examples/heater.toml", "build/heater").name
    'icebreaker'
    """
    bitstream, target = checked_bitstream(design, Path(folder), board, name)
    programming.program(bitstream, target, flash=flash, options=options)
    return target


def checked_bitstream(
    source: Source, folder: Path, board: str | None, name: str
) -> tuple[Path, Board]:
    """The file that `program` would load, and its board."""
    if isinstance(source, str | Path) and Path(source).suffix.lower() in _BITSTREAM_SUFFIXES:
        bitstream = Path(source)
        return bitstream, find_board(board) if board else recorded_board(bitstream)
    target = find_board(board_for(source, board))
    bitstream = bitstream_in(folder, name, target)
    require_current(bitstream, spec_of(source), target)
    return bitstream, target


def bitstream_in(folder: Path, name: str, board: Board) -> Path:
    """The bitstream `name` for `board`. If there is only one for another family, say so."""
    wanted = bitstream_path(folder, name, board)
    for other in {bitstream_path(folder, name, each) for each in BOARDS.values()} - {wanted}:
        if not wanted.exists() and other.is_file() and (record := BuildRecord.beside(other)):
            record.require_match(other, board)
    return wanted


def recorded_board(bitstream: Path) -> Board:
    """The board that `bitstream` was built for; without a record, the default one."""
    record = BuildRecord.beside(bitstream)
    if record is None:
        return find_board(DEFAULT_BOARD)
    # A platform of the user's own is code, which only the command line may name.
    if record.board not in BOARDS:
        raise InputError(f"{bitstream} was built for {record.board}. Name that with --board.")
    return BOARDS[record.board]


def require_current(bitstream: Path, spec: Spec, board: Board) -> None:
    """Refuse a bitstream unless building `spec` now would give the same logic and pins.

    The logic is compared, and not the spec's text, so another way to say the same is no change.
    """
    record = BuildRecord.beside(bitstream) if bitstream.is_file() else None
    if record is None:
        return
    record.require_match(bitstream, board)
    changes = record.changes_in(spec)
    # `build --emulate` emulates a spec that does not ask for it, and so does its record.
    by_option = record.emulated and not record.spec.get("board.emulate")
    try:
        if _gateware(spec, board, emulate=by_option) == record.gateware:
            return
    except InputError as error:
        changes.append(f"it can no longer be built: {error}")
    if not changes and board.name in BOARDS:
        _log.warning(
            "The spec is unchanged, but pidfpga has changed since version %s built %s. "
            "Build again to get this version's logic.",
            record.pidfpga,
            bitstream,
        )
        return
    listed = changes[:_MOST_CHANGES] or [f"{board.name}, or pidfpga itself, has changed"]
    if len(changes) > _MOST_CHANGES:
        listed.append(f"and {len(changes) - _MOST_CHANGES} more")
    lines = "".join(f"  {change}\n" for change in listed)
    raise InputError(
        f"{bitstream} is out of date, so it was not loaded. Since it was built:\n{lines}"
        f"Run `pidfpga build` again. To load it as it is, run `pidfpga program {bitstream}`."
    )


def _gateware(spec: Spec, board: Board, *, emulate: bool) -> str:
    """The digest of the logic and pins that a build of `spec` would give now."""
    # Amaranth is slow to import, and most refusals need none of it.
    from pidfpga.boards.flow.implement import gateware_digest
    from pidfpga.hdl import Loop

    plan = board.clock_for(spec.timing.clock)
    design = Design(spec, clock=plan.frequency).replace(board={"emulate": True} if emulate else {})
    pins = require_buildable(design, board)
    return gateware_digest(Loop(design), board, plan, pins)
