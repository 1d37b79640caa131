"""Which qubits must be measured, and under which gate, to isolate each unknown."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Literal

from nmcore.errors import InputError
from nmcore.grouping import grouped
from nmcore.model.pauli import Gates, Pair, Pauli, Sites, unordered
from nmcore.model.structure import Structure
from nmcore.remedies import BY_LIKELIHOOD
from nmcore.sources.source import sites_of

MAX_REGION = 6
MAX_TRACE_WEIGHT = 10


@dataclass(frozen=True, slots=True)
class Region:
    """The qubits I_ab = S_ab ∪ Q_ab on which one unknown is measured, under the midpoint gate W = `gates`.

    `b` is None for a λ, and for the Markovian rates of the qubit under `a`. `extra` is Q_ab, and `conflicts` are the
    pairs that forced it. `case` is the paper's: 1 has no gate, 2 a Pauli gate, 3 the gate C. Case 0 needs no
    tomography, because one trace holds the unknown: so it is for a λ, and for most covariances between disjoint terms.
    """

    kind: Literal["lambda", "kernel", "covariance", "markovian"]
    a: Pauli
    b: Pauli | None
    case: int
    sites: Sites
    extra: Sites = ()
    gates: Gates = Gates()
    conflicts: tuple[Pair, ...] = ()
    round: int = 0

    @property
    def support(self) -> Sites:
        """S_ab."""
        return tuple(q for q in self.sites if q not in self.extra)

    @property
    def n_settings(self) -> int:
        """How many choices of bases it needs."""
        return 3 ** len(self.sites) if self.case else 1


class Conflicts:
    """The pairs that have noise, indexed by the product P_c P_d, which a conflicting pair must share."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self._by_product = grouped((c.times(d)[1], (c, d)) for c, d in pairs)
        self._by_factor = grouped(
            ((string, factor), pair)
            for string, alike in self._by_product.items()
            for pair in {*alike, *(pair[::-1] for pair in alike)}
            for factor in pair[0].factors
        )

    def of(self, a: Pauli, b: Pauli) -> dict[Pair, frozenset[int]]:
        """Each pair (a R, b R) with R ≠ I outside S_ab, and the support of its R."""
        inside = {*a.sites, *b.sites}
        rivals = {}
        for c, d in self._by_factor.get((a.times(b)[1], a.factors[0]), ()):
            if len(c) > len(a) and tuple(factor for factor in c.factors if factor[0] in inside) == a.factors:
                rivals[c, d] = frozenset(c.sites) - inside
        return dict(sorted(rivals.items()))

    def is_alone(self, a: Pauli, b: Pauli) -> bool:
        """Whether no other pair has the product P_a P_b."""
        return len(self._by_product[a.times(b)[1]]) == 1


def smallest_hitting_set(sets: Sequence[frozenset[int]], limit: int) -> Sites | None:
    """A smallest set of at most `limit` sites that meets each of `sets`, by breadth-first search."""
    hits: list[Sites] = [()]
    for _ in range(limit + 1):
        missed = [min((one for one in sets if one.isdisjoint(hit)), key=len, default=None) for hit in hits]
        if None in missed:
            return tuple(sorted(hits[missed.index(None)]))
        hits = [(*hit, site) for hit, one in zip(hits, missed, strict=True) for site in sorted(one or ())]
    return None


def unplaced_regions(structure: Structure) -> Iterator[Region]:
    """Every region that the structure needs, before rounds are given out."""
    for name in structure.named:
        raise InputError(
            f'"{name}" puts several strings under one λ, but the series and its regions read each Pauli string on its '
            "own, and cannot tie them together. Use the likelihood method, or list the strings one by one.",
            f"terms.{name}",
            BY_LIKELIHOOD,
        )
    for index, a in enumerate(structure.hamiltonian):
        if len(a) > MAX_TRACE_WEIGHT:
            raise InputError(
                f'"{a}" acts on {len(a)} qubits, and the limit is {MAX_TRACE_WEIGHT}. Use a shorter string.',
                f"learn.hamiltonian[{index}]",
            )
        if a not in structure.known:
            yield Region("lambda", a, None, 0, a.sites)
    if structure.markovian or structure.readout:
        yield from _rate_regions(structure)
    conflicts = Conflicts(structure.noise_pairs)
    for index, (a, b) in enumerate(structure.kernels):
        where = f"learn.kernels[{index}]"
        yield _tomography("kernel", (a, b), Gates(), conflicts, where)
        if structure.order and a != b:
            yield _tomography("kernel", (a, b), _pauli_gate(a, b), conflicts, where)
        elif structure.order:
            yield _best_case_three(a, conflicts, where)
    for index, (a, b) in enumerate(structure.covariance_pairs):
        sites = sites_of((a, b))
        if unordered((a, b)) in structure.confounded:
            continue
        if len(sites) == len(a) + len(b) <= MAX_TRACE_WEIGHT and conflicts.is_alone(a, b):
            yield Region("covariance", a, b, 0, sites)
        else:
            where = "learn.covariances" + ("" if structure.covariances == "all" else f"[{index}]")
            yield _tomography("covariance", (a, b), Gates(), conflicts, where)


def unlisted_terms(structure: Structure) -> list[Pauli]:
    """The strings that the Hamiltonian could lack: all on one qubit, or on two partners, that it does not list."""
    pairs = [(i, j) for i, near in enumerate(structure.partners) for j in sorted(near) if i < j]
    places = [*pairs, *zip(range(structure.n_sites))]
    listed = set(structure.terms)
    strings = (
        Pauli.of(zip(sites, word, strict=True)) for sites in places for word in product("XYZ", repeat=len(sites))
    )
    return [string for string in strings if string not in listed]


def check_regions(structure: Structure) -> list[Region]:
    """The regions that would show what the structure lacks: a term, a Markovian rate, or noise on a bond.

    That noise is looked for on each product of two noisy strings, since it would pass for noise on the two.
    """
    terms = unlisted_terms(structure)
    noisy = {a for a, b in structure.noise_pairs if a == b}
    bonds = (a for a in (*structure.terms, *terms) if len(a) == 2 and a not in noisy)
    return [
        *(Region("lambda", term, None, 0, term.sites) for term in terms),
        *(Region("covariance", a, a, 1, a.sites) for a in bonds if all(Pauli((one,)) in noisy for one in a.factors)),
        *(() if structure.markovian or structure.readout else _rate_regions(structure)),
    ]


def _rate_regions(structure: Structure) -> list[Region]:
    """For each qubit, the region of its Markovian rates and its readout errors."""
    return [Region("markovian", Pauli.of({q: "Z"}), None, 1, (q,)) for q in range(structure.n_sites)]


def _pauli_gate(a: Pauli, b: Pauli) -> Gates:
    """A one-qubit Pauli that anticommutes with P_a P_b."""
    site, letter = a.times(b)[1].factors[0]
    return Gates.of({site: "Z" if letter == "X" else "X"})


def _best_case_three(a: Pauli, conflicts: Conflicts, where: str) -> Region:
    """The smallest region for Im K_aa, of those with the gate C on one of the sites of P_a."""
    regions = []
    for site in a.sites:
        try:
            regions.append(_tomography("kernel", (a, a), Gates.of({site: "C"}), conflicts, where))
        except InputError:
            if site == a.sites[-1] and not regions:
                raise
    return min(regions, key=lambda region: len(region.sites))


def _tomography(
    kind: Literal["kernel", "covariance"], pair: Pair, gates: Gates, conflicts: Conflicts, where: str
) -> Region:
    """The region of a pair under these gates: its own sites, and the fewest others that resolve its conflicts."""
    a, b = pair
    case = 1 if not gates else 3 if a == b else 2
    rivals = conflicts.of(a, b)
    if case == 3:
        for c, d in combinations((a, gates.forward(a)[1], gates.backward(a)[1]), 2):
            rivals |= conflicts.of(c, d)
    support = sites_of(pair)
    extra = smallest_hitting_set(list(rivals.values()), MAX_REGION - len(support))
    if extra is None:
        size = max(len(support), MAX_REGION + 1)
        cause = f"with its {len(rivals)} conflicts it needs at least" if size > len(support) else "it spans"
        raise InputError(
            f"the region for ({a}, {b}) is too large to measure: {cause} {size} qubits, so about "
            f"10^{size * math.log10(6):.0f} circuits for each duration, and the limit is {MAX_REGION} qubits. "
            "Use shorter strings, or remove pairs that extend this one.",
            where,
        )
    return Region(kind, a, b, case, tuple(sorted(support + extra)), extra, gates, tuple(rivals))
