"""The sensors and actuators that a board can have. `table` lists them; each kind has a file."""
