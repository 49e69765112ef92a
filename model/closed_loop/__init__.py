"""A design with its plant: delays, stability, and experiments in the time domain."""
