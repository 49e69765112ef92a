"""Packs ports into the two vectors that the bench drives and reads."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from amaranth import Shape
from numpy.typing import NDArray

from pidfpga.common.errors import InputError

from .compilers import TOP

#: One row a run: a count of clocks, then the ports that hold for them.
Runs = NDArray[Any]


class Vector:
    """Each port takes whole 32-bit words, the first port lowest."""

    def __init__(self, shapes: Mapping[str, Shape]) -> None:
        self.shapes = dict(shapes)
        self._names = ["clocks", *shapes]
        columns = [Shape(31), *shapes.values()]
        self._dtype = np.int64 if max(shape.width for shape in columns) < 63 else object
        words = [(n, at) for n, shape in enumerate(columns) for at in range(0, shape.width, 32)]
        self._column = np.array([n for n, _ in words])
        self._shift = np.array([at for _, at in words], self._dtype)
        self._first = np.array([index for index, (_, at) in enumerate(words) if not at])
        self._lowest = np.array([-(s.signed << s.width >> 1) for s in columns], self._dtype)
        self._span = np.array([1 << shape.width for shape in columns], self._dtype)
        #: The port that each word of the vector belongs to.
        self.owners = [self._names[n] for n in self._column[1:]]

    def select(self, name: str) -> str:
        """Where a port lies, as a Verilog part-select."""
        return f"[{32 * self.owners.index(name)} +: {self.shapes[name].width}]"

    def pack(self, runs: Sequence[Sequence[int]] | Runs) -> bytes:
        try:
            block = np.asarray(runs, self._dtype).reshape(len(runs), len(self._names))
        except OverflowError:
            block = np.asarray(runs, object)
        except ValueError:
            raise InputError(f"Each row must hold {', '.join(self._names[1:])}.") from None
        outside = (block < self._lowest) | (block >= self._lowest + self._span)
        if outside.any():
            row, column = np.argwhere(outside)[0]
            low = self._lowest[column]
            raise InputError(
                f"{self._names[column]} = {block[row, column]} does not fit its port. "
                f"Give {low} to {low + self._span[column] - 1}."
            )
        words = (block & self._span - 1)[:, self._column] >> self._shift & 0xFFFFFFFF
        return bytes(words.astype("<u4").tobytes())

    def unpack(self, data: bytes) -> Runs:
        words = np.frombuffer(data, "<u4").reshape(-1, len(self._column)).astype(self._dtype)
        unsigned = np.add.reduceat(words << self._shift, self._first, axis=1)
        runs: Runs = (unsigned - self._lowest) % self._span + self._lowest
        return runs


def wrapper(inputs: Vector, outputs: Vector, loadable: str | None, watched: Collection[str]) -> str:
    """The top module, around the module `dut`.

    The inputs `load` and `loaded` go past the ports, into the register named `loadable`. The
    outputs in `watched` are wires within it, as they were when it last took a sample.
    """
    own = ("load", "loaded") if loadable else ()
    links = [f".{name}(inputs{inputs.select(name)})" for name in inputs.shapes if name not in own]
    links += [f".{name}(port_{name})" for name in outputs.shapes if name not in watched]
    padded = [
        f"{{{-shape.width % 32}'b0, port_{name}}}" if shape.width % 32 else f"port_{name}"
        for name, shape in reversed(outputs.shapes.items())
    ]
    public = "/* verilator public_flat_rw */"
    lines = [
        f"module {TOP}(input clk {public},",
        f"  input [{32 * len(inputs.owners) - 1}:0] inputs {public},",
        f"  output [{32 * len(outputs.owners) - 1}:0] outputs {public});",
        *(
            f"  {'reg' if name in watched else 'wire'} [{shape.width - 1}:0] "
            f"port_{name}{' = 0' * (name in watched)};"
            for name, shape in outputs.shapes.items()
        ),
        f"  assign outputs = {{{', '.join(padded)}}};",
        f"  dut dut(.clk(clk), {', '.join(links)});",
    ]
    for name in watched:
        lines.append(f"  always @(posedge clk) if (inputs{inputs.select('rst')}) port_{name} <= 0;")
        lines.append(f"    else if (dut.taken) port_{name} <= dut.{name};")
    if loadable:
        load, loaded = (f"inputs{inputs.select(name)}" for name in own)
        lines.append(f"  always @(negedge clk) if ({load}) dut.{loadable} <= {loaded};")
    return "\n".join([*lines, "endmodule\n"])
