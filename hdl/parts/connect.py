"""Joins a loop's sensor and actuator to its pins."""

from collections.abc import Mapping
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, ResetSignal, Signal, Value, signed

from pidfpga.model.parts.pinout import Sensor, Wiring

from .pwm import PWM
from .quadrature import Quadrature
from .spi_adc import AD7476A
from .spi_dac import AD5686

Pins = Mapping[str, Signal]


class Reading(NamedTuple):
    """`y` while `valid`. `lost` is high when a strobe or an edge was missed."""

    y: Value
    valid: Value
    lost: Value


def _flipped(value: Value) -> Value:
    """Between two's complement and offset binary."""
    return Cat(value[:-1], ~value[-1])


def as_signal(code: Value, bits: int) -> Value:
    """An unsigned code as a signed signal over the same range; rounded to even if narrower."""
    spare = len(code) - bits
    if spare <= 0:
        unsigned = code.shift_left(-spare)
    else:
        rounded = (code + ((1 << spare - 1) - 1) + code[spare])[spare:]
        unsigned = Mux(rounded[bits], (1 << bits) - 1, rounded)[:bits]
    return _flipped(unsigned).as_signed()


def sense(
    m: Module, wiring: Wiring, sensor: Sensor, pins: Pins, start: Value, *, in_pads: bool = False
) -> Reading:
    """Sensors that share a clock run in step, so the first one drives it.

    `in_pads` leaves out the register of a parallel word, for the pads' own to take its place.
    """
    design, given = wiring.design, wiring.design.spec.sensor
    y = Signal(signed(sensor.scale.bits), reset_less=True)
    if given.type == "parallel":
        word = pins[sensor.role("adc_data")]
        reading = _flipped(word) if given.coding == "offset_binary" else word
        if in_pads:
            return Reading(reading.as_signed(), start, Const(0))
        m.d.sync += y.eq(reading)
        return Reading(y, start, Const(0))
    if sensor.encoder:
        encoder = Quadrature(len(y), sensor.encoder, speed=sensor.speed)
        m.submodules[f"encoder{sensor.suffix}"] = encoder
        m.d.comb += [
            encoder.a.eq(pins[sensor.role("encoder_a")]),
            encoder.b.eq(pins[sensor.role("encoder_b")]),
        ]
        m.d.comb += encoder.start.eq(start)
        return Reading(encoder.y, encoder.valid, encoder.lost)
    m.submodules[f"adc{sensor.suffix}"] = adc = AD7476A(design.sampling.clock)
    if not sensor.suffix:
        m.d.comb += [pins["adc_cs"].eq(adc.cs_n), pins["adc_sclk"].eq(adc.sclk)]
    m.d.comb += [adc.sdata.eq(pins[sensor.role("adc_data")]), adc.start.eq(start)]
    valid = Signal()
    m.d.sync += [valid.eq(adc.valid), y.eq(as_signal(adc.data, len(y)))]
    return Reading(y, valid, start & adc.busy)


def drive(
    m: Module,
    wiring: Wiring,
    pins: Pins,
    suffix: str,
    u: Value,
    valid: Value,
    stop: Value,
    *,
    in_pads: bool = False,
) -> None:
    """One channel's pins. They are at their safe value in reset and while `stop` is high.

    `in_pads` gives a parallel word one clock early, for the pads' registers to take.
    """
    pins = {role.removesuffix(suffix): pin for role, pin in pins.items() if role.endswith(suffix)}
    design, actuator, bits = wiring.design, wiring.design.spec.actuator, len(u)
    if actuator.type == "ad5686":
        safe_code = wiring.safe + (1 << bits - 1)
        m.submodules[f"dac{suffix}"] = dac = AD5686(design.sampling.clock, safe_code << 16 - bits)
        m.d.comb += [dac.code.eq(_flipped(u) << 16 - bits), dac.valid.eq(valid), dac.stop.eq(stop)]
        m.d.comb += [pins["dac_cs"].eq(dac.cs_n), pins["dac_sclk"].eq(dac.sclk)]
        m.d.comb += pins["dac_data"].eq(dac.sdata)
    elif actuator.type == "parallel":
        word = Signal(bits, init=wiring.safe_word)
        code = _flipped(u) if actuator.coding == "offset_binary" else u
        following = Mux(stop, word.init, Mux(valid, code, word))
        m.d.sync += word.eq(following)
        if in_pads:
            # The pads' registers have no reset of their own.
            m.d.comb += pins["dac_data"].eq(Mux(ResetSignal(), word.init, following))
        else:
            m.d.comb += pins["dac_data"].eq(word)
    else:
        period, idle = wiring.pwm_period, wiring.resting_level("pwm")
        pwm = PWM(bits, period, first=wiring.pwm_phase, bipolar=actuator.direction, idle=idle)
        m.submodules[f"modulator{suffix}"] = pwm
        m.d.comb += [pwm.level.eq(u), pwm.valid.eq(valid), pwm.stop.eq(stop)]
        m.d.comb += pins["pwm"].eq(pwm.pin)
        if actuator.direction:
            m.d.comb += pins["direction"].eq(pwm.direction)
