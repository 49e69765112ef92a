"""What a host works out for a handover to new gains at a rail.

At rest r = y, so the sum v = kr r - kp y + bias + ff + I gives

    I = u + (kp - kr) y - bias - ff

All but u there follows from the coefficients. At a rail the chip keeps I, and so the host must tell
it by how much that part has changed.
"""

from collections.abc import Mapping

from pidfpga.model.blocks.gain_schedule import of_row
from pidfpga.model.core.config import OUTER

from .design import Design


def integral_shifts(
    design: Design, old: Mapping[str, int], new: Mapping[str, int], readings: Mapping[str, int]
) -> dict[str, int]:
    """The values of `i_shift` and `outer_i_shift`, in counts, for a change of coefficients.

    `readings` are the registers `y`, and `row` and `y_outer` where the design has them.
    """
    y = readings["y"]
    row = readings.get("row", 0)
    shifts = {"i_shift": carried(design, new, y, row) - carried(design, old, y, row)}
    if outer := design.outer:
        before, after = (
            {name: each[OUTER + name] for name in outer.coefficients} for each in (old, new)
        )
        y = readings["y_outer"]
        shifts[OUTER + "i_shift"] = carried(outer, after, y) - carried(outer, before, y)
    return {name: round(shift) for name, shift in shifts.items()}


def carried(design: Design, coefficients: Mapping[str, int], y: int, row: int = 0) -> float:
    """What I holds beyond u, in counts, while the loop rests at `y`."""
    numbers = design.config.as_numbers(coefficients)
    kp, kr, bias = (numbers.get(of_row(name, row), 0.0) for name in ("kp", "kr", "bias"))
    if design.config.b == 1:
        kr = kp
    fed = numbers.get("ff_bias", 0.0) + numbers.get("ff_setpoint", 0.0) * (y + design.input.offset)
    return (kp - kr) * y - bias - fed


def hands_over(design: Design) -> bool:
    """Whether this loop, `with_handover`, has any state that new gains would leave stale."""
    own = design.integrates or bool(design.config.handover.inputs)
    return own or (design.outer is not None and hands_over(design.outer))
