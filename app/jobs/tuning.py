"""Carries a fitted plant, and then tuned gains, into the text of a spec."""

import logging
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.model import Design, Fit, Log, parse_spec
from pidfpga.model.closed_loop.delays import loop_of
from pidfpga.model.closed_loop.stability import instability
from pidfpga.model.spec.editor import controllers_in, edit_spec, formulas_of
from pidfpga.model.spec.plant import PlantSpec
from pidfpga.model.spec.sections import GainsSpec
from pidfpga.model.spec.values import plain_key
from pidfpga.model.spec.writer import CONTROLLER, OUTER_CONTROLLER, keys_at, with_keys
from pidfpga.model.tuning import Goals, Tuning, compare, tune
from pidfpga.model.tuning.methods import law_from

from .target import design_on

_log = logging.getLogger(__name__)
# The share of the output's span by which the sensor's noise may move it.
_NOISE_SHARE = 0.02


def plant_keys(fit: Fit) -> dict[str, Any]:
    plant = fit.plant
    keys = {
        "gain": plant.gain,
        "time_constants": list(plant.time_constants),
        "dead_time": plant.dead_time,
    }
    keys |= {"integrating": True} if plant.integrating else {}
    keys |= {"denominator": list(plant.denominator)} if len(plant.denominator) > 1 else {}
    return keys | {"u0": plant.u0, "y0": plant.y0}


def with_plant(text: str, log: Log, fit: Fit) -> str:
    """The spec `text` with the fitted [plant]. What else `tune` needs is guessed from the log."""
    plant, present = fit.plant, {plain_key(name) for name in tomllib.loads(text)}
    if "reversegain" in keys_at(text, "plant"):
        _log.warning(
            "plant.reverse_gain is removed, as the fit has one gain for both directions. "
            "Add it again if it still holds."
        )
    text = with_keys(
        text,
        "plant",
        plant_keys(fit),
        without=PlantSpec.model_fields,
        notes={"u0": "y = y0 + P (u - u0)"},
    )
    guessed = []
    if "timing" not in present:
        fastest = min([*1 / plant.corners(), log.time[-1] / 20])
        Ts = 10.0 ** math.floor(math.log10(max(1e-5, min(1.0, max(fastest, plant.dead_time) / 20))))
        text = with_keys(text, "timing", {"clock": "12 MHz", "Ts": show(Ts, "s")})
    sides = {
        "input": (log.output, log.output_unit, "sensor's codes"),
        "output": (log.input, log.input_unit, "drive's 0 to 100 %"),
    }
    for name, (values, unit, what) in sides.items():
        if name not in present and not present - {"plant"}:
            # Only what the rig has been seen to take is safe for the drive.
            low, high = float(np.nanmin(values)), float(np.nanmax(values))
            if name == "output" and unit == "%" and 0 <= low < high <= 100:
                low, high = 0.0, 100.0
            spare = (high - low) * 0.5 * (name == "input")
            keys = {"bits": 12, "range": [low - spare, high + spare]} | (
                {"unit": unit[:32]} if unit else {}
            )
            text = with_keys(
                text,
                name,
                keys,
                notes={"range": f"a guess from the log: set it to what the {what} span"},
            )
            guessed.append(f"{name}.range")
    if guessed:
        _log.warning(
            "%s are guesses from the log. Set them to your converters' before you build.",
            " and ".join(guessed),
        )
    return text


@dataclass(frozen=True)
class Tuned:
    """`text` is the spec with the `chosen` gains. `others` is as `compare` gives it."""

    text: str
    chosen: Tuning
    goals: Goals
    others: Mapping[str, Tuning | str]


def with_gains(text: str, tuning: Any, board: str | None = None) -> str:
    """The spec `text` with a controller's gains in [controller], in its form and time unit.

    Rows of a schedule, and channels that have gains of their own, keep theirs.
    """
    clock = provisional_design(text, board).sampling.clock
    return edit_spec(text, gains={CONTROLLER: tuning}, clock=clock)


def pid_keys(controller: Any) -> dict[str, float]:
    return {key: float(getattr(controller, key)) for key in ("Kp", "Ki", "Kd", "Tf")}


def design_of_text(text: str, board: str | None) -> Design:
    return design_on(parse_spec(tomllib.loads(text)), board)


def provisional_design(text: str, board: str | None) -> Design:
    """The spec with any gains at all, for its sample time, scales and delays."""
    sections = {
        name: keys
        for name, keys in tomllib.loads(text).items()
        if plain_key(name) not in ("ranges", "controller")
    }
    given = keys_at(text, CONTROLLER)
    kept: dict[str, Any] = {
        key: given[key] for key in ("b", "c", "iformula", "dformula") if key in given
    }
    # Rows and channels share the formulas, so the new gains must be tuned for theirs.
    others = [
        law
        for place, law in controllers_in(text).items()
        if place not in (CONTROLLER, OUTER_CONTROLLER)
    ]
    kept |= {plain_key(key): formula for key, formula in formulas_of(others).items()}
    controller = {"Kp": 1.0, "dformula": "BackwardEuler"} | kept
    spec = parse_spec(sections | {"controller": controller})
    if spec.integrator.model_gain:
        raise InputError(
            "The methods give an integral gain, which integrator.model_gain replaces. Remove the "
            "model, or choose Kp with `pidfpga simulate --sweep Kp`."
        )
    spans = [
        side.range[1] - side.range[0] if side.range else 2**side.bits
        for side in (spec.input, spec.output)
    ]
    gains = {"Kp": spans[1] / spans[0], "Ki": spans[1] / spans[0] / float(spec.timing.period) / 64}
    changes: dict[str, Any] = {"controller": spec.controller.model_copy(update=gains)}
    # What rows and channels give has its meaning only beside the real [controller].
    if spec.schedule:
        rows = (GainsSpec(),) * len(spec.schedule.rows)
        changes["schedule"] = spec.schedule.model_copy(update={"rows": rows})
    changes["channel"] = tuple(
        each.model_copy(update=dict.fromkeys(each.gains)) for each in spec.channel
    )
    return design_on(spec.model_copy(update=changes), board)


def _explain_scope(design: Design) -> None:
    parts = {
        "the inner loop": design.outer,
        "row 0 of the schedule": design.spec.schedule,
        "the channels": design.spec.channel,
    }
    if tuned := [name for name, present in parts.items() if present]:
        _log.warning(
            "Only [controller] is tuned, for %s. Gains that are given elsewhere stay as they are.",
            " and ".join(tuned),
        )
        if advice := instability(design):
            _log.warning("%s", advice)


def tune_spec(
    text: str, method: str = "optimal", *, board: str | None = None, **goals: Any
) -> Tuned:
    """Tune the spec `text` for its [plant], with the delays of the core that the gains will need.

    `goals` are those of `Goals`. By default the noise gain lets the sensor's noise, or half a count
    of it, move u by 2 % of its range.
    """
    design = provisional_design(text, board)
    span = (design.coefficients["u_max"] - design.coefficients["u_min"]) * design.output.lsb
    noise = max(design.spec.simulation.noise, design.input.lsb / 2)
    usual: dict[str, Any] = {
        "noise_gain": _NOISE_SHARE * span / noise,
        "IFormula": design.law.IFormula,
        "DFormula": design.law.DFormula,
    }
    wanted = Goals(**usual | goals)
    # The gains set the core's latency, which they must allow for.
    loop = loop_of(design)
    for _ in range(3):
        chosen, assumed = tune(loop, method, wanted), loop.delay
        result = with_gains(text, chosen.controller, board)
        tuned = design_of_text(result, board)
        loop = loop_of(tuned)
        if abs(loop.delay - assumed) < 1e-3 * (assumed + loop.Ts + loop.plant.dead_time):
            break
    _explain_scope(tuned)
    law = law_from(chosen.controller, loop.Ts, wanted)
    chosen = Tuning.of(
        method, loop, law, "" if chosen.warning.startswith("UNSTABLE") else chosen.warning
    )
    return Tuned(result, chosen, wanted, compare(loop, wanted, known=chosen))
