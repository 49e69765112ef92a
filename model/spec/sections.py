"""The spec: a loop in physical units. docs/spec.md describes each key."""

from fractions import Fraction
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, model_validator

from pidfpga.common.errors import InputError
from pidfpga.model.fixed.sampling import StrobeKind

from .architectures import ARCHITECTURES
from .blocks import AutotuneSpec, DerivativeSpec, FeedforwardSpec, MeasurementSpec, SetpointSpec
from .board import ActuatorSpec, BoardSpec, SensorSpec
from .choices import AntiWindup, Feature
from .plant import PlantSpec, SimulationSpec
from .values import (
    ControllerTime,
    Delay,
    Frequency,
    NotNegative,
    Number,
    Positive,
    Section,
    Span,
    Time,
    TimeSpan,
)

if TYPE_CHECKING:
    _ArchitectureChoice = str
else:
    _ArchitectureChoice = Literal[("auto", *ARCHITECTURES)]
Formula = Literal["ForwardEuler", "BackwardEuler", "Trapezoidal"]

# The keys that each form takes; the first is required.
FORMS = {
    "parallel": ("Kp", "Ki", "Kd", "Tf"),
    "standard": ("Kp", "Ti", "Td", "N"),
    "series": ("Kc", "tau_i", "tau_d"),
    "velocity": ("q0", "q1", "q2"),
    "biquad": ("numerator", "denominator"),
}
#: What new gains replace: the keys of every form, and how they were to be converted.
GAIN_KEYS = (*(key for keys in FORMS.values() for key in keys), "c2d", "prewarp")

MOST_ROWS, MOST_CHANNELS = 8, 64


class GainsSpec(Section):
    Kp: Number | None = None
    Ki: Number | None = None
    Kd: Number | None = None
    Tf: ControllerTime | None = None
    Ti: ControllerTime | None = None
    Td: ControllerTime | None = None
    N: StrictFloat | None = None
    Kc: Number | None = None
    tau_i: ControllerTime | None = None
    tau_d: ControllerTime | None = None
    q0: Number | None = None
    q1: Number | None = None
    q2: Number | None = None
    numerator: tuple[Number, ...] | None = None
    denominator: tuple[Number, ...] | None = None

    @property
    def gains(self) -> dict[str, Any]:
        """The keys given that belong to a form."""
        keys = (key for form in FORMS.values() for key in form)
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    @property
    def form(self) -> str:
        for form, keys in FORMS.items():
            if set(self.gains) <= set(keys):
                return form
        forms = "; ".join(f"{form}: {', '.join(keys)}" for form, keys in FORMS.items())
        raise InputError(f"mixes forms: {', '.join(self.gains)}. Keep to one ({forms}).")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        _ = self.form
        return self

    def require_whole(self) -> None:
        for key in FORMS[self.form][: 2 if self.form == "biquad" else 1]:
            if key not in self.gains:
                raise InputError(f"has no {key}. Add it; write {key} = 0 if you mean none.")


class ChannelSpec(GainsSpec):
    number: Annotated[StrictInt, Field(ge=0)]
    limits: Span | None = None
    setpoint: Number | None = None


class ControllerSpec(GainsSpec):
    b: Number | None = None
    c: Number | None = None
    IFormula: Formula | None = None
    DFormula: Formula | None = None
    c2d: Literal["zoh", "foh", "tustin", "impulse", "matched"] | None = None
    prewarp: Number | None = None
    TimeUnit: str = "seconds"

    def with_gains(self, other: GainsSpec) -> "ControllerSpec":
        """With the gains of `other` in place of these; all of these, if it is in another form."""
        if any({*self.gains, *other.gains} <= set(keys) for keys in FORMS.values()):
            return self.model_copy(update=other.gains)
        try:
            other.require_whole()
        except InputError as error:
            raise InputError(f"It is in another form than [controller], and {error}") from None
        return self.model_copy(update=dict.fromkeys(self.gains) | other.gains)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.require_whole()
        if self.c2d and (self.IFormula or self.DFormula or self.form in ("velocity", "biquad")):
            raise InputError("is already discrete. Remove c2d, or the formulas that it sets.")
        if self.prewarp is not None and self.c2d != "tustin":
            raise InputError('has prewarp, which needs c2d = "tustin". Add that, or remove it.')
        return self


class TimingSpec(Section):
    clock: Frequency
    Ts: Time | None = None
    rate: Frequency | None = None
    strobe: StrobeKind = "divider"
    converter_delay: Delay | None = None

    @property
    def period(self) -> Fraction:
        if self.Ts and not self.rate:
            return self.Ts
        if self.rate and not self.Ts:
            return 1 / self.rate
        raise InputError('needs exactly one of Ts and rate, such as Ts = "10 us".')

    @model_validator(mode="after")
    def _has_period(self) -> Self:
        _ = self.period
        return self


class InputSpec(Section):
    bits: Annotated[StrictInt, Field(ge=4, le=32)] = 16
    range: Span | None = None
    unit: Annotated[str, Field(max_length=32)] = ""

    @model_validator(mode="after")
    def _unit_has_range(self) -> Self:
        if self.range is None and self.unit.lower() not in ("", "count", "counts", "lsb"):
            raise InputError("has a unit but no range. Add range = [lowest, highest].")
        return self


class OutputSpec(InputSpec):
    limits: Span | None = None
    initial: Number | None = None
    deadband: Positive | None = None
    slew_rate: Positive | None = None


class IntegratorSpec(Section):
    anti_windup: AntiWindup = "conditional"
    limits: Span | None = None
    Tt: Time | None = None
    initial: Number | None = None
    band: Positive | None = None
    leak: Time | None = None
    freeze: Time | None = None
    rule: Literal["formula", "simpson"] = "formula"
    model_gain: Number | None = None
    model_time_constant: Time | None = None

    @model_validator(mode="after")
    def _keys_suit_method(self) -> Self:
        if self.model_gain == 0 or (self.model_gain is None) != (self.model_time_constant is None):
            raise InputError("needs both model_gain, not 0, and model_time_constant. Give both.")
        self.only_with("anti_windup", {"limits": ("clamp",), "Tt": ("back_calculation",)})
        return self


class HardwareSpec(Section):
    architecture: _ArchitectureChoice = "auto"
    coefficients: Literal["fixed", "ports", "registers"] = "fixed"
    coefficient_bits: Annotated[StrictInt, Field(ge=4, le=48)] | None = None
    guard_bits: Annotated[StrictInt, Field(ge=0, le=48)] | None = None
    features: tuple[Feature, ...] = ()
    channels: Annotated[StrictInt, Field(ge=1, le=MOST_CHANNELS)] = 1
    bus: Literal["wishbone", "axi4lite", "uart"] = "wishbone"
    baud: Annotated[StrictInt, Field(ge=300, le=12_000_000)] = 115_200
    capture_depth: Literal[0, 256, 512, 1024, 2048, 4096] = 1024
    stream: StrictBool = False

    @model_validator(mode="after")
    def _keys_need_registers(self) -> Self:
        keys = dict.fromkeys(("bus", "baud", "capture_depth"), ("registers",))
        self.only_with("coefficients", keys)
        return self


class RangesSpec(Section):
    Kp: Span | None = None
    Ki: Span | None = None
    Kd: Span | None = None
    Tf: TimeSpan | None = None
    Ts: TimeSpan | None = None


class ScheduleSpec(Section):
    by: Literal["measurement", "setpoint", "error", "output", "port"]
    rows: tuple[GainsSpec, ...]
    levels: tuple[Number, ...] = ()
    hysteresis: NotNegative = 0.0

    @model_validator(mode="after")
    def _a_level_for_each_row(self) -> Self:
        signals = ("measurement", "setpoint", "error", "output")
        self.only_with("by", dict.fromkeys(("levels", "hysteresis"), signals))
        if not 1 <= len(self.rows) < MOST_ROWS:
            raise InputError(f"has {len(self.rows)} rows after [controller]. Give 1 to 7.")
        if self.by != "port" and len(self.levels) != len(self.rows):
            raise InputError(
                f"needs one level for each row after [controller]: {len(self.rows)}, not "
                f"{len(self.levels)}. Give the level at which each of those rows starts."
            )
        if any(high <= low for low, high in pairwise(self.levels)):
            raise InputError("has levels that do not rise. Put them, and the rows, in order.")
        return self


class LoopSpec(Section):
    """The sections that the outer loop of a cascade has too."""

    controller: ControllerSpec
    input: InputSpec = Field(default_factory=InputSpec)
    setpoint: SetpointSpec = Field(default_factory=SetpointSpec)
    measurement: MeasurementSpec = Field(default_factory=MeasurementSpec)
    integrator: IntegratorSpec = Field(default_factory=IntegratorSpec)
    derivative: DerivativeSpec = Field(default_factory=DerivativeSpec)
    feedforward: FeedforwardSpec = Field(default_factory=FeedforwardSpec)
    ranges: RangesSpec = Field(default_factory=RangesSpec)
    plant: PlantSpec | None = None


class OuterSpec(LoopSpec):
    ratio: Annotated[StrictInt, Field(ge=1, le=65_536)] = 1
    limits: Span | None = None
    counts_per_unit: Positive | None = None

    @model_validator(mode="after")
    def _follows_the_inner_loop(self) -> Self:
        keys = {
            "measurement.average": self.measurement.average > 1,
            "integrator.freeze": self.integrator.freeze,
            "ranges.Ts": self.ranges.Ts,
            "plant.reverse_gain": self.plant and self.plant.reverse_gain,
        }
        for key in filter(keys.get, keys):
            raise InputError(f"has {key}, which only the inner loop can have. Move it there.")
        return self


class Spec(LoopSpec):
    """A validated spec. `load_spec` and `parse_spec` make one, and explain what they refuse."""

    timing: TimingSpec
    output: OutputSpec = Field(default_factory=OutputSpec)
    hardware: HardwareSpec = Field(default_factory=HardwareSpec)
    schedule: ScheduleSpec | None = None
    outer: OuterSpec | None = None
    channel: tuple[ChannelSpec, ...] = ()
    autotune: AutotuneSpec | None = None
    board: BoardSpec = Field(default_factory=BoardSpec)
    sensor: SensorSpec = Field(default_factory=SensorSpec)
    actuator: ActuatorSpec = Field(default_factory=ActuatorSpec)
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    built: dict[str, Any] = Field(default_factory=dict)

    @property
    def wired(self) -> bool:
        """Whether the spec speaks of a board, so that its converters count."""
        return bool(self.model_fields_set & {"board", "sensor", "actuator"})

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.ranges.model_fields_set and self.hardware.coefficients == "fixed":
            raise InputError(
                'has [ranges], but its gains are fixed. Set hardware.coefficients = "ports".'
            )
        if self.hardware.channels > 1 and (self.hardware.stream or self.ranges.Ts):
            raise InputError(
                "has channels, which go with neither hardware.stream nor ranges.Ts. Remove one."
            )
        if self.outer and self.outer.counts_per_unit and self.sensor.type != "quadrature":
            raise InputError('has outer.counts_per_unit, which needs sensor.type = "quadrature".')
        if self.autotune and self.hardware.coefficients != "registers":
            raise InputError('has [autotune], which needs hardware.coefficients = "registers".')
        numbers = [each.number for each in self.channel]
        if numbers and self.hardware.channels == 1:
            raise InputError("has [[channel]], but one channel. Set hardware.channels.")
        if len(set(numbers)) < len(numbers) or max(numbers, default=0) >= self.hardware.channels:
            raise InputError(
                f"has [[channel]] numbers {numbers}. Give each once, from 0 to one less than "
                f"hardware.channels = {self.hardware.channels}."
            )
        if self.simulation.select > (
            len(self.schedule.rows) if self.schedule and self.schedule.by == "port" else 0
        ):
            raise InputError('has a simulation.select that is no row of a schedule by "port".')
        if self.board.emulate and self.plant is None:
            raise InputError("has board.emulate, but no [plant] to emulate. Add one.")
        if self.board.pwm_rate and self.actuator.type != "pwm":
            raise InputError('has board.pwm_rate, which needs actuator.type = "pwm". Remove it.')
        return self
