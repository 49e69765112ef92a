"""One look at a running loop's signals."""

from dataclasses import dataclass, field

from pidfpga.model.registers.map import Mode, Status

from .registers import Registers


@dataclass(frozen=True)
class Reading:
    """The loop's signals, read one after another, in the spec's units; and its flags.

    `others` has those of its blocks: y_outer and r_inner, the row, and whether it is frozen.
    """

    r: float
    y: float
    u: float
    integral: float | None
    mode: str
    flags: tuple[str, ...]
    others: dict[str, float] = field(default_factory=dict)


def take_reading(registers: Registers) -> Reading:
    """Read the signals that this core has."""
    built = registers.map
    with registers.reading():
        r, y, u = map(registers.physical, ("r", "y", "u"))
        integral = registers.physical("integral") if "integral" in built else None
        others = {
            name: registers.physical(name) for name in ("y_outer", "r_inner") if name in built
        }
        others |= {name: registers.get(name) for name in ("row", "frozen") if name in built}
        flags = tuple(str(flag.name).lower() for flag in Status(registers.get("status")))
        mode = Mode(registers.get("mode")).name.lower()
    return Reading(r, y, u, integral, mode, flags, others)
