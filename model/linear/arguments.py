"""Reads the numbers and times that a caller gives for a plant or a loop."""

import reprlib
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import seconds


def number(name: str, value: Any, way_out: str) -> Any:
    """`value`, which must be one real number. `way_out` ends the error message."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Real):
        return value
    shown = f"an object of type {type(value).__name__}"
    if isinstance(value, str | list | tuple | None):
        shown = reprlib.repr(value)
    raise InputError(f"{name} must be a number, not {shown}. {way_out}")


def time(name: str, value: Any) -> Any:
    """`value` in seconds, from a number or from text with a unit."""
    if not isinstance(value, str):
        return number(name, value, 'Give seconds, or text such as "50 ms".')
    try:
        return float(seconds(value))
    except InputError as error:
        raise InputError(f"{name} = {value!r} {error}") from None


def several(value: Any) -> tuple[Any, ...]:
    """The items of a list or an array; or else `value` as the only one."""
    if isinstance(value, np.ndarray):
        return tuple(np.atleast_1d(value))
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value)
    return (value,)
