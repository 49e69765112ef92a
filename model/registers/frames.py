"""The frames on the serial link. docs/registers.md describes them."""

import struct
import zlib
from collections.abc import Iterable
from enum import IntEnum
from fractions import Fraction

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show

# SLIP, as in RFC 1055. END bounds a frame. Within one, END and ESC are each sent as two bytes.
END = 0xC0
ESC = 0xDB
ESC_END = 0xDC
ESC_ESC = 0xDD
#: A request is three words: a header, a value or a count, and the CRC. No frame is shorter.
REQUEST_BYTES = 12
#: The most words that one request may read.
MOST_WORDS = 256

_LEAST_BIT_CLOCKS = 8
# Both ends of the link may be off, so this one gets only part of what a UART can bear.
_BAUD_TOLERANCE = 0.02


class Answer(IntEnum):
    """What the board says that it did with a request."""

    DONE = 0
    REFUSED = 1
    OUT_OF_SEQUENCE = 2


def bit_clocks(clock: Fraction, baud: int) -> int:
    """The clocks in one bit on the link. A `baud` that the clock cannot make is refused."""
    clocks = round(clock / baud)
    if clocks < _LEAST_BIT_CLOCKS or abs(clock / clocks / baud - 1) > _BAUD_TOLERANCE:
        raise InputError(
            f"hardware.baud = {baud} cannot be made from {show(clock, 'Hz')}. It needs 8 clocks a "
            "bit or more, within 2 %. Lower it, or raise the clock."
        )
    return clocks


def header(sequence: int, address: int, *, write: bool) -> int:
    """A request's first word: from the lowest bit up, its number, the address and `write`."""
    return (sequence & 0xFFFF) | (address << 16) | (write << 31)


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
