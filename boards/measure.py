"""Synthesises and routes a bare component, for its area and Fmax. The code is in `flow`."""

from .flow.measure import Elaborated, Measurement, elaborate, measure, synthesise

__all__ = ["Elaborated", "Measurement", "elaborate", "measure", "synthesise"]
