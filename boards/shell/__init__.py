"""The pads, clock and reset around a loop."""
