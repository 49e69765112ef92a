"""Position or speed from an incremental encoder."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.arithmetic import saturated
from pidfpga.model.converters.encoder import ENCODER_SPARE_BITS
from pidfpga.model.converters.part import EncoderScale


class Quadrature(wiring.Component):
    """Counts every edge of an encoder's two channels, up when A leads.

    Each level must last over a clock. Latency: y and `valid` come one clock after `start`, and
    count the edges that reached the pins at least four clocks before it.

    Attributes
    ----------
    a, b : In(1)
        They may be asynchronous.
    start : In(1)
        Takes a reading: the position, or with `speed` the movement since the last one.
    y : Out(signed(bits))
        Stays at the end of its range while the reading is beyond it.
    valid : Out(1)
    lost : Out(1)
        An edge was not counted: both channels changed at once, or the count is far out of range.
    """

    a: Signal
    b: Signal
    start: Signal
    y: Signal
    valid: Signal
    lost: Signal

    def __init__(self, bits: int, scale: EncoderScale, *, speed: bool) -> None:
        self._scale = scale
        self._speed = speed
        outputs = {"y": Out(signed(bits)), "valid": Out(1), "lost": Out(1)}
        super().__init__(dict.fromkeys(("a", "b", "start"), In(1)) | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        scale = self._scale
        now = Signal(2)
        before = Signal(2, reset_less=True)
        m.submodules.synchroniser = FFSynchronizer(Cat(self.a, self.b), now)
        # Until the pins have come through, a change is no edge.
        settled = Signal(3)
        m.d.sync += [before.eq(now), settled.eq(settled << 1 | 1)]
        changed = Mux(settled[-1], now ^ before, 0)
        one_changed = changed.xor()
        # A leads if its new level differs from B's old one.
        up = now[0] ^ before[1]

        width = len(self.y) + ENCODER_SPARE_BITS + scale.fraction
        total = Signal(signed(width), init=scale.start)
        step = Signal(range(-scale.step, scale.step + 1))
        # The count goes no further out than half of the sum's range, which leaves room for the
        # steps on their way.
        far_out = total[-1] != total[-2]
        blocked = far_out & (total[-1] != up)
        m.d.sync += [
            step.eq(Mux(one_changed & ~blocked, Mux(up, scale.step, -scale.step), 0)),
            total.eq(Mux(self.start & self._speed, scale.start, total) + step),
            self.lost.eq(changed.all() | (one_changed & blocked)),
            self.valid.eq(self.start),
            self.y.eq(saturated(total.shift_right(scale.fraction), len(self.y))),
        ]
        return m
