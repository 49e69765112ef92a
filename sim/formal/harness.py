"""Collects properties, and writes them as the files that SymbiYosys reads."""

from collections import Counter
from typing import Any, Literal

from amaranth import ClockDomain, Const, Fragment, Module, Shape, Signal, Value
from amaranth.back import rtlil  # type: ignore[attr-defined]  # amaranth-stubs lacks it
from amaranth.lib import wiring

Kind = Literal["assert", "assume", "cover"]


class Harness:
    """The logic around the cores in a proof, and the statements that are made about them."""

    def __init__(self) -> None:
        self.m = Module()
        domain: Any = ClockDomain("sync")
        self.m.domains.sync = domain
        self._clk: Signal = domain.clk
        self.rst: Signal = domain.rst
        self._free: list[Signal] = [self.rst]
        self._statements: dict[str, tuple[Kind, Signal]] = {}
        self._names: Counter[str] = Counter()

    def include(self, name: str, core: wiring.Component) -> None:
        """Elaborate `core` now, so that its probe has seen all of it."""
        self.m.submodules[name] = Fragment.get(core, None)  # type: ignore[no-untyped-call]

    def free(self, name: str, shape: Any) -> Signal:
        """A new input, which may take any value at every clock."""
        signal = Signal(Shape.cast(shape), name=self._unique(f"free_{name}"))
        self._free.append(signal)
        return signal

    def past(self, value: Value, clocks: int = 1, init: int = 0) -> Value:
        """`value` some clocks ago. Reset does not touch it."""
        for _ in range(0 if isinstance(value, Const) else clocks):
            delayed = Signal(value.shape(), name="past", init=init, reset_less=True)
            self.m.d.sync += delayed.eq(value)
            value = delayed
        return value

    def state(self, kind: Kind, name: str, claim: Value) -> None:
        """Assert, assume or cover `claim`. A `name` that is used again gets a number."""
        label = self._unique(name)
        signal = Signal(name=f"is_{label}")
        self.m.d.comb += signal.eq(claim)
        self._statements[label] = kind, signal

    def labels(self, kind: Kind) -> list[str]:
        """The names of the statements of one kind."""
        return [label for label, (its_kind, _) in self._statements.items() if its_kind == kind]

    def files(self) -> dict[str, str]:
        """The text of each file that SymbiYosys reads: the logic, and the statements around it."""
        results = [signal for _, signal in self._statements.values()]
        ports = [self._clk, *self._free, *results]
        inputs = (f"input [{len(signal) - 1}:0] {signal.name}" for signal in self._free)
        lines = [
            f"module top(input clk, {', '.join(inputs)});",
            f"  wire {', '.join(signal.name for signal in results)};",
            f"  harness harness({', '.join(f'.{port.name}({port.name})' for port in ports)});",
            "  always @* begin",
            *(f"    {label}: {kind}({s.name});" for label, (kind, s) in self._statements.items()),
            "  end",
            "endmodule\n",
        ]
        harness = rtlil.convert(self.m, name="harness", ports=ports, emit_src=False)
        return {"harness.il": harness, "top.sv": "\n".join(lines)}

    def _unique(self, name: str) -> str:
        self._names[name] += 1
        return name if self._names[name] == 1 else f"{name}_{self._names[name]}"
