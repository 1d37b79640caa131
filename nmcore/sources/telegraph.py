"""Two-valued noise, such as charge parity or a switching defect."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nmcore.model.dynamics import Dynamics, Switch, Weight
from nmcore.model.given import settle
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.source import Frame, Source, Unknown, sites_of, spelled_out

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure


@dataclass(frozen=True)
class Telegraph:
    """It adds ±Σ weight × string to H. The sign starts at random, and flips at `rate`."""

    weights: Mapping[Pauli, float]
    rate: float = 0.0

    def __post_init__(self) -> None:
        settle(self)


def _members(structure: "Structure") -> Iterator[tuple[list[Quantity], Quantity]]:
    """The weights and the rate of each telegraph. The rate is filed under the first string."""
    for index, strings in enumerate(structure.telegraphs):
        weights = [Quantity("telegraph", pauli, index=index) for pauli in strings]
        yield weights, Quantity("telegraph_rate", strings[0], index=index)


class Telegraphs(Source):
    kinds = (
        Kind("telegraph", "telegraph {q.index} weight[{q.a}]", 1, ("index", "a"), radians=1),
        Kind("telegraph_rate", "telegraph {q.index} rate[{q.a}]", 1, ("index", "a")),
    )

    def quantities(self, structure: "Structure") -> Iterator[Quantity]:
        return (quantity for weights, rate in _members(structure) for quantity in (*weights, rate))

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        for weights, rate in _members(frame.structure):
            sites = sites_of(key.a for key in weights)
            # The signals are even in the weights, so a start at 0 would never move.
            start = 0.5 / frame.longest**0.5 / (2 + rate.index % 3)
            yield from (Unknown(key, sites, 1, start, 0.3, start_spread=start, nominal_noise=2) for key in weights)
            yield Unknown(rate, sites, 1, 0.1 / frame.longest, 0.05, 0, 2 / frame.finest, nominal_noise=0.5)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        for keys, rate in _members(frame.structure):
            dynamics.switches.append(Switch(spelled_out((key.a, weights[key]) for key in keys), weights[rate]))

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        for telegraph in device.telegraphs:
            weights = spelled_out((term, Weight(w)) for term, w in telegraph.weights.items())
            dynamics.switches.append(Switch(weights, Weight(telegraph.rate)))

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        """From the device's telegraph of that number if it moves the string, or else from the first that does."""
        ordered = (*device.telegraphs[quantity.index : quantity.index + 1], *device.telegraphs)
        if (found := next((telegraph for telegraph in ordered if quantity.a in telegraph.weights), None)) is None:
            return 0.0
        sign = -1 if next(iter(found.weights.values())) < 0 else 1
        return found.rate if quantity.kind == "telegraph_rate" else sign * found.weights[quantity.a]

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        found = (
            Telegraph({key.a: values[key] for key in weights if key in values}, values.get(rate, 0.0))
            for weights, rate in _members(structure)
        )
        return {"telegraphs": tuple(telegraph for telegraph in found if telegraph.weights)}

    def gauges(self, frame: Frame) -> Iterator[list[Hashable]]:
        return (list(weights) for weights, _ in _members(frame.structure))
