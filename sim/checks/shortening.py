"""Makes a design quick to simulate, for the benches of the logic around its core."""

from pidfpga.model import Design

_MOST_READINGS = 4


def with_few_readings(design: Design) -> Design:
    """The design with a long average cut short. The core's own bench checks the real one."""
    if design.sampling.readings <= _MOST_READINGS:
        return design
    hardware = {"architecture": design.schedule.architecture}
    return design.replace(measurement={"average": _MOST_READINGS}, hardware=hardware)
