"""A fit's answer as a whole: the matrix Σ, and a device that can be simulated."""

from dataclasses import dataclass

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.fit import Fit
from nmcore.model.parameters import Parameters, Readout
from nmcore.model.pauli import Pauli
from nmcore.model.structure import Structure


@dataclass(frozen=True, eq=False)
class CovarianceMatrix:
    """Σ over `terms`. `raw` is as estimated: 0 for a pair that is not listed, and NaN for one that is unknown.

    `factors` (rank, terms) gives the positive semidefinite matrix that is nearest in the Frobenius norm.
    """

    terms: tuple[Pauli, ...]
    raw: Floats
    factors: Floats

    @property
    def nearest(self) -> Floats:
        return self.factors.T @ self.factors


def covariance_matrix(fit: Fit) -> CovarianceMatrix:
    found = [estimate for estimate in fit.estimates if estimate.quantity.kind == "covariance"]
    terms = tuple(dict.fromkeys(term for estimate in found for term in (estimate.quantity.a, estimate.quantity.b)))
    place = {term: index for index, term in enumerate(terms)}
    raw = np.zeros((len(terms), len(terms)))
    for estimate in found:
        i, j = place[estimate.quantity.a], place[estimate.quantity.b]
        raw[i, j] = raw[j, i] = np.nan if estimate.value is None else estimate.value
    sizes, vectors = np.linalg.eigh(np.nan_to_num(raw))
    kept = np.flatnonzero(sizes > 1e-12 * sizes.max(initial=0))[::-1]
    return CovarianceMatrix(terms, raw, (vectors[:, kept] * np.sqrt(sizes[kept])).T)


def learned_device(fit: Fit, structure: Structure) -> Parameters:
    """The nearest valid device. What is unknown is left out, and so are kernels for which the fit has no modes."""
    hamiltonian = dict(structure.known)
    jumps: list[dict[Pauli, complex]] = []
    chances = {kind: [0.0] * structure.n_sites for kind in ("one_given_zero", "zero_given_one")}
    for estimate in fit.estimates:
        quantity, value = estimate.quantity, estimate.value
        x, y, z = (Pauli.of({quantity.qubit: letter}) for letter in "XYZ")
        if value is None:
            continue
        if quantity.kind == "lambda":
            hamiltonian[quantity.a] = value
        elif quantity.kind == "relaxation" and value > 0:
            jumps.append({x: value**0.5 / 2, y: 1j * value**0.5 / 2})
        elif quantity.kind == "dephasing" and value > 0:
            jumps.append({z: (value / 2) ** 0.5})
        elif quantity.kind in chances:
            chances[quantity.kind][quantity.qubit] = min(max(value, 0.0), 1.0)
    sigma = covariance_matrix(fit)
    return Parameters(
        hamiltonian,
        tuple(estimate.mode for estimate in fit.modes),
        tuple({term: w for term, w in zip(sigma.terms, row, strict=True) if w} for row in sigma.factors.tolist()),
        tuple(jumps),
        Readout(*map(tuple, chances.values())) if structure.readout else Readout(),
    )
