"""Other ways to read the same outcomes: with the qubits in reverse order, or with 0 and 1 swapped."""

from dataclasses import dataclass, replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import UNREAD, Counts


@dataclass(frozen=True)
class Reading:
    mirrored: bool = False
    inverted: bool = False

    def of(self, counts: Counts) -> Counts:
        bit = np.array([1, 0, UNREAD] if self.inverted else [0, 1, UNREAD], np.uint8)
        step = -1 if self.mirrored else 1
        return replace(
            counts, views=tuple(replace(view, outcome=bit[view.outcome[:, ::step]]) for view in counts.views)
        )


def read_back(counts: Counts, within: float) -> Floats:
    """The shots of each (qubit, bit prepared, bit read), where little has happened to a qubit in between.

    That is without a gate, pulses or drives, in the basis prepared, and at the shortest such duration `within`.
    """
    plan = counts.plan
    direct = (plan.prep_basis == plan.meas_basis) & (plan.gates == 0)
    rows = direct.any(axis=1) & ~plan.played_bytes.any(axis=1)
    rows &= plan.duration == plan.duration[rows].min(initial=within)
    early = counts[rows]
    bits = plan.prep_bits[rows]
    read = [early.marginal((site,)) for site in range(plan.n_sites)]
    return np.einsum("cq,pcq,qrc->qpr", direct[rows], [1 - bits, bits], read)


def recall(counts: Counts, within: float = np.inf) -> float:
    """The mean product of the sign prepared and the sign read, among the shots of `read_back`. It is 0 without any."""
    shots = read_back(counts, within).sum(axis=0)
    return 2 * shots.trace() / shots.sum() - 1 if shots.any() else 0.0
