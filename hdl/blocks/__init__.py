"""The blocks around a core. Each file has the gateware of its twin in `model.blocks`."""
