"""The register map, for the gateware, the driver, the C header, SystemRDL and the manual."""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum, IntFlag
from typing import Literal

from pidfpga.common.errors import InputError
from pidfpga.model.blocks.cascade import OUTER
from pidfpga.model.blocks.gain_schedule import of_row
from pidfpga.model.blocks.relay import RelayState
from pidfpga.model.core.config import GAINS
from pidfpga.model.core.widths import widths
from pidfpga.model.design.design import Design
from pidfpga.model.fixed.format import Format
from pidfpga.model.fixed.scale import Scale

MAGIC = int.from_bytes(b"PIDF")
VERSION = 1
#: Counts what was added to this version of the map. A board that refuses its address has none.
REVISION = 1
#: Bits of a word's address. A byte's address is four times that.
ADDRESS_BITS = 15
_CAPTURED = {"r": 0x4000, "y": 0x5000, "u": 0x6000, "y_outer": 0x7000}

Access = Literal["read", "staged", "direct", "command"]


class Mode(IntEnum):
    OFF = 0
    AUTOMATIC = 1
    HOLD = 2
    MANUAL = 3


class Command(IntFlag):
    COMMIT = 1
    DISCARD = 2
    PRESET = 4
    CLEAR_FLAGS = 8
    CAPTURE = 16
    FREEZE = 32
    START_RELAY = 64
    STOP_RELAY = 128


class Status(IntFlag):
    ACTIVE = 1
    AT_LOW = 2
    AT_HIGH = 4
    SEEN_LOW = 8
    SEEN_HIGH = 16
    SEEN_OVERRUN = 32


class Trigger(IntEnum):
    NOW = 0
    COMMIT = 1
    RISING = 2
    FALLING = 3
    RAIL = 4


class CaptureState(IntEnum):
    IDLE = 0
    FILLING = 1
    WAITING = 2
    RECORDING = 3
    DONE = 4


#: What a handover to new gains adds to I at a rail, in the inner and the outer loop.
SHIFTS = ("i_shift", OUTER + "i_shift")


@dataclass(frozen=True)
class Register:
    """One value, in as many 32-bit words as it needs, the lowest first.

    A signed value is extended to whole words. In physical units it is (value + offset) * lsb.
    Writing a `bumpless` one makes the next commit so, and changing one that `reprimes` restarts
    the derivative's filter. `most` bounds one that is not all used.
    """

    name: str
    address: int
    access: Access
    form: Format
    meaning: str
    reset: int = 0
    scale: Scale | None = None
    names: type[IntEnum] | type[IntFlag] | None = field(default=None, repr=False)
    bumpless: bool = False
    most: int | None = None
    reprimes: bool = False

    @property
    def words(self) -> int:
        return math.ceil(self.form.bits / 32)

    def to_words(self, value: int) -> list[int]:
        return [value >> 32 * n & 0xFFFFFFFF for n in range(self.words)]

    def from_words(self, words: list[int]) -> int:
        data = b"".join(word.to_bytes(4, "little") for word in words)
        return int.from_bytes(data, "little", signed=self.form.signed)


# Each has four words from address 0x20, in this order, whether or not it is built.
_COEFFICIENTS = {
    "kp": "Kp",
    "kr": "b Kp",
    "ki": "Ki Ts",
    "kd": "Kd / (Tf + w Ts)",
    "alpha": "Ts / (Tf + w Ts)",
    "c": "The set-point's weight in the derivative",
    "kb": "Ts / Tt",
    "bias": "The offset that b leaves in the sum, in counts",
    "u_min": "The output's low limit",
    "u_max": "The output's high limit",
    "i_min": "The integrator's low limit",
    "i_max": "The integrator's high limit",
}
# The same from address 0x80.
_SETTINGS = {
    "r_rate": "The set-point's highest rate",
    "r_alpha": "1 - exp(-Ts / T) of the set-point's lag",
    "y_alpha": "1 - exp(-Ts / T) of the measurement's low-pass",
    "band": "The largest error that is integrated",
    "leak": "1 - exp(-Ts / T) of the leak",
    "freeze_samples": "How long a freeze lasts",
    "model_inverse": "1 over the model's gain, in counts",
    "model_alpha": "1 - exp(-Ts / T) of the model",
    "deadband": "The output's smallest change",
    "slew": "The output's highest rate",
    "ff_bias": "Added to the sum",
    "ff_setpoint": "The gain from the set-point",
    "ff_velocity": "The gain from its velocity",
    "ff_acceleration": "The gain from its acceleration",
    "hysteresis": "How far past a level the row changes",
    "relay_amplitude": "The relay's swing each way",
    "relay_hysteresis": "The error at which the relay switches",
    "relay_deviation": "The error past which the relay stops",
    "relay_samples": "When the relay stops",
}
# A schedule's rows follow each other from 0x100, and an outer loop is this far above the inner.
_ROWS, _OUTER = 0x100, 0x200
_OUTPUTS = {
    "r_inner": (0x0A, "The inner loop's set-point"),
    "row": (0x0B, "The schedule's row in use"),
    "frozen": (0x0C, "1 during a freeze"),
    "relay_state": (0x70, "The relay's state. It stops unless this is read again in time"),
    "relay_cycles": (0x71, "The relay's whole cycles so far"),
    "relay_period": (0x72, "The samples in its latest cycle"),
}


def _unsigned(bits: int) -> Format:
    return Format(bits, signed=False)


class RegisterMap(Mapping[str, Register]):
    """The registers of one design. A register has the same address in every design that has it.

    `divider` overrides that register's value after reset.
    """

    def __init__(self, design: Design, *, divider: int | None = None) -> None:
        if design.spec.hardware.coefficients != "registers":
            raise InputError(
                "The spec has no registers. Set hardware.coefficients = "
                '"registers", and build again.'
            )
        self._design = design = design.on_channel(0)
        self.capture_depth = design.spec.hardware.capture_depth
        #: The address of the first captured word of each signal.
        self.captured = {
            name: address
            for name, address in _CAPTURED.items()
            if self.capture_depth and (design.outer or name != "y_outer")
        }
        rest = [*self._readings(), *self._settings(divider), *_coefficients(design)]
        rest += self._capture() if self.capture_depth else []
        config = design.config
        facts = [(each.name, each.form, each.scale) for each in rest]
        structure: tuple[object, ...] = (
            config.anti_windup,
            design.sampling.clock,
            design.schedule.interval,
        )
        structure += (
            design.channels,
            len(design.rows),
            design.spec.outer and design.spec.outer.ratio,
        )
        for loop in filter(None, (design, design.outer)):
            structure += (loop.config.b, loop.config.c, loop.law.IFormula, loop.law.DFormula)
        fixed_Ts = None if any(each.name == "divider" for each in rest) else design.sampling.Ts
        #: A checksum of all that the driver relies on.
        self.build = zlib.crc32(_plain((facts, structure, fixed_Ts, self.capture_depth)).encode())
        identity = [
            Register("magic", 0, "read", _unsigned(32), "PIDF in ASCII", MAGIC),
            Register("version", 1, "read", _unsigned(32), "The version of this map", VERSION),
            Register("build", 2, "read", _unsigned(32), "A checksum of the formats", self.build),
        ]
        # Later additions stay out of the checksum, so that it still matches a board built before.
        later = [
            Register("revision", 0x0D, "read", _unsigned(8), "Additions to this map", REVISION),
            *_shifts(design.with_handover()),
        ]
        ordered = sorted(identity + rest + later, key=lambda register: register.address)
        self._registers = {register.name: register for register in ordered}

    def __getitem__(self, name: str) -> Register:
        return self._registers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._registers)

    def __len__(self) -> int:
        return len(self._registers)

    def _readings(self) -> Iterator[Register]:
        design = self._design
        signal, output = Format(design.input.bits), Format(design.output.bits)
        flags = "Flags. The SEEN ones stay until CLEAR_FLAGS"
        yield Register("status", 3, "read", _unsigned(len(Status)), flags, names=Status)
        yield Register("command", 4, "command", _unsigned(len(Command)), "Actions", names=Command)
        wanted = design.config.inputs["r"]
        yield Register("r", 5, "read", wanted, "The set-point in use", scale=design.reference)
        yield Register("y", 6, "read", signal, "The latest measurement", scale=design.input)
        yield Register("u", 7, "read", output, "The latest output", scale=design.output)
        if design.outer:
            meaning = "The outer loop's latest measurement"
            yield Register("y_outer", 9, "read", wanted, meaning, scale=design.reference)
        for name, form in design.config.added_outputs.items():
            if name in _OUTPUTS:
                address, meaning = _OUTPUTS[name]
                own = design.input if name == "r_inner" else None
                yield Register(
                    name,
                    address,
                    "read",
                    form,
                    meaning,
                    0,
                    own,
                    RelayState if name == "relay_state" else None,
                )
        if design.channels > 1:
            number, meaning = (
                design.config.inputs["channel"],
                "The channel that all else belongs to",
            )
            yield Register("channel", 0x0F, "direct", number, meaning, most=design.channels - 1)
        elif design.config.has("ki"):
            whole = widths(design.core.config).integral
            form = Format(min(32, whole.bits), whole.fraction - max(0, whole.bits - 32))
            lsb, offset = design.output.lsb, design.output.offset
            step, offset = math.ldexp(lsb, -form.fraction), math.ldexp(offset, form.fraction)
            scale = Scale(form.bits, step, offset, design.output.unit)
            yield Register("integral", 8, "read", form, "The top bits of I", scale=scale)

    def _settings(self, divider: int | None) -> Iterator[Register]:
        design, sampling = self._design, self._design.sampling
        signal, output = design.config.inputs["r"], Format(design.output.bits)
        setpoint, rest = design.setpoint, design.config.initial_output
        mode = "OFF holds the core in reset"
        yield Register("mode", 0x10, "staged", _unsigned(2), mode, Mode.AUTOMATIC, names=Mode)
        source = "1 takes r from the next register, and 0 from the port"
        yield Register("use_setpoint", 0x11, "staged", _unsigned(1), source)
        yield Register(
            "setpoint", 0x12, "staged", signal, "The set-point", setpoint, design.reference
        )
        yield Register("u_manual", 0x13, "staged", output, "u in MANUAL", rest, design.output)
        if design.config.has("ki"):
            meaning = "What PRESET loads into I"
            yield Register("i_preset", 0x14, "staged", output, meaning, rest, design.output)
        if sampling.strobe == "divider" and design.channels == 1:
            period, span = int(sampling.clocks_per_strobe), design.spec.ranges.Ts
            step = sampling.readings / sampling.clock
            most = max(256 * period, divider or 0, round(span[1] / step) if span else 0)
            scale = Scale(most.bit_length(), float(step), unit="s")
            form, meaning = _unsigned(scale.bits), "Clocks per strobe"
            yield Register("divider", 0x16, "staged", form, meaning, divider or period, scale)

    def _capture(self) -> Iterator[Register]:
        scale, depth = self._design.reference, self.capture_depth
        count = _unsigned(depth.bit_length())
        rows: list[tuple[str, Access, Format, str]] = [
            ("state", "read", _unsigned(3), "Where the capture has got to"),
            ("end", "read", count, "The index after the last stored sample; it wraps"),
            ("trigger", "direct", _unsigned(3), "What starts the recording"),
            ("level", "direct", Format(scale.bits), "The y, or y_outer, for RISING and FALLING"),
            ("before", "direct", count, "Samples to keep from before the trigger"),
            ("after", "direct", count, "Samples to store from the trigger on; at least 1"),
            ("skip", "direct", _unsigned(24), "Samples left out after each stored one"),
        ]
        names: dict[str, type[IntEnum]] = {"state": CaptureState, "trigger": Trigger}
        for n, (name, access, form, meaning) in enumerate(rows):
            reset, its_scale = depth * (name == "after"), scale if name == "level" else None
            row = (access, form, meaning, reset, its_scale, names.get(name))
            yield Register(f"capture_{name}", 0x60 + n, *row)


def _shifts(design: Design) -> Iterator[Register]:
    """The register `i_shift` of each loop that needs one."""
    meaning = "If written with new gains, it is added to an I that is kept at a rail"
    for loop, prefix, address in ((design, "", 0x18), (design.outer, OUTER, _OUTER + 0x18)):
        if loop and (form := loop.config.inputs.get("i_shift")):
            scale = Scale(form.bits, loop.output.lsb, unit=loop.output.unit)
            text = f"Outer loop: {meaning}" if prefix else meaning
            yield Register(f"{prefix}i_shift", address, "staged", form, text, scale=scale)


def _coefficients(design: Design) -> Iterator[Register]:
    config = design.config
    places = {
        name: (0x20 + 4 * n, name, text) for n, (name, text) in enumerate(_COEFFICIENTS.items())
    }
    places |= {name: (0x80 + 4 * n, name, text) for n, (name, text) in enumerate(_SETTINGS.items())}
    for row in range(1, len(design.rows)):
        for n, name in enumerate((*GAINS, "level")):
            text = f"Row {row}: {_COEFFICIENTS.get(name, 'where it starts')}"
            places[of_row(name, row)] = (_ROWS + 0x20 * (row - 1) + 4 * n, name, text)
    for name, (address, kind, meaning) in places.items():
        if name in config.ports:
            form = config.formats[name]
            if form.bits > 128:
                raise InputError(f"{name} is over 128 bits wide. Narrow the gains' ranges.")
            scale = Scale(form.bits, math.ldexp(1, -form.fraction))
            if kind in ("kp", "kr", "ki", "kd"):
                scale = Scale(form.bits, scale.lsb * design.output.lsb / design.input.lsb)
            elif kind.endswith(("_min", "_max")):
                scale = design.output
            elif name in design.settings:
                setting = design.settings[name]
                scale = setting.scale(design.law.Ts) or scale
                meaning += ", at the spec's Ts" * bool(setting.power)
            value, bumpless = design.coefficients[name], kind in GAINS or kind.startswith("ff_")
            register = Register(name, address, "staged", form, meaning, value, scale)
            yield replace(register, bumpless=bumpless, reprimes=kind == "c")
    for each in _coefficients(design.outer) if design.outer else ():
        meaning = f"Outer loop: {each.meaning}"
        yield replace(each, name=OUTER + each.name, address=_OUTER + each.address, meaning=meaning)


def _plain(value: object) -> str:
    """Text that depends on the numbers alone, so that a checksum outlives any renaming."""
    if isinstance(value, Format):
        value = (value.bits, value.fraction, int(value.signed))
    elif isinstance(value, Scale):
        value = (f"{value.lsb:.9e}", f"{value.offset:z.6f}")
    if isinstance(value, list | tuple):
        return f"({','.join(map(_plain, value))})"
    return str(value)
