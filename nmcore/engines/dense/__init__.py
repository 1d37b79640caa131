"""The dense engine: a few interacting qubits at any duration, by state vectors or density matrices."""
