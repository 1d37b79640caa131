"""The paper's second study: an Ising chain whose h and J are drawn anew, as one Gaussian pair, for every shot."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from types import MappingProxyType

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.dense.nodes import grid
from nmcore.errors import InputError
from nmcore.studies.majorana import chain_generator, pair_trace
from nmcore.studies.study import Study


def spin_traces(sites: int, h: Floats, J: Floats, durations: Floats) -> Floats:
    """Values (trace, time, draw) under H = −J Σ X_i X_{i+1} − h Σ Z_i, at i = N/2.

    The traces, as prepared → measured, are X_i → Y_i, Z_i → Y_i X_{i+1}, X_i → X_i, Z_i → X_i X_{i+1} and Z_i → Z_i.
    X_i is the product of the first 2i − 1 Majorana operators, so its traces are minors of R.
    """
    field = chain_generator(sites, 1, 0).toarray()
    bond = chain_generator(sites, 0, 1).toarray()
    energies, modes = np.linalg.eigh(1j * (h[:, None, None] * field + J[:, None, None] * bond))
    p = 2 * (sites // 2)
    modes = modes[:, : p + 1]
    values = []
    for duration in durations:
        R = ((modes * np.exp(-1j * duration * energies[:, None])) @ modes.conj().mT).real
        x_to_x = np.linalg.det(R[:, : p - 1, : p - 1])
        x_to_y = -np.linalg.det(R[:, [*range(p - 2), p - 1], : p - 1])
        z = R[..., p - 2], R[..., p - 1]
        values.append(
            [x_to_y, pair_trace(*z, p - 1, p + 1), x_to_x, pair_trace(*z, p, p + 1), pair_trace(*z, p - 1, p)]
        )
    return np.array(values).swapaxes(0, 1)


@dataclass(frozen=True, kw_only=True)
class Ensemble(Study):
    """`h` and `J` are the means of the pair, and Σ its covariance."""

    sites: int = 200
    degree: int = 2
    h: float = 0.8
    J: float = 0.2
    Sigma_hh: float = 0.6
    Sigma_hJ: float = 0.3
    Sigma_JJ: float = 0.7

    min_sites = 4
    order = 2
    shots = tuple(10.0**power for power in range(2, 11))
    sizes = tuple(range(20, 201, 20))
    low_bias = MappingProxyType({"max_duration": 0.3, "degree": 5})
    low_bias_shots = tuple(10.0**power for power in range(4, 13))

    def _check_model(self) -> None:
        for name, variance in (("Sigma_hh", self.Sigma_hh), ("Sigma_JJ", self.Sigma_JJ)):
            if variance < 0:
                raise InputError(f"{variance:g} is no variance. Give 0 or more.", name)
        if abs(self.Sigma_hJ) > (most := math.sqrt(self.Sigma_hh * self.Sigma_JJ)) * (1 + 1e-12):
            remedy = f"Keep its size within √(Σ_hh Σ_JJ) = {most:.6g}."
            raise InputError(f"{self.Sigma_hJ:g} would be a correlation beyond ±1. {remedy}", "Sigma_hJ")

    @property
    def rate(self) -> float:
        return abs(self.h) + abs(self.J) + 3 * (math.sqrt(self.Sigma_hh) + math.sqrt(self.Sigma_JJ))

    @property
    def truth(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("h", "J", "Sigma_hh", "Sigma_hJ", "Sigma_JJ")}

    @property
    def enough_sites(self) -> int:
        """Sites beyond these, around the middle one, change no trace by 1e-11 within the window."""
        return 16 if self.rate * self.max_duration <= 3 else 24

    def traces(self) -> Floats:
        return averaged_traces(replace(self, sites=min(self.sites, self.enough_sites)))

    @staticmethod
    def invert(derivatives: Floats) -> dict[str, Floats]:
        field, bond, hh, hJ, JJ = derivatives
        h = -field[1] / 2
        J = bond[1] / 2
        covariances = {"Sigma_hh": -hh[2] / 4 - h**2, "Sigma_hJ": hJ[2] / 4 - h * J, "Sigma_JJ": -JJ[2] / 8 - J**2}
        return {"h": h, "J": J} | covariances


@lru_cache(maxsize=16)
def averaged_traces(study: Ensemble) -> Floats:
    """The traces of the whole chain, averaged over (h, J) on a grid along the principal axes of Σ."""
    variances, axes = np.linalg.eigh([[study.Sigma_hh, study.Sigma_hJ], [study.Sigma_hJ, study.Sigma_JJ]])
    axes = axes * np.sqrt(variances.clip(0))
    # A pair of Majorana operators turns at up to 4(|h| + |J|).
    nodes, weights = grid(4 * study.max_duration * np.abs(axes).sum(axis=0), 1e-13)
    h, J = axes @ nodes.T
    values = spin_traces(study.sites, study.h + h, study.J + J, study.durations) @ weights
    values.flags.writeable = False
    return values
