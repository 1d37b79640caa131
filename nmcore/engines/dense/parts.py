"""Which qubits must be evolved together, and the dynamics on those alone."""

from collections import defaultdict

from scipy.cluster.hierarchy import DisjointSet

from nmcore.engines.entries import dynamics_of, entries_of, mapped
from nmcore.model.dynamics import Dynamics
from nmcore.model.pauli import Pauli, Sites


class Parts:
    """A part is a set of qubits that interact or share a mode. Classical noise does not join the parts it is on."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._entries = entries_of(dynamics)
        self._entries_on: dict[int, set[int]] = defaultdict(set)
        joined = DisjointSet(range(dynamics.n_sites))
        for index, entry in enumerate(self._entries):
            for sites in (
                [entry.sites] if entry.name in ("dissipators", "baths") else (pauli.sites for pauli in entry.strings)
            ):
                for site in sites:
                    joined.merge(sites[0], site)
                    self._entries_on[site].add(index)
        self.of = {site: tuple(sorted(part)) for part in joined.subsets() for site in part}

    def groups(self, sites: Sites) -> list[Sites]:
        """The parts that hold these sites, with those joined that share noise. Their outcomes are independent."""
        groups: list[Sites] = []
        for part in dict.fromkeys(self.of[site] for site in sites):
            sharing = [group for group in groups if self._touching(group) & self._touching(part)]
            groups = [*(group for group in groups if group not in sharing), tuple(sorted(sum(sharing, part)))]
        return sorted(groups)

    def _touching(self, sites: Sites) -> set[int]:
        return set().union(*(self._entries_on[site] for site in sites))

    def alone(self, group: Sites) -> Dynamics:
        """The dynamics of whole parts, numbered from 0, without readout."""
        number = {site: place for place, site in enumerate(group)}

        def inside(pauli: Pauli) -> Pauli | None:
            return pauli.relabel(number) if number.keys() >= set(pauli.sites) else None

        entries = (self._entries[index] for index in sorted(self._touching(group)))
        items = ((entry.name, mapped(entry.item, inside)) for entry in entries)
        # A correlation with a qubit outside has lost one of its ends.
        return dynamics_of(((name, item) for name, item in items if {} not in item), len(group), self._dynamics)
