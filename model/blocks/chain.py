"""One loop, a sample at a time: its blocks around its core."""

import copy
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pidfpga.model.core.golden import GoldenCore
from pidfpga.model.core.recurrence import Sample
from pidfpga.model.core.reference import FloatCore

from . import WHOLE, Arithmetic

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design


class Chain:
    """`outputs` are those of the latest sample. `hits` counts the blocks' cases."""

    def __init__(self, design: "Design", arithmetic: Arithmetic) -> None:
        self._config, self._inner = design.config, design.core.config
        self.core: Any = (GoldenCore if arithmetic is WHOLE else FloatCore)(self._inner)
        self.hits: Counter[tuple[str, str]] = Counter()
        self._blocks = [copy.copy(block) for block in design.blocks]
        for block in self._blocks:
            block.start(arithmetic, self.hits)
        self._reshapes = any(block.cost["after"].steps for block in self._blocks)
        self._idle = dict.fromkeys((*Sample._fields, "retuned", *self._config.inputs), 0)
        self._coefficients: dict[str, int] = {}
        self._cores_own: dict[str, int] = {}
        self.retune(design.coefficients)
        self.reset()

    @property
    def u(self) -> Any:
        return self.outputs["u"]

    def reset(self) -> None:
        self.core.reset()
        for block in self._blocks:
            block.reset()
        self._first = True
        #: What the latest sample left in I, and gave the core as ff; 0 before the first.
        self.watched: dict[str, Any] = {"last_integral": 0, "last_ff": 0}
        self.outputs: dict[str, Any] = {
            "u": self._config.initial_output,
            "at_low": False,
            "at_high": False,
        }

    def retune(self, coefficients: Mapping[str, int]) -> None:
        if coefficients != self._coefficients:
            self._config.check(coefficients)
            self._coefficients = dict(coefficients)
            self._tune_core(coefficients)

    def _tune_core(self, values: Mapping[str, int]) -> None:
        own = {name: values[name] for name in self._inner.formats}
        if own != self._cores_own:
            self._cores_own = own
            self.core.retune(own)

    def take(self, ports: Mapping[str, Any]) -> None:
        """Run one sample. A port left out is 0."""
        core = self.core
        if not self._blocks:
            core.advance([ports.get(name, 0) for name in Sample._fields])
            self.note_outputs()
            return
        s = {**self._idle, **self._coefficients, **ports}
        s.update(first=self._first, u_last=self.u, low=s["u_min"], high=s["u_max"], core=core)
        s["ff"] *= 1 << self._inner.feedforward_fraction
        # To the core, the edge of a slew limit's window is a rail too.
        s["keep_low"] = s["keep_low"] or (s["retuned"] and core.at_low)
        s["keep_high"] = s["keep_high"] or (s["retuned"] and core.at_high)
        for block in self._blocks:
            block.before(s)
        self._tune_core(s)
        built = self._inner.inputs
        s["u"] = core.advance([s[name] if name in built else 0 for name in Sample._fields])
        for block in self._blocks:
            block.after(s)
        self.note_outputs()
        if self._reshapes:
            self.outputs = {
                "u": s["u"],
                "at_low": s["u"] <= s["low"],
                "at_high": s["u"] >= s["high"],
            }
        self.outputs |= {name: s[name] for name in self._config.added_outputs}
        for block in self._blocks:
            block.later(s)
        self._first, self.watched = False, {"last_integral": core.integral, "last_ff": s["ff"]}

    def note_outputs(self) -> None:
        """Take the core's outputs for the loop's."""
        self.outputs = {"u": self.core.u, "at_low": self.core.at_low, "at_high": self.core.at_high}
