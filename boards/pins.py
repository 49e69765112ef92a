"""Gives each wire of a loop its pin on a board. The code is in `shell` and `platforms`."""

from .platforms import package_pins, resource_pins
from .shell.pins import Named, assign_pins, each_pin

__all__ = ["Named", "assign_pins", "each_pin", "package_pins", "resource_pins"]
