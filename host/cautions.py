"""Warnings about a change that is allowed, but may not be what the user meant."""

import logging
from collections.abc import Mapping
from typing import Any

from pidfpga.common.errors import InputError
from pidfpga.model.controllers.metadata import unit_seconds
from pidfpga.model.design.design import Design
from pidfpga.model.design.gain_changes import TIMES
from pidfpga.model.design.retuning import as_running, clamps_left_behind

from .change import Change

_log = logging.getLogger(__name__)
# The gains that have time in their unit.
_TIMED = ("Ki", "Kd", *TIMES)


def mention_time_unit(design: Design, typed: Mapping[str, Any]) -> None:
    """Warn of each bare number that is taken in seconds, where the spec counts in another unit."""
    for key, value in typed.items():
        owner, _, gain = key.rpartition(".")
        loop = design.outer if owner.lower() == "outer" else design
        assert loop
        unit = loop.spec.controller.TimeUnit
        if gain.capitalize() in _TIMED and unit_seconds(unit) != 1 and _is_in_doubt(value):
            _log.warning("%s = %s is taken in seconds, not in the spec's %s.", key, value, unit)


def _is_in_doubt(value: Any) -> bool:
    """Whether it is a bare number, other than 0, which is the same in any unit."""
    text = str(value).strip()
    return not text[-1].isalpha() and text.strip("0.+-") != ""


def warn_of_clamps(design: Design, change: Change) -> None:
    """Warn if the output's limits move, and the integrator's do not follow as the spec expects."""
    for doubt in clamps_left_behind(design, change.old, change.old_Ts, change.named):
        _log.warning("%s", doubt)


def warn_if_unstable(design: Design, change: Change) -> None:
    """Warn if the new values make this channel unstable with the spec's [plant], if it has one."""
    if design.spec.plant is None:
        return
    # Imported late because it loads SciPy, which is slow and which the other calls can do without.
    from pidfpga.model.closed_loop.stability import instability, own_margins

    running = as_running(design, change.new, change.new_Ts)
    try:
        margins = own_margins(running)
    except InputError as error:
        _log.warning("The change is in use, but its stability is not known: %s", error)
        return
    if advice := instability(running, margins):
        _log.warning(
            "The values now in use make the loop unstable with the spec's [plant]. %s", advice
        )
