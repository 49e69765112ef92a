"""A writer for the AD5686, a 16-bit SPI converter."""

from fractions import Fraction

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import port
from pidfpga.model.parts.converters import AD5686Timing


class AD5686(wiring.Component):
    """Writes each code to channel A, and `safe` after reset and when stopped.

    Attributes
    ----------
    code : In(16)
    valid : In(1)
        Takes `code`. If a write is under way, the latest code follows it.
    stop : In(1)
        Sends `safe`, once, and wins over `valid`.
    cs_n, sclk, sdata : Out(1)
    """

    code: Signal
    valid: Signal
    stop: Signal
    cs_n: Signal
    sclk: Signal
    sdata: Signal

    def __init__(self, clock: Fraction, safe: int) -> None:
        self._timing, self._safe = AD5686Timing(clock), safe
        inputs = {"code": In(16), "valid": In(1), "stop": In(1)}
        super().__init__(
            inputs | {"cs_n": port(Out, 1, 1), "sclk": port(Out, 1, 1), "sdata": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timing, clocks = self._timing, self._timing.phase_clocks
        word, pending, driven = Signal(16, init=self._safe), Signal(init=1), Signal()
        # Reset lands at the end of a frame, so that SYNC is high for long enough.
        busy, phase = Signal(init=1), Signal(range(timing.PHASES + 1), init=timing.FRAME_PHASES)
        timer, frame = Signal(range(clocks + 1), init=clocks - 1), Signal(24)
        m.d.comb += self.sdata.eq(frame[-1])
        with m.If(~busy):
            m.d.sync += phase.eq(0)
            with m.If(pending):
                m.d.sync += [busy.eq(1), pending.eq(0), self.cs_n.eq(0)]
                m.d.sync += frame.eq(Cat(word, Const(timing.COMMAND, 8)))
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(clocks - 1), phase.eq(phase + 1)]
            with m.If(self.cs_n):
                m.d.sync += [self.sclk.eq(1), busy.eq(~phase[0])]
            with m.Elif(phase == timing.FRAME_PHASES - 1):
                m.d.sync += self.cs_n.eq(1)
            with m.Else():
                # The part reads at each fall, so the data moves at each rise.
                m.d.sync += self.sclk.eq(phase[0])
                with m.If(phase[0]):
                    m.d.sync += frame.eq(frame << 1)

        with m.If(self.stop):
            with m.If(driven):
                m.d.sync += [word.eq(self._safe), pending.eq(1), driven.eq(0)]
        with m.Elif(self.valid):
            m.d.sync += [word.eq(self.code), pending.eq(1), driven.eq(1)]
        return m
