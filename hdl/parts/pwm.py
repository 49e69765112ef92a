"""Pulse-width modulation that keeps every bit of its input."""

import math

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pidfpga.common.errors import InputError
from pidfpga.hdl.lib.arithmetic import counted_down
from pidfpga.hdl.lib.ports import port


class PWM(wiring.Component):
    """A duty of (level + 2**(bits - 1)) / 2**bits, in periods of `period` clocks.

    What one period cannot resolve is carried into the next, so a period of 1 is a sigma-delta
    modulator. A level takes effect at the start of a period, at least three clocks after its
    `valid`. The pin is at `idle` until then.

    Parameters
    ----------
    first
        Clocks from reset to the first period; by default a whole one.
    bipolar
        The duty is |level| / 2**(bits - 1), and `direction` has the sign.

    Attributes
    ----------
    level : In(signed(bits))
    valid : In(1)
        Takes `level`.
    stop : In(1)
        Puts the pin at `idle` in one clock, until a period starts after the next `valid`.
    pin : Out(1)
    direction : Out(1)
        High for a negative level. It changes only as a period starts.
    """

    level: Signal
    valid: Signal
    stop: Signal
    pin: Signal
    direction: Signal

    def __init__(
        self, bits: int, period: int, *, first: int = 0, bipolar: bool = False, idle: int = 0
    ) -> None:
        if period < 1:
            raise InputError(f"A PWM period of {period} clocks is too short. Give at least 1.")
        self.period, self._first, self._bipolar = period, first or period, bipolar
        inputs = {"level": In(signed(bits)), "valid": In(1), "stop": In(1)}
        super().__init__(inputs | {"pin": port(Out, 1, idle), "direction": Out(1)})

    def elaborate(self, platform: object) -> Module:
        """Each period adds duty * period to a debt, and each high clock pays 2**bits of it.

        The debt is held as a quotient and a remainder by the period. Adding to it then takes no
        multiplier, and paying subtracts constants.
        """
        m = Module()
        bits, period, level = len(self.level), self.period, self.level
        duty, due = Signal(bits + self._bipolar), Signal(bits + self._bipolar)
        # Whether there is a level, and its sign: as taken, and on their way with `due`.
        taken, begun, shown = Signal(2), Signal(2), Signal(2)
        with m.If(self.valid):
            m.d.sync += duty.eq(abs(level) << 1 if self._bipolar else Cat(level[:-1], ~level[-1]))
            m.d.sync += taken.eq(Cat(1, level[-1] & self._bipolar))

        count = Signal(signed(period.bit_length() + 1), init=self._first - 2)
        m.d.sync += [
            count.eq(counted_down(count, period)),
            due.eq(Mux(count[-1], duty, 0)),
            begun.eq(Mux(count[-1], taken, begun)),
            shown.eq(begun),
        ]

        # The debt is held one payment short, so the quotient's sign says whether one is owed.
        whole, spare = divmod(1 << bits, period)
        quotient = Signal(signed(bits + 1), init=-(1 << bits) // period)
        high, state = ~quotient[-1], [duty, due, taken, begun, shown, quotient]
        payment = Mux(high, -whole, 0)
        if spare:
            # Held one payment ahead, so that its sign is the borrow; and without the constant bits.
            scale = math.gcd(period, spare)
            modulus, step = period // scale, spare // scale
            remainder = Signal(signed(modulus.bit_length() + 1), init=modulus - 2 * step)
            state.append(remainder)
            with m.If(high):
                m.d.sync += remainder.eq(remainder + Mux(remainder[-1], modulus - step, -step))
            payment = Mux(high & remainder[-1], -whole - 1, payment)
        m.d.sync += quotient.eq(quotient + due + payment)
        m.d.sync += [self.pin.eq(Mux(shown[0], high, self.pin.init)), self.direction.eq(shown[1])]
        with m.If(self.stop):
            m.d.sync += [each.eq(each.init) for each in (*state, self.pin, self.direction)]
        return m
