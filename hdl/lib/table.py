"""A table in RAM, whose rows return to their first values at reset."""

from collections.abc import Mapping, Sequence

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import memory

from .events import one_hot

#: The attributes that ask synthesis for block RAM.
BLOCK_RAM = {"ram_style": "block"}


class Table:
    """Numbered rows of `width` bits, added to the module `m`. Reset brings back `rows`.

    Reset cannot change a RAM. So the RAM's lower half keeps `rows` for good, and writes go to its
    upper half. One flip-flop for each row says which half to read, and reset clears those.

    A `clocked` table is in block RAM, and gives a row one clock after it is asked for. Any other
    gives it at once.
    """

    def __init__(
        self, m: Module, name: str, rows: Sequence[int], width: int, *, clocked: bool
    ) -> None:
        self._m = m
        self._clocked = clocked
        self._index_bits = (len(rows) - 1).bit_length()
        self._memory: memory.Memory = memory.Memory(
            shape=width, depth=2 << self._index_bits, init=rows, attrs=BLOCK_RAM if clocked else {}
        )
        self._written = Signal(len(rows), name=f"{name}_written")
        m.submodules[name] = self._memory

    def write(self, when: Value, index: Value, row: Value) -> None:
        """Add a port that stores `row` in each clock in which `when` is high."""
        port = self._memory.write_port()
        self._m.d.comb += [
            port.addr.eq(Cat(index[: self._index_bits], 1)),
            port.data.eq(row),
            port.en.eq(when),
        ]
        self._m.d.sync += self._written.eq(self._written | one_hot(index, when, len(self._written)))

    def read(self, index: Value) -> Value:
        """Add a port that reads, and give its row."""
        port = self._memory.read_port(domain="sync" if self._clocked else "comb")
        upper_half = self._written.bit_select(index, 1)
        self._m.d.comb += port.addr.eq(Cat(index[: self._index_bits], upper_half))
        return Value.cast(port.data)


def packed(values: Mapping[str, int], layout: Mapping[str, Value]) -> int:
    """`values` as one row, laid out as `Cat(layout.values())` would be."""
    row = 0
    for name, signal in reversed(list(layout.items())):
        bits = len(signal)
        row = (row << bits) | (int(values[name]) % (1 << bits))
    return row
