"""Fixed-point numbers, and times in whole clocks."""
