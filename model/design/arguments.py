"""Turns what a Python caller gives for a spec's sections into their keys."""

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, ParamSpec, TypeVar, get_origin

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import hertz, seconds, show
from pidfpga.common.suggestions import did_you_mean
from pidfpga.model.controllers import Controller
from pidfpga.model.controllers.metadata import unit_seconds
from pidfpga.model.linear.systems import AnyPlant, as_plant
from pidfpga.model.spec.plant import PlantSpec
from pidfpga.model.spec.reader import section_classes
from pidfpga.model.spec.sections import Spec, TimingSpec
from pidfpga.model.spec.values import Section, plain_key

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

# The sections whose keys a user may take for a design's keywords or attributes.
_MAIN_SECTIONS = ("controller", "timing", "output", "input", "plant")
# The key that a bare value most likely stands for, as in board="ulx3s".
_MAIN_KEYS = {
    "board": "name",
    "input": "bits",
    "output": "bits",
    "sensor": "type",
    "actuator": "type",
    "hardware": "architecture",
    "timing": "Ts",
}
_TIMING_READERS: dict[str, Callable[[Any], object]] = {
    "clock": hertz,
    "Ts": seconds,
    "strobe": lambda word: plain_key(str(word)),
}


class _Default(str):
    """A keyword's default, which can be told from the same word given by the caller."""


#: The default of `strobe=`, which gives way to a strobe in `timing=`.
USUAL_STROBE: str = _Default("divider")


def plant_section(plant: AnyPlant) -> Mapping[str, Any]:
    """The keys of [plant]. A mapping changes only its own, and a plant or a system all of them."""
    if isinstance(plant, Mapping):
        return plant
    whole = as_plant(plant)
    keys: dict[str, Any] = dict.fromkeys(PlantSpec.model_fields)
    keys["gain"] = float(whole.gain)
    keys["time_constants"] = [float(lag) for lag in whole.time_constants]
    keys["dead_time"] = float(whole.dead_time)
    keys["integrating"] = bool(whole.integrating)
    keys["u0"] = float(whole.u0)
    keys["y0"] = float(whole.y0)
    for name, terms in {"numerator": whole.numerator, "denominator": whole.denominator}.items():
        if tuple(terms) != (1,):
            keys[name] = [float(term) for term in terms]
    return keys


def _with_plants_as_keys(sections: Mapping[str, Any]) -> dict[str, Any]:
    """`sections`, with any object that stands for [plant] or [outer.plant] turned into keys."""
    result = dict(sections)
    if not isinstance(result.get("plant"), PlantSpec | None):
        result["plant"] = plant_section(result["plant"])
    if isinstance(result.get("outer"), Mapping):
        result["outer"] = _with_plants_as_keys(result["outer"])
    return result


def checked_sections(sections: Mapping[str, Any], keywords: tuple[str, ...]) -> dict[str, Any]:
    """The sections that a call was given as keywords, beside its own `keywords`."""
    result = {}
    for written, value in sections.items():
        name = _spelt_as_in(Spec, written)
        if name not in Spec.model_fields and value is not None:
            raise _unknown_keyword(written, keywords)
        if name in result:
            raise InputError(f"{name} is given twice, in two spellings. Remove one.")
        result[name] = value
    if isinstance(result.get("controller"), Controller):
        raise InputError(
            'replace takes the keys of [controller], such as controller={"Kp": 2.0}. '
            "For a controller object, use Design.from_controller."
        )
    result = _with_plants_as_keys(result)
    _require_dicts(result, Spec)
    return result


def _spelt_as_in(section: type[Section], written: str) -> str:
    """The key of `section` of which `written` is a spelling; or else `written` itself."""
    known = {plain_key(key): key for key in section.model_fields}
    return known.get(plain_key(str(written)), written)


def as_keyword(name: str) -> str | None:
    """How a call gives the section or the key `name`, such as `timing={"Ts": ...}`, if it can."""
    if (spelt := _spelt_as_in(Spec, name)) in Spec.model_fields:
        return f"{spelt}={{...}}"
    for home in _MAIN_SECTIONS:
        section = section_classes()[home]
        if (key := _spelt_as_in(section, name)) in section.model_fields:
            return f'{home}={{"{key}": ...}}'
    return None


def _unknown_keyword(written: str, keywords: tuple[str, ...]) -> InputError:
    known = [*keywords, *Spec.model_fields]
    alike = [keyword for keyword in keywords if plain_key(keyword) == plain_key(written)]
    if alike:
        advice = f" Did you mean {alike[0]}?"
    elif keyword := as_keyword(written):
        advice = f" Did you mean {keyword}?"
    else:
        advice = did_you_mean(written, known)
    return InputError(
        f"{written} is not a known keyword.{advice} The keywords are {', '.join(known)}."
    )


def _require_dicts(given: Mapping[str, Any], parent: type[Section]) -> None:
    """Refuse a bare value for a section, in the words of Python and not of TOML."""
    for name, section in section_classes(parent).items():
        value = given.get(name)
        if value is None:
            continue
        if get_origin(parent.model_fields[name].annotation) is tuple:
            if not isinstance(value, list | tuple):
                raise InputError(f"{name} must be a list of dicts, such as {name}=[{{...}}].")
        elif isinstance(value, Mapping):
            _require_dicts(value, section)
        elif not isinstance(value, Section):
            key = _MAIN_KEYS.get(name, next(iter(section.model_fields)))
            raise InputError(
                f'{name} must be a dict, such as {name}={{"{key}": ...}}. '
                f"Its keys are {', '.join(section.model_fields)}."
            )


def real_clock(clock: Fraction | str | float | None) -> Fraction | None:
    """The argument `clock` in hertz, if it is given."""
    if clock is None:
        return None
    frequency: Fraction = _read("clock", clock, hertz)
    if frequency <= 0:
        raise InputError(f'clock = {clock!r} must be above 0, such as "12 MHz".')
    return frequency


def _read(name: str, value: object, reader: Callable[[Any], Any]) -> Any:
    """What `reader` makes of `value`. Its error starts with the argument's name."""
    try:
        return reader(value)
    except InputError as error:
        raise InputError(f"{name} = {value!r} {error}") from None


def timing_section(
    controller: Controller, section: Mapping[str, Any], keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """The keys of [timing], from `timing=`, the `keywords` beside it and the controller's Ts.

    Where two of those give the same thing, they must agree.
    """
    timing = {}
    for written, value in section.items():
        key = _spelt_as_in(TimingSpec, written)
        if key in timing:
            raise InputError(f"timing.{key} is given twice, in two spellings. Remove one.")
        if value is not None:
            timing[key] = value
    for key, value in keywords.items():
        if value is USUAL_STROBE:
            timing.setdefault(key, str(value))
        elif value is not None:
            _require_agreement(key, value, timing)
            timing[key] = value
    if "rate" in timing and keywords["Ts"] is not None:
        if _read("Ts", timing["Ts"], seconds) * _read("timing.rate", timing["rate"], hertz) != 1:
            raise InputError(
                f"Ts = {timing['Ts']!r} differs from timing.rate = {timing['rate']!r}. "
                "Give only one."
            )
        del timing["rate"]
    return _with_own_period(controller, timing)


def _require_agreement(key: str, value: object, timing: Mapping[str, Any]) -> None:
    reader = _TIMING_READERS[key]
    if key in timing and _read(key, value, reader) != _read(f"timing.{key}", timing[key], reader):
        raise InputError(
            f"{key} = {value!r} differs from timing.{key} = {timing[key]!r}. Give only one."
        )


def _with_own_period(controller: Controller, timing: dict[str, Any]) -> dict[str, Any]:
    """`timing`, with the controller's sample time if it has none. Another one is refused."""
    own = float(f"{controller.Ts * unit_seconds(controller.TimeUnit):.14g}")
    if "Ts" not in timing and "rate" not in timing:
        if not own:
            raise InputError("The controller is continuous. Give Ts, or convert it with c2d.")
        return timing | {"Ts": own}
    if own and "Ts" in timing and not math.isclose(_read("Ts", timing["Ts"], seconds), own):
        raise InputError(
            f"Ts = {timing['Ts']} differs from the controller's, {show(own, 's')}. "
            "Leave Ts out, or resample the controller with d2d."
        )
    if own and "rate" in timing:
        rate = _read("timing.rate", timing["rate"], hertz)
        if not math.isclose(rate, 1 / own):
            raise InputError(
                f"timing.rate = {timing['rate']} differs from the controller's, "
                f"{show(1 / own, 'Hz')}. Leave rate out, or resample the controller with d2d."
            )
    return timing


def refusing_second_controller(
    method: Callable[_Parameters, _Result],
) -> Callable[_Parameters, _Result]:
    """Make a class method that takes a controller explain why it takes no `controller=` too."""

    @functools.wraps(method)
    def checked(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        # The first argument is the class.
        if len(args) > 1 and "controller" in kwargs:
            raise InputError(
                "controller= conflicts with the controller object, which gives that whole section. "
                'Set it on the object, as in C.replace(Kp=2, Ts=0.001, DFormula="BackwardEuler").'
            )
        return method(*args, **kwargs)

    return checked
