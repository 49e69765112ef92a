"""Turns what a Python caller gives for a spec's sections into their keys."""

from collections.abc import Mapping
from typing import Any

from pidfpga.common.errors import InputError
from pidfpga.model.controllers import Controller
from pidfpga.model.linear.systems import AnyPlant, as_plant
from pidfpga.model.spec.plant import PlantSpec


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


def with_plants_as_keys(sections: Mapping[str, Any]) -> dict[str, Any]:
    """`sections`, with any object that stands for [plant] or [outer.plant] turned into keys."""
    result = dict(sections)
    if not isinstance(result.get("plant"), PlantSpec | None):
        result["plant"] = plant_section(result["plant"])
    if isinstance(result.get("outer"), Mapping):
        result["outer"] = with_plants_as_keys(result["outer"])
    return result


def require_keys(sections: Mapping[str, Any]) -> None:
    """Refuse a controller object where the keys of [controller] are wanted."""
    if isinstance(sections.get("controller"), Controller):
        raise InputError(
            'replace takes the keys of [controller], such as controller={"Kp": 2.0}. '
            "For a controller object, use Design.from_controller."
        )
