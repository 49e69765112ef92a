"""Gateware that watches a loop."""
