"""A running design's values in physical units, and its coefficients when some of them change.

A key is the spec's, such as `setpoint.rate`. A row's start with `row1.` and so on, and those of
the outer loop with `outer.`. In every function, `now` has the integers that the board is using.
A coefficient is made again only if something that it follows from has changed.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pidfpga.common.errors import InputError, about
from pidfpga.common.quantity import show
from pidfpga.common.suggestions import did_you_mean
from pidfpga.model.blocks.gain_schedule import of_row
from pidfpga.model.core.config import OUTER, Coefficients
from pidfpga.model.fixed.precision import TOLERANCE, holds, to_integer

from .design import Design, with_values
from .gain_changes import (
    PARALLEL,
    STANDARD,
    as_number,
    changed_gains,
    checked_gains,
    law_in_use,
    realised,
)
from .handover import carried
from .readback import Bracket, coefficient_bracket, setting_bracket

_ROW_GAINS = ("Kp", "Ki", "Kd", "Tf")
_CLAMP = ("i_min", "i_max")


def outer_part(design: Design, now: Mapping[str, int], Ts: float) -> tuple[dict[str, int], float]:
    """The integers of a cascade's outer loop under its own names, and its sample time."""
    assert design.outer
    assert design.spec.outer
    own = {name: now[OUTER + name] for name in design.outer.coefficients}
    return own, Ts * design.spec.outer.ratio


def limits_of(design: Design, now: Mapping[str, int]) -> tuple[float, float]:
    return design.output.value(now["u_min"]), design.output.value(now["u_max"])


def settings_of(design: Design, now: Mapping[str, int], Ts: float) -> dict[str, tuple[Any, str]]:
    """What the coefficients `now` mean, with units; all but [controller] and its limits."""
    found: dict[str, tuple[Any, str]] = {
        each.key: (each.value(now[name], Ts), each.unit) for name, each in design.settings.items()
    }
    if design.config.has("i_min"):
        ends = tuple(design.output.value(now[end]) for end in _CLAMP)
        found["integrator.limits"] = ends, design.output.unit
    for row in range(1, len(design.rows)):
        law = design.row_law(row, now, Ts=Ts)
        found |= {f"row{row}.{key}": (getattr(law, key), _unit(key)) for key in _ROW_GAINS}
    if outer := design.outer:
        own, period = outer_part(design, now, Ts)
        found |= {f"outer.{key}": value for key, value in settings_of(outer, own, period).items()}
        if "u_min" in outer.config.ports:
            found["outer.limits"] = limits_of(outer, own), outer.output.unit
        law = law_in_use(outer, own, period)
        found |= {f"outer.{key}": (getattr(law, key), _unit(key)) for key in PARALLEL}
    return found


def _unit(gain: str) -> str:
    return "s" if gain == "Tf" else ""


def checked_pair(name: str, value: Any) -> tuple[float, float]:
    """A low limit and a high one, as numbers."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"{name} needs two numbers. Write {name}=LOW,HIGH.") from None
    return as_number(name, low), as_number(name, high)


def checked_settings(design: Design, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with their keys in the spec's letter case. Gains are checked with their row."""
    known = settings_of(design, design.coefficients, design.law.Ts)
    units = {key: unit for key, (_, unit) in known.items()}
    for owner in [key.removesuffix(".Kp") for key in known if key.endswith(".Kp")]:
        units |= {f"{owner}.{key}": "" for key in ("Ti", "Td", "N")}
    spellings = {key.lower(): key for key in units}
    values: dict[str, Any] = {}
    for written, value in settings.items():
        if (key := spellings.get(written.lower())) is None:
            others = f", or use {', '.join(units)}" if units else ""
            raise InputError(
                f"{written} is not a setting of this core.{did_you_mean(written, units)} "
                f"Switch it on in the spec and build again{others}."
            )
        if key in values:
            raise InputError(f"{key} is given twice, in two spellings. Remove one.")
        if key.endswith("limits"):
            values[key] = checked_pair(key, value)
        elif key.partition(".")[2] in (*PARALLEL, *STANDARD):
            values[key] = value
        else:
            values[key] = as_number(key, value, time=units[key] == "s")
    return values


def changed_coefficients(
    design: Design, now: Mapping[str, int], periods: tuple[float, float], changes: Mapping[str, Any]
) -> dict[str, int]:
    """All coefficients after `changes`, and from one Ts to another.

    `changes` has gains, `limits`, and the result of `checked_settings`.
    """
    named = {0: checked_gains(_gains_in(changes))}
    for row in range(1, len(design.rows)):
        with about(f"row{row}"):
            named[row] = checked_gains(_gains_in(_under(f"row{row}", changes)))
    new = {**now, **changed_gains(design, now, periods, named)}
    if "limits" in changes:
        made = _made(design, new, periods[1], changes["limits"])
        new |= {end: made[end] for end in ("u_min", "u_max")}
    for name, setting in design.settings.items():
        if setting.key in changes:
            new[name] = setting.integer(changes[setting.key], periods[1])
        elif periods[0] != periods[1] and (setting.power or setting.kind == "lag"):
            kept = setting_bracket(setting, now[name], periods[0]).simplest(setting.asked)
            new[name] = setting.integer(kept, periods[1])
    if design.config.has("kb") and periods[0] != periods[1]:
        new["kb"] = _tracking(design, now, new, periods)
    if design.config.has("i_min"):
        new |= _clamp(design, now, new, changes.get("integrator.limits"))
    _check_levels(design, new, changes)
    _check_relay(design, new, periods[1], changes)
    opposed = new.get("kp", 0) * new.get("model_inverse", 0) < 0
    if opposed and changes.keys() & {"Kp", "integrator.model_gain"}:
        raise InputError("integrator.model_gain and Kp differ in sign. Give both the plant's.")
    if design.outer:
        own, before = outer_part(design, now, periods[0])
        _, after = outer_part(design, now, periods[1])
        with about("outer"):
            own = changed_coefficients(design.outer, own, (before, after), _under("outer", changes))
        new |= {OUTER + name: integer for name, integer in own.items()}
    return new


def _under(owner: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key.partition(".")[2]: value
        for key, value in changes.items()
        if key.startswith(f"{owner}.")
    }


def _gains_in(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in changes.items() if key in (*PARALLEL, *STANDARD)}


def _made(
    design: Design, now: Mapping[str, int], Ts: float, limits: tuple[float, float], row: int = 0
) -> dict[str, int]:
    """What the spec would make of these limits and of a row's present gains."""
    return design.core_coefficients(realised(design.row_law(row, now, Ts=Ts)), Ts, limits)


def tracking_bracket(design: Design, now: Mapping[str, int], Ts: float) -> Bracket:
    """Back-calculation's tracking time Tt."""
    kb = coefficient_bracket(now["kb"], design.config.formats["kb"])
    most = math.sin(math.pi / (4 * design.config.tracking_delay + 2))
    return Bracket(Ts / min(kb.high, most), Ts / min(kb.low, most))


def _tracking(
    design: Design, now: Mapping[str, int], new: Mapping[str, int], periods: tuple[float, float]
) -> int:
    """The coefficient kb = Ts / Tt, for the same Tt at the new Ts."""
    (before, after), form = periods, design.config.formats["kb"]
    if now["kb"] == _made(design, now, before, limits_of(design, now))["kb"]:
        # The spec's own is in use. Its default is raised as far as a long Ts needs.
        kb = _made(design, new, after, limits_of(design, new))["kb"]
        Tt = design.spec.integrator.Tt
        if Tt is None or float(Tt) in tracking_bracket(design, {"kb": kb}, after):
            return kb
        kept = float(Tt)
    else:
        kept = tracking_bracket(design, now, before).simplest()
        if holds(form, after / kept, after / kept * TOLERANCE):
            kb = to_integer(after / kept, form)
            if kept in tracking_bracket(design, {"kb": kb}, after):
                return kb
    raise InputError(
        f"Ts = {show(after, 's')} does not suit the board's integrator.Tt = {show(kept, 's')}. "
        "Keep nearer to the present Ts, or change Tt and ranges.Ts in the spec and build again."
    )


def default_clamp(design: Design, now: Mapping[str, int]) -> dict[str, int]:
    """The integrator's limits that follow from the output's, all rows' gains, and feed-forward."""
    half = 1 << design.input.bits - 1
    extras = [
        carried(design, now, y, row) for y in (-half, half) for row in range(len(design.rows))
    ]
    return {
        "i_min": now["u_min"] + math.floor(min(0, *extras) + 1e-6),
        "i_max": now["u_max"] + math.ceil(max(0, *extras) - 1e-6),
    }


def clamp_slack(design: Design) -> float:
    """The counts by which a default clamp may be off, as it is made from gains not yet rounded."""
    gains = filter(design.config.has, ("kp", "kr", "ff_setpoint"))
    steps = sum(math.ldexp(1, -design.config.fraction(name)) for name in gains)
    return 1 + steps * ((1 << design.input.bits - 1) + abs(design.input.offset))


def has_default_clamp(design: Design, now: Mapping[str, int]) -> bool:
    """Whether the integrator's limits are the ones that a spec without `limits` gives."""
    if design.spec.integrator.limits is not None:
        return False
    # A channel starts with limits that are wide enough for the other channels' gains too.
    return any(
        all(abs(now[end] - default[end]) <= clamp_slack(design) for end in _CLAMP)
        for default in (default_clamp(design, now), design.coefficients)
    )


def clamps_left_behind(
    design: Design, now: Mapping[str, int], Ts: float, changes: Mapping[str, Any], owner: str = ""
) -> Iterator[str]:
    """A warning for each clamp that the spec expects to follow new `limits`, and that will not."""
    expected = design.config.has("i_min") and design.spec.integrator.limits is None
    named = "limits" in changes and "integrator.limits" not in changes
    if expected and named and not has_default_clamp(design, now):
        low, high = (design.output.value(now[end]) for end in _CLAMP)
        yield (
            f"The integrator's limits stay at {low:g} to {high:g}, as they are not this spec's "
            f"default. To move them too, set {owner}integrator.limits=LOW,HIGH."
        )
    if design.outer:
        own, period = outer_part(design, now, Ts)
        yield from clamps_left_behind(design.outer, own, period, _under("outer", changes), "outer.")


def _clamp(
    design: Design,
    now: Mapping[str, int],
    new: Mapping[str, int],
    named: tuple[float, float] | None,
) -> dict[str, int]:
    """The integrator's limits, if they are to change. Only default ones follow other values."""
    if named is None:
        if new != now and has_default_clamp(design, now):
            default = default_clamp(design, new)
            if any(end not in design.config.formats["i_min"] for end in default.values()):
                raise InputError(
                    "These values need wider integrator limits than this core holds. Name "
                    "integrator.limits in the same change, or widen them in the spec."
                )
            if default != default_clamp(design, now):
                return default
        return {}
    drive, form = design.output, design.config.formats["i_min"]
    low = math.ceil(drive.exact(named[0]) - 1e-6)
    high = math.floor(drive.exact(named[1]) + 1e-6)
    # As for the output, the top of the range stands for the top count.
    high -= high == form.highest + 1
    if not form.lowest <= low < high <= form.highest:
        raise InputError(
            f"integrator.limits = {list(named)} are crossed, under one count apart, or outside "
            f"what this core holds, {drive.value(form.lowest):g} to "
            f"{drive.value(form.highest):g}. Change them, or widen them in the spec."
        )
    return {"i_min": low, "i_max": high}


def _check_levels(design: Design, new: Mapping[str, int], changes: Mapping[str, Any]) -> None:
    """As in the spec, a schedule's levels rise, and each can be passed both ways."""
    names = [of_row("level", row) for row in range(1, len(design.rows))]
    if "hysteresis" not in design.settings:
        return
    for row, name in enumerate(names, 1):
        setting = design.settings[name]
        if setting.key not in changes and "schedule.hysteresis" not in changes:
            continue
        level = changes.get(setting.key, setting.value(new[name], 1))
        label = f"{setting.key} = {setting.text(level)}"
        for other, its_name in enumerate(names, 1):
            rises = (new[its_name] - new[name]) * (other - row) > 0
            if setting.key in changes and other != row and not rises:
                raise InputError(
                    f"{label} is not {'below' if other > row else 'above'} row{other}.level = "
                    f"{setting.text(setting.value(new[its_name], 1))}. The levels must rise from "
                    "row to row, so move them in one change."
                )
        margin, form = new["hysteresis"], setting.form
        if not form.lowest < new[name] - margin <= new[name] + margin <= form.highest:
            raise InputError(
                f"{label} cannot be passed both ways by schedule.hysteresis = "
                f"{setting.text(design.settings['hysteresis'].value(margin, 1))}: the range is "
                f"{setting.value(form.lowest, 1):g} to {setting.value(form.highest, 1):g}. "
                "Change either."
            )


def _check_relay(
    design: Design, new: Mapping[str, int], Ts: float, changes: Mapping[str, Any]
) -> None:
    """The spec's rules for [autotune]. They never stand in the way of narrower limits."""
    if "autotune.amplitude" in changes:
        low, high = limits_of(design, new)
        if 2 * design.settings["relay_amplitude"].value(new["relay_amplitude"], Ts) > high - low:
            raise InputError(
                f"autotune.amplitude = {changes['autotune.amplitude']:g} is over half the span of "
                f"the output's limits, {high - low:g}, so it would take u past a limit. Lower it."
            )
    named = changes.keys() & {"autotune.hysteresis", "autotune.deviation"}
    if named and new["relay_hysteresis"] >= new["relay_deviation"]:
        raise InputError(
            "autotune.hysteresis is not below autotune.deviation, so the relay would never "
            "switch. Lower it."
        )


def as_running(design: Design, now: Mapping[str, int], Ts: float) -> Design:
    """`design` with the coefficients and the Ts in use, for working out its margins."""
    sampling = design.sampling
    if not math.isclose(Ts, design.law.Ts):
        clocks = round(Fraction(Ts) * sampling.clock)
        sampling = replace(sampling, clocks_per_sample=Fraction(clocks))
    outer = as_running(design.outer, *outer_part(design, now, Ts)) if design.outer else None
    return with_values(design, sampling, law_in_use(design, now, Ts), Coefficients(now), outer)
