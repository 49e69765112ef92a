"""The properties of a controller that do not change its law."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pidfpga.common.errors import InputError

from .rules import check_choice

#: The seconds in each `TimeUnit`.
SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 * 86400 / 12,
    "years": 365.25 * 86400,
}

#: Each property, with its default.
DEFAULTS: dict[str, Any] = {
    "InputName": "",
    "OutputName": "",
    "InputUnit": "",
    "OutputUnit": "",
    "InputGroup": {},
    "OutputGroup": {},
    "Name": "",
    "Notes": "",
    "UserData": None,
    "SamplingGrid": {},
    "TimeUnit": "seconds",
    "InputDelay": 0,
    "OutputDelay": 0,
}


def unit_seconds(unit: str) -> float:
    """The seconds in one time unit."""
    check_choice("TimeUnit", unit, SECONDS)
    return SECONDS[unit]


def frozen_array(values: Any, shape: tuple[int, ...]) -> Any:
    """A read-only copy of `values` in `shape`; a plain number where the shape is empty."""
    array = np.broadcast_to(np.array(values), shape)
    return array if shape else array.item()


def checked(given: Mapping[str, Any], shape: tuple[int, ...], inputs: int) -> dict[str, Any]:
    """All the metadata of a controller with `inputs` inputs, defaults included."""
    meta = {name: given.get(name, default) for name, default in DEFAULTS.items()}
    check_choice("TimeUnit", meta["TimeUnit"], SECONDS)
    for side, count in (("Input", inputs), ("Output", 1)):
        delay = meta[f"{side}Delay"]
        if np.any(delay):
            raise InputError(f"{side}Delay = {delay!r} must be 0. Put the delay in the plant.")
        meta[f"{side}Delay"] = 0
        for name in (f"{side}Name", f"{side}Unit"):
            meta[name] = _texts(name, meta[name], count)
        meta[f"{side}Group"] = _groups(f"{side}Group", meta[f"{side}Group"], count)
    meta["Name"] = _texts("Name", meta["Name"], 1)
    meta["Notes"] = _texts("Notes", meta["Notes"], None)
    meta["SamplingGrid"] = _grid(meta["SamplingGrid"], shape)
    return meta


def _texts(name: str, value: Any, count: int | None) -> str | tuple[str, ...]:
    """One string, or `count` of them as a tuple. With no `count`, any number will do."""
    if isinstance(value, str):
        return value
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise InputError(f"{name} = {value!r} is not text. Give a string, or a list of them.")
    if count and len(value) != count:
        raise InputError(f"{name} = {value!r} has {len(value)} entries. Give {count}.")
    return str(value[0]) if count == 1 else tuple(value)


def _groups(name: str, value: Any, count: int) -> dict[str, tuple[int, ...]]:
    """Named groups of indices into `count` inputs or outputs."""
    if isinstance(value, Mapping):
        groups = {key: tuple(np.ravel(channels).tolist()) for key, channels in value.items()}
        if all(channel in range(count) for channels in groups.values() for channel in channels):
            return groups
    raise InputError(
        f"{name} = {value!r} must map names to channels. Give a dict of indices from "
        f"{list(range(count))}."
    )


def _grid(value: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """A SamplingGrid, with each of its values in the array's `shape`."""
    try:
        return {name: frozen_array(values, shape) for name, values in value.items()}
    except (AttributeError, ValueError):
        raise InputError(
            f"SamplingGrid = {value!r} does not fit the controllers. "
            f"Give a dict whose values broadcast to shape {shape}."
        ) from None
