"""The offset and the scale of an averaged signal.

The signal is linear in both, so for any dynamics their best values have a closed form and they need not be searched.
The derivatives lose the part that they would absorb, so every error bar and every test allows for them. This is
variable projection with Kaufman's Jacobian, which is exact where the fit meets the data.
"""

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.sweep import SQUEEZE, as_signal
from nmcore.engines.block import Block

# A signal that is called p1 has an offset of 0 and a scale of 1, give or take ½. That matters only where a curve is
# flat and has no calibration points.
_USUAL = np.array([0.0, 1.0])
_PULL = np.eye(2) / 0.5**2


def calibration_covariance(chance: Floats, error: Floats) -> Floats:
    """That of (offset, scale), for a signal with these errors where the chances of 1 are known."""
    design = np.array([np.ones(len(chance)), chance]) / error
    return np.linalg.inv(design @ design.T + _PULL)


def calibrated(block: Block, chances: Floats, slopes: Floats | None = None) -> tuple[Floats, Floats]:
    """The chances (outcomes, cells) and their slopes, with each averaged sweep's as its counts hold them."""
    slopes = np.zeros((*chances.shape, 0)) if slopes is None else slopes
    if block.signals:
        chances, slopes = chances.copy(), slopes.copy()
    for cells in block.signals:
        (signal, error), chance, slope = as_signal(block.counts[:, cells]), chances[1, cells], slopes[1, cells]
        design, covariance = np.column_stack([np.ones(len(cells)), chance]), calibration_covariance(chance, error)
        weighted = design.T / error**2
        offset, scale = covariance @ (weighted @ signal + _PULL @ _USUAL)
        fitted, moved = offset + scale * chance, scale * (slope - design @ (covariance @ (weighted @ slope)))
        chances[:, cells] = 0.5 + np.multiply.outer([-SQUEEZE, SQUEEZE], fitted - 0.5)
        slopes[:, cells] = np.multiply.outer([-SQUEEZE, SQUEEZE], moved)
    return chances, slopes
