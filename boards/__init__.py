"""Boards, PLLs, synthesis, place and route, and timing.

Only what needs no Amaranth is exported here, so that looking up a board stays quick. The modules
`buildable`, `pins` and `wiring_guide` need none for a built-in board. `measure` and `implement` do.
"""

from .board import Board
from .catalogue import BOARDS, find_board
from .families.devices import DEVICES, Device, find_device
from .families.pll import ClockPlan
from .flow.programming import program

__all__ = [
    "BOARDS",
    "DEVICES",
    "Board",
    "ClockPlan",
    "Device",
    "find_board",
    "find_device",
    "program",
]
