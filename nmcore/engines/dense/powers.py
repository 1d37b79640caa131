"""A small density matrix under constant drives, by repeated squaring of its propagator over one short step.

One set of powers serves every duration. Their number grows with the logarithm of the longest, however stiff G is.
A stack (vectors, rows, columns) holds a matrix, and then its derivative by the weight of each tangent's operator.
"""

import math
from itertools import product

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.data.counts import outcomes
from nmcore.engines.dense.loops import Motion, Sums, Tracks

_STEP, _TERMS = 0.25, 11  # R t of the short step, and the terms of its Taylor series, which then errs by rounding alone
_FLOP, _NUMBER, _PRODUCT = 4e-11, 4e-9, 2e-5  # seconds


def seconds(tracks: Tracks, size: int, n_nodes: float, n_vectors: int, angle: float) -> float:
    """For `run`, where R t is up to `angle`. It is infinite if there are gates, or drives that change."""
    n_waves = len(tracks.waveforms.first) - 1
    if tracks.layers.any() or len(tracks.waveforms.ends) > n_waves:
        return math.inf
    numbers = n_vectors * size * (size + len(tracks.cell_start) / n_waves)
    each = numbers * (_FLOP * size * (4 if n_vectors > 1 else 2) + _NUMBER) + _PRODUCT
    return n_waves * n_nodes * (_TERMS + math.log2(2 + angle / _STEP)) * each


def run(motion: Motion, tracks: Tracks, sums: Sums, initial: Floats, offset: float, out: Floats) -> None:
    """Add the parities to `out` (outputs, cells, subsets), as the inner loops do."""
    size = initial.shape[1]
    n_sites = tracks.cell_basis.shape[1]
    segment = np.repeat(np.arange(len(tracks.wave)), np.diff(tracks.first_cell))
    rows = (tracks.cell_basis * 4 ** np.arange(n_sites)[::-1]) @ outcomes(n_sites).T
    for wave, node in product(np.unique(tracks.wave), range(len(motion.nodes))):
        cells = np.flatnonzero(tracks.wave[segment] == wave)
        controls = tracks.waveforms.lines[wave, 0]
        entries = (controls @ (motion.coefficients @ motion.nodes[node]))[motion.classes]
        generator = sparse.csr_array((entries, motion.columns, motion.starts), (len(motion.starts) - 1, size))
        generator = generator.toarray().reshape(-1, size, size)
        step = _STEP / (motion.norms @ abs(controls) + motion.damping)
        counts, rests = np.divmod(np.maximum(tracks.duration[segment[cells]] + offset, 0) / step, 1)
        # The propagator's columns take one step, and each cell's state what is left over from whole steps.
        term = states = np.zeros((len(generator), size, size + len(cells)))
        states[0] = np.hstack([np.eye(size), initial[tracks.start_state[tracks.cell_start[cells]]].T])
        for k in range(1, 1 + _TERMS):
            term = _times(generator, term) * (step / k * np.append(np.ones(size), rests))
            states = states + term
        while counts.any():
            moved = np.flatnonzero(np.append(np.ones(size), counts % 2))
            states[..., moved] = _times(states[..., :size], states[..., moved])
            counts = counts // 2
        read = states[:, rows[cells], size + np.arange(len(cells))[:, None]]
        np.add.at(out, (sums.target[:, None], cells), sums.weights[:, node, None, None] * read[sums.vector])


def _times(left: Floats, right: Floats) -> Floats:
    """The product of two stacks, by Leibniz's rule."""
    stack = left[0] @ right
    stack[1:] += left[1:] @ right[0]
    return stack
