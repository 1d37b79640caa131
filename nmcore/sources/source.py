"""What every kind of term, noise or imperfection must say about itself."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Kind, Quantity

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure


class Unknown(NamedTuple):
    """One real parameter of a fit. Its numbers are in (the fit's unit of time)^−`power`, unless said otherwise."""

    # A quantity, or a frozen dataclass of its source's own.
    key: Hashable
    # The qubits on which it acts: none if it is of the whole device.
    sites: tuple[int, ...]
    power: int
    start: float = 0.0
    # An engine that prunes states treats the value as at least this share of `scale`, so as to keep the gradient at 0.
    floor: float = 0.1
    low: float = -np.inf
    high: float = np.inf
    # The width of a weak Gaussian pull towards `centre`.
    prior: float = np.inf
    centre: float = 0.0
    # The change that has an effect of order 1 in unit time.
    scale: float = 1.0
    # The standard deviation by which a random start differs from `start`.
    start_spread: float = 0.0
    # Plans are judged at a nominal device. There the value is `nominal_coupling` times the size of the couplings, plus
    # `nominal_noise` times the value that has an effect of order 1 within the longest duration.
    nominal_coupling: float = 0.0
    nominal_noise: float = 0.03


@dataclass(frozen=True, eq=False)
class Frame:
    """A structure as one fit sees it. Time is counted in a `unit` that comes from the data.

    The data lasts up to `longest`, and resolves times down to `finest`, both in that unit. Kernels that no mode covers
    are Taylor series, with `spare_orders` beyond those reported, and about `kernel_size` at 0. `priors` are widths
    that a first fit has suggested. `extras` are the keys of unknowns that a structure has no way to list.
    """

    structure: "Structure"
    unit: float
    longest: float = 1.0
    finest: float = 0.1
    spare_orders: int = 2
    kernel_size: float = 0.4
    priors: Mapping[Any, float] = field(default_factory=dict)
    extras: tuple[Hashable, ...] = ()


class Source:
    """One kind of term, noise or imperfection. A subclass is registered in `nmcore.sources.SOURCES`."""

    kinds: ClassVar[tuple[Kind, ...]] = ()

    @property
    def key(self) -> str:
        """What messages call it: the name of its class, as a model file would spell it."""
        return re.sub("(?<=.)(?=[A-Z])", "_", type(self).__name__).lower()

    def quantities(self, structure: "Structure") -> Iterable[Quantity]:
        """What a fit of the structure reports of it."""
        return ()

    def unknowns(self, frame: Frame) -> Iterable[Unknown]:
        raise NotImplementedError

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        """Add itself to the dynamics of a fit. `weights` has the slot of each of its own unknowns."""
        raise NotImplementedError

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        """Add what the device has of it."""

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        """What a perfect fit would report for one of its quantities."""
        raise NotImplementedError

    def at_device(self, frame: Frame, device: "Parameters") -> Mapping[Any, float]:
        """Its unknowns at a device, in the device's unit of time. One that is left out keeps its start."""
        return {u.key: self.truth(device, u.key) for u in self.unknowns(frame) if isinstance(u.key, Quantity)}

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        """Fields of `Parameters` for the `values` of its quantities. Tuples of several sources are joined."""
        return {}

    def gauges(self, frame: Frame) -> Iterable[list[Hashable]]:
        """Groups of unknowns whose common sign means nothing. The first of each is reported as positive."""
        return ()


def sites_of(strings: Iterable[Pauli]) -> tuple[int, ...]:
    return tuple(sorted({site for pauli in strings for site in pauli.sites}))


def spelled_out(weights: Iterable[tuple[Pauli, Weight]]) -> dict[Pauli, Weight]:
    """Weights on terms as weights on their strings. Two that meet on one string must share a slot."""
    found: dict[Pauli, Weight] = {}
    for term, weight in weights:
        for pauli, share in term.strings.items():
            found[pauli] = Weight(found.get(pauli, Weight(0)).factor + share * weight.factor, weight.slot)
    return found


def of_qubit(value: float | tuple[float, ...], qubit: int) -> float:
    """A device gives one number for all qubits, or one for each."""
    return value[qubit] if isinstance(value, tuple) else value
