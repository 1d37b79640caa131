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
from nmcore.engines.hierarchy.assembly import assemble
from nmcore.engines.hierarchy.derivatives import Expansion
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.pattern import Pattern, exact_pattern
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.pauli import Gates, Pauli, unordered
from nmcore.model.structure import Structure
from nmcore.progress import Progress, in_threads
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.sources.source import Frame

_ROUNDING = 1e-11
_MAX_EDGES = 60_000_000


def derivative_generator(structure: Structure, unit: float = 1.0) -> Generator:
    """The generator G, with the kernels as Taylor series. Its values are 1, then the quantities, with time in `unit`.

    Where a pair has both, Re K(0) stands for its sum with Σ.
    """
    frame, dynamics = Frame(replace(structure, shared=()), unit), Dynamics(structure.n_sites, unit)
    weights = {
        q: Weight(1.0, slot)
        for slot, q in enumerate(structure.quantities, start=1)
        if q.power and not (q.kind == "covariance" and unordered((q.a, q.b)) in structure.confounded)
    }
    for source in SOURCES:
        source.present(dynamics, frame, {key: w for key, w in weights.items() if SOURCE_OF[key.kind] is source})
    return assemble(dynamics, np.ones(1 + len(structure.quantities)))


def expand(
    generator: Generator,
    gauges: Sequence[Gauge],
    orders: Sequence[int],
    data: Data,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Expansion:
    """Each gauge's signal as a power series in the duration, good up to its entry in `orders`."""
    numbers: dict[Gates, int] = {}
    layer_of = [numbers.setdefault(gauge.layer, len(numbers)) for gauge in gauges]
    dense = [generator.dense(layer) for layer in numbers]
    needed: dict[tuple[int, Pauli], int] = {}
    for gauge, layer, order in zip(gauges, layer_of, orders, strict=True):
        for _, _, measure in gauge.probe.terms:
            needed[layer, measure] = max(order, needed.get((layer, measure), 0))

    def search(key: tuple[int, Pauli]) -> tuple[Pattern, Ints]:
        return exact_pattern(generator, key[1], dense[key[0]], needed[key])

    patterns, size = [], 0
    # Low orders are over before another thread could start.
    threads = jobs if max(orders, default=0) > 3 else 1
    for pattern, levels in in_threads(search, list(needed), "Expanding offsets", progress, threads):
        patterns.append((pattern, levels))
        size += len(pattern.edges)
        # Going by the patterns so far, refuse early what is far past the limit.
        expected = size * len(needed) / len(patterns)
        if size > _MAX_EDGES or (len(patterns) > 50 and expected > 5 * _MAX_EDGES):
            raise AccuracyError(
                f"cannot expand the offsets of order {max(orders)}: they have about {expected:.0e} terms, "
                f"and the limit is {_MAX_EDGES:.0e}. Lower learn.order."
            )
    place = {key: index for index, key in enumerate(needed)}
    sums = []
    for gauge, layer in zip(gauges, layer_of, strict=True):
        terms = []
        for i, (coefficient, prep, measure) in enumerate(gauge.probe.terms):
            index = place[layer, measure]
            pattern = patterns[index][0]
            if isinstance(gauge, CountGauge) and isinstance(data, Counts):
                used = np.flatnonzero(gauge.weights[i])
                means = pattern.on_products(data.plan.prep_basis, data.plan.prep_bits, gauge.settings[used])
                terms.append((index, coefficient * gauge.weights[i, used] @ means))
            else:
                terms.append((index, coefficient * (pattern.keys == np.uint64(generator.key(prep)))))
        sums.append(terms)
    return Expansion.of(patterns, sums)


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
        self.fixed, self.inverses = np.arange(len(powers)) == 0, dict[int, sparse.csr_array]()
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
    for order in range(1, first.max(initial=0)):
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
    normal, inverse = sparse.csr_array(matrix.T @ matrix), sparse.lil_array((matrix.shape[1],) * 2)
    diagonal, block = normal.diagonal(), connected_components(abs(normal), directed=False)[1]
    inverse.setdiag(1 / np.where(diagonal, diagonal, np.inf))
    for label in np.flatnonzero(np.bincount(block) > 1):
        square = np.ix_(block == label, block == label)
        inverse[square] = np.linalg.pinv(normal[square].toarray(), 1e-12, hermitian=True)
    return _without_rounding(inverse @ matrix.T)
