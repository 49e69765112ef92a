"""The table of blocks, in the order in which each phase runs them."""

from pidfpga.model.core.bare import BareCore
from pidfpga.model.spec.sections import Spec

from .block import Block, Enclosure, Neighbours
from .cascade import Cascade
from .gain_schedule import Scheduler
from .inputs import Average, Lowpass, Median, Ramp
from .integral import Band, Freeze, Leak, PlantModel, Simpson
from .outputs import Deadband, Slew
from .relay import Relay
from .terms import Difference, Feedforward

BLOCKS: tuple[type[Block], ...] = (
    Average,
    Median,
    Lowpass,
    Freeze,
    Relay,
    Cascade,
    Ramp,
    Feedforward,
    Scheduler,
    Band,
    PlantModel,
    Difference,
    Simpson,
    Leak,
    Deadband,
    Slew,
)


def blocks_of(spec: Spec, core: BareCore, outer: Enclosure | None) -> tuple[Block, ...]:
    """The blocks that the spec switches on. `outer` is the outer loop of a cascade."""
    blocks: tuple[Block, ...] = ()
    for kind in BLOCKS:
        if kind.asked(spec, core):
            blocks += (kind(spec, core, Neighbours(blocks, outer)),)
    return blocks
