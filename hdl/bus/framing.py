"""The frames of the serial link: bytes, then their CRC-32, escaped and ended as in SLIP."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from pidfpga.model.registers.frames import END, ESC, ESC_END, ESC_ESC, REQUEST_BYTES

from .signals import WORD_BITS

_WORD_BYTES = WORD_BITS // 8
_CRC_BYTES = 4
#: The bytes of a request that come before its CRC.
CONTENT_BYTES = REQUEST_BYTES - _CRC_BYTES


class FrameChecker(wiring.Component):
    """Undoes the escapes in received bytes, and says which frames are whole and right.

    The user gathers `content` as it comes, and uses it only after `good`. Both come one clock
    after the byte that causes them.

    Attributes
    ----------
    received : In(stream of 8 bits), always ready
    broken : In(1)
        A byte was lost, which spoils the frame.
    listening : In(1)
        A byte that comes while this is low spoils the frame, and is not passed on.
    content : Out(stream of 8 bits), always ready
        The first `CONTENT_BYTES` bytes of each frame.
    good : Out(1)
        High for one clock after a frame that has the length of a request and a right CRC.
    """

    received: Any
    broken: Signal
    listening: Signal
    content: Any
    good: Signal

    def __init__(self) -> None:
        super().__init__(
            {
                "received": In(stream.Signature(8, always_ready=True)),
                "broken": In(1),
                "listening": In(1),
                "content": Out(stream.Signature(8, always_ready=True)),
                "good": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        crc: Any = CRC32_ISO_HDLC(8).create()
        m.submodules.crc = crc
        byte = self.received.payload
        escaped = Signal()
        spoilt = Signal()
        count = Signal(range(REQUEST_BYTES + 1))
        full = count == REQUEST_BYTES
        bad_escape = escaped & ~byte.matches(ESC_END, ESC_ESC)

        m.d.sync += [self.good.eq(0), crc.valid.eq(0), crc.start.eq(0)]
        with m.If(self.broken):
            m.d.sync += spoilt.eq(1)
        with m.Elif(self.received.valid):
            m.d.sync += escaped.eq(0)
            with m.If(byte == END):
                m.d.sync += [
                    self.good.eq(full & ~escaped & ~spoilt & crc.match_detected),
                    count.eq(0),
                    spoilt.eq(0),
                    crc.start.eq(1),
                ]
            with m.Elif(~self.listening | full | bad_escape):
                m.d.sync += spoilt.eq(1)
            with m.Elif(byte == ESC):
                m.d.sync += escaped.eq(1)
            with m.Else():
                m.d.sync += [
                    crc.data.eq(Mux(escaped, Mux(byte == ESC_END, END, ESC), byte)),
                    crc.valid.eq(1),
                    count.eq(count + 1),
                ]
        m.d.comb += [
            self.content.payload.eq(crc.data),
            self.content.valid.eq(crc.valid & (count <= CONTENT_BYTES)),
        ]
        return m


class FrameSender(wiring.Component):
    """Turns words into a frame: END, the words' escaped bytes, those of their CRC, and END.

    The END that opens a frame is offered one clock after the frame's first word is taken.

    Attributes
    ----------
    words : In(stream of `word` and `final`)
        Each word goes lowest byte first, and a `final` one closes the frame. The stream is ready
        whenever nothing is left to send, and then stays so until it takes a word.
    to_send : Out(stream of 8 bits)
    """

    words: Any
    to_send: Any

    def __init__(self) -> None:
        payload = data.StructLayout({"word": WORD_BITS, "final": 1})
        super().__init__(
            {"words": In(stream.Signature(payload)), "to_send": Out(stream.Signature(8))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        crc: Any = CRC32_ISO_HDLC(8).create()
        m.submodules.crc = crc
        word = Signal(WORD_BITS)
        final = Signal()
        byte = word[:8]
        bytes_sent = Signal(range(_WORD_BYTES))
        opened = Signal()  # The frame's first END has gone.
        on_crc = Signal()  # `word` is the CRC.
        needs_escape = Signal()
        m.d.sync += needs_escape.eq(byte.matches(END, ESC))
        m.d.comb += crc.data.eq(byte)

        def send(value: Value, then: str) -> None:
            m.d.comb += [self.to_send.payload.eq(value), self.to_send.valid.eq(1)]
            with m.If(self.to_send.ready):
                m.next = then

        with m.FSM(name="sender"):
            with m.State("ready"):
                m.d.comb += [self.words.ready.eq(1), crc.start.eq(~opened)]
                with m.If(self.words.valid):
                    m.d.sync += Cat(word, final).eq(self.words.payload)
                    m.next = "opening"
            # Every byte passes through this state, which gives `needs_escape` its clock.
            with m.State("opening"):
                with m.If(opened):
                    m.next = "byte"
                with m.Else():
                    send(Const(END), then="byte")
            with m.State("byte"):
                m.d.sync += opened.eq(1)
                with m.If(needs_escape):
                    send(Const(ESC), then="escaped")
                with m.Else():
                    send(byte, then="sent")
            with m.State("escaped"):
                send(Mux(byte == END, ESC_END, ESC_ESC), then="sent")
            with m.State("sent"):
                m.d.comb += crc.valid.eq(1)
                m.d.sync += [word.eq(word >> 8), bytes_sent.eq(bytes_sent + 1)]
                m.next = "opening"
                with m.If(bytes_sent == _WORD_BYTES - 1):
                    m.next = "word_sent"
            with m.State("word_sent"):
                m.next = "ready"
                with m.If(on_crc):
                    m.next = "closing"
                with m.Elif(final):
                    m.d.sync += [word.eq(crc.crc), on_crc.eq(1)]
                    m.next = "opening"
            with m.State("closing"):
                m.d.sync += [opened.eq(0), on_crc.eq(0)]
                send(Const(END), then="ready")
        return m
