"""The sample time that a clock and a strobe really give."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show

StrobeKind = Literal["divider", "fractional", "external"]

_MOST_CLOCKS = 2**48
_LARGEST_DENOMINATOR = 2**20


@dataclass(frozen=True)
class Sampling:
    """A clock in hertz, the Ts asked for in seconds, and the mean clocks per sample.

    There is a strobe for each of the `readings` that are averaged into one sample.
    """

    clock: Fraction
    asked_Ts: Fraction
    strobe: StrobeKind
    clocks_per_sample: Fraction
    readings: int = 1

    @classmethod
    def plan(
        cls, clock: Fraction, Ts: Fraction, strobe: StrobeKind, readings: int = 1
    ) -> "Sampling":
        ratio = clock * Ts
        if not readings - 1e-9 <= ratio <= _MOST_CLOCKS:
            way_out = "Raise" if ratio < readings else "Lower"
            raise InputError(
                f"timing.Ts = {show(Ts, 's')} is {float(ratio):.4g} clocks per sample at "
                f"{show(clock, 'Hz')}. It must be from {readings} to 2^48. "
                f"{way_out} Ts or the clock."
            )
        finest = 1 if strobe == "divider" else _LARGEST_DENOMINATOR
        period = (ratio / readings).limit_denominator(finest)
        return cls(clock, Ts, strobe, period * readings, readings)

    @property
    def clocks_per_strobe(self) -> Fraction:
        return self.clocks_per_sample / self.readings

    @property
    def Ts(self) -> Fraction:
        return self.clocks_per_sample / self.clock

    @property
    def error(self) -> float:
        """The relative error of Ts."""
        return float(self.Ts / self.asked_Ts - 1)

    @property
    def jitter(self) -> Fraction:
        """Peak-to-peak distance of the strobes from an even grid, in seconds."""
        return (1 - Fraction(1, self.clocks_per_strobe.denominator)) / self.clock
