"""What a board's loop is wired to: its pins, its safe output, and its delays."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from pidfpga.common.errors import InputError
from pidfpga.common.quantity import show
from pidfpga.model.design.design import Design
from pidfpga.model.fixed.format import Format
from pidfpga.model.fixed.scale import Scale

from .converters import AD5686Timing, AD7476ATiming

#: A pin's direction, and how many there are. A "clock" is the FPGA's own, sent out.
Role = tuple[Literal["in", "out", "clock"], int]
#: Clocks from a trigger's first edge to the strobe's, and from a new u to the first pulse of it.
TRIGGER_CLOCKS, PWM_CLOCKS = 3, 4
#: An encoder's count goes on this many bits beyond y's range, less one.
ENCODER_SPARE_BITS = 8
#: Ends the keys of a cascade's second sensor.
OUTER_SUFFIX = "_outer"
_SHARED = ("adc_cs", "adc_sclk", "adc_clk", "dac_clk")
_CONVERTER_PIN = re.compile(
    rf"((adc|dac)_(cs|data|sclk|clk)|encoder_[ab]|pwm|direction)(_\d+|{OUTER_SUFFIX})?"
)
# Of a loop that is shortened for simulation; not a power of two.
_SHORT_PWM_PERIOD = 50
# A parallel word must cross two pads, the wires and the converter's output within one clock.
_FASTEST_PARALLEL = 50 * 10**6


def is_converter_pin(role: str) -> bool:
    """Whether this key of [board.pins] is a sensor's or an actuator's, of any type or channel."""
    return _CONVERTER_PIN.fullmatch(role.lower()) is not None


def drives_actuator(role: str) -> bool:
    """Whether this pin's level acts on the plant by itself, with no converter's clock between."""
    return role.startswith(("pwm", "direction", "active"))


@dataclass(frozen=True)
class EncoderScale:
    """Each edge adds `step` to a sum that starts at `start`; both have `fraction` bits below y."""

    step: int
    start: int
    fraction: int


@dataclass(frozen=True)
class Sensor:
    """One measurement. Its pins' keys end in `suffix`, apart from those that it shares."""

    suffix: str
    scale: Scale
    encoder: EncoderScale | None = None
    speed: bool = False

    def role(self, name: str) -> str:
        """A cascade reads position and speed from one encoder."""
        shared = name in _SHARED or (self.suffix == OUTER_SUFFIX and name.startswith("encoder"))
        return name if shared else name + self.suffix


class Wiring:
    """Checks the spec's [sensor], [actuator] and [board], and works out what follows from them.

    Attributes
    ----------
    roles
        The pins, by their key in [board.pins].
    sensors, suffixes
        The measurements: each channel's, then an outer loop's. What ends each channel's keys.
    period
        Clocks from one strobe to the next.
    safe
        The output, in counts, in reset and while disabled.
    age, sensing, driving
        Clocks from the measurement to the strobe's edge, from there to the edge that takes y, and
        from the edge that gives u to the pin.
    scanning
        Clocks by which the last channel takes its y later than that.
    interval
        The fewest clocks per sample that the converters allow.
    pwm_period
        In clocks, or 0 with a DAC.
    """

    def __init__(self, design: Design) -> None:
        self.design, spec = design, design.spec
        self.roles: dict[str, Role] = {}
        self.interval, self.pwm_period = 1, 0
        self.period = design.sampling.clocks_per_strobe
        self.suffixes = [f"_{n}" if n else "" for n in range(design.channels)]
        self.sensors: list[Sensor] = []
        self.scanning = (
            1 + (design.channels - 1) * design.schedule.interval if design.channels > 1 else 0
        )
        self.age = self.sensing = self.driving = 0
        self.safe = design.config.initial_output
        if spec.actuator.safe is not None:
            self.safe = design.output.count(spec.actuator.safe, "actuator.safe")
        if not spec.board.emulate:
            self._sensor()
            self._actuator()
        self._extras()

    def require_time(self) -> None:
        """Refuse a sample time that the converters cannot keep."""
        sampling = self.design.sampling
        if sampling.clocks_per_sample < self.interval:
            raise InputError(
                f"timing.Ts = {show(sampling.Ts, 's')} leaves too few clocks per sample for the "
                f"board's converters, which need {self.interval}. Raise Ts to "
                f"{show(self.interval / sampling.clock, 's')}, use parallel converters, or export "
                "the core alone with `pidfpga verilog`."
            )

    def shorten(self) -> None:
        """Cut the idle clocks of the sample and PWM periods, for simulation."""
        self.pwm_period = min(self.pwm_period, _SHORT_PWM_PERIOD)
        least = self.interval + max(8 * self.pwm_period, 16, self.design.least_clocks)
        least = max(8, math.ceil(least / self.design.sampling.readings))
        self.period = Fraction(least + -least % (self.pwm_period or 1))

    @property
    def parallel_words(self) -> list[str]:
        """The roles that carry a parallel converter's data."""
        spec = self.design.spec
        types = {"adc_data": spec.sensor.type, "dac_data": spec.actuator.type}
        parallel = tuple(name for name, kind in types.items() if kind == "parallel")
        return [role for role in self.roles if role.startswith(parallel)]

    @property
    def safe_word(self) -> int:
        """The safe output as a parallel DAC's pins give it."""
        bits = self.design.output.bits
        if self.design.spec.actuator.coding == "offset_binary":
            return self.safe + (1 << bits - 1)
        return self.safe % (1 << bits)

    def resting_level(self, role: str) -> int:
        """The level of a pin that `drives_actuator`, while the output is safe."""
        return int(role.startswith("pwm") and self.safe > 0)

    @property
    def pwm_phase(self) -> int:
        """Clocks from reset to the first PWM period, so that one starts just as u is ready."""
        gathering = math.floor((self.design.sampling.readings - 1) * self.period)
        return (gathering + self.sensing + self._computing + PWM_CLOCKS - 2) % self.pwm_period

    @property
    def _computing(self) -> int:
        return self.scanning + self.design.schedule.latency

    @property
    def pin_to_pin(self) -> Fraction:
        """Seconds from the measurement to the first change of the output that it can cause."""
        clocks = self.age + self.sensing + self._computing - 1 + self.driving
        return clocks / self.design.sampling.clock

    @property
    def waiting(self) -> Fraction:
        """The mean seconds of the other delays: for the next PWM period, and of a mean speed."""
        spec, sampling = self.design.spec, self.design.sampling
        in_step = sampling.strobe == "divider" and not sampling.clocks_per_sample % (
            self.pwm_period or 1
        )
        wait = Fraction(0 if in_step else self.pwm_period, 2) / sampling.clock
        return wait + sampling.Ts / 2 * (spec.sensor.measure == "speed" and not spec.board.emulate)

    def _encoder(self, scale: Scale, counts_per_unit: float | None, *, speed: bool) -> EncoderScale:
        edges = counts_per_unit or 1 / scale.lsb
        if counts_per_unit and speed:
            edges *= float(self.design.sampling.Ts)
        step = 1 / (edges * scale.lsb)
        if not 2**-24 <= step < 1 << scale.bits - 1:
            raise InputError(
                f"counts_per_unit makes one edge {step:.3g} counts of y. It must be under "
                "half the input's range, and over 2^-24. Check it, the range and Ts."
            )
        # Enough that the error over the whole range stays under 1/16 of a count.
        fraction = max(1, math.ceil(math.log2((2**scale.bits + abs(scale.offset)) / step)) + 3)
        start = min(max(0.5 - scale.offset, -(2 ** (scale.bits + 5))), 2 ** (scale.bits + 5))
        if start != 0.5 - scale.offset:
            raise InputError("An encoder counts from 0, far outside input.range. Widen that.")
        integers = [round(math.ldexp(value, fraction)) for value in (step, start)]
        while fraction and not integers[0] % 2:
            integers, fraction = [value // 2 for value in integers], fraction - 1
        return EncoderScale(integers[0], integers[1], fraction)

    def _parallel(self, name: str) -> None:
        if self.design.sampling.clock > _FASTEST_PARALLEL:
            raise InputError(
                f'{name}.type = "parallel" needs timing.clock at {show(_FASTEST_PARALLEL, "Hz")} '
                "or less, as delays outside the chip are not timed. Lower the clock."
            )

    def _sensor(self) -> None:
        design, given = self.design, self.design.spec.sensor
        speed, readings = given.measure == "speed", design.sampling.readings
        wanted = [(suffix, design.input, given.counts_per_unit, speed) for suffix in self.suffixes]
        if design.spec.outer:
            wanted.append(
                (OUTER_SUFFIX, design.reference, design.spec.outer.counts_per_unit, False)
            )
        for suffix, scale, counts_per_unit, speed in wanted:
            roles: dict[str, Role]
            encoder = None
            if given.type == "ad7476a":
                adc = AD7476ATiming(design.sampling.clock)
                roles = {"adc_cs": ("out", 1), "adc_data": ("in", 1), "adc_sclk": ("out", 1)}
                self.sensing, self.interval = adc.latency + 1, adc.interval * readings
            elif given.type == "parallel":
                self._parallel("sensor")
                roles = {"adc_data": ("in", scale.bits), "adc_clk": ("clock", 1)}
                self.age = given.pipeline + 2
            else:
                if readings > 1:
                    raise InputError(
                        "measurement.average is for an ADC. With an encoder, remove it."
                    )
                encoder = self._encoder(scale, counts_per_unit, speed=speed)
                roles = {"encoder_a": ("in", 1), "encoder_b": ("in", 1)}
                self.age, self.sensing = 4, 1
            sensor = Sensor(suffix, scale, encoder, speed)
            self.sensors.append(sensor)
            self.roles |= {sensor.role(name): role for name, role in roles.items()}

    def _add_outputs(self, roles: dict[str, Role]) -> None:
        for suffix in self.suffixes:
            self.roles |= {
                name if name in _SHARED else name + suffix: role for name, role in roles.items()
            }

    def _actuator(self) -> None:
        design, actuator = self.design, self.design.spec.actuator
        if actuator.type == "ad5686":
            if design.output.bits > 16:
                raise InputError("output.bits is more than the AD5686's 16. Lower it.")
            dac = AD5686Timing(design.sampling.clock)
            self._add_outputs(dict.fromkeys(("dac_cs", "dac_data", "dac_sclk"), ("out", 1)))
            self.driving, self.interval = dac.latency, max(self.interval, dac.interval)
        elif actuator.type == "parallel":
            self._parallel("actuator")
            self._add_outputs({"dac_data": ("out", design.output.bits), "dac_clk": ("clock", 1)})
            self.driving = 1
        else:
            self._modulator()

    def _modulator(self) -> None:
        design, actuator, rate = (
            self.design,
            self.design.spec.actuator,
            self.design.spec.board.pwm_rate,
        )
        self._add_outputs(dict.fromkeys(("pwm", *["direction"] * actuator.direction), ("out", 1)))
        self.driving = PWM_CLOCKS
        self.pwm_period = math.floor(design.sampling.clocks_per_sample)
        if actuator.type == "sigma_delta":
            self.pwm_period = 1
        elif rate is not None:
            self.pwm_period = round(design.sampling.clock / rate)
            if not 2 <= self.pwm_period <= 2**40:
                raise InputError(
                    f"board.pwm_rate = {show(rate, 'Hz')} is {self.pwm_period} clocks a period. "
                    "It must be from 2 to 2^40. Change it, or the clock."
                )
        if actuator.direction and abs(design.output.offset) > 1e-6:
            raise InputError(
                "actuator.direction needs an output.range that is centred on 0. Change the range."
            )
        counts = Format(design.output.bits)
        steady = (0,) if actuator.direction else (counts.lowest, counts.highest)
        if actuator.safe is None:
            self.safe = steady[0]
        elif self.safe not in steady:
            raise InputError(
                f"actuator.safe = {actuator.safe:g} cannot be kept without a clock: a steady pin "
                f"gives {'0' if actuator.direction else 'an end of the range'}. Use that"
                + ", or direction = true, or gate the driver with the active pin."
                * len(steady[1:])
            )

    def _extras(self) -> None:
        design = self.design
        named = {role.lower() for role in design.spec.board.pins}
        if design.sampling.strobe == "external":
            self.roles["trigger"] = ("in", 1)
        if "hold" in named and "hold" not in design.config.inputs:
            raise InputError('board.pins.hold needs "hold" in hardware.features. Add it.')
        inputs, registers = design.config.inputs, design.spec.hardware.coefficients == "registers"
        if "freeze" in named and "freeze" not in inputs:
            raise InputError("board.pins.freeze needs integrator.freeze. Add it.")
        if "select" in inputs:
            self.roles["select"] = ("in", inputs["select"].bits)
        # Without registers, only a pin can start a freeze.
        named |= {"freeze"} if "freeze" in inputs and not registers else set()
        optional: dict[str, Role] = dict.fromkeys(("hold", "freeze", "enable"), ("in", 1))
        optional |= {f"active{suffix}": ("out", 1) for suffix in self.suffixes}
        self.roles |= {role: kind for role, kind in optional.items() if role in named}
        if registers:
            self.roles |= {"uart_rx": ("in", 1), "uart_tx": ("out", 1)}
