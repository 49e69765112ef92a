"""The recurrence as gateware, in each architecture."""
