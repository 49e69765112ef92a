"""From PID gains in real units to a verified fixed-point FPGA core and bitstream."""
