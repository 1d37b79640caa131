"""Pauli strings, lattices, what to learn and a device's numbers."""
