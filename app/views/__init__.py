"""Data in, text or pictures out."""
