"""Switches a loop off, whatever spec its board was built from."""

import re
from contextlib import closing
from pathlib import Path

from pidfpga.common.errors import InputError
from pidfpga.common.text import read_text
from pidfpga.model.registers.map import Command, Mode
from pidfpga.model.spec.reader import spec_text
from pidfpga.model.spec.writer import keys_at

from .link import BoardWasReset, Link, Refused
from .registers import Transport, read_identity

#: Ends the message about a value that was refused in the same call.
ONLY_OFF = "The loop is off. Nothing else was changed."

# These have the same word address in every design.
_COMMAND = 0x04
_CHANNEL = 0x0F
_MODE = 0x10
_USUAL_BAUD = 115_200
_MOST_BYTES = 1 << 20


def switch_off(
    port: str | Transport, *, baud: int = _USUAL_BAUD, channel: int = 0, timeout: float = 0.5
) -> None:
    """Put the loop, or one channel, in the mode off. This needs no design, and changes no more."""
    if isinstance(port, str):
        with closing(Link(port, baud, timeout=timeout)) as link:
            switch_off(link, channel=channel)
        return
    read_identity(port)
    try:
        port.read(_CHANNEL)
    except Refused:
        if channel:
            raise _no_channel(channel) from None
        write_off(port, None)
    else:
        write_off(port, channel)


def baud_in(spec: Path) -> int:
    """A spec's `hardware.baud`, even if the spec is in the middle of an edit and not valid."""
    try:
        baud = keys_at(spec_text(spec), "hardware").get("baud")
    except InputError:
        text = read_text(spec, limit=_MOST_BYTES)
        found = re.search(r"^[^#\n]*?\bbaud\s*=\s*(\d(?:_?\d){2,7})", text, re.I | re.M)
        baud = int(found[1]) if found else None
    return baud if isinstance(baud, int) else _USUAL_BAUD


def write_off(bus: Transport, channel: int | None) -> None:
    """Write the mode off, even if the board has just been reset.

    `channel` is None if the board has no channels.
    """
    try:
        _write_off(bus, channel)
    except BoardWasReset:
        # After a reset the loop runs, so off is wanted all the more.
        _write_off(bus, channel)


def _write_off(bus: Transport, channel: int | None) -> None:
    if channel is not None:
        if not 0 <= channel < 1 << 32:
            raise _no_channel(channel)
        try:
            bus.write(_CHANNEL, channel)
        except Refused:
            raise _no_channel(channel) from None
    # An earlier program may have left writes that it never committed.
    bus.write(_COMMAND, Command.DISCARD)
    bus.write(_MODE, Mode.OFF)
    bus.write(_COMMAND, Command.COMMIT)


def _no_channel(channel: int) -> InputError:
    return InputError(f"The board has no channel {channel}, so nothing was switched off.")
