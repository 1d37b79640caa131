"""What the user chooses for a fit, and the part of the data that this leaves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nmcore.data.counts import UNREAD, Counts
from nmcore.data.signals import Data
from nmcore.errors import InputError
from nmcore.estimate.methods import METHODS, Likelihood, Method


@dataclass(frozen=True)
class Choices:
    """`durations` and `qubits` are left out. With `newest`, so are all files but the last."""

    method: str = Likelihood.name
    max_duration: float | None = None
    durations: frozenset[float] = frozenset()
    qubits: frozenset[int] = frozenset()
    newest: bool = False

    def estimator(self, *, quick: bool = False) -> Method:
        """A `quick` one leaves out the comparison of kinds of noise and the search for missing terms."""
        extra = {"diagnose": False} if quick and self.method == Likelihood.name else {}
        return METHODS[self.method](max_duration=self.max_duration, **extra)

    def record(self) -> dict[str, Any]:
        """What a saved result says of these choices, beyond the method's own settings."""
        return {"durations_left_out": sorted(self.durations), "qubits_left_out": sorted(self.qubits)}

    def kept(self, data: Data) -> Data:
        if self.durations:
            data = data[~np.isin(data.duration, list(self.durations))]
        if self.qubits:
            data = _unread(data, self.qubits)
        if not len(data.duration):
            raise InputError("all of the data is left out. Put a duration or a qubit back.")
        return data


def _unread(data: Data, qubits: frozenset[int]) -> Data:
    """The qubits stay in the model, since they still act on their neighbours. Only their outcomes go."""
    if not isinstance(data, Counts):
        return data[np.array([qubits.isdisjoint(trace.measure.sites) for trace in data.trace], bool)]
    views = (
        replace(view, outcome=np.where(np.isin(view.sites, list(qubits)), np.uint8(UNREAD), view.outcome))
        for view in data.views
    )
    return Counts(data.plan, tuple(views))
