"""The hierarchy of equations of motion in Pauli strings: any model, at short durations."""
