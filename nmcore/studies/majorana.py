"""The transverse-field Ising chain as free fermions. Majorana operators count from 1, as in the paper.

Under a quadratic Hamiltonian they evolve linearly, c(T) = R c with R = exp(A T).
"""

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats


def chain_generator(sites: int, h: float, J: float) -> sparse.csr_array:
    """A (2N, 2N) for H = −h Σ i c_{2i−1} c_{2i} − J Σ i c_{2i} c_{2i+1}, with open ends."""
    upper = np.tile([-2.0 * h, -2.0 * J], sites)[:-1]
    return sparse.diags_array([upper, -upper], offsets=[1, -1], format="csr")


def pair_trace(from_c: Floats, from_d: Floats, a: int, b: int) -> Floats:
    """The mean of i c_a c_b, starting from (1 + i c_c c_d)/2^N. `from_c` and `from_d` are columns c and d of R."""
    return from_c[..., a - 1] * from_d[..., b - 1] - from_d[..., a - 1] * from_c[..., b - 1]
