"""The spec's sections for the blocks around a core. docs/refinements.md describes them."""

from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, StrictBool, StrictInt, model_validator

from pidfpga.common.errors import InputError

from .values import NotNegative, Number, Positive, Section, Time

_MOST_READINGS = 4096


def _power_of_two(count: int) -> int:
    """The mean of a power of two readings needs only a shift, and no divider."""
    if not 1 <= count <= _MOST_READINGS or count.bit_count() != 1:
        raise InputError(f"is not allowed. Give a power of two, up to {_MOST_READINGS}.")
    return count


class SetpointSpec(Section):
    """[setpoint]: the ramp that limits how fast the set-point moves."""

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
    """[measurement]: the filters on y."""

    average: Annotated[StrictInt, AfterValidator(_power_of_two)] = 1
    median: Literal[1, 3, 5] = 1
    time_constant: Time | None = None


class DerivativeSpec(Section):
    """[derivative]: the samples from which the slope is taken."""

    difference: Literal["two_point", "four_point", "seven_tap"] = "two_point"


class FeedforwardSpec(Section):
    """[feedforward]: what is added to u from a constant, the set-point and its slopes."""

    bias: Number | None = None
    setpoint: Number | None = None
    velocity: Number | None = None
    acceleration: Number | None = None

    @model_validator(mode="after")
    def _gains_have_a_size(self) -> Self:
        # A gain's format is chosen from its size, which 0 does not give.
        for key in ("setpoint", "velocity", "acceleration"):
            if getattr(self, key) == 0:
                raise InputError(f"has {key} = 0. Remove the key, or give the gain's size.")
        return self


class AutotuneSpec(Section):
    """[autotune]: the relay experiment with which a running loop is tuned."""

    amplitude: Positive
    time: Time
    deviation: Positive | None = None
    hysteresis: NotNegative = 0.0
    link_timeout: Time = Fraction(1)
