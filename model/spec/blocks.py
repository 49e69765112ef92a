"""The spec's sections for the blocks around a core. docs/refinements.md describes them."""

from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, StrictBool, StrictInt, model_validator

from pidfpga.common.errors import InputError

from .values import NotNegative, Number, Positive, Section, Time


def _power_of_two(count: int) -> int:
    if not 1 <= count <= 4096 or count & count - 1:
        raise InputError("is not allowed. Give a power of two, up to 4096.")
    return count


class SetpointSpec(Section):
    rate: Positive | None = None
    time_constant: Time | None = None
    follow_in_manual: StrictBool = False

    @model_validator(mode="after")
    def _has_a_ramp(self) -> Self:
        if self.follow_in_manual and not (self.rate or self.time_constant):
            raise InputError(
                "has follow_in_manual, but no ramp. Add rate or time_constant, or remove it."
            )
        return self


class MeasurementSpec(Section):
    average: Annotated[StrictInt, AfterValidator(_power_of_two)] = 1
    median: Literal[1, 3, 5] = 1
    time_constant: Time | None = None


class DerivativeSpec(Section):
    difference: Literal["two_point", "four_point", "seven_tap"] = "two_point"


class FeedforwardSpec(Section):
    bias: Number | None = None
    setpoint: Number | None = None
    velocity: Number | None = None
    acceleration: Number | None = None

    @model_validator(mode="after")
    def _gains_have_a_size(self) -> Self:
        for key in ("setpoint", "velocity", "acceleration"):
            if getattr(self, key) == 0:
                raise InputError(f"has {key} = 0. Remove the key, or give the gain's size.")
        return self


class AutotuneSpec(Section):
    amplitude: Positive
    time: Time
    deviation: Positive | None = None
    hysteresis: NotNegative = 0.0
    link_timeout: Time = Fraction(1)
