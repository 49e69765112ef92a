"""Small pieces of gateware that know nothing of PID."""
