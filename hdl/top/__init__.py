"""Whole designs: a core with its blocks, its registers, and a board's parts."""
