"""The level at which each input should rest when its wire is broken, and who can pull it there."""

from pidfpga.boards.families.devices import Device
from pidfpga.boards.families.family import Pull
from pidfpga.model import Design
from pidfpga.model.parts.pinout import Wiring
from pidfpga.model.parts.roles import OUTER_SUFFIX

# Low turns `enable`, `hold` and `freeze` off, picks row 0 with `select`, and is no `trigger`.
_PULLED_DOWN = ("enable", "hold", "freeze", "select", "trigger")


def wanted_pulls(role: str, width: int, wiring: Wiring | None = None) -> list[Pull]:
    """For each wire of an input, with the lowest bit first. An ADC's follow from `wiring`.

    The UART's line idles high, and an encoder with open collectors can only pull down.
    """
    if role in _PULLED_DOWN:
        return ["down"] * width
    if wiring is None or not role.startswith("adc_data"):
        return ["up"] * width
    high = _high_reading_is_safer(wiring, role.removeprefix("adc_data"))
    pulls: list[Pull] = ["up" if high else "down"] * width
    if wiring.design.spec.sensor.coding == "twos_complement":
        # The sign bit counts the other way.
        pulls[-1] = "down" if high else "up"
    return pulls


def can_pull(device: Device, pull: Pull) -> bool:
    """Whether the FPGA has a resistor of its own that pulls a pin this way."""
    return pull == "up" or device.traits.pads.can_pull_down


def _high_reading_is_safer(wiring: Wiring, suffix: str) -> bool:
    """Whether a reading at the top of its range drives the output towards its safe value.

    If that value is near neither limit, as on a bipolar drive, no stuck reading is safe. High is
    then the answer, because every FPGA can pull up.
    """
    design = wiring.design
    if design.channels > 1 and suffix in wiring.suffixes:
        design = design.on_channel(wiring.suffixes.index(suffix))
    lowers_output = _acts_directly(design)
    if suffix == OUTER_SUFFIX and design.outer:
        lowers_output = lowers_output == _acts_directly(design.outer)
    low, high = design.coefficients["u_min"], design.coefficients["u_max"]
    quarter = (high - low) / 4
    if wiring.safe <= low + quarter:
        return lowers_output
    if wiring.safe >= high - quarter:
        return not lowers_output
    return True


def _acts_directly(design: Design) -> bool:
    """Whether a lasting rise of r - y raises u, as it does for a heater."""
    law = design.law
    return (law.Ki or law.Kp or law.Kd) >= 0
