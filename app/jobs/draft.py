"""The text of a spec that is being tuned, whose gains may still be missing."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import tomlkit

from pidfpga.common.errors import InputError
from pidfpga.model.controllers import Controller
from pidfpga.model.core.config import highest_tracking_gain
from pidfpga.model.design.arguments import plant_section
from pidfpga.model.design.design import Design
from pidfpga.model.linear.systems import AnyPlant
from pidfpga.model.spec.editor import controllers_in, edit_spec, formulas_of
from pidfpga.model.spec.reader import parse_spec, spec_text
from pidfpga.model.spec.sections import GainsSpec, Spec
from pidfpga.model.spec.values import Section, plain_key
from pidfpga.model.spec.writer import CONTROLLER, OUTER_CONTROLLER, Place, keys_at, with_keys

from .target import Source, design_for, design_on

# The integral time, in samples, of the gains that stand in for the real ones.
_STAND_IN_SAMPLES = 64


@dataclass(frozen=True)
class Draft:
    """A spec's `text`, for a `board`. If it was written from a design, that is its `origin`.

    Gains are put into the text, and not into a `Spec`, since that keeps the user's comments, form
    and time unit, and what rows and channels inherit.
    """

    text: str
    board: str | None = None
    origin: Design | None = None

    @classmethod
    def of(cls, source: Source, board: str | None, plant: AnyPlant | None) -> "Draft":
        """The draft of what a job was given."""
        if not isinstance(source, Spec | Design):
            text = spec_text(source)
            return cls(text if plant is None else _with_plant(text, plant), board)
        design = design_for(source, board, plant=plant)
        return cls(tomlkit.dumps(_as_toml(design.spec)), board, design)

    def design(self) -> Design:
        """The design of the text, which must have its gains."""
        return self._design_of(parse_spec(tomllib.loads(self.text)))

    def with_gains(self, controller: Controller) -> "Draft":
        """The draft with these gains in [controller], in the spec's form and time unit.

        Rows of a schedule, and channels that have gains of their own, keep theirs, and their Tt.
        """
        clock = self.provisional_design().sampling.clock
        keys = self._shared_tracking_time()
        text = edit_spec(self.text, gains={CONTROLLER: controller}, keys=keys, clock=clock)
        return replace(self, text=text)

    def _shared_tracking_time(self) -> dict[str | Place, dict[str, float]]:
        """The key that pins a default Tt, which follows [controller], where other gains use it."""
        try:
            design = self.design()
        except InputError:
            return {}
        spec = design.spec
        shared = spec.schedule or any(each.gains for each in spec.channel)
        if not shared or not design.config.has("kb") or spec.integrator.Tt:
            return {}
        Tt = float(f"{design.law.Ts / design.gains['kb']:.5g}")
        # The default may be the shortest that is allowed, which rounding must not go under.
        shortest = design.law.Ts / highest_tracking_gain(design.config.tracking_delay)
        return {"integrator": {"Tt": max(Tt, float(f"{shortest * 1.0001:.5g}"))}}

    def provisional_design(self) -> Design:
        """The design with any gains at all, for its sample time, scales and delays."""
        spec = self._without_gains()
        if spec.integrator.model_gain:
            raise InputError(
                "The methods give an integral gain, which integrator.model_gain replaces. Remove "
                "the model, or choose Kp with `pidfpga simulate --sweep Kp`."
            )
        y_span, u_span = (
            side.range[1] - side.range[0] if side.range else 2**side.bits
            for side in (spec.input, spec.output)
        )
        Kp = u_span / y_span
        gains = {"Kp": Kp, "Ki": Kp / float(spec.timing.period) / _STAND_IN_SAMPLES}
        changes: dict[str, Any] = {"controller": spec.controller.model_copy(update=gains)}
        # What rows and channels give has its meaning only beside the real [controller].
        if spec.schedule:
            rows = tuple(GainsSpec() for _ in spec.schedule.rows)
            changes["schedule"] = spec.schedule.model_copy(update={"rows": rows})
        changes["channel"] = tuple(
            each.model_copy(update=dict.fromkeys(each.gains)) for each in spec.channel
        )
        return self._design_of(spec.model_copy(update=changes))

    def _without_gains(self) -> Spec:
        """The spec with Kp = 1, and of [controller] only its weights and formulas."""
        sections = {
            name: keys
            for name, keys in tomllib.loads(self.text).items()
            if plain_key(name) not in ("ranges", "controller")
        }
        given = keys_at(self.text, CONTROLLER)
        kept: dict[str, Any] = {
            key: given[key] for key in ("b", "c", "iformula", "dformula") if key in given
        }
        # Rows and channels share the formulas, so the new gains must be tuned for theirs.
        others = [
            law
            for place, law in controllers_in(self.text).items()
            if place not in (CONTROLLER, OUTER_CONTROLLER)
        ]
        kept |= {plain_key(key): formula for key, formula in formulas_of(others).items()}
        controller = {"Kp": 1.0, "dformula": "BackwardEuler"} | kept
        return parse_spec(sections | {"controller": controller})

    def _design_of(self, spec: Spec) -> Design:
        if self.origin is None:
            return design_on(spec, self.board)
        # A design has its own clock, and may have a Ts that no decimal can write.
        exact = spec.model_copy(update={"timing": self.origin.spec.timing})
        return Design(exact, clock=self.origin.sampling.clock)


def _with_plant(text: str, plant: AnyPlant) -> str:
    keys = plant_section(plant)
    given = {key: _as_toml(value) for key, value in keys.items() if value is not None}
    removed = [key for key in keys if key not in given]
    return with_keys(text, "plant", given, without=removed, digits=17)


def _as_toml(value: Any, *, of_controller: bool = False) -> Any:
    """A spec, or a part of one, as the plain values that TOML can hold."""
    if isinstance(value, Section):
        keys = {key: getattr(value, key) for key in type(value).model_fields}
        given = {key: each for key, each in keys.items() if key in value.model_fields_set}
        return _as_toml(given, of_controller=isinstance(value, GainsSpec))
    if isinstance(value, Mapping):
        return {
            key: _as_toml(each, of_controller=of_controller)
            for key, each in value.items()
            if each is not None
        }
    if isinstance(value, list | tuple):
        return [_as_toml(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, Fraction):
        # A bare number is in seconds or hertz, but a controller's would be in its TimeUnit.
        return f"{float(value)!r} s" if of_controller else float(value)
    return value
