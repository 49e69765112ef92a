"""A spec on a board: the design at the clock that the board really gives."""

import logging
from contextlib import nullcontext
from pathlib import Path

from pidfpga.boards.catalogue import find_board
from pidfpga.boards.shell.buildable import require_buildable
from pidfpga.common.errors import InputError, about
from pidfpga.model import Design, Spec, load_spec
from pidfpga.model.registers.map import RegisterMap

DEFAULT_BOARD = "icebreaker"

_log = logging.getLogger(__name__)


def design_on(spec: Spec, board: str | None) -> Design:
    name = board or spec.board.name
    return Design(
        spec, clock=find_board(name).clock_for(spec.timing.clock).frequency if name else None
    )


def board_problem(design: Design, board: str | None) -> str | None:
    """Why `build` would refuse the design. None if it would not, or no board is in sight."""
    name = board or design.spec.board.name
    if not (name or design.spec.wired):
        return None
    try:
        require_buildable(design, find_board(name or DEFAULT_BOARD))
        if design.spec.hardware.coefficients == "registers":
            # The map refuses a coefficient that is too wide for it.
            RegisterMap(design)
    except InputError as error:
        if name:
            return str(error)
        return f"{error} The board is {DEFAULT_BOARD}, unless board.name or --board names another."
    return None


def design_for(source: str | Path | Spec, board: str | None = None) -> Design:
    """The design on `board`, or else on the spec's board, or else at the spec's own clock."""
    spec = source if isinstance(source, Spec) else load_spec(source)
    with nullcontext() if isinstance(source, Spec) else about(source):
        design = design_on(spec, board)
    for warning in design.warnings:
        _log.warning("%s", warning)
    name = board or spec.board.name
    if (
        name
        and design.channels == 1
        and not design.schedule.traits.bit_serial
        and not (part := find_board(name).device).dsps
    ):
        _log.warning(
            "The %s has no DSP blocks, so the %s core's multipliers will take many LUTs. "
            '"serial" needs none, and %d clocks per sample.',
            part.part,
            design.schedule.architecture,
            design.in_architecture("serial").least_clocks,
        )
    return design
