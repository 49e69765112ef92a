"""A loop's margins in words and units."""

import math
from typing import Any

from pidfpga.common.quantity import show

# A frequency under this share of the crossover is the lowest that was worked out, and stands for 0.
_AS_GOOD_AS_DC = 1e-5


def decibels(factor: float) -> str:
    """The size of a factor in dB, whether it is a rise or a fall."""
    return f"{abs(20 * math.log10(factor)):.1f}"


def rows_of_margins(margins: dict[str, Any]) -> list[tuple[str, str]]:
    """A name and a value for each margin of a stable loop, from the fields of its `Margins`."""

    def at(w: float) -> str:
        if w < _AS_GOOD_AS_DC * (margins["crossover"] or 0):
            return "at 0 Hz"
        return f"at {show(w / math.tau, 'Hz', 3)}"

    def gain_margin(factor: float | None, w: float) -> str:
        return "unlimited" if factor is None else f"{decibels(factor)} dB {at(w)}"

    phase = "none: the gain never crosses 1"
    if margins["phase_margin"] is not None:
        phase = f"{margins['phase_margin']:.1f} degrees {at(margins['crossover'])}"
    down = gain_margin(margins["lower_gain_margin"], margins["lower_phase_crossover"])
    peaks = "Ms {peak_sensitivity:.3g}, Mt {peak_complementary:.3g}".format(**margins)
    return [
        ("phase margin", phase),
        ("gain margin up", gain_margin(margins["gain_margin"], margins["phase_crossover"])),
        ("gain margin down", down),
        ("peak sensitivity", peaks),
    ]
