"""The frames on the serial link. docs/registers.md describes them."""

import struct
import zlib
from collections.abc import Iterable
from enum import IntEnum
from fractions import Fraction

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show

# SLIP, as in RFC 1055.
END, ESC, ESC_END, ESC_ESC = 0xC0, 0xDB, 0xDC, 0xDD
REQUEST_BYTES = 12
MOST_WORDS = 256


class Answer(IntEnum):
    DONE = 0
    REFUSED = 1
    OUT_OF_SEQUENCE = 2


def bit_clocks(clock: Fraction, baud: int) -> int:
    """Clocks in one bit. Both ends may be off, so this one is allowed 2 %."""
    clocks = round(clock / baud)
    if clocks < 8 or abs(clock / clocks / baud - 1) > 0.02:
        raise InputError(
            f"hardware.baud = {baud} cannot be made from {show(clock, 'Hz')}. It needs 8 clocks a "
            "bit or more, within 2 %. Lower it, or raise the clock."
        )
    return clocks


def header(sequence: int, address: int, *, write: bool) -> int:
    return sequence & 0xFFFF | address << 16 | write << 31


def encode(words: Iterable[int]) -> bytes:
    """A frame: the words and their CRC-32, between two END bytes."""
    body = b"".join(word.to_bytes(4, "little") for word in words)
    body += zlib.crc32(body).to_bytes(4, "little")
    body = body.replace(bytes([ESC]), bytes([ESC, ESC_ESC]))
    return bytes([END, *body.replace(bytes([END]), bytes([ESC, ESC_END])), END])


def decode(frame: bytes) -> list[int] | None:
    """The words of what lay between two END bytes, or None if it is damaged."""
    body = frame.replace(bytes([ESC, ESC_END]), bytes([END]))
    body = body.replace(bytes([ESC, ESC_ESC]), bytes([ESC]))
    if len(body) % 4 or len(body) < REQUEST_BYTES:
        return None
    *words, crc = struct.unpack(f"<{len(body) // 4}I", body)
    return words if crc == zlib.crc32(body[:-4]) else None
