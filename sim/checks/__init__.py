"""The benches that compare gateware with its models."""
