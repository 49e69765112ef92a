"""Runs Verilog under cocotb."""
