"""The entries of `Dynamics` one by one, whatever their kind, for work that moves them to other sites."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import Pauli

_LISTS = ("hamiltonian", "baths", "fields", "correlations", "switches", "dissipators")
_BY_SITE = ("preparation", "pulse_error")


class DynamicsEntry(NamedTuple):
    """One `item` of the list `name`, and all the `strings` and `weights` in it. A qubit's error has its Z as string."""

    name: str
    item: Any
    strings: list[Pauli]
    weights: list[Weight]

    @property
    def sites(self) -> list[int]:
        return sorted({site for pauli in self.strings for site in pauli.sites})


def mapped(item: Any, string: Callable[[Pauli], Pauli | None], weight: Callable[[Weight], Any] = Weight._make) -> Any:
    """The item with each string and each weight replaced, in a fixed order. A key that becomes None is dropped."""
    if isinstance(item, Weight):
        return weight(item)
    if isinstance(item, Mapping):
        pairs = (mapped(pair, string, weight) for pair in item.items())
        return {pauli: value for pauli, value in pairs if pauli is not None}
    if isinstance(item, tuple):
        return getattr(item, "_make", tuple)([mapped(part, string, weight) for part in item])
    return string(item) if isinstance(item, Pauli) else item


def entry_of(name: str, item: Any) -> DynamicsEntry:
    entry = DynamicsEntry(name, item, [], [])
    mapped(item, entry.strings.append, entry.weights.append)
    return entry


def entries_of(dynamics: Dynamics) -> list[DynamicsEntry]:
    """All that act on some qubit, with a weight that is not 0. Readout errors are not among them."""
    items = [(name, item) for name in _LISTS for item in getattr(dynamics, name)]
    items += [(name, (Pauli.of({q: "Z"}), w)) for name in _BY_SITE for q, w in getattr(dynamics, name).items()]
    return [entry for entry in (entry_of(*item) for item in items) if any(entry.weights) and any(entry.strings)]


def dynamics_of(items: Iterable[tuple[str, Any]], n_sites: int, like: Dynamics) -> Dynamics:
    """The dynamics that have these (name, item), and the unit and the time offset of others."""
    dynamics = Dynamics(n_sites, like.unit, time_offset=like.time_offset)
    for name, item in items:
        if name in _BY_SITE:
            getattr(dynamics, name)[item[0].sites[0]] = item[1]
        else:
            getattr(dynamics, name).append(item)
    return dynamics
