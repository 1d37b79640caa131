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
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Progress, in_threads
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.sources.source import Frame

_ROUNDING = 1e-11
_MAX_EDGES = 60_000_000


def unknowns(structure: Structure) -> list[Quantity]:
    """The quantities that shape the dynamics. Where a pair has both, Re K(0) stands for its sum with Σ."""
    return [
        quantity
        for quantity in structure.quantities
        if quantity.power
        and not (quantity.kind == "covariance" and unordered((quantity.a, quantity.b)) in structure.confounded)
    ]


def derivative_generator(structure: Structure, unit: float = 1.0) -> Generator:
    """G with the kernels as Taylor series. Its values are 1, then the `unknowns` in units of `unit`."""
    frame, dynamics = Frame(replace(structure, shared=()), unit), Dynamics(structure.n_sites, unit)
    weights = {quantity: Weight(1.0, slot) for slot, quantity in enumerate(unknowns(structure), start=1)}
    for source in SOURCES:
        source.present(dynamics, frame, {key: w for key, w in weights.items() if SOURCE_OF[key.kind] is source})
    return assemble(dynamics, np.ones(1 + len(weights)))


def expand(
    generator: Generator,
    gauges: Sequence[Gauge],
    orders: Sequence[int],
    data: Data,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Expansion:
    """The model of each gauge's signal, good up to its order."""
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
    for found in in_threads(
        search, list(needed), "Expanding offsets", progress, jobs if max(orders, default=0) > 3 else 1
    ):
        patterns.append(found)
        size += len(found[0].edges)
        # Going by the patterns so far, refuse early what is far past the limit.
        expected = size * len(needed) / len(patterns)
        if size > _MAX_EDGES or (len(patterns) > 50 and expected > 5 * _MAX_EDGES):
            raise AccuracyError(f"they have about {expected:.0e} terms, and the limit is {_MAX_EDGES:.0e}")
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
class Climb:
    """The `values` of the generator that the ladder arrives at, and the `offsets` (probe, order) on the way.

    `sensitivity` is d values / d coefficients, the latter flattened from (probe, order).
    """

    values: Floats
    powers: Ints
    offsets: Floats
    sensitivity: sparse.csr_array
    jacobians: Mapping[int, sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Ladder:
    """All that the climb needs and that does not depend on the measured numbers.

    A probe's signal starts at `constant`, whatever the parameters. `inverses[m]` takes the probes'
    coefficients of order m, less their offsets, to the values of that order. `fixed` tells which values they fix,
    and `wanted` (probe, order) which coefficients are modelled.
    """

    expansion: Expansion
    powers: Ints
    constant: Floats
    wanted: Mask
    inverses: Mapping[int, sparse.csr_array]
    fixed: Mask

    def climb(self, coefficients: Floats) -> Climb:
        n_probes, n_orders = coefficients.shape
        values = np.zeros(len(self.fixed))
        values[0] = 1
        offsets, jacobians = np.zeros_like(coefficients), {}
        sensitivity = sparse.csr_array((len(values), coefficients.size))
        probes = np.arange(n_probes)
        for order, inverse in self.inverses.items():
            offsets[:, order], jacobian = self.expansion.coefficients(values, order, self.wanted[:, order].copy())
            jacobians[order] = _without_rounding(jacobian)
            own = sparse.csr_array(
                (np.ones(n_probes), (probes, probes * n_orders + order)), (n_probes, coefficients.size)
            )
            values += inverse @ (coefficients[:, order] - offsets[:, order])
            sensitivity += inverse @ (own - jacobians[order] @ sensitivity)
        return Climb(values, self.powers, offsets, sensitivity, jacobians)


def leading_terms(expansion: Expansion, n_values: int, first: Ints) -> tuple[Floats, Ints]:
    """Each probe's constant, and the lowest order, up to `first`, that any parameters can make non-zero."""
    values = _generic(n_values)
    constant = expansion.coefficients(values, 0, np.ones(len(first), bool))[0]
    start = first.copy()
    for order in range(1, first.max(initial=0)):
        start[abs(expansion.coefficients(values, order, start > order)[0]) > _ROUNDING] = order
    return constant, start


def build_ladder(expansion: Expansion, powers: Ints, constant: Floats, given: Mask, used: Mask) -> Ladder:
    """Invert the linear maps. `powers` is the order of each value.

    `given` (probe, order) marks the coefficients that the data gives, and `used` those of them that fix unknowns.
    """
    values = _generic(len(powers))
    fixed = powers == 0
    wanted = given.copy()
    inverses = {}
    for order in range(1, used.shape[1]):
        jacobian = _without_rounding(expansion.coefficients(values, order, wanted[:, order].copy())[1])
        # An offset that rests on something unknown is no use.
        wanted[:, order] &= abs(jacobian) @ (~fixed & (powers < order)) == 0
        rows, columns = (
            sparse.diags_array(mask.astype(float)) for mask in (wanted[:, order] & used[:, order], powers == order)
        )
        linear = _without_rounding(sparse.csr_array(rows @ jacobian @ columns))
        inverses[order] = _pseudo_inverse(linear)
        fixed |= abs((inverses[order] * linear.T).sum(axis=1) - 1) < 1e-8
    return Ladder(expansion, powers, constant, wanted, inverses, fixed)


def _generic(n_values: int) -> Floats:
    """Values with no special relation among them: what vanishes here vanishes for all."""
    return np.append(1, np.random.default_rng(0).uniform(0.5, 1.5, n_values - 1))


def _without_rounding(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[abs(matrix.data) < 1e-13] = 0
    matrix.eliminate_zeros()
    return matrix


def _pseudo_inverse(matrix: sparse.csr_array) -> sparse.csr_array:
    """Block by block: each unknown shares equations with only a few others."""
    entries = matrix.tocoo()
    block = connected_components(abs(matrix.T) @ abs(matrix), directed=False)[1][entries.col]
    alone = np.bincount(block, minlength=1)[block] == 1
    parts = [(1 / entries.data[alone], entries.col[alone], entries.row[alone])]
    shared = np.flatnonzero(~alone)
    shared = shared[np.argsort(block[shared], kind="stable")]
    for members in np.split(shared, np.flatnonzero(np.diff(block[shared])) + 1) if len(shared) else ():
        (rows, i), (columns, j) = (np.unique(axis[members], return_inverse=True) for axis in (entries.row, entries.col))
        dense = np.zeros((len(rows), len(columns)))
        dense[i, j] = entries.data[members]
        inverse = np.linalg.pinv(dense, rcond=1e-9)
        j, i = np.nonzero(abs(inverse) > 1e-13 * abs(inverse).max())
        parts.append((inverse[j, i], columns[j], rows[i]))
    data, row, column = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((data, (row, column)), matrix.shape[::-1])
