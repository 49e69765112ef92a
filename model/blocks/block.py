"""What all blocks have in common."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

from pidfpga.common.errors import InputError
from pidfpga.model.core.config import CoreConfig
from pidfpga.model.fixed.format import Format
from pidfpga.model.fixed.rounding import Arithmetic, _floor
from pidfpga.model.fixed.scale import Scale
from pidfpga.model.spec.choices import Feature

from .setting import Setting

if TYPE_CHECKING:
    from pidfpga.model.design.design import Design

#: Ahead of the core, between it and the output, and once the output is out.
PHASES = ("before", "after", "later")
#: Fraction bits of the terms that blocks add to the core's sum.
TERM_FRACTION = 8
#: One sample's inputs and coefficients, and what the blocks so far have made of them.
Signals = dict[str, Any]


def reversed_action(s: Signals) -> bool:
    """Whether the gains are negative, so that a higher output lowers y."""
    return bool(s.get("kp", 0) < 0 or s.get("ki", 0) < 0)


def gain_unit(top: Scale, bottom: Scale, time: str = "") -> str:
    """The unit of `top` times `time` over `bottom`. Either signal may have none."""
    above = f"{top.label} {time}".strip()
    return f"{above or 1}/{bottom.label}" if bottom.label else above


def opened(s: Signals) -> bool:
    """Whether the loop is in manual mode, and not merely handing over to new gains."""
    return bool(s["manual"] and not s["retuned"])


@dataclass
class Cost:
    """The clocks of one phase: plain steps, and a product for each of these factors' formats."""

    steps: int = 0
    factors: tuple[Format, ...] = ()

    def clocks(self, per_product: int) -> int:
        return self.steps + per_product * len(self.factors)


class Block:
    """A block as it is built. A copy of it, once `start`ed, is its model.

    Its phases change a sample's `Signals` in place. They include `u_last`, the last output, and
    `low` and `high`, the output's limits.

    Attributes
    ----------
    settings
        Its coefficients, by their port's name.
    inputs, outputs
        Ports that it adds.
    drives
        The core's features that it uses, and `varies` the core's coefficients that it changes.
    reach
        The most that it adds to the sum, with `TERM_FRACTION` fraction bits.
    cases
        What its model counts in `hits`, for coverage.
    """

    title: ClassVar[str]
    drives: tuple[Feature, ...] = ()
    varies: tuple[str, ...] = ()
    cases: tuple[str, ...] = ()
    reach = 0
    #: The most that its rounding moves u from the float reference, in LSB.
    error = 0.0

    def __init__(self, design: "Design") -> None:
        self.design = design
        self.settings: dict[str, Setting] = {}
        self.inputs: dict[str, Format] = {}
        self.outputs: dict[str, Format] = {}
        self.warnings: list[str] = []
        self.cost = {phase: Cost() for phase in PHASES}
        self.signal = Format(design.input.bits)
        self._tunable = design.spec.hardware.coefficients != "fixed"

    @property
    def summary(self) -> str:
        """For `check`."""
        return self.title

    def takes(self, phase: str, steps: int, *factors: Format) -> None:
        self.cost[phase].steps += steps
        self.cost[phase].factors += factors

    def setting(self, name: str, setting: Setting) -> Format:
        """Add a coefficient. A gain or a lag gets its format here, and so does a time."""
        periods = [self.design.law.Ts, *map(float, self.design.spec.ranges.Ts or ())]
        if not setting.rounds:
            setting = setting.fitted(periods, tunable=self._tunable)
        elif setting.power:
            most = math.ceil(setting.exact(setting.asked, min(periods))) << 4 * self._tunable
            if most >> 40:
                raise InputError(f"{setting.key} is over 2^40 samples. Shorten it.")
            setting = replace(setting, form=Format.counting(most))
        self.settings[name] = setting
        return setting.form

    def lag(self, name: str, key: str, time: Fraction) -> Format:
        return self.setting(name, Setting(key, "s", float(time), "lag"))

    def duration(self, name: str, key: str, time: Fraction) -> Format:
        return self.setting(name, Setting(key, "s", float(time), "up", power=-1))

    def distance(self, name: str, key: str, value: float, scale: Scale, kind: Any) -> Format:
        """A difference of two values of a signal: its offset does not apply."""
        form = Format(scale.bits, signed=False)
        return self.setting(name, Setting(key, scale.label, value, kind, 1 / scale.lsb, form=form))

    def fraction(self, name: str) -> int:
        return self.settings[name].form.fraction

    def adds_term(self, most: int, fraction: int) -> None:
        """It adds up to `most`, which has `fraction` fraction bits, to the sum."""
        self.drives += ("feedforward",)
        self.reach += _floor(most, fraction - TERM_FRACTION) + 1
        self.error += 2.0**-TERM_FRACTION

    def start(self, arithmetic: Arithmetic, hits: Counter[tuple[str, str]]) -> None:
        self.arithmetic, self.hits = arithmetic, hits
        self.floor, self.nearest = arithmetic

    def hit(self, case: str) -> None:
        self.hits[self.title, case] += 1

    def add_term(self, s: Signals, value: Any, fraction: int) -> None:
        s["ff"] += self.floor(value, fraction - TERM_FRACTION)

    def reset(self) -> None:
        """Clear the state. `s["first"]` tells the first sample after this."""

    def before(self, s: Signals) -> None: ...

    def after(self, s: Signals) -> None: ...

    def later(self, s: Signals) -> None: ...


def most_fed(config: CoreConfig, blocks: Iterable[Block]) -> int:
    """The most that the port `ff` and these blocks add, with `TERM_FRACTION` fraction bits."""
    port = config.inputs["ff"].magnitude << TERM_FRACTION if "ff" in config.inputs else 0
    return port + sum(block.reach for block in blocks)
