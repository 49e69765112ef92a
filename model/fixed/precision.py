"""Between a controller in physical units and the per-sample gains of the recurrence."""

import math
from dataclasses import dataclass

from pidfpga.common.errors import InputError

from .format import Format

TOLERANCE = 1e-3

_DEFAULT_BITS = 16
_MOST_BITS = 48


@dataclass(frozen=True)
class Demand:
    """What one coefficient's format must do.

    Attributes
    ----------
    label
        The user's name for it, with its value.
    value, tolerance
        The per-sample gain, and the absolute error that it may have.
    largest, finest
        For a stated range: its greatest size, and the error allowed at its small end.
    """

    label: str
    value: float
    tolerance: float
    largest: float = 0.0
    finest: float = math.inf
    ceiling: float = math.inf
    signed: bool = True
    headrooms: tuple[int, ...] = (4, 2, 1)


def to_integer(value: float, form: Format) -> int:
    integer = round(math.ldexp(value, form.fraction))
    # A value within one step of the top takes the top code; the caller checks the error.
    return integer - (integer == form.highest + 1)


def holds(form: Format, value: float, tolerance: float) -> bool:
    integer = to_integer(value, form)
    return integer in form and abs(math.ldexp(integer, -form.fraction) - value) <= tolerance


def choose_format(
    demand: Demand, bits: int | None, *, tunable: bool, least: int = _DEFAULT_BITS
) -> Format:
    """The format for one coefficient: `bits` wide if given, else as wide as 0.1 % needs."""
    for width in range(bits or least, _MOST_BITS + 1):
        # A gain on a port with no stated range gets room to be raised, as precision allows.
        for headroom in demand.headrooms if tunable and not demand.largest else (1,):
            largest = max(abs(demand.value) * headroom, demand.largest)
            whole = math.frexp(min(largest, demand.ceiling * (1 - 1e-12)))[1]
            form = Format(width - (not demand.signed), width - 1 - whole, demand.signed)
            if (
                holds(form, demand.value, demand.tolerance)
                and math.ldexp(0.5, -form.fraction) <= demand.finest
            ):
                if bits and width > bits:
                    raise InputError(
                        f"{demand.label} cannot be held to 0.1 % in hardware.coefficient_bits = "
                        f"{bits}. Raise that to {width}, or remove it."
                    )
                return form if tunable else _narrowest(form, demand.value)
    raise InputError(
        f"{demand.label} cannot be held to 0.1 % in {_MOST_BITS} bits. "
        "Narrow its range, or set it to 0 if it is too small to matter."
    )


def _narrowest(form: Format, value: float) -> Format:
    """`form` without the bits that a constant does not use."""
    integer = to_integer(value, form)
    zeros = (integer & -integer).bit_length() - 1
    bits = (abs(integer) >> zeros).bit_length() + form.signed
    return Format(bits, form.fraction - zeros, form.signed)
