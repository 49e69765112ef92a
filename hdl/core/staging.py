"""Bookkeeping for values that move one register a clock."""

from dataclasses import dataclass

from amaranth import Const, Module, Signal, Value

from pidfpga.hdl.lib.ports import shape_of
from pidfpga.model.fixed.format import Format

from .probe import Probe


@dataclass(frozen=True, eq=False)
class Staged:
    """A value, and the clock edge that registers it. Edge 1 takes a sample; ports are at edge 0."""

    value: Value
    edge: int
    name: str


class Pipeline:
    """Adds the registers that keep each sample's values together.

    Only the strobes have a reset. Data registers run freely: nothing reads them without a strobe.
    """

    def __init__(self, m: Module, taken: Value, probe: Probe) -> None:
        self.m = m
        self.probe = probe
        self._strobes = [taken]
        self._delayed: dict[tuple[Staged, int], Value] = {}

    def _clocked(self, signal: Signal, value: Value) -> None:
        # Registers are made on demand, and one made inside an `If` would take on its condition.
        if self.m.domain._depth:
            raise RuntimeError(f"{signal.name} is first asked for inside a condition")
        self.m.d.sync += signal.eq(value)

    def strobe(self, edge: int) -> Value:
        """High in the clock that ends with a sample's `edge`."""
        while len(self._strobes) < edge:
            later = Signal(name=f"strobe_{len(self._strobes) + 1}")
            self._clocked(later, self._strobes[-1])
            self._strobes.append(later)
            self.probe.timed(later, len(self._strobes), len(self._strobes))
        return self._strobes[edge - 1]

    def register(self, edge: int, name: str, value: Value, form: Format | None = None) -> Staged:
        """Register `value` at `edge`, in its own shape or in a `form` that is known to hold it."""
        if isinstance(value, Const):
            return Staged(value, edge, name)
        shape = shape_of(form) if form else value.shape()
        signal = Signal(shape, name=f"{name}_{edge}", reset_less=True)
        self._clocked(signal, value)
        if form:
            self.probe.fits(name, value, shape, edge)
        return Staged(signal, edge, name)

    def read(self, staged: Staged, edge: int) -> Value:
        """`staged` as the logic before `edge` must see it."""
        if edge <= staged.edge:
            raise RuntimeError(f"{staged.name} is not ready before edge {edge}")
        if edge == staged.edge + 1:
            return staged.value
        if (staged, edge) not in self._delayed:
            earlier = self.read(staged, edge - 1)
            self._delayed[staged, edge] = self.register(edge - 1, staged.name, earlier).value
        return self._delayed[staged, edge]
