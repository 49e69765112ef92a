"""The clocks that each family's PLL can give, within its data sheet's limits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from .devices import Device

_MHZ = 10**6
# The pins that share an I/O cell with an iCE40 PLL. While it runs, only it can read them.
PLL_PADS = {"sg48": ("35",), "tq144": ("49", "129")}
_PACKAGES_WITHOUT_PLL = ("vq100", "cm36", "cb81", "swg16tr")


@dataclass(frozen=True)
class ClockPlan:
    """A frequency in hertz, and the PLL's parameters; there are none for the oscillator itself."""

    frequency: Fraction
    parameters: Mapping[str, int]


def clock_plans(device: Device, oscillator: Fraction, near: float) -> Iterator[ClockPlan]:
    """The oscillator, then PLL settings that include the nearest on each side of `near`.

    Of those with one frequency, the best is first.
    """
    yield ClockPlan(oscillator, {})
    if device.family == "ecp5":
        yield from _ecp5_plans(oscillator, near)
    elif device.part != "iCE40LP384" and device.package not in _PACKAGES_WITHOUT_PLL:
        yield from _ice40_plans(oscillator)


def _ice40_plans(oscillator: Fraction) -> Iterator[ClockPlan]:
    for divr in range(16):
        detector = oscillator / (divr + 1)
        if not 10 * _MHZ <= detector <= oscillator <= 133 * _MHZ:
            continue
        filter_range = 1 + sum(detector >= edge * _MHZ for edge in (17, 26, 44, 66, 101))
        for divf in range(128):
            vco = detector * (divf + 1)
            for divq in range(1, 7):
                if 533 * _MHZ <= vco <= 1066 * _MHZ and 16 * _MHZ <= vco / 2**divq <= 275 * _MHZ:
                    dividers = {"DIVR": divr, "DIVF": divf, "DIVQ": divq}
                    yield ClockPlan(vco / 2**divq, dividers | {"FILTER_RANGE": filter_range})


def _ecp5_plans(oscillator: Fraction, near: float) -> Iterator[ClockPlan]:
    """CLKOP closes the PLL's loop, and CLKOS, which divides the same VCO, is the clock."""
    for reference in range(1, oscillator // (10 * _MHZ) + 1):
        detector = oscillator / reference
        factors = range(-(-400 * _MHZ // detector), 800 * _MHZ // detector + 1)
        for factor in sorted(factors, key=lambda factor: abs(detector * factor - 600 * _MHZ)):
            vco = detector * factor
            dividers = {"CLKI_DIV": reference, "CLKFB_DIV": 1, "CLKOP_DIV": factor}
            middle = min(max(int(vco / near), 3), 127)
            for divider in (middle - 1, middle, middle + 1):
                yield ClockPlan(vco / divider, dividers | {"CLKOS_DIV": divider})
