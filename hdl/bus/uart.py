"""Bytes on a wire: eight data bits, no parity, one stop bit."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib.cdc import FFSynchronizer

from pidfpga.hdl.lib.arithmetic import counted_down


def _timer(m: Module, clocks: int, running: Value, first: int) -> Value:
    """High `first` clocks after `running` rises, and then once a bit."""
    count = Signal(signed(clocks.bit_length() + 1), name="bit_timer", init=first - 2)
    m.d.sync += count.eq(Mux(running, counted_down(count, clocks), first - 2))
    return running & count[-1]


class Receiver:
    """`valid` is high for a clock with each `byte`, and `broken` when a stop bit is missing."""

    def __init__(self, m: Module, pin: Value, clocks: int) -> None:
        self.byte, self.valid, self.broken = Signal(8, name="received"), Signal(), Signal()
        line, before, running, bit = Signal(init=1), Signal(), Signal(), Signal(range(10))
        m.submodules.synchroniser = FFSynchronizer(pin, line, init=1)
        middle = _timer(m, clocks, running, clocks // 2)
        m.d.sync += [before.eq(line), self.valid.eq(0), self.broken.eq(0)]
        with m.If(~running):
            m.d.sync += [running.eq(before & ~line), bit.eq(0)]
        with m.Elif(middle):
            m.d.sync += bit.eq(bit + 1)
            with m.If(bit == 9):
                m.d.sync += [running.eq(0), self.valid.eq(line), self.broken.eq(~line)]
            with m.Elif(bit == 0):
                # A glitch is no start bit.
                m.d.sync += running.eq(~line)
            with m.Else():
                m.d.sync += self.byte.eq(Cat(self.byte[1:], line))


class Transmitter:
    """Takes `byte` when `valid` is high and `busy` is not."""

    def __init__(self, m: Module, pin: Signal, clocks: int) -> None:
        self.byte, self.valid, self.busy = Signal(8, name="to_send"), Signal(), Signal()
        # A marker above the stop bit tells when all have gone.
        bits = Signal(10)
        ended = _timer(m, clocks, self.busy, clocks)
        with m.If(~self.busy & self.valid):
            m.d.sync += [self.busy.eq(1), pin.eq(0), bits.eq(Cat(self.byte, 1, 1))]
        with m.Elif(ended):
            m.d.sync += [pin.eq(bits[0]), bits.eq(bits >> 1), self.busy.eq(bits[1:].any())]
