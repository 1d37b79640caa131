"""Readout error: each qubit is misread on its own."""

from dataclasses import dataclass

import numpy as np

from nmcore.grouping import grouped
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Chances, Checked, Key
from nmcore.sources.source import (
    DeviceFields,
    EveryQubit,
    Frame,
    Parameters,
    Structure,
    Unknown,
    Values,
    Weights,
    of_qubit,
)

READOUT = ("one_given_zero", "zero_given_one")


@dataclass(frozen=True)
class Readout(Checked):
    """The chances of misreading a qubit: one number for all qubits, or one for each.

    Args:
        one_given_zero: P(1|0).
        zero_given_one: P(0|1).

    >>> nm.Readout([0.01, 0.02], 0.03).errors(1)
    (0.02, 0.03)
    """

    one_given_zero: Chances = 0.0
    zero_given_one: Chances = 0.0

    def errors(self, qubit: int) -> tuple[float, float]:
        """(P(1|0), P(0|1)) of one qubit."""
        return of_qubit(self.one_given_zero, qubit), of_qubit(self.zero_given_one, qubit)


class ReadoutErrors(EveryQubit):
    learn_keys = (Key("readout", bool, False),)
    device_keys = (Key("readout", Readout, Readout()),)
    reports = (Kind(READOUT[0], "P(1|0)[{q.qubit}]", 0), Kind(READOUT[1], "P(0|1)[{q.qubit}]", 0))
    kind = "readout"
    noun = "readout error"

    def unknowns(self, frame: Frame) -> list[Unknown]:
        return self.one_each(frame, start=0.01, low=0, high=0.45)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        dynamics.readout |= grouped((key.qubit, weight) for key, weight in weights.items())

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        chances = [[values.get(Quantity(kind, qubit=q), 0) for q in range(structure.n_sites)] for kind in READOUT]
        return {"readout": Readout(*np.clip(chances, 0, 1))} if structure.readout else {}

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        for qubit in range(dynamics.n_sites):
            if any(errors := device.readout.errors(qubit)):
                dynamics.readout[qubit] = list(map(Weight, errors))

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        return of_qubit(getattr(device.readout, quantity.kind), quantity.qubit)
