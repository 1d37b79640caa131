"""Errors of preparation and of pulses: one small probability for each qubit."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.source import Frame, Source, Unknown, of_qubit

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure


class _QubitError(Source):
    """Its kind is also the name of its field in a structure, a device and the dynamics."""

    @property
    def name(self) -> str:
        return self.kinds[0].name

    def quantities(self, structure: "Structure") -> Iterator[Quantity]:
        return (Quantity(self.name, qubit=q) for q in range(structure.n_sites * getattr(structure, self.name)))

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        for key in self.quantities(frame.structure):
            yield Unknown(key, key.sites, 0, low=0, high=0.45, scale=0.1, nominal_noise=0.01)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        getattr(dynamics, self.name).update((key.qubit, weight) for key, weight in weights.items())

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        chances = (of_qubit(getattr(device, self.name), qubit) for qubit in range(dynamics.n_sites))
        getattr(dynamics, self.name).update((qubit, Weight(chance)) for qubit, chance in enumerate(chances) if chance)

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        return of_qubit(getattr(device, self.name), quantity.qubit)

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        chances = tuple(values.get(quantity, 0.0) for quantity in self.quantities(structure))
        return {self.name: chances} if any(chances) else {}


class Preparation(_QubitError):
    """The chance that a qubit starts in the state opposite to the one asked for."""

    kinds = (Kind("preparation", "preparation error[{q.qubit}]", 0),)


class PulseError(_QubitError):
    """The share by which each gate but I shrinks its qubit's Bloch vector."""

    kinds = (Kind("pulse_error", "pulse error[{q.qubit}]", 0),)
