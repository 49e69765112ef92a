"""A reader for the AD7476A, a 12-bit SPI converter."""

from fractions import Fraction

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.ports import port
from pidfpga.model.parts.converters import CODE_BITS, FRAME_PHASES, AD7476ATiming


class AD7476A(wiring.Component):
    """Runs one conversion for each `start`.

    A reset in mid-frame can power the part down. So every reset is followed by the quiet time and
    a dummy conversion, which wakes it.

    Attributes
    ----------
    start : In(1)
        Begins a conversion: the part samples as `cs_n` falls, at this edge. Ignored while `busy`.
    busy : Out(1)
    data : Out(12)
        The unsigned code, while `valid` is high.
    valid : Out(1)
    cs_n, sclk : Out(1)
    sdata : In(1)
    """

    start: Signal
    busy: Signal
    data: Signal
    valid: Signal
    cs_n: Signal
    sclk: Signal
    sdata: Signal

    def __init__(self, clock: Fraction) -> None:
        self._timing = AD7476ATiming(clock)
        super().__init__(
            {"start": In(1), "busy": port(Out, 1, 1), "data": Out(CODE_BITS), "valid": Out(1)}
            | {"cs_n": port(Out, 1, 1), "sclk": port(Out, 1, 1), "sdata": In(1)}
        )

    @property
    def latency(self) -> int:
        """Clock edges from the one that takes `start` to the one that raises `valid`, inclusive."""
        return self._timing.latency

    @property
    def interval(self) -> int:
        """The fewest clocks from one `start` to the next."""
        return self._timing.interval

    def elaborate(self, platform: object) -> Module:
        m = Module()
        clocks, phases = self._timing.phase_clocks, self._timing.phases
        timer = Signal(range(clocks + 1), init=clocks - 1)
        # Reset lands at the end of a frame, where the quiet time begins.
        phase = Signal(range(phases + 1), init=FRAME_PHASES - 1)
        awake = Signal()
        m.d.sync += self.valid.eq(0)
        with m.If(~self.busy):
            m.d.sync += phase.eq(0)
            with m.If(self.start | ~awake):
                m.d.sync += [self.busy.eq(1), self.cs_n.eq(0)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(clocks - 1), phase.eq(phase + 1)]
            with m.If(~self.cs_n):
                m.d.sync += self.sclk.eq(phase[0])
                with m.If(~phase[0]):
                    # The four leading zeros fall out of the top.
                    m.d.sync += self.data.eq(Cat(self.sdata, self.data))
                with m.If(phase == FRAME_PHASES - 1):
                    m.d.sync += [self.cs_n.eq(1), self.valid.eq(awake), awake.eq(1)]
            with m.If(phase == phases - 1):
                m.d.sync += self.busy.eq(0)
        return m
