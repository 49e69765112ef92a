"""The outer loop of a cascade."""

from collections import Counter
from typing import TYPE_CHECKING

from pidfpga.model.fixed.format import Format
from pidfpga.model.fixed.rounding import Arithmetic

from .block import Block, Signals, opened, reversed_action

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design

#: Starts the names of the outer loop's coefficients.
OUTER = "outer_"


class Cascade(Block):
    """Runs the outer loop, whose output is the inner r, at the first sample and every `ratio`-th.

    The outer integrator is held while its error pushes the inner loop further into a rail, or a
    slew limit, at which that has been ever since the outer loop last ran. A touch is not enough:
    with noise there is one in nearly every period. In manual mode the outer loop follows y, but a
    single manual sample keeps its output as it is.

    Attributes
    ----------
    opens
        Whether the outer loop takes part in manual mode, and not only in a handover to new gains.
    """

    title = "cascade"

    def __init__(self, design: "Design") -> None:
        super().__init__(design)
        assert design.outer
        assert design.spec.outer
        self.outer, self.ratio = design.outer, design.spec.outer.ratio
        self.opens = "manual" in self.outer.spec.hardware.features
        self.inputs = dict.fromkeys(("r", "y_outer"), Format(self.outer.input.bits))
        if "i_shift" in self.outer.config.inputs:
            self.inputs[OUTER + "i_shift"] = self.outer.config.inputs["i_shift"]
        self.outputs = {"r_inner": self.signal}
        self.cases = ("runs", "is held by a rail")
        self.warnings = [f"[outer]: {warning}" for warning in self.outer.warnings]
        self.takes("before", 2 + self.outer.schedule.lead + self.outer.schedule.latency)
        self.takes("later", 1)

    @property
    def summary(self) -> str:
        return f"an outer loop every {self.ratio} samples" if self.ratio > 1 else "an outer loop"

    def start(self, arithmetic: Arithmetic, hits: Counter[tuple[str, str]]) -> None:
        from .chain import Chain

        super().start(arithmetic, hits)
        self._loop = Chain(self.outer, arithmetic)

    def reset(self) -> None:
        self._loop.reset()
        self._wait = self._shift = 0
        self._was_opened = False
        self._stayed_low = self._stayed_high = False
        self._clear_events()

    def _clear_events(self) -> None:
        """Forget what has come since the outer loop last ran."""
        self._opened = self._retuned = self._reprime = False

    def before(self, s: Signals) -> None:
        self._opened |= opened(s) and self.opens
        self._retuned |= bool(s["retuned"])
        self._reprime |= bool(s["reprime"])
        if s["retuned"]:
            self._shift = s.get(OUTER + "i_shift", 0)
        if not self._wait:
            self._run_outer(s)
            self._clear_events()
            self._stayed_low = self._stayed_high = True
        self._wait = (self._wait or self.ratio) - 1
        self._was_opened = opened(s)
        s["r"] = s["r_inner"] = self._loop.u

    def _run_outer(self, s: Signals) -> None:
        own = {name: s[OUTER + name] for name in self.outer.coefficients}
        lowers = (s["r"] < s["y_outer"]) ^ reversed_action(own) ^ reversed_action(s)
        railed = self._stayed_low if lowers else self._stayed_high
        self.hit("is held by a rail" if railed else "runs")
        handover = self._retuned and not self._opened
        follows = self.opens and opened(s) and self._was_opened
        modes = {
            "hold": s["hold"] or railed,
            "manual": self._opened or self._retuned or self._reprime,
            "u_manual": s["y"] if follows else self._loop.u,
            "retuned": handover,
            "keep_low": handover and (railed or self._loop.outputs["at_low"]),
            "keep_high": handover and (railed or self._loop.outputs["at_high"]),
            "i_shift": self._shift,
            "reprime": self._reprime,
        }
        built = {name: value for name, value in modes.items() if name in self.outer.config.inputs}
        self._loop.retune(own)
        self._loop.take({"r": s["r"], "y": s["y_outer"], **built})

    def later(self, s: Signals) -> None:
        # A handover holds u, and so is never at the edge of a slew limit's window.
        self._stayed_low &= bool(s["core"].at_low or (s["retuned"] and s["keep_low"]))
        self._stayed_high &= bool(s["core"].at_high or (s["retuned"] and s["keep_high"]))
