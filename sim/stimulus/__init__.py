"""The inputs that the benches play, and what those have covered."""
