"""A writer for an SPI DAC."""

from fractions import Fraction

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import port
from pidfpga.model.converters.spi import SpiDac


class SpiWriter(wiring.Component):
    """Writes each code to an SPI DAC, and the code `safe` after reset and when stopped.

    Attributes
    ----------
    code : In(part.frame.bits)
    valid : In(1)
        Takes `code`. If a write is under way, the latest code follows it.
    stop : In(1)
        Sends `safe`, once, and wins over `valid`.
    cs_n, sclk, sdata : Out(1)
    latency
        Clocks from the edge that raises `valid` to the rise of `cs_n`, which moves the output.
    """

    code: Signal
    valid: Signal
    stop: Signal
    cs_n: Signal
    sclk: Signal
    sdata: Signal

    def __init__(self, part: SpiDac, clock: Fraction, safe: int) -> None:
        self._part = part
        self._timing = part.timing(clock)
        self._safe = safe
        self.latency = self._timing.latency
        super().__init__(
            {
                "code": In(part.frame.bits),
                "valid": In(1),
                "stop": In(1),
                "cs_n": port(Out, 1, 1),
                "sclk": port(Out, 1, 1),
                "sdata": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The next code to send, whether it is waiting, and whether it came from `code`.
        word = Signal(len(self.code), init=self._safe)
        pending = Signal(init=1)
        driven = Signal()
        self._send(m, word, pending)
        # This comes last, so a code that arrives just as a frame starts stays pending.
        with m.If(self.stop):
            with m.If(driven):
                m.d.sync += [word.eq(self._safe), pending.eq(1), driven.eq(0)]
        with m.Elif(self.valid):
            m.d.sync += [word.eq(self.code), pending.eq(1), driven.eq(1)]
        return m

    def _send(self, m: Module, word: Signal, pending: Signal) -> None:
        """Send `word` in a frame whenever it is `pending` and the bus is free."""
        frame = self._part.frame
        phase_clocks = self._timing.phase_clocks
        # Reset lands at the end of a frame, so that CS is high for long enough.
        busy = Signal(init=1)
        phase = Signal(range(self._timing.phases + 1), init=frame.phases)
        timer = Signal(range(phase_clocks + 1), init=phase_clocks - 1)
        unsent = Signal(frame.length)
        m.d.comb += self.sdata.eq(unsent[-1])
        with m.If(~busy):
            m.d.sync += phase.eq(0)
            with m.If(pending):
                m.d.sync += [busy.eq(1), pending.eq(0), self.cs_n.eq(0)]
                m.d.sync += unsent.eq(self._part.command | word.shift_left(frame.shift))
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(phase_clocks - 1), phase.eq(phase + 1)]
            with m.If(self.cs_n):
                # The gap after a frame is an even phase, and then an odd one.
                m.d.sync += [self.sclk.eq(1), busy.eq(~phase[0])]
            with m.Elif(phase == frame.phases - 1):
                m.d.sync += self.cs_n.eq(1)
            with m.Else():
                # The part reads at each fall, so the data moves at each rise.
                m.d.sync += self.sclk.eq(phase[0])
                with m.If(phase[0]):
                    m.d.sync += unsent.eq(unsent << 1)
