"""Idle chips in closed form: Z and ZZ terms, noise on single Z's, and Pauli pulses, at any duration."""
