"""The spec: its sections, and how its file is read and edited."""
