"""Tries the serial link itself: each field of a frame, repeated writes, and damage of each kind."""

import random
import struct
import zlib

from pidfpga.model.registers.frames import END, ESC, ESC_END, ESC_ESC, encode, header
from pidfpga.model.registers.map import ADDRESS_BITS, Command

from .serial_host import BYTE_BITS, NUMBER_BITS, SerialHost

_CRC_POLYNOMIAL = 0xEDB88320
_SPECIAL = (END, ESC, ESC_END, ESC_ESC)
_ESCAPES = {END: bytes([ESC, ESC_END]), ESC: bytes([ESC, ESC_ESC])}
# An address that no register has, far from any that is, and the first one above `integral`. The
# model knows that register only between samples.
_NOWHERE = 0x2000
_ABOVE_INTEGRAL = 9
# The header of a read whose number has both of the bytes that must be escaped.
_ESCAPED_READ = header(END | ESC << 8, 0, write=False)


def tour_link(host: SerialHost, rng: random.Random) -> None:
    """Send reads, numbered writes and damaged frames, and reset the board in mid-frame."""
    _reads(host, rng)
    _numbers(host, rng)
    _damage(host)
    _odd_timing(host, rng)
    _resets(host, rng)


def _reads(host: SerialHost, rng: random.Random) -> None:
    """Each bit of the address and the count, with bytes that are or nearly are special."""
    registers = host.model.registers
    if registers.capture_depth:
        host.write(capture_after=2, command=Command.CAPTURE)
        host.rig.wait_samples(3)
    odd = [*_SPECIAL, *(byte ^ 1 << bit for byte in (END, ESC) for bit in range(8))]
    addresses = [1 << bit for bit in range(4, ADDRESS_BITS)]
    addresses += [*registers.captured.values(), (1 << ADDRESS_BITS) - 1]
    for n, address in enumerate(addresses):
        number = odd[2 * n % len(odd)] | odd[(2 * n + 1) % len(odd)] << 8
        spare = int.from_bytes(rng.choices(odd, k=3))
        host.request(header(number, address, write=False), spare << 8 | 1)
    host.request(header(rng.getrandbits(NUMBER_BITS), _ABOVE_INTEGRAL, write=False), 130)


def _numbers(host: SerialHost, rng: random.Random) -> None:
    """A write is done only if its number is the next. The last again is answered as it was."""
    setpoint = host.model.registers["setpoint"].address
    for bit in range(NUMBER_BITS):
        # The next number carries into the bit above this one.
        host.renumber(rng.getrandbits(NUMBER_BITS) & ~(2 << bit) | (2 << bit) - 1)
        address = rng.choice((setpoint, _NOWHERE))
        host.request(header(host.number + 1, address, write=True), rng.getrandbits(1))
        if bit % 4 == 0:
            host.request(header(host.number, address, write=True), 0)
        for near in (host.number, host.number + 1):
            host.request(header(near ^ 1 << bit, setpoint, write=True), 0)
    # Each bit of a value, both ways: only a value that fits is taken.
    for word in (0xFFFFFFFF, 0x7FFFFFFF, 0):
        host.request(header(host.number + 1, setpoint, write=True), word)
    host.write(command=Command.DISCARD)


def _with_wrong_crc(words: list[int], bit: int) -> bytes:
    """The bytes of a frame that leaves the receiver's check wrong in this bit alone."""
    # The check shifts an error in the CRC 32 times, so that is undone here.
    error = 1 << bit
    for _ in range(32):
        error = (error ^ _CRC_POLYNOMIAL) << 1 | 1 if error >> 31 else error << 1
    body = struct.pack(f"<{len(words)}I", *words)
    body += struct.pack("<I", zlib.crc32(body) ^ error)
    return b"".join(_ESCAPES.get(byte, bytes([byte])) for byte in body)


def _damage(host: SerialHost) -> None:
    """A damaged frame gets no reply, and the next good one does."""
    head = _ESCAPED_READ
    good = encode([head, 0])
    body = good[1:-1]
    frames = [_with_wrong_crc([head, 0], bit) for bit in range(32)]
    frames += [encode([head])[1:-1], encode([head, 0, 0])[1:-1], body[:-1], body + b"\0"]
    frames += [body + bytes([ESC]), bytes([ESC, 0]) + body, bytes([ESC]) + body]
    for bit in range(1, 8):
        frames.append(body.replace(bytes([ESC, ESC_ESC]), bytes([ESC, ESC_ESC ^ 1 << bit])))
    for frame in frames:
        host.send(host.line_of(frame + bytes([END])))
    # A byte with no stop bit spoils its frame.
    host.send(
        [*host.line_of(good[:7]), *[0] * BYTE_BITS * host.bit_clocks, 1, 1, *host.line_of(good[7:])]
    )

    # Only a falling edge starts a byte, so a frame right after a break is read.
    host.send([*[0] * 15 * host.bit_clocks, 1, 1, *host.line_of(good)])
    host.await_reply(head, 0)


def _odd_timing(host: SerialHost, rng: random.Random) -> None:
    """A glitch is no start bit, a bit is read at its middle, and a request must wait its turn."""
    head = _ESCAPED_READ
    good = encode([head, 0])
    line = host.line_of(good)
    for clock in range(len(line)):
        bit, within = divmod(clock, host.bit_clocks)
        if 0 < bit % BYTE_BITS < BYTE_BITS - 1 and within != host.bit_clocks // 2:
            line[clock] ^= 1
    glitch = [0] * (host.bit_clocks // 2) + [1] * host.bit_clocks
    host.send(line[: BYTE_BITS * host.bit_clocks] + glitch + line[BYTE_BITS * host.bit_clocks :])
    # A request is ignored if it starts before the reply to the last one has ended.
    host.await_reply(head, 0, unsent=rng.randrange(40, 50) * host.bit_clocks)
    host.send(host.line_of(good))
    host.request(head, 0)


def _resets(host: SerialHost, rng: random.Random) -> None:
    """A reset within a request or a reply. The next frame needs no END before it."""
    for n in range(8):
        head = header(host.number + 1, _NOWHERE, write=True)
        line = host.line_of(encode([head, rng.getrandbits(32)]))
        if n % 2:
            host.send(line[: rng.randrange(len(line) - 2 * host.bit_clocks)])
        else:
            host.send(line)
            host.await_reply(head, 0, unsent=rng.randrange(80 * host.bit_clocks))
        host.reset()
        host.rig.wait(2)
        head = header(0, _NOWHERE, write=True)
        host.send(host.line_of(encode([head, 0])[1:]))
        host.await_reply(head, 0)
