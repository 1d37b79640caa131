"""The paper's first study: a fermion chain in which each site couples to the lossy modes of its two neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from nmcore.arrays import Floats
from nmcore.errors import InputError
from nmcore.studies.majorana import chain_generator, pair_trace
from nmcore.studies.study import Study

# (a, b, c, d): measure i c_a c_b, starting from (1 + i c_c c_d)/2^N and an empty bath.
Probe = tuple[int, int, int, int]


def damped_generator(sites: int, h: float, J: float, v: float, gamma: float) -> sparse.csr_array:
    """M (4N, 4N), system first. It adds −Σ v_ij i c_{2i} c_{2N+2j−1}, with v_{i,i±1} = ±v, and the jumps √γ b_j."""
    neighbours = sparse.diags_array([v, -v], offsets=[1, -1], shape=(sites, sites), dtype=float)
    coupling = sparse.kron(neighbours, [[0, 0], [-2, 0]])
    loss = -gamma / 2 * sparse.eye_array(2 * sites)
    return sparse.block_array([[chain_generator(sites, h, J), coupling], [-coupling.T, loss]], format="csr")


def probe_traces(generator: sparse.csr_array, probes: Sequence[Probe], durations: Floats) -> Floats:
    """Values (probe, time). Only the columns of exp(M T) that the probes start from are evolved, at a cost of O(N)."""
    starts = sorted({index for probe in probes for index in probe[2:]})
    columns = np.zeros((generator.shape[0], len(starts)))
    columns[np.array(starts) - 1, range(len(starts))] = 1
    values = []
    for step in np.diff(durations, prepend=0):
        columns = expm_multiply(generator * step, columns)
        evolved = dict(zip(starts, columns.T, strict=True))
        values.append([pair_trace(evolved[c], evolved[d], a, b) for a, b, c, d in probes])
    return np.array(values).T


@dataclass(frozen=True, kw_only=True)
class Fermions(Study):
    """Its kernels are K_ij(T) = Σ_l v_il v_jl exp(−γ|T|/2). K_11 is learned, and K_off = K_{i,i+2} at i = N/2."""

    sites: int = 120
    degree: int = 3
    h: float = 0.8
    J: float = 0.2
    v: float = 1.0
    gamma: float = 0.9

    min_sites = 10
    order = 3
    shots = tuple(10.0**power for power in range(2, 13))
    sizes = tuple(range(20, 121, 20))
    low_bias = MappingProxyType({"max_duration": 0.4, "degree": 7})
    low_bias_shots = tuple(10.0**power for power in range(6, 16))

    def _check_model(self) -> None:
        if self.v <= 0:
            raise InputError(f"{self.v:g} cannot be learned: the kernels hold only v². Give more than 0.", "v")
        if self.gamma < 0:
            raise InputError(f"{self.gamma:g} is no rate of decay. Give 0 or more.", "gamma")

    @property
    def rate(self) -> float:
        return abs(self.h) + abs(self.J) + 2 * self.v + self.gamma / 4

    @property
    def truth(self) -> dict[str, float]:
        kernel = self.v**2
        slope = -self.gamma / 2 * self.v**2
        named = {"h": self.h, "J": self.J, "K_11": kernel, "dK_11": slope, "K_off": -kernel, "dK_off": -slope}
        return named | {"v_11": self.v, "gamma_11": self.gamma, "v_off": self.v, "gamma_off": self.gamma}

    @property
    def probes(self) -> tuple[Probe, ...]:
        """For h, J and K_off, then three for K_11.

        The bath couples to even indices, so those are probed. The other index of a pair only watches: it is odd, and
        far enough away to stay out of the first three derivatives.
        """
        p = 2 * (self.sites // 2)
        far = p + 9
        middle = (p - 1, far, p, far), (p, far, p + 1, far), (p, far, p + 4, far)
        return *middle, (2, 11, 2, 11), (15, 2, 15, 2), (11, 15, 11, 15)

    def traces(self) -> Floats:
        generator = damped_generator(self.sites, self.h, self.J, self.v, self.gamma)
        return probe_traces(generator, self.probes, self.durations)

    @staticmethod
    def invert(derivatives: Floats) -> dict[str, Floats]:
        field, bond, off, first, second, spectators = derivatives
        end = first + second - spectators
        h = -field[1] / 2
        J = -bond[1] / 2
        named = {"h": h, "J": J, "K_11": -end[2] / 8 - h**2 - J**2, "dK_11": -end[3] / 8}
        named |= {"K_off": -off[2] / 4, "dK_off": -off[3] / 4}
        for place in ("11", "off"):
            kernel = named[f"K_{place}"]
            named[f"v_{place}"] = np.sqrt(np.abs(kernel))
            named[f"gamma_{place}"] = -2 * named[f"dK_{place}"] / np.where(kernel == 0, np.nan, kernel)
        return named
