# amaranth: UnusedElaboratable=no
"""The choice among the cores."""

from pidfpga.hdl.blocks.chain import ChainedCore
from pidfpga.hdl.core.base import Core
from pidfpga.hdl.core.channels import Channels
from pidfpga.hdl.core.pipelined import PipelinedCore
from pidfpga.hdl.core.sequential import SequentialCore
from pidfpga.model import Design


def make_core(design: Design) -> Core:
    """The core in the design's architecture, with any blocks or channels."""
    if design.channels > 1:
        return Channels(design)
    return ChainedCore(design, make_core) if design.blocks else core_class(design)(design)


def core_class(design: Design) -> type[Core]:
    return SequentialCore if design.schedule.traits.sequential else PipelinedCore
