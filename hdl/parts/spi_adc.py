"""A reader for an SPI ADC."""

from fractions import Fraction

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import port
from pidfpga.model.converters.spi import SpiAdc


class SpiReader(wiring.Component):
    """Runs one conversion of an SPI ADC for each `start`, at a `clock` in hertz.

    A reset in mid-frame can power a part down. So every reset is followed by the quiet time and
    a dummy conversion, which wakes it.

    Attributes
    ----------
    start : In(1)
        Begins a conversion: the part samples as `cs_n` falls, at this edge. Ignored while `busy`.
    busy : Out(1)
    data : Out(part.frame.bits)
        The unsigned code, while `valid` is high.
    valid : Out(1)
    cs_n, sclk : Out(1)
    sdata : In(1)
    latency
        Clock edges from the one that takes `start` to the one that raises `valid`, both included.
    interval
        The fewest clocks from one `start` to the next.
    """

    start: Signal
    busy: Signal
    data: Signal
    valid: Signal
    cs_n: Signal
    sclk: Signal
    sdata: Signal

    def __init__(self, part: SpiAdc, clock: Fraction) -> None:
        self._frame = part.frame
        self._timing = part.timing(clock)
        self.latency = self._timing.latency
        self.interval = self._timing.interval
        super().__init__(
            {
                "start": In(1),
                "busy": port(Out, 1, 1),
                "data": Out(part.frame.bits),
                "valid": Out(1),
                "cs_n": port(Out, 1, 1),
                "sclk": port(Out, 1, 1),
                "sdata": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        frame = self._frame
        phase_clocks = self._timing.phase_clocks
        timer = Signal(range(phase_clocks + 1), init=phase_clocks - 1)
        # SCLK is high in a frame's even phases, and low in its odd ones.
        # Reset lands at the end of a frame, where the quiet time begins.
        phase = Signal(range(self._timing.phases + 1), init=frame.phases - 1)
        awake = Signal()
        # The bits before the code fall out of the top.
        received = Signal(frame.bits + frame.shift)
        m.d.comb += self.data.eq(received[frame.shift :])

        m.d.sync += self.valid.eq(0)
        with m.If(~self.busy):
            m.d.sync += phase.eq(0)
            with m.If(self.start | ~awake):
                m.d.sync += [self.busy.eq(1), self.cs_n.eq(0)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(phase_clocks - 1), phase.eq(phase + 1)]
            with m.If(~self.cs_n):
                m.d.sync += self.sclk.eq(phase[0])
                with m.If(~phase[0]):
                    m.d.sync += received.eq(Cat(self.sdata, received))
                with m.If(phase == frame.phases - 1):
                    m.d.sync += [self.cs_n.eq(1), self.valid.eq(awake), awake.eq(1)]
            with m.If(phase == self._timing.phases - 1):
                m.d.sync += self.busy.eq(0)
        return m
