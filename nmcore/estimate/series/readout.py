"""Readout errors, from circuits of duration 0 that measure a qubit in the basis it was prepared in."""

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import UNREAD, Counts


def measure_readout(counts: Counts) -> tuple[Floats, Floats]:
    """(P(1|0), P(0|1)) for each qubit, and their errors. Both are NaN for a qubit that has no usable circuits."""
    plan = counts.plan
    direct = (plan.duration == 0)[:, None] & (plan.prep_basis == plan.meas_basis) & (plan.gates == 0)
    tally = np.zeros((plan.n_sites, 2, 2))
    for view in counts.views:
        view = view[plan.duration[view.row] == 0]
        for site, outcome in zip(view.sites, view.outcome.T, strict=True):
            used = direct[view.row, site] & (outcome != UNREAD)
            np.add.at(tally[site], (plan.prep_bits[view.row[used], site], outcome[used]), view.count[used])
            direct[view.row, site] = False  # Another view of these circuits would show the same shots again.
    shots, wrong = tally.sum(axis=2), tally[:, [0, 1], [1, 0]]
    with np.errstate(invalid="ignore", divide="ignore"):
        chance, padded = wrong / shots, (wrong + 1) / (shots + 2)
        error = np.sqrt(padded * (1 - padded) / shots)
    # A qubit that is read little better than by a coin toss cannot be corrected.
    useless = ~(chance.sum(axis=1) < 0.8)
    chance[useless] = error[useless] = np.nan
    return chance, error
