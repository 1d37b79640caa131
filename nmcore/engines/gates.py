"""The gates I, X, Y, Z and C as matrices: on a ket, and on the means of I, X, Y and Z."""

import numpy as np

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GATES = np.array([*PAULIS, np.diag([1, 1j]) @ [[1, 1], [1, -1]] / np.sqrt(2)])
ON_PAULIS = np.ascontiguousarray(np.einsum("aij,gjk,bkl,gil->gab", PAULIS, GATES, PAULIS, GATES.conj()).real / 2)
