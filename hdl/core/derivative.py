"""The derivative's operand: d = s - x, where s = c r - y and x is s through the low-pass."""

from typing import Any

from amaranth import Cat, Mux, Shape, Signal, Value, signed

from pidfpga.hdl.lib.arithmetic import DSP_BITS, kept, within
from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model import CoreConfig
from pidfpga.model.core.widths import bounds

from .datapath import Datapath
from .staging import Staged


def rounded_lowpass(config: CoreConfig, lowpass: Value, last_s: Value) -> Value:
    """x in the format of d. One that overshoots is rounded towards its input, to come to rest."""
    floor = lowpass.shift_right(config.fraction("alpha"))
    return floor + (floor < last_s) if config.ringing else floor


def claim_bounds(path: Datapath, primed: Value, last_s: Value, x: Value, point: int) -> None:
    """What keeps d within its format. `x` has `point` more fraction bits than s."""
    most = bounds(path.config)
    bounded = within(last_s, most.weighted) & within(x, most.lowpass << point)
    path.probe.holds("filter", ~primed | bounded)
    path.probe.watch(primed=primed, last_s=last_s, x=x)


def difference(path: Datapath, error: Staged, minus_y: Staged) -> Staged | None:
    """Build d, if there is a derivative. The first sample after reset primes it, and gives 0."""
    config = path.config
    if not config.has("kd"):
        return None
    if config.has("c"):
        c_r = path.product(2, "c", path.given("r", 2))
        total = c_r.value + path.read(minus_y, 3).shift_left(config.operand_fraction)
        s = path.register(3, "weighted", total, path.widths.weighted).value
    else:
        s = (error if config.c else minus_y).value.shift_left(config.operand_fraction)
    return Staged(_Filter(path, s).d, path.schedule.difference, "d")


class _Filter:
    """It moves when the next sample arrives, but with the alpha of its own sample."""

    def __init__(self, path: Datapath, s: Value) -> None:
        config = path.config
        self._path, self._s, self._edge = path, s, path.schedule.difference
        self._point = config.fraction("alpha")
        # Yosys would take a DSP block's output register for its input register too, and lose the
        # operand. It leaves a register that is to be kept out of the inputs.
        keep = {"keep": 1} if config.has("alpha") else {}
        self.d = Signal(shape_of(path.widths.difference), name="d", attrs=keep)
        primed, last_s = Signal(name="primed"), Signal(s.shape(), name="last_s", reset_less=True)
        self._state = Signal(
            signed(len(self.d) + self._point), name="filter", reset_less=True, attrs=keep
        )
        self._updates: list[Any] = [primed.eq(1), last_s.eq(s)]
        self._primed, self._last_s = self._recalled(primed), self._recalled(last_s)
        self._runs_on = path.still_primed(self._primed)
        if config.ringing:
            self._overshooting()
        else:
            if config.has("alpha"):
                self._decaying()
            else:
                self._set(self.d, Mux(self._runs_on, s - self._last_s, 0))
            claim_bounds(path, self._primed, self._last_s, self._last_s - self.d, 0)
        path.probe.watch(d=self.d)
        with path.m.If(path.strobe(self._edge)):
            path.m.d.sync += self._updates

    def _set(self, signal: Signal, value: Value) -> None:
        self._path.probe.fits(signal.name, value, signal.shape(), self._edge)
        self._updates.append(signal.eq(value))

    def _recalled(self, state: Signal) -> Value:
        return self._path.recalled(state, self._edge, self._edge)

    def _remembered(self, name: str, value: Value) -> Value:
        signal = Signal(value.shape(), name=name)
        self._updates.append(signal.eq(value))
        return self._recalled(signal)

    def _overshooting(self) -> None:
        """The state is x."""
        path, s, state, point = self._path, self._s, self._recalled(self._state), self._point
        alpha = self._remembered("last_alpha", path.given("alpha", self._edge))
        lowpass = state + path.times("alpha", alpha, self._recalled(self.d))
        self._set(self._state, Mux(self._runs_on, lowpass, s.shift_left(point)))
        x = rounded_lowpass(path.config, lowpass[: len(state)].as_signed(), self._last_s)
        self._set(self.d, Mux(self._runs_on, s - x, 0))
        claim_bounds(path, self._primed, self._last_s, state, point)
        rounding = (self._last_s - self.d).shift_left(point) - state
        path.probe.holds("rounding", ~self._primed | within(rounding, 1 << point))

    def _decaying(self) -> None:
        """The state is s - x plus half a step, so its top bits are d, rounded.

        The loop is then one multiply and add, which a DSP block can hold. Until the filter is
        primed, the factor is 0.
        """
        path, s, state, point = self._path, self._s, self._recalled(self._state), self._point
        alpha, change, probe = path.given("alpha", 1), s - self._last_s, path.probe
        path.m.d.comb += self.d.eq(self._state[point:])
        d = self.d if state is self._state else state[point:].as_signed()
        signless = len(d) == DSP_BITS + 1 and point < DSP_BITS
        if signless:
            # (1 - alpha) d fits the block without d's sign, which the addend makes up for.
            factor, limits = ((1 << point) - alpha)[: point + 1], (0, 1 << point)
        else:
            factor, limits = -alpha, (-path.config.formats["alpha"].highest, 0)
        factor = path.read(path.register(1, "factor", factor), self._edge)
        last_factor = self._remembered("last_factor", factor)
        top = d + change
        if signless:
            owed = self._remembered("owed", s + factor.shift_left(DSP_BITS - point))
            top = Mux(d[-1], s - owed, change)
            expected = self._last_s + last_factor.shift_left(DSP_BITS - point)
            probe.holds("owed", ~self._primed | (owed == expected))
        probe.holds("unprimed", self._primed | (last_factor == 0))
        if path.config.handover.reprimes:
            last_factor = Mux(self._runs_on, last_factor, 0)
        product = probe.multiply(last_factor, d, limits, signless=signless)
        half = max(0, (1 << point >> 1) - 1)
        addend = Mux(self._runs_on, Cat(state[:point], top).as_signed(), half)
        probe.fits(self._state.name, addend + product, state.shape(), self._edge)
        # The addend alone may wrap, as the whole does not.
        shape = Shape(len(state), product.shape().signed)
        self._updates.append(self._state.eq(kept(path.m, "addend", addend, shape) + product))
