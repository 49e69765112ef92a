"""Gain scheduling."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pidfpga.common.errors import InputError
from pidfpga.model.controllers.law import in_parallel_form
from pidfpga.model.core.config import GAINS
from pidfpga.model.core.widths import bounds, widths
from pidfpga.model.fixed.format import Format
from pidfpga.model.fixed.rounding import clip

from .block import Block, Signals
from .setting import Setting
from .terms import Difference

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design

# The peak of noise, as a multiple of its rms.
_NOISE_PEAK = 3


def of_row(name: str, row: int) -> str:
    """The name of a row's coefficient. Row 0 is [controller]."""
    return f"{name}_row{row}" if row else name


class Scheduler(Block):
    """At a change of row, I takes up the difference that the new gains make to the sum.

    That is worked out for the anchor, the last sample that was no change. So this sample's own
    movement reaches u with the new gains, and a spike that changes the row and back leaves nothing.
    If the anchor was at a rail, I moves only as far as is needed to stay there.

    Attributes
    ----------
    terms
        For each gain in the sum: its operand, and the shift that lines their product up with it.
    operands
        The format of each of those operands.
    """

    title = "gain schedule"

    def __init__(self, design: "Design", difference: Difference | None) -> None:
        super().__init__(design)
        given, config = design.spec.schedule, design.config
        assert given
        self.by, self.rows = given.by, 1 + len(given.rows)
        self.varies = tuple(filter(config.has, GAINS))
        self.outputs = {"row": Format.counting(self.rows - 1)}
        self.cases = (*(f"row {row}" for row in range(self.rows)), "changes")
        self.takes("before", 2)
        if self.by == "port":
            self.inputs = {"select": self.outputs["row"]}
        else:
            self._add_levels(given.levels, given.hysteresis)
        self.tracks = config.has("ki")
        if not self.tracks:
            self.warnings.append("Ki is 0, so a change of the schedule's row is not bumpless.")
            return
        operands = {"kp": "e" if config.b == 1 else "minus_y", "kr": "r", "kd": "d"}
        self.terms = {
            name: (operands[name], config.shift(name)) for name in filter(config.has, operands)
        }
        if difference:
            self.terms["kd"] = (
                "slope",
                config.sum_fraction - config.fraction("kd") - difference.guard,
            )
        self.operands = dict.fromkeys(("e", "minus_y"), Format(self.signal.bits + 1))
        self.operands |= {
            "r": self.signal,
            "d": widths(config).difference,
            "slope": Format.holding(difference.most if difference else 0),
        }
        if self.by in ("measurement", "error", "output"):
            self._warn_of_chatter(given.hysteresis)
        for name in self.terms:
            self.takes("before", 2, Format(config.formats[name].bits + 1))
        self.takes("before", 6)
        self.takes("later", 1)

    def _add_levels(self, levels: Sequence[float], hysteresis: float) -> None:
        scale = self.design.output if self.by == "output" else self.design.input
        offset, form = scale.offset, Format(scale.bits)
        if self.by == "error":
            offset, form = 0.0, Format(scale.bits + 1)
        low, high = ((end + offset) * scale.lsb for end in (form.lowest, form.highest))
        for row, level in enumerate(levels, 1):
            if not low < level - hysteresis <= level + hysteresis <= high:
                raise InputError(
                    f"schedule.levels has {level:g}, which the {self.by} cannot pass both ways by "
                    f"the hysteresis of {hysteresis:g}: its range is {low:g} to {high:g}. Change "
                    "either."
                )
            wanted = Setting(
                f"row{row}.level", scale.label, level, "up", 1 / scale.lsb, 0, offset, form
            )
            self.setting(of_row("level", row), wanted)
        self.distance("hysteresis", "schedule.hysteresis", hysteresis, scale, "nearest")
        self.takes("before", 3)

    def _warn_of_chatter(self, hysteresis: float) -> None:
        """Each change of row moves I by that moment's noise, and those moves need not cancel."""
        noise = self.design.spec.simulation.noise
        if self.by == "output":
            laws = [in_parallel_form(row) for row in self.design.rows]
            noise *= max(abs(law.Kp) + abs(law.Kd) / (law.Tf + self.design.law.Ts) for law in laws)
        if hysteresis <= _NOISE_PEAK * noise:
            way_out = f"{_NOISE_PEAK * noise:.3g}" if noise else f"the noise in the {self.by}"
            self.warnings.append(
                f"With schedule.hysteresis = {hysteresis:g}, noise can change the row back and "
                f"forth at a level, and that leaves an error. Set it above {way_out}."
            )

    @property
    def summary(self) -> str:
        return f"{self.rows} rows of gains, by {self.by}"

    def reset(self) -> None:
        self._above, self._row, self._shifted = [False] * self.rows, 0, 0

    def _wanted(self, s: Signals) -> int:
        if self.by == "port":
            return int(min(s["select"], self.rows - 1))
        signals = {"measurement": s["y"], "setpoint": s["r"], "error": s["r"] - s["y"]}
        value = (signals | {"output": s["u_last"]})[self.by]
        margin = 0 if s["first"] else s["hysteresis"]
        for row in range(1, self.rows):
            level = s[of_row("level", row)]
            self._above[row] = value >= (level - margin if self._above[row] else level + margin)
        return sum(self._above)

    def before(self, s: Signals) -> None:
        s["row"] = row = self._wanted(s)
        self._changed, self._row = not s["first"] and row != self._row, row
        s.update({name: s[of_row(name, row)] for name in self.varies})
        self.hit("changes" if self._changed else f"row {row}")
        if self._changed and self.tracks:
            self._track(s)

    def _track(self, s: Signals) -> None:
        anchor, core, config = self._anchor, s["core"], self.design.core.config
        shift = anchor.get("bias", 0) - s.get("bias", 0) - anchor["excess"]
        for name, (operand, places) in self.terms.items():
            shift += self.floor((anchor[name] - s[name]) * anchor[operand], -places)
        if anchor["at_low" if shift > 0 else "at_high"]:
            shift = 0
        moved = (shift - self._shifted) * 2 ** (config.integral_fraction - config.sum_fraction)
        most = bounds(config).integral
        core.integral, self._shifted = clip(core.integral + moved, -most, most), shift

    def later(self, s: Signals) -> None:
        if self.tracks and not self._changed:
            core, (d, v) = s["core"], s["core"].seen
            excess = v - core.u * 2**self.design.config.sum_fraction
            self._anchor: Signals = s | {"e": s["r"] - s["y"], "minus_y": -s["y"], "d": d}
            self._anchor.update(at_low=core.at_low, at_high=core.at_high)
            self._anchor["excess"] = excess if core.at_low or core.at_high else 0
            self._shifted = 0
