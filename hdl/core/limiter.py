"""Limits and rounding."""

from typing import NamedTuple

from amaranth import Cat, Mux, Value

from pidfpga.hdl.lib.arithmetic import YES, above, extended

from .datapath import Datapath


class Limited(NamedTuple):
    u: Value
    at_low: Value
    at_high: Value


def clip(path: Datapath, value: Value, point: int, low: Value, high: Value) -> Value:
    """`value`, which has `point` fraction bits, within whole-number limits."""
    whole = value.shift_right(point)
    over, under = path.settled(_above(whole, high)), path.settled(~_above(whole, low))
    return Mux(over, high.shift_left(point), Mux(under, low.shift_left(point), value))


def limit(path: Datapath, total: Value, low: Value, high: Value) -> Limited:
    """Round the sum `total` to even, within whole-number limits."""
    point, bits = path.config.sum_fraction, len(high)
    whole, half, inexact = total.shift_right(point), total[point - 1], total[: point - 1].any()
    at_high = path.settled(_above(whole, high))
    at_low = path.settled(~_above(whole, low, half | inexact))
    # A sum that is just on the low limit rounds to it anyway, so u need not wait for the fraction.
    under = at_low if path.settles else ~_above(whole, low)
    # Between the limits the result fits their width, so the upper bits need no adder.
    half_up = ~(~whole[:bits] + half.replicate(bits))[:bits]
    rounded = Cat(half_up[0] & (inexact | ~half), half_up[1:]).as_signed()
    return Limited(Mux(at_high, high, Mux(under, low, rounded)), at_low, at_high)


def shortfall(whole: Value, low: Value, high: Value, limited: Limited) -> Value:
    """u less the `whole` part of the sum while at a rail, and otherwise 0."""
    missing = Mux(limited.at_high, high, low) - whole
    return Mux(limited.at_low | limited.at_high, missing, 0)


def _above(whole: Value, limit: Value, if_equal: Value = YES) -> Value:
    """Only the bits that the limit has too go through the comparison."""
    bits = len(limit)
    top = whole[bits - 1 :]
    within = above(extended(whole, bits).as_signed(), limit, if_equal)
    return Mux(top.all() | ~top.any(), within, ~whole[-1])
