"""The Hamiltonian: H = Σ λ_a P_a."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.source import Frame, Source, Unknown, sites_of

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure


class Hamiltonian(Source):
    kinds = (Kind("lambda", "λ[{q.a}]", 1, ("a",), radians=1),)

    def quantities(self, structure: "Structure") -> Iterator[Quantity]:
        return (Quantity("lambda", term) for term in structure.hamiltonian if term not in structure.known)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        structure = frame.structure
        for term in dict.fromkeys(map(structure.leader, structure.hamiltonian)):
            if term not in structure.known:
                sites, typical = sites_of(structure.members(term)), 0.9 / len(term) ** 2
                yield Unknown(
                    Quantity("lambda", term),
                    sites,
                    1,
                    start=0.1,
                    start_spread=0.6,
                    nominal_coupling=typical,
                    nominal_noise=0,
                )

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        structure = frame.structure
        for term in structure.terms:
            leader = structure.leader(term)
            weight = weights.get(Quantity("lambda", leader)) or Weight(structure.known[leader] * frame.unit)
            dynamics.hamiltonian += [(pauli, weight.times(share)) for pauli, share in term.strings.items()]

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        for term, value in device.hamiltonian.items():
            dynamics.hamiltonian += [(pauli, Weight(value * share)) for pauli, share in term.strings.items()]

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        return device.hamiltonian.get(quantity.a, 0.0)

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        return {"hamiltonian": {**structure.known, **{quantity.a: value for quantity, value in values.items()}}}
