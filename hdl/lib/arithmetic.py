"""Sums and comparisons, shaped for slow carry chains and 16-bit multipliers. All are exact."""

from collections.abc import Callable

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value

from pidfpga.model.fixed.format import signed_digits

#: The operands of the smallest DSP block, the UP5K's.
DSP_BITS = 16
NO, YES = Const(0), Const(1)


def extended(value: Value, bits: int) -> Value:
    """The lowest `bits` of `value`, with its sign repeated if it has fewer."""
    fill = value[-1] if value.shape().signed else Const(0, 1)
    return Cat(value, fill.replicate(max(0, bits - len(value))))[:bits]


def saturated(value: Value, bits: int, settle: Callable[[Value], Value] = Value.cast) -> Value:
    """A signed `value` in `bits`, or the end of that range. `settle` may register the decision."""
    top, highest = value[bits - 1 :], (1 << bits - 1) - 1
    fits = settle(top.all() | ~top.any())
    return Mux(fits, value, Mux(value[-1], -highest - 1, highest))[:bits].as_signed()


def counted_down(count: Value, period: int, longer: Value = NO) -> Value:
    """The next value of a count that reaches -1 once a `period`, or one clock `longer`.

    Its sign is then the only test. It is one sum, since a reload would become sets and resets,
    which tear an iCE40's carry chain apart.
    """
    return count + Mux(count[-1], Mux(longer, period, period - 1), -1)


def scaled(value: Value, factor: int) -> Value:
    """By shifts and as few additions as can be, with no multiplier."""
    terms = [
        value.shift_left(place) if sign > 0 else -value.shift_left(place)
        for place, sign in signed_digits(factor)
    ]
    return sum(terms[1:], terms[0]) if terms else Const(0)


def within(value: Value, magnitude: int) -> Value:
    return (value >= -magnitude) & (value <= magnitude)


def kept(m: Module, name: str, value: Value, shape: Shape) -> Signal:
    """A sum that synthesis must finish here, and not merge with the next one."""
    signal = Signal(shape, name=name, attrs={"keep": 1})
    m.d.comb += signal.eq(value)
    return signal


def sign_of_sum(a: Value, b: Value, bits: int, flip: Value = NO, gate: Value = YES) -> Value:
    """(bit `bits` - 1 of a + b) ^ flip, if `gate` is high. It takes one LUT after half a chain.

    The upper half is added twice, so as not to wait for the carry from the lower. `flip` and
    `gate` go into the top of that chain.
    """
    a, b, half = extended(a, bits), extended(b, bits), (bits + 1) // 2
    upper_a, upper_b = Cat(a[half:-1], gate, (a[-1] ^ b[-1] ^ flip) & gate), b[half:-1]
    without = (upper_a + upper_b)[-2]
    with_carry = (Cat(1, upper_a) + Cat(1, upper_b))[-2]
    return Mux((a[:half] + b[:half])[half], with_carry, without)


def above(value: Value, limit: Value, if_equal: Value) -> Value:
    """value > limit, for signed values of one width; or `if_equal` where they are equal."""
    if not isinstance(limit, Const):
        # limit + ~value is limit - value - 1, and the lowest bit can carry one into it.
        return (Cat(1, limit).as_signed() + Cat(~if_equal, ~value).as_signed())[-1]
    # Against a constant, plain logic is smaller and faster than a carry chain.
    offset = limit.value + (1 << len(value) - 1)
    result = if_equal
    for place, bit in enumerate(Cat(value[:-1], ~value[-1])):
        result = bit & result if offset >> place & 1 else bit | result
    return result
