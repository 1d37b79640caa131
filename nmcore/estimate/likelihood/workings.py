"""What a likelihood fit shows of itself: curves through the data, and predictions for circuits it never saw."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import outcomes, parities
from nmcore.data.plan import Plan
from nmcore.data.sequence import Sequence
from nmcore.data.signals import Data
from nmcore.data.sweep import Sweep, as_signal, each_sweep
from nmcore.data.sweeping import is_swept
from nmcore.data.traces import Traces
from nmcore.engines.block import Block, Observable, Sites, circuit_block, counted_block, trace_blocks
from nmcore.engines.calibration import calibration_covariance
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.fit import Curve
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.covariance import among
from nmcore.estimate.likelihood.surface import Surface, fine_cut
from nmcore.estimate.likelihood.tiling import marginal
from nmcore.model.pauli import LETTERS, Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers

_MOST_CURVES = 4
_MOST_PREDICTED_SITES = 4
_PREDICTION_SHOTS = 1e6  # a prediction is as exact as this many shots of each circuit would need


class _Family(NamedTuple):
    """One signal: the mean of `sign` × the parity `subset` over those `cells` of a block that share a duration."""

    label: str
    block: Block
    subset: int
    cells: Ints
    sign: Floats
    sweep: Sweep | None = None

    def averaging(self) -> tuple[Floats, sparse.csr_array]:
        """The distinct durations, and the matrix (durations, cells) that pools the cells by their shots."""
        durations, time = np.unique(self.block.duration[self.cells], return_inverse=True)
        shots = self.block.shots[self.cells]
        weights = self.sign * shots / np.bincount(time, shots)[time]
        return durations, sparse.csr_array((weights, (time, np.arange(len(time)))))


class _Means(NamedTuple):
    """The parities' means (subsets, cells), their `slopes` by θ[columns], and the `covariance` of those."""

    values: Floats
    slopes: Floats
    columns: Ints
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Workings:
    """The data, and the fitted θ with its covariance on the durations up to `window`. A failed fit has no ansatz."""

    structure: Structure
    data: Data
    ansatz: Ansatz | None = None
    theta: Floats | None = None
    covariance: sparse.csr_array | None = None
    window: float = -1.0

    def predict(self, plan: Plan, sites: Sites | None = None) -> tuple[Floats, Floats]:
        """The probabilities of the outcomes on `sites` (by default all) and their errors, each (circuits, outcomes)."""
        plan.check_fits(self.structure.n_sites)
        sites = tuple(range(plan.n_sites)) if sites is None else tuple(sites)
        if not 0 < len(set(sites) & set(range(plan.n_sites))) == len(sites) <= _MOST_PREDICTED_SITES:
            raise InputError(f"name 1 to {_MOST_PREDICTED_SITES} different qubits of the lattice.", "sites")
        rows = np.arange(len(plan))
        means = self._means(circuit_block(plan, sites, rows).take(rows, shots=_PREDICTION_SHOTS))
        to_chances = parities(len(sites)) / 2 ** len(sites)
        return (to_chances @ means.values).T, _errors(np.tensordot(to_chances, means.slopes, 1), means.covariance).T

    def curves(self, quantity: Quantity, most: int | None = _MOST_CURVES) -> list[Curve]:
        """The signals on the quantity's qubits that fix it best, or, without a fit, those that vary most."""
        ranked: list[tuple[float, _Family, _Means | None, Ints]] = []
        for block in self._blocks(quantity, self.data):
            used = self._blocks_within(block)
            try:
                means = self._means(used) if self.ansatz and used else None
            except AccuracyError:
                means = None
            inside = np.cumsum(block.duration <= self.window) - 1
            for family in _families(block):
                ranked.append((self._merit(family, quantity, means, inside), family, means, inside))
        ranked.sort(key=lambda entry: -entry[0])
        return [self._curve(*entry[1:]) for entry in ranked[:most]]

    def _blocks(self, quantity: Quantity, data: Data) -> list[Block]:
        if isinstance(data, Traces):
            near = np.array([not set(quantity.sites).isdisjoint(trace.measure.sites) for trace in data.trace])
            return trace_blocks(data[near], self.structure.n_sites)
        ends = (quantity.sites or (0,))[0], (quantity.sites or (0,))[-1]
        for sites in dict.fromkeys([tuple(sorted(set(ends))), ends[:1], ends[1:]]):
            counts = marginal(data, sites)
            if len(rows := np.flatnonzero(counts.any(axis=0))):
                return [counted_block(data, sites, rows, counts[:, rows])]
        return []

    def _blocks_within(self, block: Block) -> Block | None:
        inside = np.flatnonzero(block.duration <= self.window)
        return block.take(inside) if len(inside) else None

    def _means(self, block: Block, *, exact: bool = True) -> _Means:
        if self.ansatz is None or self.theta is None or self.covariance is None:
            raise InputError("the fit failed, so it predicts nothing. See its reasons.")
        surface = Surface(self.ansatz, [block], Workers(), fine_cut(self.ansatz))
        surface.grow(self.theta)
        if exact:
            surface.correct(self.theta)
        chances, slopes = surface.predictors[0].chances_and_slopes(values_of(self.theta))
        parity, columns = parities(len(chances).bit_length() - 1), surface.predictors[0].slots - 1
        return _Means(parity @ chances, np.tensordot(parity, slopes, 1), columns, among(self.covariance, columns))

    def _merit(self, family: _Family, quantity: Quantity, means: _Means | None, inside: Ints) -> float:
        durations, averaging = family.averaging()
        if means is None or self.ansatz is None or self.theta is None:
            return float(np.ptp(averaging @ family.block.means[family.subset, family.cells]))
        gradient = self.ansatz.report(self.theta)[1][[self.structure.quantities.index(quantity)]].toarray()[0]
        change = averaging @ (means.slopes[family.subset, inside[family.cells]] @ gradient[means.columns])
        shots = (averaging != 0) @ family.block.shots[family.cells]
        return float((change**2 * shots)[durations <= self.window].sum())

    def _curve(self, family: _Family, means: _Means | None, inside: Ints) -> Curve:
        (durations, averaging), block, cells = family.averaging(), family.block, family.cells
        measured, shots = block.means[family.subset, cells], block.shots[cells]
        squeeze = block.squeeze[cells[0]]
        used = durations <= self.window
        fitted, line = np.full(len(durations), np.nan), np.zeros((3, 0))
        # One extra shot of each sign keeps the error above 0 where all shots agree.
        errors = np.sqrt(averaging**2 @ ((1 - (squeeze * measured * shots / (shots + 2)) ** 2) / shots)) / squeeze
        if means is not None and used.any():
            fitted[used] = (averaging @ means.values[family.subset, inside[cells]])[used] / squeeze
            line = self._line(family, averaging[: used.sum()], durations[used])
        curve = Curve(family.label, durations, averaging @ measured, errors, fitted, used, *line)
        curve = replace(curve, sites=block.sites, sequence=_sequence(block, block.rows[cells[0]]))
        return _as_swept(curve, family.sweep) if family.sweep else curve

    def _line(self, family: _Family, averaging: sparse.csr_array, durations: Floats) -> Floats:
        """(grid, line, band). Each duration pools other circuits, so between two the line blends their pools."""
        knots = np.union1d([0], durations)
        steps = int(np.clip(300 // len(knots), 2, 8))
        grid = np.interp(np.arange(steps * (len(knots) - 1) + 1) / steps, np.arange(len(knots)), knots)
        if family.sweep and family.sweep.is_averaged:
            return self._calibrated_line(family, grid)
        later, before = np.modf(np.interp(grid, durations, np.arange(len(durations))))
        before, after = before.astype(int), (before + (later > 0)).astype(int)
        pooled = (averaging[before] * (1 - later[:, None]) + averaging[after] * later[:, None]).tocoo()
        dense = family.block.take(family.cells[pooled.col], grid[pooled.row], _PREDICTION_SHOTS)
        means = self._means(dense, exact=False)
        weights = sparse.csr_array((pooled.data, (pooled.row, np.arange(pooled.nnz))), (len(grid), pooled.nnz))
        line, slopes = weights @ means.values[family.subset], weights @ means.slopes[family.subset]
        return np.array([grid, line, _errors(slopes, means.covariance)])

    def _calibrated_line(self, family: _Family, grid: Floats) -> Floats:
        """The grid joins the sweep as points of next to no weight, and so gets the offset and scale of its data."""
        block = family.block
        own = np.flatnonzero((block.sweeps == family.sweep) & (block.duration <= self.window))
        both = block.take(np.append(family.cells[:1].repeat(len(grid)), own), np.append(grid, block.duration[own]))
        both = replace(both, counts=both.counts * np.append(np.full(len(grid), 1e-9), np.ones(len(own))))
        means = self._means(both, exact=False)
        line, band = (x / both.squeeze for x in (means.values[1], _errors(means.slopes[1], means.covariance)))
        chance = (1 - line) / 2
        covariance = calibration_covariance(chance, as_signal(both.counts)[1])
        band = np.hypot(band, 2 * _errors(np.column_stack([np.ones(len(line)), chance]), covariance))
        return np.array([grid, line[: len(grid)], band[: len(grid)]])


def _as_swept(curve: Curve, sweep: Sweep) -> Curve:
    """The chance of reading 1, as the laboratory gave it, in place of the mean of ±1."""
    half = 0.5 if sweep.inverted else -0.5
    values, fitted, line = (0.5 + half * mean for mean in (curve.values, curve.fitted, curve.line))
    return replace(curve, values=values, errors=curve.errors / 2, fitted=fitted, line=line, band=curve.band / 2)


def _errors(slopes: Floats, covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(((slopes @ covariance) * slopes).sum(axis=-1), 0))


def _families(block: Block) -> Iterator[_Family]:
    """A signal for each sweep. Of the other cells, one for each observable and each string that is prepared."""
    others, earlier = np.ones(len(block.rows), bool), Counter[str]()
    for sweep, cells in each_sweep(block.sweeps):
        others[cells], earlier[str(sweep)] = False, earlier[str(sweep)] + 1
        label = f"P(1), {sweep}" + f" ({earlier[str(sweep)]})" * (earlier[str(sweep)] > 1)
        if isinstance(block.table, Plan) and len(cells := cells[is_swept(sweep, block.table, block.rows[cells])]):
            yield _Family(label, block, 1, cells, np.ones(len(cells)), sweep)
    for seen in block.observables if others.any() else ():
        gates = _gates(seen, block.sites)
        for prep, picked, sign in _preparations(block, seen):
            label = f"{prep} → {seen.pauli}" + f", {gates}" * bool(gates)
            if len(picked := picked[others[seen.cells[picked]]]):
                family = _Family(label, block, seen.subset, seen.cells[picked], sign[picked])
                yield from _by_start(family) if prep.letters == "Z" and prep == seen.pauli else [family]


def _by_start(family: _Family) -> list[_Family]:
    """A qubit relaxes from 1 and not from 0. If their shares change with the duration, a pool of both would jump."""
    if np.ptp(family.averaging()[1].sum(axis=1)) < 0.05:
        return [family]
    starts = {"0": family.sign > 0, "1": family.sign < 0}
    return [
        family._replace(label=f"{family.label}, from {bit}", cells=family.cells[own], sign=family.sign[own])
        for bit, own in starts.items()
    ]


def _sequence(block: Block, row: int) -> Sequence:
    table = block.table
    return table.sequence(row) if isinstance(table, Plan) else table.sequence(row, block.n_sites)


def _gates(seen: Observable, sites: Sites) -> str:
    """Single gates are spelled, as in "gates X0 Z1", and more are named, as in "xy16:X on 0"."""
    gated = {site: letters for site in sites if (letters := seen.gates_on(site))}
    if all(len(letters) == 1 for letters in gated.values()):
        return " ".join(["gates", *(f"{letter}{site}" for site, letter in gated.items())]) if gated else ""
    return ", ".join(f"{seen.sequence.name_on(site)} on {site}" for site in gated)


def _preparations(block: Block, seen: Observable) -> Iterator[tuple[Pauli, Ints, Floats]]:
    if seen.plan is None:
        for index, prep in enumerate(seen.starts):
            yield prep, np.flatnonzero(seen.start == index), np.ones(len(seen.start))
        return
    letters, signs = np.array([seen.preparation(site) for site in block.sites]).transpose(1, 0, 2)
    subsets, found = outcomes(len(block.sites)).astype(bool), set()
    # Where the preparation never changes, several strings give one signal. It is named after the measured sites.
    for members in subsets[[seen.subset, *range(len(subsets) - 1, 0, -1)]]:
        for codes in product((1, 2, 3), repeat=members.sum()):
            picked, sign = np.flatnonzero((codes == letters[members].T).all(axis=1)), signs[members].prod(axis=0)
            if len(picked) and (key := (picked.tobytes(), sign[picked].tobytes())) not in found:
                found.add(key)
                prep = Pauli.of(zip(np.array(block.sites)[members], (LETTERS[code] for code in codes), strict=True))
                yield prep, picked, sign
