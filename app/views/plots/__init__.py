"""Every plot. Importing this is slow, so jobs and commands do it only when they draw."""

from .exploring import exploration
from .frequency import controller, loop, open_loop
from .signals import capture, fit, responses, steps
from .style import COLOURS, as_svg, in_units, label, panels, save

__all__ = [
    "COLOURS",
    "as_svg",
    "capture",
    "controller",
    "exploration",
    "fit",
    "in_units",
    "label",
    "loop",
    "open_loop",
    "panels",
    "responses",
    "save",
    "steps",
]
