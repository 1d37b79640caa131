"""The ladder: from the Taylor coefficients of the probes to λ, then K^(0) and Σ, then K^(1), and so on.

At order m a probe's coefficient is an offset, made of lower orders, plus a linear map of the unknowns of that order.
Both come from the generator, with the gate layer and the preparations that were actually used.
Time is counted in units of the longest duration, so that no result depends on the unit of the data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.counts import Counts
from nmcore.data.signals import CountGauge, Data, Gauge
from nmcore.engines.dyson import DysonSignal, Expansion
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import unordered
from nmcore.model.structure import Structure
from nmcore.progress import Workers
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.sources.source import Frame

_ROUNDING = 1e-11


def derivative_dynamics(structure: Structure, unit: float = 1.0) -> Dynamics:
    """The dynamics, with the kernels as Taylor series. Its values are 1, then the quantities, with time in `unit`.

    Where a pair has both, Re K(0) stands for its sum with Σ.
    """
    frame = Frame(replace(structure, shared=()), unit)
    dynamics = Dynamics(structure.n_sites, unit)
    weights = {
        q: Weight(1.0, slot)
        for slot, q in enumerate(structure.quantities, start=1)
        if q.power and not (q.kind == "covariance" and unordered((q.a, q.b)) in structure.confounded)
    }
    for source in SOURCES:
        source.present(dynamics, frame, {key: w for key, w in weights.items() if SOURCE_OF[key.kind] is source})
    return dynamics


def expand(
    dynamics: Dynamics, n_values: int, gauges: Sequence[Gauge], orders: Sequence[int], data: Data, workers: Workers
) -> Expansion:
    """Each gauge's signal as a power series in the duration, good up to its entry in `orders`."""
    signals = []
    for gauge, order in zip(gauges, orders, strict=True):
        terms: list = []
        for i, (coefficient, prep, measure) in enumerate(gauge.probe.terms):
            if isinstance(gauge, CountGauge):
                used = np.flatnonzero(gauge.weights[i])
                terms.append((measure, gauge.settings[used], coefficient * gauge.weights[i, used]))
            else:
                terms.append((measure, prep, coefficient))
        signals.append(DysonSignal(gauge.layer, order, terms))
    return Expansion(dynamics, n_values, signals, data.plan if isinstance(data, Counts) else None, workers)


@dataclass(frozen=True, eq=False)
class LadderSolution:
    """The `values` of the generator, and the `offsets` (probe, order): what lower orders explain of each coefficient.

    `sensitivity` is d values / d coefficients, the latter flattened from (probe, order). `jacobians[m]` is the gradient
    of the modelled coefficients of order m by the values.
    """

    values: Floats
    offsets: Floats
    sensitivity: sparse.csr_array
    jacobians: Mapping[int, sparse.csr_array]


class DerivativeLadder:
    """The equations from the probes' Taylor coefficients to the generator's values, inverted order by order.

    It does not depend on the measured numbers.

    Args:
        powers: The order of derivative in which each value first appears.
        given: Which coefficients (probe, order) the data gives.
        used: Which of those are to fix values. The others only test them.

    Attributes:
        inverses: For each order, the map from the coefficients, less their offsets, to the values of that order.
        fixed: Which values those fix.
        wanted: The coefficients that are given and rest on no unknown value of a lower order.
    """

    def __init__(self, expansion: Expansion, powers: Ints, given: Mask, used: Mask) -> None:
        self.expansion, self.powers, self.wanted = expansion, powers, given.copy()
        self.fixed = np.arange(len(powers)) == 0
        self.inverses = dict[int, sparse.csr_array]()
        for order in range(1, used.shape[1]):
            jacobian = _without_rounding(expansion.coefficients(_generic(len(powers)), order, given[:, order])[1])
            self.wanted[:, order] &= abs(jacobian) @ (~self.fixed & (powers < order)) == 0
            linear = _without_rounding(jacobian * (self.wanted & used)[:, [order]] * (powers == order))
            self.inverses[order] = _pseudo_inverse(linear)
            self.fixed |= abs((self.inverses[order] * linear.T).sum(axis=1) - 1) < 1e-8

    def solve(self, coefficients: Floats) -> LadderSolution:
        """The values that these Taylor coefficients (probe, order) give."""
        values, offsets, jacobians = np.eye(1, len(self.powers))[0], np.zeros_like(coefficients), {}
        sensitivity = sparse.csr_array((len(values), coefficients.size))
        each = sparse.eye_array(coefficients.size, format="csr")
        for order, inverse in self.inverses.items():
            offsets[:, order], jacobian = self.expansion.coefficients(values, order, self.wanted[:, order])
            jacobians[order] = _without_rounding(jacobian)
            values += inverse @ (coefficients[:, order] - offsets[:, order])
            sensitivity += inverse @ (each[order :: coefficients.shape[1]] - jacobians[order] @ sensitivity)
        return LadderSolution(values, offsets, sensitivity, jacobians)


def leading_terms(expansion: Expansion, n_values: int, first: Ints) -> tuple[Floats, Ints]:
    """Each probe's constant, and the lowest order, up to `first`, that any parameters can make non-zero."""
    values = _generic(n_values)
    constant = expansion.coefficients(values, 0, np.ones(len(first), bool))[0]
    start = first.copy()
    for order in range(1, first.max()):
        start[abs(expansion.coefficients(values, order, start > order)[0]) > _ROUNDING] = order
    return constant, start


def _generic(n_values: int) -> Floats:
    """Values with no special relation among them: what vanishes here vanishes for all."""
    return np.append(1, np.random.default_rng(0).uniform(0.5, 1.5, n_values - 1))


def _without_rounding(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix without the entries that are only rounding errors."""
    return sparse.csr_array(matrix * (abs(matrix) > 1e-13))


def _pseudo_inverse(matrix: sparse.csr_array) -> sparse.csr_array:
    """(AᵀA)⁺ Aᵀ, block by block: each unknown shares equations with only a few others."""
    normal = sparse.csr_array(matrix.T @ matrix)
    inverse = sparse.lil_array((matrix.shape[1],) * 2)
    diagonal = normal.diagonal()
    block = connected_components(abs(normal), directed=False)[1]
    inverse.setdiag(1 / np.where(diagonal, diagonal, np.inf))
    for label in np.flatnonzero(np.bincount(block) > 1):
        square = np.ix_(block == label, block == label)
        inverse[square] = np.linalg.pinv(normal[square].toarray(), 1e-12, hermitian=True)
    return _without_rounding(inverse @ matrix.T)
