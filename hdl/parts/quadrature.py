"""Position or speed from an incremental encoder."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from pidfpga.hdl.lib.arithmetic import saturated
from pidfpga.model.converters.encoder import ENCODER_SPARE_BITS
from pidfpga.model.converters.part import EncoderScale


class Quadrature(wiring.Component):
    """Counts every edge of both channels, up when A leads. Each level must last over a clock.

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
        self._scale, self._speed = scale, speed
        outputs = {"y": Out(signed(bits)), "valid": Out(1), "lost": Out(1)}
        super().__init__(dict.fromkeys(("a", "b", "start"), In(1)) | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        scale, now, before = self._scale, Signal(2), Signal(2, reset_less=True)
        m.submodules.synchroniser = FFSynchronizer(Cat(self.a, self.b), now)
        # Until the pins have come through, a change is no edge.
        settled = Signal(3)
        m.d.sync += [before.eq(now), settled.eq(settled << 1 | 1)]
        changed = Mux(settled[-1], now ^ before, 0)

        width = len(self.y) + ENCODER_SPARE_BITS + scale.fraction
        total = Signal(signed(width), init=scale.start)
        step, up = Signal(range(-scale.step, scale.step + 1)), now[0] ^ before[1]
        # Half of the sum's range is left for the steps on their way.
        blocked = (total[-1] != total[-2]) & (total[-1] != up)
        m.d.sync += [
            step.eq(Mux(changed.xor() & ~blocked, Mux(up, scale.step, -scale.step), 0)),
            total.eq(Mux(self.start & self._speed, scale.start, total) + step),
            self.lost.eq(changed.all() | (changed.xor() & blocked)),
            self.valid.eq(self.start),
            self.y.eq(saturated(total.shift_right(scale.fraction), len(self.y))),
        ]
        return m
