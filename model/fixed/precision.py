"""Chooses the fixed-point format of a coefficient, so that it is held to 0.1 %."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from pidfpga.common.errors import InputError

from .format import Format

#: The relative error that a gain may have.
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
    ceiling
        A size that it never passes, however much room there is.
    signed
        Whether it can be negative.
    headrooms
        The factors by which a tunable gain with no range may be raised. The first that keeps the
        precision is used.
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
    """The integer that stands nearest to `value` in `form`. It may not fit: see `holds`."""
    integer = round(math.ldexp(value, form.fraction))
    # A value within one step of the top takes the top code; the caller checks the error.
    return form.highest if integer == form.highest + 1 else integer


def holds(form: Format, value: float, tolerance: float) -> bool:
    """Whether `value` fits `form`, with an absolute error of at most `tolerance`."""
    integer = to_integer(value, form)
    return integer in form and abs(math.ldexp(integer, -form.fraction) - value) <= tolerance


def choose_format(
    demand: Demand, bits: int | None, *, tunable: bool, least: int = _DEFAULT_BITS
) -> Format:
    """The format for one coefficient: `bits` wide if given, else as wide as 0.1 % needs."""
    for width in range(bits or least, _MOST_BITS + 1):
        for form in _candidates(demand, width, tunable):
            worst_rounding = math.ldexp(0.5, -form.fraction)
            if holds(form, demand.value, demand.tolerance) and worst_rounding <= demand.finest:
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


def _candidates(demand: Demand, width: int, tunable: bool) -> Iterator[Format]:
    """The formats to try for a multiplier's signed input of `width` bits, the roomiest first."""
    # A gain on a port with no stated range gets room to be raised, as precision allows.
    headrooms = demand.headrooms if tunable and not demand.largest else (1,)
    # Stop just short of the ceiling, which would cost a whole bit. `to_integer` makes up for that.
    ceiling = demand.ceiling * (1 - 1e-12)
    bits = width if demand.signed else width - 1  # the multiplier's sign bit is then always 0
    for headroom in headrooms:
        largest = max(abs(demand.value) * headroom, demand.largest)
        _, whole_bits = math.frexp(min(largest, ceiling))
        yield Format(bits, width - 1 - whole_bits, demand.signed)


def _narrowest(form: Format, value: float) -> Format:
    """`form` without the bits that a constant does not use."""
    integer = to_integer(value, form)
    lowest_one = integer & -integer
    trailing_zeros = lowest_one.bit_length() - 1
    bits = (abs(integer) >> trailing_zeros).bit_length()
    if form.signed:
        bits += 1
    return Format(bits, form.fraction - trailing_zeros, form.signed)
