"""A laboratory's routine experiment on one qubit, and how its averaged signal is held as counts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.sequence import TRAINS

EXPERIMENT = re.compile(rf"t1|ramsey|echo|(?:{'|'.join(TRAINS)})[1-9][0-9]{{0,8}}")

# A signal y ± σ is held as 1 / (2 SQUEEZE σ)² shots that gave 1 with the chance ½ + SQUEEZE (y − ½). So near ½ the
# binomial variance is constant to 1%, which makes the likelihood of those counts the Gaussian one of the signal.
SQUEEZE = 0.1


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the circuits of one sweep share. Its `errors` come from shots, were given, or are read off its scatter.

    Its delays are in `unit`, or else in the model's. If it is `inverted`, its counts hold 1 − p1.
    """

    experiment: str
    qubit: int
    errors: Literal["shots", "given", "scatter"]
    unit: str | None = None
    inverted: bool = False

    def __str__(self) -> str:
        return f"{self.experiment} of qubit {self.qubit}"

    @property
    def is_averaged(self) -> bool:
        """Whether it is a signal with an offset and a scale of its own, and not a count of outcomes."""
        return self.errors != "shots"


# A table's column: for each circuit its `Sweep`, or None. A table without sweeps has no such column.
Sweeps = NDArray[Any] | None


def each_sweep(sweeps: Sweeps) -> Iterator[tuple[Sweep, Ints]]:
    """Each sweep of a column with its rows, in order of appearance."""
    rows: dict[Sweep, list[int]] = {}
    for row, sweep in enumerate([] if sweeps is None else sweeps.tolist()):
        if sweep is not None:
            rows.setdefault(sweep, []).append(row)
    return ((sweep, np.array(own)) for sweep, own in rows.items())


def averaged(sweeps: Sweeps, n_rows: int) -> Mask:
    """Which rows hold an averaged signal."""
    found = np.zeros(n_rows, bool)
    for sweep, rows in each_sweep(sweeps):
        found[rows] = sweep.is_averaged
    return found


def as_counts(signal: Floats, error: Floats) -> Floats:
    """The zeros and the ones (2, delays) that stand for an averaged signal."""
    chance = 0.5 + SQUEEZE * (signal - 0.5)
    return np.array([1 - chance, chance]) / (2 * SQUEEZE * error) ** 2


def as_signal(counts: Floats) -> tuple[Floats, Floats]:
    """The signal and its error, back from such counts."""
    shots = counts.sum(axis=0)
    return 0.5 + (counts[1] / shots - 0.5) / SQUEEZE, 1 / (2 * SQUEEZE * np.sqrt(shots))
