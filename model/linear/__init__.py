"""Plants, frequency responses and stability margins."""
