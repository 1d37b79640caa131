"""What the user chooses for a fit, and the part of the data that this leaves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nmcore.data.counts import UNREAD, Counts
from nmcore.data.dataset import Dataset
from nmcore.data.digest import digest
from nmcore.data.signals import Data
from nmcore.errors import InputError
from nmcore.methods import Likelihood
from nmcore.model.parameters import Model
from nmcore.model.schema import Document


@dataclass(frozen=True)
class Choices:
    """`durations` and `qubits` are left out. With `newest`, the page fits only the last of its files."""

    method: Any = Likelihood()
    durations: frozenset[float] = frozenset()
    qubits: frozenset[int] = frozenset()
    newest: bool = False

    def origin(self, model: Model, dataset: Dataset) -> Document:
        """What a result records of its making: the model's name and qubits, these choices, and the data."""
        left_out = {"durations_left_out": sorted(self.durations), "qubits_left_out": sorted(self.qubits)}
        settings = vars(self.method) | {"bit_order": dataset.bit_order} | {k: v for k, v in left_out.items() if v}
        data = {"files": dataset.files, "sha256": digest(dataset.data)}
        qubits = tuple(model.structure.hardware.qubits or range(model.structure.n_sites))
        return {"model": model.name, "qubits": qubits, "settings": settings, "data": data}

    def used(self, data: Data) -> Data:
        """What is `kept` of the data within the method's window."""
        data = self.kept(data)
        return data[data.duration <= (self.method.max_duration or np.inf) * (1 + 1e-9)]

    def kept(self, data: Data) -> Data:
        if self.durations:
            data = data[~np.isin(data.duration, list(self.durations))]
        if self.qubits:
            data = _unread(data, self.qubits)
        if (self.durations or self.qubits) and not len(data.duration):
            raise InputError("all of the data is left out. Put a duration or a qubit back.")
        return data


def _unread(data: Data, qubits: frozenset[int]) -> Data:
    """The qubits stay in the model, since they still act on their neighbours. Only their outcomes go."""
    if not isinstance(data, Counts):
        return data[np.array([qubits.isdisjoint(trace.measure.sites) for trace in data.trace], bool)]
    if data.sweeps is not None:
        data = data[np.array([not sweep or sweep.qubit not in qubits for sweep in data.sweeps["sweep"]])]
    views = (
        replace(view, outcome=np.where(np.isin(view.sites, list(qubits)), np.uint8(UNREAD), view.outcome))
        for view in data.views
    )
    return replace(data, views=tuple(views))
