"""Finds a plant from a log, and carries it into the text of a spec."""

import logging
import math
import tomllib
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pidfpga.common.arrays import Floats
from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.common.tables import Part, Printable
from pidfpga.model.fitting.fit import Fit, fit_plant
from pidfpga.model.fitting.log import Log, read_log
from pidfpga.model.fitting.search import Model
from pidfpga.model.linear.plant import Plant
from pidfpga.model.spec.plant import PlantSpec
from pidfpga.model.spec.values import plain_key
from pidfpga.model.spec.writer import keys_at, with_keys
from pidfpga.views.tables.fitting import fit_table

from .arguments import NUMBER, job, of_type
from .target import about_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)
# A guessed Ts is a power of ten within these seconds, and so many times shorter than the plant.
_SHORTEST_TS = 1e-5
_LONGEST_TS = 1.0
_SAMPLES_PER_LAG = 20
_GUESSED_BITS = 12
_LONGEST_UNIT = 32


@dataclass(frozen=True, repr=False)
class Fitted(Printable, Fit):
    """A `Fit` with its `log`. It prints the plant, the quality of the fit and any warnings."""

    log: Log = field(kw_only=True)

    def plot(self) -> "Figure":
        """Draw the log and the model. The Matplotlib figure has `show` and `savefig`."""
        from pidfpga.views import plots

        return plots.fit(self.log, self)

    def _parts(self) -> list[Part]:
        warnings = list(self.warnings)
        if not self.usable:
            warnings.append("The fit is too poor to use. Look at the plot.")
        return [fit_table(self.log, self), "\n".join(f"warning: {each}" for each in warnings)]


@job(data=of_type("the path of a CSV file, or a Log", str, PathLike, Log), step=NUMBER)
def fit(
    data: str | Path | Log,
    model: Model | None = None,
    *,
    time: str | int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    dt: str | float | None = None,
    step: float | None = None,
) -> Fitted:
    """Find a plant from a log of its input and output, such as a step response.

    Parameters
    ----------
    data
        The path of a CSV file, or a `pidfpga.model.Log` of arrays.
    model
        "fopdt", "sopdt" or "integrating": one lag, two, or an integrator, each with dead time.
        By default, the simplest that fits.
    time, input, output
        The file's columns, by name or by number from 1. Those that are evident need not be given.
    dt
        The time between rows, if no column has it.
    step
        The size of a step at time 0, if no column has the input.

    Returns
    -------
    Fitted
        With `plant`, `r_squared`, `usable`, `warnings` and `plot()`.

    Examples
    --------
    >>> from pidfpga import fit
    >>> found = fit("examples/oven-log.csv")
    >>> found.usable, found.plant.gain > 0
    (True, True)
    >>> found.plot().savefig("oven.png")
    """
    if not isinstance(data, Log):
        log = read_log(data, time=time, input=input, output=output, dt=dt, step=step)
    elif all(each is None for each in (time, input, output, dt, step)):
        log = data
    else:
        raise InputError("time, input, output, dt and step are for a file. A Log needs none.")
    with about_file(data):
        found = fit_plant(log, model)
    for warning in found.warnings:
        _log.warning("%s", warning)
    return Fitted(**{each.name: getattr(found, each.name) for each in fields(found)}, log=log)


def plant_keys(plant: Plant) -> dict[str, Any]:
    """The keys of [plant] for a fitted plant, without those that it does not need."""
    keys = {
        "gain": plant.gain,
        "time_constants": list(plant.time_constants),
        "dead_time": plant.dead_time,
    }
    if plant.integrating:
        keys["integrating"] = True
    if len(plant.denominator) > 1:
        keys["denominator"] = list(plant.denominator)
    return keys | {"u0": plant.u0, "y0": plant.y0}


def with_plant(text: str, log: Log, fit: Fit) -> str:
    """The spec `text` with the fitted [plant]. What else `tune` needs is guessed from the log."""
    present = {plain_key(name) for name in tomllib.loads(text)}
    if plain_key("reverse_gain") in keys_at(text, "plant"):
        _log.warning(
            "plant.reverse_gain is removed, as the fit has one gain for both directions. "
            "Add it again if it still holds."
        )
    text = with_keys(
        text,
        "plant",
        plant_keys(fit.plant),
        without=PlantSpec.model_fields,
        notes={"u0": "y = y0 + P (u - u0)"},
    )
    if "timing" not in present:
        Ts = show(_guessed_Ts(fit.plant, log), "s")
        text = with_keys(text, "timing", {"clock": "12 MHz", "Ts": Ts})
    # A spec with any other section is the user's, whose signals may be meant in counts.
    return text if present - {"plant"} else _with_guessed_ranges(text, log)


def _guessed_Ts(plant: Plant, log: Log) -> float:
    fastest = min([*1 / plant.corners(), log.time[-1] / _SAMPLES_PER_LAG])
    Ts = max(fastest, plant.dead_time) / _SAMPLES_PER_LAG
    return float(10.0 ** math.floor(math.log10(max(_SHORTEST_TS, min(_LONGEST_TS, Ts)))))


def _with_guessed_ranges(text: str, log: Log) -> str:
    low, high = _span(log.output)
    spare = (high - low) / 2
    text = _with_range(text, "input", low - spare, high + spare, log.output_unit, "sensor's codes")
    # Only what the rig has been seen to take is safe for the drive.
    low, high = _span(log.input)
    if log.input_unit == "%" and 0 <= low < high <= 100:
        low = 0.0
        high = 100.0
    text = _with_range(text, "output", low, high, log.input_unit, "drive's 0 to 100 %")
    _log.warning(
        "input.range and output.range are guesses from the log. "
        "Set them to your converters' before you build."
    )
    return text


def _span(values: Floats) -> tuple[float, float]:
    return float(np.nanmin(values)), float(np.nanmax(values))


def _with_range(text: str, section: str, low: float, high: float, unit: str, what: str) -> str:
    keys: dict[str, Any] = {"bits": _GUESSED_BITS, "range": [low, high]}
    if unit:
        keys["unit"] = unit[:_LONGEST_UNIT]
    note = f"a guess from the log: set it to what the {what} span"
    return with_keys(text, section, keys, notes={"range": note})
