"""Puts a loop on a board, and makes its bitstream. The code is in `flow`."""

from .flow.implement import Implementation, TimingFailed, implement

__all__ = ["Implementation", "TimingFailed", "implement"]
