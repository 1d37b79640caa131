"""Time traces B = Tr(P_measure · channel(P_prep)) / 2^N."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.model.pauli import Gates, Pauli


class Trace(NamedTuple):
    gates: Gates
    prep: Pauli
    measure: Pauli


@dataclass(frozen=True, eq=False)
class Traces:
    """One row for each trace and duration. Runs add: `a + b`.

    `shots` is infinite for an exact value. In a trace plan `value` is NaN.
    """

    trace: tuple[Trace, ...]
    duration: Floats
    value: Floats
    shots: Floats

    def __len__(self) -> int:
        return len(self.trace)

    def __repr__(self) -> str:
        return f"<Traces: {len(set(self.trace)):,} traces in {len(self):,} rows>"

    def __add__(self, other: "Traces") -> "Traces":
        columns = (
            np.concatenate([getattr(self, name), getattr(other, name)]) for name in ("duration", "value", "shots")
        )
        return Traces(self.trace + other.trace, *columns)

    def __getitem__(self, rows: Mask) -> "Traces":
        """Only the rows that the mask picks."""
        return Traces(tuple(compress(self.trace, rows)), self.duration[rows], self.value[rows], self.shots[rows])

    def check_fits(self, n_sites: int) -> None:
        for trace in set(self.trace):
            for word in trace:
                word.check_fits(n_sites)
