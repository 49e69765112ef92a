"""Carries the values of a running board back into its spec."""
