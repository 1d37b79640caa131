"""Readout error: each qubit is misread on its own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.given import settle
from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.source import Frame, Source, Unknown, of_qubit

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure

READOUT = ("one_given_zero", "zero_given_one")


@dataclass(frozen=True)
class Readout:
    """The chances of misreading a qubit: one number for all qubits, or one for each."""

    one_given_zero: float | tuple[float, ...] = 0.0
    zero_given_one: float | tuple[float, ...] = 0.0

    def __post_init__(self) -> None:
        settle(self)

    def errors(self, qubit: int) -> tuple[float, float]:
        """(P(1|0), P(0|1)) of one qubit."""
        return of_qubit(self.one_given_zero, qubit), of_qubit(self.zero_given_one, qubit)


class ReadoutErrors(Source):
    kinds = (Kind(READOUT[0], "P(1|0)[{q.qubit}]", 0), Kind(READOUT[1], "P(0|1)[{q.qubit}]", 0))

    def quantities(self, structure: "Structure") -> Iterator[Quantity]:
        return (Quantity(kind, qubit=q) for kind in READOUT for q in range(structure.n_sites * structure.readout))

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        return (Unknown(key, key.sites, 0, start=0.01, low=0, high=0.45) for key in self.quantities(frame.structure))

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        for qubit in {key.qubit for key in weights}:
            first, second = (weights[Quantity(kind, qubit=qubit)] for kind in READOUT)
            dynamics.readout[qubit] = first, second

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        for qubit in range(dynamics.n_sites):
            if any(errors := device.readout.errors(qubit)):
                dynamics.readout[qubit] = Weight(errors[0]), Weight(errors[1])

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        return of_qubit(getattr(device.readout, quantity.kind), quantity.qubit)

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        qubits = range(structure.n_sites)
        chances = (tuple(min(max(values.get(Quantity(k, qubit=q), 0.0), 0.0), 1.0) for q in qubits) for k in READOUT)
        return {"readout": Readout(*chances)} if structure.readout else {}
