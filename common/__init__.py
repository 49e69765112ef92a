"""Errors, units, files and processes. Nothing here knows of control."""
