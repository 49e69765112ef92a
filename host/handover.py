"""The driver's part in a change of gains, so that it leaves no stale state in the loop.

docs/arithmetic.md describes the chip's part. A board with no register `revision` lacks that: it
always sets I to whatever gives the present u. There the driver does what it can, and warns.
"""

import logging
import time
from collections.abc import Mapping

from pidfpga.model import Design
from pidfpga.model.core.config import OUTER
from pidfpga.model.design.handover import carried, integral_shifts
from pidfpga.model.registers.map import Command, Mode, Status

from .change import Change
from .registers import Registers

_log = logging.getLogger(__name__)
_OLD_BOARD = (
    "This board was built by an earlier pidfpga, so %s. Build and program it again, or make such "
    "changes in manual mode."
)


def commit_change(design: Design, registers: Registers, change: Change) -> None:
    """Put the new coefficients and any new sample time in use, in one commit."""
    old, new = change.old, change.new
    divider = {} if change.divider is None else {"divider": change.divider}
    changes = {name: value for name, value in new.items() if value != old[name]}
    limited = changes.keys() & {"u_min", "u_max"} and "ki" in new
    if limited and not new["u_min"] <= registers.get("u") <= new["u_max"]:
        # Writing a gain starts a handover, which takes from I what the new limit takes from u.
        changes["ki"] = new["ki"]
    if not any(registers.map[name].bumpless for name in changes):
        registers.commit({**divider, **changes})
        return

    readings = {
        name: registers.get(name) for name in ("y", "y_outer", "row") if name in registers.map
    }
    shifts = integral_shifts(design, old, new, readings)
    if _revision(registers):
        own = {name: shift for name, shift in shifts.items() if name in registers.map}
        registers.commit({**divider, **changes, **own})
        if any(own.values()):
            # A second shift would replace this one while it still waits for its sample.
            await_sample(design, change)
    elif registers.get("mode") in (Mode.OFF, Mode.MANUAL):
        registers.commit({**divider, **changes})
    else:
        _warn_of_old_board(design, registers, old, changes)
        preset = _preset_at_a_rail(design, registers, new, readings, shifts["i_shift"])
        registers.commit({**divider, **changes, **preset}, Command.PRESET if preset else 0)


def await_sample(design: Design, change: Change) -> None:
    """Wait until each loop of the design has taken a sample, at the old Ts or the new."""
    ratio = design.spec.outer.ratio if design.spec.outer else 1
    time.sleep(max(change.old_Ts, change.new_Ts) * ratio)


def _revision(registers: Registers) -> int:
    """The revision of the board's register map: 0 if it has no such register."""
    try:
        return registers.get("revision")
    except Exception:
        # A user's own transport may report a refusal in any way. If the link itself has failed,
        # the next access says so.
        return 0


def _warn_of_old_board(
    design: Design, registers: Registers, old: Mapping[str, int], changes: Mapping[str, int]
) -> None:
    if any(registers.map[name].reprimes for name in changes):
        _log.warning(_OLD_BOARD, "a new c disturbs the loop as a step of the set-point would")
    if not design.config.has(OUTER + "ki"):
        return
    if registers.get("r_inner") in (old[OUTER + "u_min"], old[OUTER + "u_max"]):
        _log.warning(_OLD_BOARD, "new gains wind up the outer loop, which is at its limit")


def _preset_at_a_rail(
    design: Design,
    registers: Registers,
    new: Mapping[str, int],
    readings: Mapping[str, int],
    shift: int,
) -> dict[str, int]:
    """The `i_preset` that keeps I through new gains, if the loop is at a rail and needs one."""
    at_a_rail = registers.get("status") & (Status.AT_LOW | Status.AT_HIGH)
    if not at_a_rail or not design.with_handover().config.handover.keeps:
        return {}
    if "integral" in registers.map:
        integral = round(design.output.exact(registers.physical("integral"))) + shift
    else:
        integral = registers.get("u") + round(carried(design, new, readings["y"]))
        _log.warning(_OLD_BOARD, "new gains at a rail leave I as if the loop rested on that rail")
    if integral not in registers.map["i_preset"].form:
        _log.warning(_OLD_BOARD, "new gains at a rail wind I up, and y may overshoot later")
        return {}
    return {"i_preset": integral}
