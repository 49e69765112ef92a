"""The FPGAs: what each holds, and how nextpnr is told of it."""

from dataclasses import dataclass
from typing import Literal

from pidfpga.common.errors import InputError
from pidfpga.common.suggestions import did_you_mean

# nextpnr's name for each part, then the LUT4s and multipliers of its data sheet.
_ICE40_PARTS = {
    "iCE40LP384": ("lp384", 384, 0),
    "iCE40LP1K": ("lp1k", 1280, 0),
    "iCE40LP4K": ("lp4k", 3520, 0),
    "iCE40LP8K": ("lp8k", 7680, 0),
    "iCE40HX1K": ("hx1k", 1280, 0),
    "iCE40HX4K": ("hx4k", 3520, 0),
    "iCE40HX8K": ("hx8k", 7680, 0),
    "iCE40UP3K": ("up3k", 2800, 4),
    "iCE40UP5K": ("up5k", 5280, 8),
}
_ECP5_PARTS = {"LFE5U-12F": ("12k", 12144, 28)} | {
    f"LFE5{series}-{size}F": (f"{prefix}{size}k", luts, dsps)
    for series, prefix in (("U", ""), ("UM", "um-"), ("UM5G", "um5g-"))
    for size, luts, dsps in ((25, 24288, 28), (45, 43848, 72), (85, 83640, 156))
}


@dataclass(frozen=True)
class Device:
    """A part in a package, with its capacity. `options` select it in nextpnr."""

    part: str
    package: str
    family: Literal["ice40", "ecp5"]
    luts: int
    dsps: int
    options: tuple[str, ...]

    @classmethod
    def of(cls, part: str, package: str, speed: str = "6") -> "Device":
        """From the names in an amaranth-boards platform. Only the ECP5 has speed grades."""
        if part in _ICE40_PARTS:
            option, luts, dsps = _ICE40_PARTS[part]
            package = package.lower()
            return cls(part, package, "ice40", luts, dsps, (f"--{option}", "--package", package))
        if part in _ECP5_PARTS:
            option, luts, dsps = _ECP5_PARTS[part]
            package = package.replace("BG", "CABGA").replace("MG", "CSFBGA")
            options = (f"--{option}", "--package", package, "--speed", speed)
            return cls(part, package, "ecp5", luts, dsps, options)
        raise InputError(
            f"The part {part} is not supported. Use an iCE40 LP, HX or UP, or an ECP5."
        )


DEVICES = {
    "ecp5": Device.of("LFE5U-25F", "BG256", "6"),
    "up5k": Device.of("iCE40UP5K", "SG48"),
    "hx8k": Device.of("iCE40HX8K", "CT256"),
    "hx1k": Device.of("iCE40HX1K", "TQ144"),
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
