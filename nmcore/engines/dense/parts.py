"""Which qubits must be evolved together, and the dynamics on those alone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

from scipy.cluster.hierarchy import DisjointSet

from nmcore.engines.block import Sites
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import Pauli

T = TypeVar("T")


class Parts:
    """A part is a set of qubits that interact. Classical noise may be common to several parts without joining them."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        joined = DisjointSet(range(dynamics.n_sites))
        for key, _, strings in self._entries():
            for sites in [_sites(strings)] if key == "dissipators" else (pauli.sites for pauli in strings):
                for site in sites[1:]:
                    joined.merge(sites[0], site)
        self.all: list[Sites] = sorted(tuple(sorted(part)) for part in joined.subsets())
        self.of = {site: part for part in self.all for site in part}

    def _entries(self) -> Iterator[tuple[str, int, list[Pauli]]]:
        """Each entry of the dynamics: its list, its place there and its strings."""
        dynamics = self._dynamics
        yield from (("hamiltonian", i, [pauli]) for i, (pauli, _) in enumerate(dynamics.hamiltonian))
        yield from (("dissipators", i, list(found.operator)) for i, found in enumerate(dynamics.dissipators))
        yield from (("correlations", i, [*found.a, *found.b]) for i, found in enumerate(dynamics.correlations))
        yield from (("fields", i, list(found.weights)) for i, found in enumerate(dynamics.fields))
        yield from (("switches", i, list(found.weights)) for i, found in enumerate(dynamics.switches))

    @cached_property
    def _entries_on(self) -> dict[int, set[tuple[str, int]]]:
        found: dict[int, set[tuple[str, int]]] = defaultdict(set)
        for key, index, strings in self._entries():
            for site in _sites(strings):
                found[site].add((key, index))
        return found

    def groups(self, sites: Sites) -> list[Sites]:
        """The parts that hold these sites, with those joined that share noise. Their outcomes are independent."""
        found: list[tuple[Sites, set[tuple[str, int]]]] = []
        for part in dict.fromkeys(self.of[site] for site in sites):
            entries = self._touching(part)
            for other in [other for other in found if other[1] & entries]:
                found.remove(other)
                part, entries = tuple(sorted(part + other[0])), entries | other[1]
            found.append((part, entries))
        return sorted(group for group, _ in found)

    def _touching(self, sites: Sites) -> set[tuple[str, int]]:
        return set().union(*(self._entries_on[site] for site in sites))

    def alone(self, group: Sites) -> Dynamics:
        """The dynamics of whole parts, numbered from 0, without readout."""
        whole, number = self._dynamics, {site: place for place, site in enumerate(group)}
        own: dict[str, list[Any]] = defaultdict(list)
        for key, index in sorted(self._touching(group)):
            own[key].append(getattr(whole, key)[index])

        def inside(table: Mapping[Pauli, T]) -> dict[Pauli, T]:
            return {
                pauli.relabel(number): entry for pauli, entry in table.items() if pauli and pauli.sites[0] in number
            }

        def by_site(table: Mapping[int, Weight]) -> dict[int, Weight]:
            return {place: table[site] for site, place in number.items() if table.get(site)}

        correlations = (found._replace(a=inside(found.a), b=inside(found.b)) for found in own["correlations"])
        return Dynamics(
            len(group),
            whole.unit,
            hamiltonian=[(pauli.relabel(number), weight) for pauli, weight in own["hamiltonian"]],
            fields=[found._replace(weights=inside(found.weights)) for found in own["fields"]],
            correlations=[found for found in correlations if found.a and found.b],
            switches=[found._replace(weights=inside(found.weights)) for found in own["switches"]],
            dissipators=[
                found._replace(operator={pauli.relabel(number): share for pauli, share in found.operator.items()})
                for found in own["dissipators"]
                if found.rate
            ],
            preparation=by_site(whole.preparation),
            pulse_error=by_site(whole.pulse_error),
            time_offset=whole.time_offset,
        )


def _sites(strings: Iterable[Pauli]) -> Sites:
    return tuple({site for pauli in strings for site in pauli.sites})
