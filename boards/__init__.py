"""Boards, PLLs, synthesis, place and route, and timing.

Only what needs no Amaranth is exported here, so that looking up a board stays quick.
"""

from typing import TYPE_CHECKING

from pidfpga.common.lazy import lazy_names

from .board import Board
from .catalogue import BOARDS, find_board
from .families.devices import DEVICES, Device, find_device
from .families.family import ClockPlan

if TYPE_CHECKING:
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

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__)
