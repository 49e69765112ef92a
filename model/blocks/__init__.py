"""The blocks around a core, each with its own golden model. docs/refinements.md explains them."""

from pidfpga.model.fixed.rounding import EXACT, WHOLE, Arithmetic

from .block import PHASES, TERM_FRACTION, Block, Signals
from .order import blocks_of
from .setting import Setting

__all__ = [
    "EXACT",
    "PHASES",
    "TERM_FRACTION",
    "WHOLE",
    "Arithmetic",
    "Block",
    "Setting",
    "Signals",
    "blocks_of",
]
