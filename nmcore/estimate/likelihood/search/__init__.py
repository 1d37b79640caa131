"""The search for the minima of one model."""
