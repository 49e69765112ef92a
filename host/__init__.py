"""Talks to a running core."""

from .autotune import Autotuned
from .capture import Capture
from .driver import LiveLoop, Reading
from .link import Link, LinkError
from .off import switch_off

__all__ = ["Autotuned", "Capture", "Link", "LinkError", "LiveLoop", "Reading", "switch_off"]
