"""A laboratory's routine experiment on one qubit, and the table that says which circuits belong to it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Ints
from nmcore.data.sequence import TRAINS

EXPERIMENT = re.compile(rf"t1|ramsey|echo|(?:{'|'.join(TRAINS)})[1-9][0-9]{{0,8}}")

# The role of a point: a delay of the curve, or a calibration point of 0 or of 1.
DELAY, CAL0, CAL1 = -1, 0, 1


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the circuits of one sweep share. Its `errors` come from shots, were given, or are read off its scatter.

    Its delays are in `unit`, or else in the model's. If it is `inverted`, it is held as 1 − p1. It was read
    from the file `source`.
    """

    experiment: str
    qubit: int
    errors: Literal["shots", "given", "scatter"]
    unit: str | None = None
    inverted: bool = False
    source: str = ""

    def __str__(self) -> str:
        return f"{self.experiment} of qubit {self.qubit}"

    @property
    def is_averaged(self) -> bool:
        """Whether it is a signal with an offset and a scale of its own, and not a count of outcomes."""
        return self.errors != "shots"


# A record for each circuit: its `Sweep` or None, its role, and the signal with its error, which are NaN unless the
# sweep is averaged. Data without sweeps has no such table.
Sweeps = NDArray[Any] | None
_RECORD = np.dtype([("sweep", object), ("role", int), ("signal", float), ("error", float)])


def sweep_records(n_rows: int, sweep: Sweep | None = None) -> NDArray[Any]:
    """Records of `n_rows` delays that hold no signal."""
    return np.array([(sweep, DELAY, np.nan, np.nan)], _RECORD).repeat(n_rows)


def each_sweep(sweeps: Sweeps) -> Iterator[tuple[Sweep, Ints]]:
    """Each sweep of the table with its rows, in order of appearance."""
    rows = defaultdict(list)
    for row, sweep in enumerate([] if sweeps is None else sweeps["sweep"]):
        rows[sweep].append(row)
    return ((sweep, np.array(own)) for sweep, own in rows.items() if sweep)
