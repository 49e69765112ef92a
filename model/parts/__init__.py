"""A board's sensors and actuators in numbers: their pins, timing and delay."""
