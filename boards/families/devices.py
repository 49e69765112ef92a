"""The list of families, and `Device`, which is one of their parts in a package."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from pidfpga.common.errors import InputError
from pidfpga.common.suggestions import did_you_mean

from . import ecp5, ice40
from .family import ClockPlan, Family

FAMILIES = {family.name: family for family in (ice40.FAMILY, ecp5.FAMILY)}


@dataclass(frozen=True)
class Device:
    """An FPGA: a part in a package, with its capacity. `options` select it in nextpnr."""

    part: str
    package: str
    family: str
    luts: int
    dsps: int
    options: tuple[str, ...]

    @classmethod
    def of(cls, part: str, package: str, speed: str = "6") -> "Device":
        """The device with these names in amaranth-boards. Not every family has speed grades."""
        family = next((each for each in FAMILIES.values() if part in each.parts), None)
        if family is None:
            supported = ", or ".join(each.supported for each in FAMILIES.values())
            raise InputError(f"The part {part} is not supported. Use {supported}.")
        chip = family.parts[part]
        package = family.routing.package_name(package)
        options = [f"--{chip.option}", "--package", package]
        if family.routing.has_speed_grades:
            options += ["--speed", speed]
        return cls(part, package, family.name, chip.luts, chip.dsps, tuple(options))

    @property
    def traits(self) -> Family:
        """The record of its family."""
        if self.family not in FAMILIES:
            raise InputError(
                f"The family {self.family!r} of the {self.part} is unknown."
                f"{did_you_mean(self.family, FAMILIES)} Use one of {', '.join(FAMILIES)}."
            )
        return FAMILIES[self.family]


#: The devices on which a core can be measured without a board, by the names that --device takes.
DEVICES = {
    name: Device.of(part, package)
    for _, family in sorted(FAMILIES.items())
    for name, (part, package) in family.devices.items()
}


def find_device(device: str | Device) -> Device:
    """The device of that name in `DEVICES`. A `Device` passes through."""
    if isinstance(device, Device):
        return device
    if device.lower() not in DEVICES:
        raise InputError(
            f"The device {device!r} is unknown.{did_you_mean(device.lower(), DEVICES)} "
            f"Use one of {', '.join(DEVICES)}."
        )
    return DEVICES[device.lower()]


def one_of_each_family(own: Device) -> list[Device]:
    """A device to stand for each family. `own` stands for its own."""
    devices = {name: DEVICES[next(iter(family.devices))] for name, family in FAMILIES.items()}
    devices[own.family] = own
    return list(devices.values())


def pll_pads(device: Device) -> tuple[str, ...]:
    """The package pins that only the PLL can read."""
    return device.traits.clocks.pll_pads.get(device.package, ())


def clock_plans(device: Device, oscillator: Fraction, near: float) -> Iterator[ClockPlan]:
    """The oscillator itself, then PLL settings that include the nearest on each side of `near`.

    Of those with one frequency, the best is first.
    """
    clocks = device.traits.clocks
    yield ClockPlan(oscillator, {})
    if device.part in clocks.parts_without_pll or device.package in clocks.packages_without_pll:
        return
    yield from clocks.search(oscillator, near)
