"""Boards, PLLs, synthesis, place and route, and timing.

Only what needs no Amaranth is exported here, so that looking up a board stays quick.
"""

from .board import Board
from .catalogue import BOARDS, find_board
from .families.devices import DEVICES, Device, find_device
from .families.family import ClockPlan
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
