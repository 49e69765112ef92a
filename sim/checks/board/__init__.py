"""The bench of a board's loop: what is wired to its pins, and what is done with it."""
