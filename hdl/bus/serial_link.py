"""The registers over a UART. `model.link` has the host's side."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import port
from pidfpga.model.registers.frames import END, ESC, ESC_END, ESC_ESC, REQUEST_BYTES, Answer

from .signals import Bus
from .uart import Receiver, Transmitter


class SerialLink(wiring.Component):
    """Answers each whole frame with a right CRC, and ignores all else.

    A write is done only if its number follows the last one's, so a repeated frame does nothing.

    Attributes
    ----------
    uart_rx : In(1)
    uart_tx : Out(1)
    """

    uart_rx: Signal
    uart_tx: Signal

    def __init__(self, bus: Bus, bit_clocks: int) -> None:
        self._bus, self._bit_clocks = bus, bit_clocks
        super().__init__({"uart_rx": port(In, 1, 1), "uart_tx": port(Out, 1, 1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request, idle = Signal(64), Signal()
        self._answer(m, request, self._receive(m, request, idle), idle)
        return m

    def _receive(self, m: Module, request: Signal, idle: Value) -> Value:
        """High for a clock when `request` holds a good frame. It changes only while `idle`."""
        receiver = Receiver(m, self.uart_rx, self._bit_clocks)
        crc: Any = CRC32_ISO_HDLC(8).create()
        m.submodules.check = crc
        byte, escaped, spoilt, good = receiver.byte, Signal(), Signal(), Signal()
        count = Signal(range(REQUEST_BYTES + 1))
        m.d.sync += [good.eq(0), crc.valid.eq(0), crc.start.eq(0)]
        with m.If(receiver.broken):
            m.d.sync += spoilt.eq(1)
        with m.Elif(receiver.valid):
            m.d.sync += escaped.eq(0)
            with m.If(byte == END):
                whole = (count == REQUEST_BYTES) & ~escaped & ~spoilt
                m.d.sync += [good.eq(whole & crc.match_detected), count.eq(0), spoilt.eq(0)]
                m.d.sync += crc.start.eq(1)
            with m.Elif(
                ~idle | (count == REQUEST_BYTES) | (escaped & ~byte.matches(ESC_END, ESC_ESC))
            ):
                m.d.sync += spoilt.eq(1)
            with m.Elif(byte == ESC):
                m.d.sync += escaped.eq(1)
            with m.Else():
                m.d.sync += crc.data.eq(Mux(escaped, Mux(byte == ESC_END, END, ESC), byte))
                m.d.sync += [crc.valid.eq(1), count.eq(count + 1)]
        with m.If(crc.valid & (count <= 8)):
            m.d.sync += request.eq(Cat(request[8:], crc.data))
        return good

    def _answer(self, m: Module, request: Signal, good: Value, idle: Signal) -> None:
        bus, sender = self._bus, _FrameSender(m, self.uart_tx, self._bit_clocks)
        sequence, address, more = request[:16], request[16:31], request[32:40]
        m.d.comb += [bus.address.eq(address), bus.write.eq(request[31]), bus.data.eq(request[32:])]
        last = Signal(16, name="last_write")
        last_answer, answer = Signal(), Signal(2)
        is_next, is_last = Signal(), Signal()
        m.d.sync += [is_next.eq(sequence == (last + 1)[:16]), is_last.eq(sequence == last)]
        m.d.sync += bus.request.eq(0)
        with m.FSM():
            with m.State("idle"):
                m.d.comb += idle.eq(1)
                with m.If(good):
                    m.d.sync += answer.eq(Answer.DONE)
                    m.next = "echo"
            with m.State("echo"):
                with m.If(sender.ready):
                    sender.send(request[:32])
                    m.next = "access"
            with m.State("access"):
                with m.If(bus.write & ~is_next):
                    m.d.sync += answer.eq(Mux(is_last, last_answer, Answer.OUT_OF_SEQUENCE))
                    m.next = "status"
                with m.Elif(sender.ready):
                    m.d.sync += bus.request.eq(1)
                    m.next = "wait"
            with m.State("wait"):
                with m.If(bus.done):
                    m.d.sync += answer.eq(answer | bus.refused)
                    m.next = "status"
                    with m.If(bus.write):
                        m.d.sync += [last.eq(sequence), last_answer.eq(bus.refused)]
                    with m.Else():
                        sender.send(bus.answer)
                        m.d.sync += [address.eq(address + 1), more.eq(more - 1)]
                        with m.If(more != 0):
                            m.next = "access"
            with m.State("status"):
                with m.If(sender.ready):
                    sender.send(Cat(last, answer), final=True)
                    m.next = "closing"
            with m.State("closing"):
                with m.If(sender.ready):
                    m.next = "idle"


class _FrameSender:
    """Words in, escaped bytes out; with an END before the first, and the CRC and END after."""

    def __init__(self, m: Module, pin: Signal, bit_clocks: int) -> None:
        self._m, self.ready = m, Signal()
        self._word, self._final, self._given = Signal(32), Signal(), Signal()
        transmitter = Transmitter(m, pin, bit_clocks)
        crc: Any = CRC32_ISO_HDLC(8).create()
        m.submodules.sum = crc
        word, byte, sent = self._word, self._word[:8], Signal(2)
        opened, summed, special = Signal(), Signal(), Signal()
        m.d.sync += special.eq(byte.matches(END, ESC))
        m.d.comb += crc.data.eq(byte)

        def put(value: Value, then: str) -> None:
            m.d.comb += [transmitter.byte.eq(value), transmitter.valid.eq(1)]
            with m.If(~transmitter.busy):
                m.next = then

        with m.FSM(name="sender"):
            with m.State("ready"):
                m.d.comb += [self.ready.eq(1), crc.start.eq(~opened)]
                with m.If(self._given):
                    m.next = "opening"
            with m.State("opening"):
                with m.If(opened):
                    m.next = "byte"
                with m.Else():
                    put(Const(END), "byte")
            with m.State("byte"):
                m.d.sync += opened.eq(1)
                with m.If(special):
                    put(Const(ESC), "escaped")
                with m.Else():
                    put(byte, "sent")
            with m.State("escaped"):
                put(Mux(byte == END, ESC_END, ESC_ESC), "sent")
            with m.State("sent"):
                m.d.comb += crc.valid.eq(1)
                m.d.sync += [word.eq(word >> 8), sent.eq(sent + 1)]
                m.next = "opening"
                with m.If(sent == 3):
                    m.next = "word_sent"
            with m.State("word_sent"):
                m.next = "ready"
                with m.If(summed):
                    m.next = "closing"
                with m.Elif(self._final):
                    m.d.sync += [word.eq(crc.crc), summed.eq(1)]
                    m.next = "opening"
            with m.State("closing"):
                m.d.sync += [opened.eq(0), summed.eq(0)]
                put(Const(END), "ready")

    def send(self, word: Value, *, final: bool = False) -> None:
        """Only while `ready`."""
        self._m.d.comb += self._given.eq(1)
        self._m.d.sync += [self._word.eq(word), self._final.eq(final)]
