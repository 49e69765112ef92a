"""Single values as the text of a cell."""

from typing import Any

from pidfpga.common.quantity import show
from pidfpga.model.linear.margin_rows import decibels

#: The columns in which every table gives the margins, and what they mean.
MARGIN_HEADINGS = ("PM", "GM up", "GM down")
MARGIN_KEY = "PM: phase margin in degrees. GM: the dB by which the gain can go up, and down."


def brief_time(value: float | None) -> str:
    """Seconds, to three digits. None is a time that was never reached."""
    return "not reached" if value is None else show(value, "s", 3)


def measure(value: float, unit: str, form: str = ".3g") -> str:
    """A value and its unit, which may be empty."""
    return f"{value:z{form}} {unit}".rstrip()


def unit_label(scale: dict[str, Any]) -> str:
    """The unit of a scale in a summary: "counts", unless it has a range. It may be empty."""
    return str(scale["unit"] if scale["physical"] else "counts")


def margin_cells(margins: Any, *, digits: int = 0) -> list[str]:
    """The cells under `MARGIN_HEADINGS`, for `Margins` or a `Point`. An unstable loop has none."""
    if not margins.stable:
        return ["", "", ""]
    phase = "-" if margins.phase_margin is None else f"{margins.phase_margin:.{digits}f}"
    factors = (margins.gain_margin, margins.lower_gain_margin)
    return [phase, *(decibels(factor) if factor else "inf" for factor in factors)]
