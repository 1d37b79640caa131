"""Time traces B = Tr(P_measure · channel(P_prep)) / 2^N."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.circuits import Circuits, Played, Timeline, letter_codes, numbered
from nmcore.data.rows import Rows, check_addable, mask_of
from nmcore.data.sequence import Pulses
from nmcore.errors import InputError
from nmcore.model.pauli import Gates, Pauli
from nmcore.views import Tabular

_ARRAYS = ("duration", "value", "shots", "pulses", "drives")


class Trace(NamedTuple):
    gates: Gates
    prep: Pauli
    measure: Pauli


@dataclass(frozen=True, eq=False)
class Traces(Played, Tabular):
    """One row for each trace and duration. Runs add: `a + b`.

    `shots` is infinite for an exact value. In a trace plan `value` is NaN. `pulses` holds each row's further gates
    as a `Sequence`, and `drives` its waveforms as `Drives`. By default there are none.

    >>> traces = nm.read_table({"duration": [0.1, 0.2], "gates": "I", "prep": "X0", "measure": "Y0"}, 1)
    >>> len(traces + traces)
    4
    """

    trace: tuple[Trace, ...]
    duration: Floats
    value: Floats
    shots: Floats
    pulses: Pulses = None  # type: ignore[assignment]
    drives: Pulses = None  # type: ignore[assignment]
    sweeps = None  # Only counts can belong to sweeps.
    is_sweeps = False

    def __repr__(self) -> str:
        return f"<Traces: {len(set(self.trace)):,} traces in {len(self):,} rows>"

    def __add__(self, other: "Traces") -> "Traces":
        check_addable(self, other)
        columns = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in _ARRAYS)
        return Traces(self.trace + other.trace, *columns)

    def __getitem__(self, rows: Rows) -> "Traces":
        """Only these rows, in the order that they have."""
        rows = mask_of(rows, len(self))
        return Traces(tuple(compress(self.trace, rows)), *(getattr(self, name)[rows] for name in _ARRAYS))

    def circuits(self, n_sites: int) -> Circuits:
        """The rows as the engines read them, on a lattice of that size."""
        if n_sites not in self._circuits:
            gates, preps, measures = zip(*self.trace, strict=True)
            (start, starts) = numbered(preps)
            (reading, readings) = numbered(measures)
            timeline, played = numbered(zip(gates, self.pulses, self.drives, strict=True))
            timelines = [
                Timeline(n_sites, pulses.with_midpoint(_spelled(layer, n_sites)), drives)
                for layer, pulses, drives in played
            ]
            basis, measured = (letter_codes([_spelled(p, n_sites) for p in own], n_sites) for own in (starts, readings))
            self._circuits[n_sites] = Circuits(
                self.duration, start, basis, 0 * basis, timeline, timelines, reading, measured, are_traces=True
            )
        return self._circuits[n_sites]

    @cached_property
    def _circuits(self) -> dict[int, Circuits]:
        return {}

    def check_fits(self, n_sites: int) -> None:
        for word in set().union(*self.trace):
            word.check_fits(n_sites)
        if other := {len(pulses.layers[0][1]) for pulses in self.pulses if pulses} - {n_sites}:
            raise InputError(
                f"the pulses act on {other.pop()} qubits, where {n_sites} are expected. "
                "Use the model and data that belong together."
            )


def _spelled(word: Pauli | Gates, n_sites: int) -> str:
    letters = ["I"] * n_sites
    for site, letter in word.factors:
        letters[site] = letter
    return "".join(letters)
