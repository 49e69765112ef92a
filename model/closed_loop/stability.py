"""The margins of every loop that a design can close, and advice for an unstable one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from pidfpga.model.controllers.law import Law
from pidfpga.model.design.design import Design
from pidfpga.model.design.plants import plant_of
from pidfpga.model.linear.margins import Margins, SampledLoop

from .delays import _sides, loop_of, outer_loop_of

_REVERSE = " in reverse"


def _loops(design: Design) -> dict[str, tuple[SampledLoop, Law]]:
    """Each linear loop that the design can close, by name."""
    plant, given = plant_of(design), design.spec.plant
    own_name = "inner loop" if design.outer else "loop"
    if design.channels > 1:
        own_name = f"channel {design.channel}"
    plants = {"": plant}
    if given and given.reverse_gain:
        plants[_REVERSE] = replace(plant, gain=given.reverse_gain)
    found = {}
    for side, each in plants.items():
        loop = loop_of(design, each)
        for row in range(len(design.rows)):
            if len(plants) == 1 or bool(side) in _sides(design, row):
                name = f"row {row}" if design.spec.schedule else own_name
                found[name + side] = loop, design.row_law(row, design.coefficients)
        for channel in range(design.channels):
            own = design.on_channel(channel)
            if own.law != design.law:
                found[f"channel {channel}{side}"] = loop, own.law_for(own.coefficients)
    if (outer := design.outer) and outer.spec.plant:
        for n, (name, inner) in enumerate(list(found.items())):
            around = f"outer loop around {name}" if n else "outer loop"
            found[around] = outer_loop_of(design, outer, inner), outer.law_for(outer.coefficients)
    return found


def all_margins(design: Design) -> dict[str, Margins]:
    """Of each row of the schedule, each channel with gains of its own, and any outer loop."""
    return {name: loop.margins(law) for name, (loop, law) in _loops(design).items()}


def worst_of(loops: Mapping[str, Margins]) -> Margins:
    return max(loops.values(), key=lambda each: (not each.stable, each.peak_sensitivity))


def worst_margins(design: Design) -> Margins:
    return worst_of(all_margins(design))


def instability(design: Design, loops: Mapping[str, Margins] | None = None) -> str:
    """Which parts are unstable, and the way out; or nothing. `loops` are its `all_margins`."""
    unstable = {
        name: each for name, each in (loops or all_margins(design)).items() if not each.stable
    }
    if not unstable:
        return ""
    which = "" if list(unstable) == ["loop"] else f"The unstable part is: {', '.join(unstable)}. "
    if any(each.ripple_grows for each in unstable.values()):
        return which + "The ripple of Simpson's rule grows with this plant. Remove integrator.rule."
    owners = list(dict.fromkeys(map(_owner, unstable)))
    if len(owners) > 1 and "outer loop" in owners:
        # Nothing can be said of an outer loop until what it encloses is stable.
        owners.remove("outer loop")
    every = _loops(design)
    return which + " ".join(_way_out(design, owner, every) for owner in owners)


def _owner(name: str) -> str:
    """The set of gains that a loop of this name runs on."""
    return "outer loop" if name.startswith("outer") else name.removesuffix(_REVERSE)


def _way_out(design: Design, owner: str, loops: Mapping[str, tuple[SampledLoop, Law]]) -> str:
    """A change to one set of gains that has been tried on each loop that uses them."""
    factor = _steadying_factor([each for name, each in loops.items() if _owner(name) == owner])
    part = design.outer if design.outer and owner == "outer loop" else design
    model = part.spec.integrator.model_gain
    gains = "the gains" if owner == "loop" else f"the gains of {owner}"
    tunable = owner in ("loop", "inner loop", "row 0") and not model
    if factor is None:
        if tunable:
            return f"No common factor on {gains} makes it stable. Run `pidfpga tune`."
        return f"No common factor on {gains} makes it stable. Change the ratios between them."
    advice = f"Multiply {gains} by {factor:g}"
    if model:
        advice += ", and divide model_gain by the same"
    if factor < 0:
        advice += ": their sign is wrong for this plant"
    return advice + (". Or run `pidfpga tune`." if tunable else ".")


def _steadying_factor(loops: Sequence[tuple[SampledLoop, Law]]) -> float | None:
    """The factor nearest to 1 that gives peaks of 2 at most; or else the lowest peaks."""
    responses = [(loop, *loop.open_loop(law)) for loop, law in loops]
    sizes = [float(f"{2 ** (n / 4):.2g}") for n in range(-80, 81)]
    found = []
    for size, sign in product(sizes, (1, -1)):
        peak = 2.0
        for loop, gain, phase in responses:
            scaled = gain * size, phase - math.pi * (sign < 0)
            if not loop.is_stable(*scaled):
                break
            peak = max(peak, (loop.sensitivity(*scaled) * np.maximum(1, scaled[0])).max())
        else:
            found.append((round(peak, 1), abs(math.log(size)), sign * size))
    return min(found)[-1] if found else None
