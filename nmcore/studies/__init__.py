"""Sweeps over shots and size, as generators of points."""
