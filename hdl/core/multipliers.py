"""Two ways to do a schedule's products with one multiplier, or none."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from amaranth import Array, Cat, Const, Mux, Signal, Value, signed

from pidfpga.model.core.schedule import SERIAL_LEAD

from .sequencer import Sequencer


def _signed_bits(value: Value) -> int:
    return len(value) + (not value.shape().signed)


def shared(path: Sequencer, values: Mapping[str, Value]) -> None:
    """One product a clock, through three registers: operands, product, accumulator."""
    m, products = path.m, path.schedule.products
    gains = [path.given(each.coefficient, 2) for each in products]
    operands = [values[each.operand] for each in products]
    gain = Signal(signed(max(map(_signed_bits, gains))), reset_less=True)
    operand = Signal(signed(max(map(_signed_bits, operands))), reset_less=True)
    product = Signal(signed(len(gain) + len(operand)), reset_less=True)
    m.d.sync += [gain.eq(gains[0]), operand.eq(operands[0]), product.eq(gain * operand)]
    for each, its_gain, its_operand in list(zip(products, gains, operands, strict=True))[1:]:
        with m.If(path.strobe(each.start)):
            m.d.sync += [gain.eq(its_gain), operand.eq(its_operand)]
    for name in dict.fromkeys(each.accumulator for each in products):
        own = [each for each in products if each.accumulator == name]
        addend = product.shift_left(own[0].shift)
        for each in own[1:]:
            addend = Mux(path.strobe(each.end), product.shift_left(each.shift), addend)
        with m.If(reduce(or_, (path.strobe(each.end) for each in own))):
            m.d.sync += values[name].eq(values[name] + addend)


def serial(path: Sequencer, values: Mapping[str, Value]) -> None:
    """One bit of a product a clock, lowest first.

    The coefficient comes in bit by bit, and the accumulator turns once through a one-bit adder.
    The coefficient's sign is repeated to the accumulator's top, so a negative one needs no
    subtraction.
    """
    m, products = path.m, path.schedule.products
    names = list(dict.fromkeys(each.operand for each in products))
    choice = Signal(range(len(names) + 1), reset_less=True)
    bit, carry = Signal(reset_less=True), Signal(reset_less=True)
    addend = Signal(signed(max(len(values[name]) for name in names)), reset_less=True)
    partial = Signal(signed(len(addend) + 1), reset_less=True)
    operand = values[names[0]]
    for index, name in enumerate(names[1:], start=1):
        operand = Mux(choice == index, values[name], operand)
    m.d.sync += [addend.eq(Mux(bit, operand, 0)), partial.eq(partial.shift_right(1) + addend)]

    for each in products:
        accumulator, gain = values[each.accumulator], path.given(each.coefficient, 2)
        with m.If(path.strobe(each.start)):
            m.d.sync += choice.eq(names.index(each.operand))
        with m.If(path.during(each.start + 1 + SERIAL_LEAD, each.end)):
            low, high = (accumulator[0] + partial[0] + carry)[:2]
            m.d.sync += [accumulator.eq(Cat(accumulator[1:], low)), carry.eq(high)]

        bits = Cat(gain, Const(0))[: min(_signed_bits(gain), len(accumulator) - each.shift)]
        first, select = each.start + 1 + each.shift, (len(bits) - 1).bit_length()
        # The low bits of the count tell which bit is due.
        order = {path.count(first + n) % 2**select: bits[n] for n in range(len(bits))}
        with m.If(path.during(first, first + len(bits) - 1)):
            due = Array(order.get(n, Const(0)) for n in range(2**select))
            m.d.sync += bit.eq(due[path.busy[:select]])
    with m.If(reduce(or_, (path.strobe(each.start) for each in products))):
        m.d.sync += [bit.eq(0), addend.eq(0), partial.eq(0), carry.eq(0)]
