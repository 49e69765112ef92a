"""The spec's sections for a board and what is wired to it."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, StrictInt, model_validator

from pidfpga.common.errors import InputError

from .values import Frequency, Number, Positive, Section

Coding = Literal["offset_binary", "twos_complement"]


def _no_code(board: str) -> str:
    if ":" in board:
        raise InputError("names Python code, which a spec may not run. Give it with --board.")
    return board


class BoardSpec(Section):
    name: Annotated[str, AfterValidator(_no_code)] | None = None
    setpoint: Number | None = None
    pwm_rate: Frequency | None = None
    emulate: StrictBool = False
    pins: dict[str, str | list[str]] = Field(default_factory=dict)


class SensorSpec(Section):
    type: Literal["ad7476a", "parallel", "quadrature"] = "ad7476a"
    coding: Coding = "offset_binary"
    pipeline: Annotated[StrictInt, Field(ge=0, le=100)] = 0
    measure: Literal["position", "speed"] = "position"
    counts_per_unit: Positive | None = None

    @model_validator(mode="after")
    def _keys_suit_type(self) -> Self:
        keys = dict.fromkeys(("coding", "pipeline"), ("parallel",))
        self.only_with(
            "type", keys | dict.fromkeys(("measure", "counts_per_unit"), ("quadrature",))
        )
        return self


class ActuatorSpec(Section):
    type: Literal["pwm", "sigma_delta", "ad5686", "parallel"] = "pwm"
    coding: Coding = "offset_binary"
    direction: StrictBool = False
    safe: Number | None = None

    @model_validator(mode="after")
    def _keys_suit_type(self) -> Self:
        self.only_with("type", {"coding": ("parallel",), "direction": ("pwm", "sigma_delta")})
        return self
