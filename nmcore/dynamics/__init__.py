"""The generator, its derivatives at time 0 and its evolution."""
