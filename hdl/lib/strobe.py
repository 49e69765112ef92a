"""The strobe that sets the sample time."""

from fractions import Fraction

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from pidfpga.common.errors import InputError

from .arithmetic import NO, counted_down


class Strobe(wiring.Component):
    """Raises `ce` for one clock in every `clocks_per_sample`.

    A fraction gives that mean period exactly: strobe n comes at clock floor(n * clocks_per_sample)
    after reset.

    Attributes
    ----------
    ce : Out(1)
    """

    ce: Signal

    def __init__(self, clocks_per_sample: int | Fraction) -> None:
        if clocks_per_sample < 1:
            raise InputError(f"clocks_per_sample = {clocks_per_sample} must be at least 1.")
        self.clocks_per_sample = Fraction(clocks_per_sample)
        super().__init__({"ce": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parts = self.clocks_per_sample.denominator
        whole, spare = divmod(self.clocks_per_sample.numerator, parts)

        count = Signal(signed(whole.bit_length() + 1), init=whole - 2)
        # The fraction owed after the coming period, less one clock: not negative when one is due.
        owed = Signal(signed(parts.bit_length() + 1), init=2 * spare - parts)
        m.d.sync += self.ce.eq(count[-1])
        m.d.sync += count.eq(counted_down(count, whole, longer=~owed[-1] if spare else NO))
        if spare:
            with m.If(count[-1]):
                m.d.sync += owed.eq(owed + Mux(owed[-1], spare, spare - parts))
        return m
