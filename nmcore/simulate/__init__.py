"""A simulated device runs a plan."""
