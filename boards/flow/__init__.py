"""From gateware to a bitstream, and from there into a board."""
