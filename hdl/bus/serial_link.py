"""The registers over a UART. `model.registers.frames` has the frames, and the host's side."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import port
from pidfpga.model.registers.frames import Answer
from pidfpga.model.registers.map import ADDRESS_BITS

from .framing import FrameChecker, FrameSender
from .signals import BUS, WORD_BITS, Bus
from .uart import Receiver, Transmitter

_NUMBER_BITS = 16
#: A request. In a read, the lowest byte of `data` counts the words that are wanted after the first.
_REQUEST = data.StructLayout(
    {"number": _NUMBER_BITS, "address": ADDRESS_BITS, "write": 1, "data": WORD_BITS}
)


class SerialLink(wiring.Component):
    """A bridge from a UART, on which each bit lasts `bit_clocks` clocks, to the registers.

    It answers each whole frame that has a right CRC, and ignores all else. The answer starts a few
    clocks after the request's last byte. It has the request's first word, any words that were
    read, and a status. A write is done only if its number follows the last one's, so a repeated
    frame does nothing.

    Attributes
    ----------
    uart_rx : In(1)
    uart_tx : Out(1)
    bus : Out(BUS)
    """

    uart_rx: Signal
    uart_tx: Signal
    bus: Bus

    def __init__(self, bit_clocks: int) -> None:
        self._bit_clocks = bit_clocks
        super().__init__({"uart_rx": port(In, 1, 1), "uart_tx": port(Out, 1, 1), "bus": Out(BUS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = Receiver(self._bit_clocks)
        m.submodules.check = checker = FrameChecker()
        m.submodules.sender = sender = FrameSender()
        m.submodules.transmitter = transmitter = Transmitter(self._bit_clocks)
        wiring.connect(m, receiver.received, checker.received)
        wiring.connect(m, sender.to_send, transmitter.to_send)
        m.d.comb += [
            receiver.rx.eq(self.uart_rx),
            checker.broken.eq(receiver.broken),
            self.uart_tx.eq(transmitter.tx),
        ]

        request = Signal(_REQUEST.size)
        with m.If(checker.content.valid):
            m.d.sync += request.eq(Cat(request[8:], checker.content.payload))
        self._answer(m, request, checker, sender.words)
        return m

    def _answer(self, m: Module, request: Signal, checker: FrameChecker, words: Any) -> None:
        """Carry out each good request, and send its answer to the stream `words`."""
        bus = self.bus
        asked: Any = data.View(_REQUEST, request)
        more_words = asked.data[:8]
        m.d.comb += [
            bus.address.eq(asked.address),
            bus.write.eq(asked.write),
            bus.data.eq(asked.data),
        ]
        # The benches find this register by its name.
        last_write = Signal(_NUMBER_BITS, name="last_write")
        last_refused = Signal()
        answer = Signal(2)
        is_next = Signal()
        is_repeated = Signal()
        m.d.sync += [
            is_next.eq(asked.number == (last_write + 1)[:_NUMBER_BITS]),
            is_repeated.eq(asked.number == last_write),
            bus.request.eq(0),
        ]

        def send(word: Value, *, final: bool = False) -> None:
            m.d.comb += [words.payload.word.eq(word), words.payload.final.eq(final)]
            m.d.comb += words.valid.eq(1)

        with m.FSM():
            with m.State("idle"):
                m.d.comb += checker.listening.eq(1)
                with m.If(checker.good):
                    m.d.sync += answer.eq(Answer.DONE)
                    m.next = "echo"
            with m.State("echo"):
                send(request[:WORD_BITS])
                with m.If(words.ready):
                    m.next = "access"
            with m.State("access"):
                with m.If(bus.write & ~is_next):
                    m.d.sync += answer.eq(Mux(is_repeated, last_refused, Answer.OUT_OF_SEQUENCE))
                    m.next = "status"
                # The bus gives its word for one clock only, so the sender must be ready for it.
                with m.Elif(words.ready):
                    m.d.sync += bus.request.eq(1)
                    m.next = "wait"
            with m.State("wait"):
                with m.If(bus.done):
                    m.d.sync += answer.eq(answer | bus.refused)
                    m.next = "status"
                    with m.If(bus.write):
                        m.d.sync += [last_write.eq(asked.number), last_refused.eq(bus.refused)]
                    with m.Else():
                        send(bus.answer)
                        m.d.sync += asked.address.eq(asked.address + 1)
                        m.d.sync += more_words.eq(more_words - 1)
                        with m.If(more_words != 0):
                            m.next = "access"
            with m.State("status"):
                send(Cat(last_write, answer), final=True)
                with m.If(words.ready):
                    m.next = "closing"
            with m.State("closing"):
                with m.If(words.ready):
                    m.next = "idle"
