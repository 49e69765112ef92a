"""The plants that a design's spec gives."""

from pidfpga.common.errors import InputError
from pidfpga.model.linear.plant import Plant

from .design import Design


def plant_of(design: Design) -> Plant:
    """The spec's [plant]. A spec with none is refused."""
    if design.spec.plant is None:
        raise InputError(
            "The spec has no [plant]. Add one, or make one with `pidfpga fit`. "
            "In Python, give plant=, such as plant=Plant(2, (0.05,))."
        )
    return design.spec.plant.plant


def outer_of(design: Design) -> Design | None:
    """A cascade's outer loop, which must have a plant."""
    if design.outer and design.outer.spec.plant is None:
        raise InputError("The spec has no [outer.plant], which leads from y to y_outer. Add one.")
    return design.outer
