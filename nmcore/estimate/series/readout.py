"""Readout errors, from circuits of duration 0 that measure a qubit in the basis it was prepared in."""

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import Counts
from nmcore.data.readings import read_back


def measure_readout(counts: Counts) -> tuple[Floats, Floats]:
    """(P(1|0), P(0|1)) for each qubit, and their errors. Both are NaN for a qubit that has no usable circuits."""
    tally = read_back(counts, within=0)
    shots = tally.sum(axis=2)
    wrong = tally[:, [0, 1], [1, 0]]
    with np.errstate(invalid="ignore", divide="ignore"):
        chance = wrong / shots
        padded = (wrong + 1) / (shots + 2)
        error = np.sqrt(padded * (1 - padded) / shots)
    # A qubit that is read little better than by a coin toss cannot be corrected.
    useless = ~(chance.sum(axis=1) < 0.8)
    chance[useless] = error[useless] = np.nan
    return chance, error
