"""Classical Gaussian noise. Its static part draws the λ of each shot anew, with covariance Σ."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

import nmcore.palette as palette
from nmcore.arrays import Floats
from nmcore.model.dynamics import Correlation, Dynamics, Field, Weight
from nmcore.model.pauli import Pair, Pauli, unordered
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Checked, Key, NotNegative, Spelling
from nmcore.sources.source import (
    DeviceFields,
    DeviceTable,
    Entry,
    Frame,
    Listed,
    Look,
    Parameters,
    Source,
    Strings,
    Structure,
    Unknown,
    Values,
    Weights,
    sites_of,
    spelled_out,
)


@dataclass(frozen=True)
class Fluctuation(Checked):
    """Classical Gaussian noise with K_ab(τ) = w_a w_b e^{−decay |τ| / 2} cos(frequency τ).

    Args:
        weights: The w_a of each string or named term that it moves, in rad / time.
        decay: In 1 / time. With neither a decay nor a frequency the noise is static, and adds w wᵀ to Σ.
        frequency: In rad / time.

    >>> nm.Fluctuation({"Z0": 0.04}).is_static
    True
    """

    weights: Mapping[Pauli, float]
    decay: NotNegative = 0.0
    frequency: float = 0.0

    @property
    def is_static(self) -> bool:
        return not (self.decay or self.frequency)

    def kernel(self, a: Pauli, b: Pauli, time: ArrayLike = 0.0, *, order: int = 0) -> Floats:
        """The `order`-th derivative of K_ab at τ = `time` ≥ 0."""
        z = complex(-self.decay / 2, self.frequency)
        return self.weights.get(a, 0) * self.weights.get(b, 0) * (z**order * np.exp(z * np.asarray(time))).real


def _with_weights(value: Any) -> Any:
    """A bare table of weights stands for static noise."""
    is_bare = isinstance(value, Mapping) and value.keys().isdisjoint(("weights", "decay", "frequency"))
    return {"weights": value} if is_bare else value


class Covariances(Source):
    learn_keys = (Key("covariances", tuple[Pair, ...] | Literal["all"]),)
    device_keys = (Key("fluctuations", tuple[Annotated[Fluctuation, Spelling(_with_weights)], ...]),)
    reports = (Kind("covariance", "Σ[{q.a}, {q.b}]", 2, ("a", "b"), radians=2),)
    kind, noun, n_strings, is_noise = "covariance", "static noise Σ[{}]", 2, True
    look = Look("static Σ", palette.GREEN, "square")
    table = DeviceTable(
        "Fluctuations",
        "fluctuations",
        {"Weights w": "weights"},
        "Each row is one unit Gaussian per shot, which adds w to λ.",
        "Z0: 0.5, Z1: 0.3",
    )

    def entries(self, structure: Structure) -> list[Entry]:
        return [self.entry(*pair) for pair in structure.covariance_pairs]

    def add(self, listed: Listed, entry: Entry) -> None:
        _spell_out(listed)
        super().add(listed, entry)

    def drop(self, listed: Listed, entry: Entry) -> None:
        _spell_out(listed)
        super().drop(listed, entry)

    def candidates(self, structure: Structure) -> Iterator[Entry]:
        """A variance of each named term, each on single qubits, and each Z. A covariance of noisy neighbours."""
        z = {site: Pauli.of({site: "Z"}) for site in structure.learned_sites}
        terms = (term for term in structure.terms if len(term) == 1 or str(term) in structure.named)
        noisy = {a for a, b in structure.covariance_pairs if a == b}.union(structure.spectra)
        pairs = [(term, term) for term in dict.fromkeys(map(structure.leader, (*terms, *z.values())))]
        pairs += [(z[i], z[j]) for i, j in structure.lattice.bonds if {z.get(i), z.get(j)} <= noisy]
        taken = {unordered((structure.leader(a), structure.leader(b))) for a, b in structure.covariance_pairs}
        taken |= {*map(unordered, structure.free_kernels), *((a, a) for a in structure.spectra)}
        return (self.entry(*pair) for pair in pairs if pair not in taken)

    def quantities(self, structure: Structure) -> Iterator[Quantity]:
        return (Quantity("covariance", a, b) for a, b in structure.covariance_pairs)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        structure = frame.structure
        listed = (pair for pair in structure.covariance_pairs if unordered(pair) not in structure.hidden_covariances)
        for a, b in dict.fromkeys(unordered((structure.leader(a), structure.leader(b))) for a, b in listed):
            key = Quantity("covariance", a, b)
            sites = sites_of([*structure.members(a), *structure.members(b)])
            unknown = Unknown(key, sites, 2, floor=0.03, nominal_noise=0.05, entry=self.entry(a, b))
            yield unknown._replace(low=0, nominal_noise=0.3, string=a) if a == b else unknown

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        operator = frame.structure.operator
        dynamics.correlations += [Correlation(operator(key.a), operator(key.b), w) for key, w in weights.items()]

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        sigma = CovarianceMatrix.of(values)
        rows = (zip(sigma.terms, row, strict=True) for row in sigma.factors)
        return {"fluctuations": tuple(Fluctuation({term: w for term, w in row if w}) for row in rows)}

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        dynamics.fields += [
            Field(spelled_out(noise.weights.items()), Weight(noise.decay), Weight(noise.frequency))
            for noise in device.fluctuations
        ]

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        return device.covariance(quantity.a, quantity.b)

    def usual(self, strings: Strings, scale: float) -> Fluctuation:
        return Fluctuation(dict.fromkeys(strings, scale * (0.5 if len(set(strings)) == 1 else 0.25)))

    def entries_for(self, row: Fluctuation) -> list[Entry]:
        return [self.entry(*pair) for pair in combinations_with_replacement(sorted(row.weights), 2) if row.is_static]


def _spell_out(listed: Listed) -> None:
    if listed["covariances"] == "all":
        listed["covariances"] = list(combinations_with_replacement(listed["hamiltonian"], 2))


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
            i = place[quantity.a]
            j = place[quantity.b]
            raw[i, j] = raw[j, i] = value  # None becomes NaN.
        sizes, vectors = np.linalg.eigh(np.nan_to_num(raw))
        kept = np.flatnonzero(sizes > 1e-12 * sizes.max(initial=0))[::-1]
        return cls(terms, raw, (vectors[:, kept] * np.sqrt(sizes[kept])).T)

    @property
    def nearest(self) -> Floats:
        return self.factors.T @ self.factors
