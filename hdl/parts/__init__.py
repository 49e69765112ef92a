"""What stands between a core and a board's pins."""
