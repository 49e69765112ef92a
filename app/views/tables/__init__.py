"""Results as tables and lines of text. One file for each kind of result."""
