"""The models that run a design: by samples, by clocks, or many at once."""
