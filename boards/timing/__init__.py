"""The longest path of a routed design."""
