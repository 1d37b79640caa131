"""Static Gaussian noise: the λ of each shot are drawn anew, with covariance Σ."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nmcore.arrays import Floats
from nmcore.model.dynamics import Correlation, Dynamics, Field, Weight
from nmcore.model.pauli import Pauli, unordered
from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.source import Frame, Source, Unknown, sites_of, spelled_out

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure


class Covariances(Source):
    kinds = (Kind("covariance", "Σ[{q.a}, {q.b}]", 2, ("a", "b"), radians=2),)

    def quantities(self, structure: "Structure") -> Iterator[Quantity]:
        return (Quantity("covariance", a, b) for a, b in structure.covariance_pairs)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        structure = frame.structure
        listed = (pair for pair in structure.covariance_pairs if unordered(pair) not in structure.hidden_covariances)
        for a, b in dict.fromkeys(unordered((structure.leader(a), structure.leader(b))) for a, b in listed):
            sites = sites_of([*structure.members(a), *structure.members(b)])
            low, faint = (0, 0.3) if a == b else (-np.inf, 0.05)
            yield Unknown(Quantity("covariance", a, b), sites, 2, floor=0.03, low=low, nominal_noise=faint)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        operator = frame.structure.operator
        dynamics.correlations += [Correlation(operator(key.a), operator(key.b), w) for key, w in weights.items()]

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        for weights in device.fluctuations:
            dynamics.fields.append(Field(spelled_out((term, Weight(w)) for term, w in weights.items())))

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        return device.covariance(quantity.a, quantity.b)

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        sigma = CovarianceMatrix.of(values)
        rows = (zip(sigma.terms, row, strict=True) for row in sigma.factors.tolist())
        return {"fluctuations": tuple({term: w for term, w in row if w} for row in rows)}


@dataclass(frozen=True, eq=False)
class CovarianceMatrix:
    """Σ over `terms`. `raw` is as estimated: 0 for a pair that is not listed, and NaN for one that is unknown.

    `factors` (rank, terms) gives the positive semidefinite matrix that is nearest in the Frobenius norm.
    """

    terms: tuple[Pauli, ...]
    raw: Floats
    factors: Floats

    @classmethod
    def of(cls, values: Mapping[Quantity, float | None]) -> "CovarianceMatrix":
        terms = tuple(dict.fromkeys(term for quantity in values for term in (quantity.a, quantity.b)))
        place = {term: index for index, term in enumerate(terms)}
        raw = np.zeros((len(terms), len(terms)))
        for quantity, value in values.items():
            i, j = place[quantity.a], place[quantity.b]
            raw[i, j] = raw[j, i] = np.nan if value is None else value
        sizes, vectors = np.linalg.eigh(np.nan_to_num(raw))
        kept = np.flatnonzero(sizes > 1e-12 * sizes.max(initial=0))[::-1]
        return cls(terms, raw, (vectors[:, kept] * np.sqrt(sizes[kept])).T)

    @property
    def nearest(self) -> Floats:
        return self.factors.T @ self.factors
