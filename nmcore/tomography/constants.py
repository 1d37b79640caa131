"""The paper's structure constants, and its bound on the rounds."""

from collections import Counter
from dataclasses import dataclass

from nmcore.grouping import grouped
from nmcore.model.structure import Structure
from nmcore.tomography.regions import Conflicts


@dataclass(frozen=True)
class Constants:
    """`k` is the largest weight of a string, and `d` (𝔡) the most other strings that one overlaps.

    `d0` (𝔡₀) is the most conflicts of one pair, and `s` the most kernels or covariances of one coupling.
    """

    k: int
    d: int
    d0: int
    s: int

    @property
    def rounds_bound(self) -> int:
        """The paper's bound on the colours of the kernels' regions, for one choice of gates."""
        return (self.d0 + 2) * (self.s + self.d) * self.d**2 + 1


def structure_constants(structure: Structure) -> Constants:
    pairs = structure.noise_pairs
    partners = Counter(pauli for pair in pairs for pauli in set(pair))
    # A string that is both a term and a coupling occurs twice in H(t).
    strings = [*structure.terms, *partners]
    on_site = grouped((site, index) for index, pauli in enumerate(strings) for site in pauli.sites)
    conflicts = Conflicts(pairs)
    return Constants(
        k=max(map(len, strings), default=0),
        d=max((len({index for site in pauli.sites for index in on_site[site]}) - 1 for pauli in strings), default=0),
        d0=max((len(conflicts.of(a, b)) for a, b in pairs), default=0),
        s=max(partners.values(), default=0),
    )
