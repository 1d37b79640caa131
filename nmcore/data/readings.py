"""Other ways to read the same outcomes: with the qubits in reverse order, or with 0 and 1 swapped."""

from dataclasses import dataclass, replace

import numpy as np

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


def recall(counts: Counts, within: float = np.inf) -> float:
    """The mean product of the sign prepared and the sign found, where little has happened to a qubit in between.

    That is without a gate, pulses or drives, in the basis prepared, and at the shortest such duration. It is 0 if there
    is none `within`.
    """
    plan = counts.plan
    kept = (plan.prep_basis == plan.meas_basis) & (plan.gates == 0) & (plan.duration <= within)[:, None]
    kept &= ~plan.played_bytes.any(axis=1, keepdims=True)
    kept &= (plan.duration == plan.duration[kept.any(axis=1)].min(initial=np.inf))[:, None]
    early = kept.any(axis=1)
    agreed = total = 0.0
    for view in counts.views:
        view = view[early[view.row]]
        cells = np.ix_(view.row, np.array(view.sites))
        weight = view.count[:, None] * (kept[cells] & (view.outcome != UNREAD))
        agreed += (weight * (view.outcome == plan.prep_bits[cells])).sum()
        total += weight.sum()
    return 2 * agreed / total - 1 if total else 0.0
