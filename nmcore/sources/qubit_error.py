"""Errors of preparation and of pulses: one small probability for each qubit."""

from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Chances, Key
from nmcore.sources.readout import READOUT
from nmcore.sources.source import (
    DeviceFields,
    Entry,
    EveryQubit,
    Fitted,
    Frame,
    Parameters,
    Structure,
    Unknown,
    Values,
    Weights,
    of_qubit,
)

_LEAST_PREPARATION_ERROR = 0.001  # what a good active reset leaves
_PLAUSIBLE_PULSE_ERROR = 0.005  # several times that of a calibrated transmon


class _QubitError(EveryQubit):
    """Its `kind` is also the name of its quantity, and of its field in a structure, a device and the dynamics."""

    def unknowns(self, frame: Frame) -> list[Unknown]:
        return self.one_each(frame, low=0, high=0.45, scale=0.1, nominal_noise=0.01)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        getattr(dynamics, self.kind).update((key.qubit, weight) for key, weight in weights.items())

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        chances = tuple(values.get(Quantity(self.kind, qubit=q), 0.0) for q in range(structure.n_sites))
        return {self.kind: chances} if any(chances) else {}

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        chances = (of_qubit(getattr(device, self.kind), qubit) for qubit in range(dynamics.n_sites))
        getattr(dynamics, self.kind).update((qubit, Weight(chance)) for qubit, chance in enumerate(chances) if chance)

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        return of_qubit(getattr(device, self.kind), quantity.qubit)


class Preparation(_QubitError):
    """The chance that a qubit starts in the state opposite to the one asked for."""

    kind = "preparation"
    noun = "preparation error"
    learn_keys = (Key(kind, bool, False),)
    device_keys = (Key(kind, Chances, 0.0),)
    reports = (Kind(kind, "preparation error[{q.qubit}]", 0),)

    def candidates(self, structure: Structure) -> list[Entry]:
        """Readout error looks just like it and is far commoner, so that is proposed first."""
        return super().candidates(structure) if structure.readout else []

    def plausible_size(self, key: Quantity, frame: Frame, fitted: Fitted) -> float:
        """It passes for both readout errors, so it may be as large as the smaller one."""
        smaller = min(fitted(Quantity(kind, qubit=key.qubit)) for kind in READOUT)
        return max(_LEAST_PREPARATION_ERROR, smaller)


class PulseError(_QubitError):
    """The share by which each gate but I shrinks its qubit's Bloch vector."""

    kind = "pulse_error"
    noun = "pulse error"
    learn_keys = (Key(kind, bool, False),)
    device_keys = (Key(kind, Chances, 0.0),)
    reports = (Kind(kind, "pulse error[{q.qubit}]", 0),)

    def plausible_size(self, key: Quantity, frame: Frame, fitted: Fitted) -> float:
        return _PLAUSIBLE_PULSE_ERROR
