"""The parts of a design that get mutants of their own, each with the bench that checks it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pidfpga.common.errors import InputError
from pidfpga.model import Design
from pidfpga.sim.checks.board_loop import loop_script
from pidfpga.sim.checks.core import as_built, core_script
from pidfpga.sim.checks.registers import register_script
from pidfpga.sim.checks.script import Script


@dataclass(frozen=True)
class Part:
    """A piece of the gateware that gets mutants of its own.

    `script` gives its bench for a seed. The submodules in `others` belong to other parts.
    If it is a bare core, `bare` is that core's design.
    """

    script: Callable[[int], Script]
    others: tuple[str, ...] = ()
    bare: Design | None = None

    def owns(self, cell: str) -> bool:
        """Whether a cell of the flat netlist is this part's own."""
        return not any(name in self.others for name in cell.split(".")[:-1])


def _parts(design: Design) -> dict[str, Part]:
    built = as_built(design)
    parts = {"core": Part(partial(core_script, built.core), bare=built.core)}
    if built.outer:
        parts["outer core"] = Part(partial(core_script, built.outer.core), bare=built.outer.core)
    if built.channels > 1:
        # The core within keeps its state in RAM, so it is not the bare one.
        parts["channels"] = Part(partial(core_script, built))
    elif built.core is not built:
        # An outer loop with no blocks is a bare core too.
        cores = ("core", "outer") if built.outer and not built.outer.blocks else ("core",)
        parts["blocks"] = Part(partial(core_script, built), cores)
    if design.spec.hardware.coefficients == "registers":
        parts["registers"] = Part(partial(register_script, design), ("core",))
    if not design.spec.board.emulate:
        parts["board"] = Part(partial(loop_script, design), ("core", "regulator"))
    return parts


def mutable_parts(design: Design) -> list[str]:
    """The names of the design's parts that `mutate` takes.

    They are among "core", "outer core", "blocks", "channels", "registers" and "board".
    """
    return list(_parts(design))


def find_part(design: Design, name: str) -> Part:
    """The design's part of this name, or an error that lists those that it has."""
    parts = _parts(design)
    if name not in parts:
        raise InputError(f"This design has no part {name!r}. Give one of: {', '.join(parts)}.")
    return parts[name]
