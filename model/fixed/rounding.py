"""Rounding and limiting, in whole numbers and in floating point."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Arithmetic(NamedTuple):
    """Two ways to divide by a power of two, whose exponent may be negative."""

    floor: Callable[[Any, int], Any]
    nearest: Callable[[Any, int], Any]


def _floor(value: int, bits: int) -> int:
    return value >> bits if bits > 0 else value << -bits


def _exact(value: float, bits: int) -> float:
    return math.ldexp(value, -bits)


#: The golden model's, and the float reference's.
WHOLE = Arithmetic(_floor, lambda value, bits: _floor(value + (1 << max(0, bits) >> 1), bits))

EXACT = Arithmetic(_exact, _exact)


def clip(value: Any, low: Any, high: Any) -> Any:
    return high if value >= high else low if value <= low else value
