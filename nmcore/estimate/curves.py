"""Measured signals against duration, with the curves of a likelihood fit through them."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from textwrap import shorten
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.counts import Counts, outcomes
from nmcore.data.drives import Drives
from nmcore.data.observation import AveragedSignal
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.sweep import DELAY, POWER_RABI, Sweep, each_sweep
from nmcore.data.traces import Traces
from nmcore.engines.block import Block, Observable, circuit_block, shortened, signal_blocks, trace_blocks
from nmcore.errors import AccuracyError
from nmcore.estimate.fit import Curve, Fit
from nmcore.estimate.likelihood.posterior import Means, Posterior
from nmcore.model.pauli import CODE, LETTERS, Pauli, Sites
from nmcore.model.quantity import Quantity, length_of
from nmcore.model.structure import Structure
from nmcore.progress import Workers

MOST_QUBITS = 64  # whose excitation is drawn
_MOST_CURVES = 4
_FEWEST_DURATIONS = 5  # of a curve of excitation
_POINTS = 300  # of a line
_SHOTS = 100  # for each point of a line, which is as exact as all of these together would need
_UNMEASURED = 1e4  # the error of a signal's point that is to have no weight
_RAMP = Drives.of({"ramp": 1})

Table = TypeVar("Table", bound=Plan | Traces)


@dataclass(frozen=True, eq=False)
class _Series:
    """One signal: the mean of `sign` × the parity `subset`, over those `cells` of a block that share a duration.

    It is drawn as `middle` + `half` × that mean. A sweep's is drawn as P(1), the way that the laboratory gave it.
    That of a power Rabi is drawn against the `amplitudes` of its cells.
    """

    label: str
    block: Block
    subset: int
    cells: Ints
    sign: Floats | float = 1.0
    middle: float = 0.0
    half: float = 1.0
    amplitudes: Floats | None = None
    detuning: float | None = None

    @property
    def axis(self) -> Floats:
        return self.block.duration[self.cells] if self.amplitudes is None else self.amplitudes

    @cached_property
    def durations(self) -> Floats:
        return np.unique(self.axis)

    @cached_property
    def pooling(self) -> sparse.csr_array:
        """The matrix (durations, cells) that averages the cells of each duration by their shots."""
        time = np.searchsorted(self.durations, self.axis)
        shots = self.block.shots[self.cells]
        return sparse.csr_array((self.sign * shots / np.bincount(time, shots)[time], (time, np.arange(len(time)))))

    @cached_property
    def measured(self) -> Curve:
        """The data alone."""
        block = self.block
        blank = np.zeros(0)
        means = block.means[self.subset, self.cells]
        shots = block.shots[self.cells]
        # One extra shot of each sign keeps the error above 0 where all shots agree.
        spread = 1 - (means * shots / (shots + 2)) ** 2
        if isinstance(block.observation, AveragedSignal):
            means = 1 - 2 * block.observation.values[self.cells]
            spread = np.ones(len(shots))
        errors = abs(self.half) * np.sqrt(self.pooling**2 @ (spread / shots))
        unfitted = np.full(len(errors), np.nan), np.zeros(len(errors), bool), blank, blank, blank
        played = block.circuits.timeline_of(block.rows[self.cells[self.axis.argmax()]])
        values = self.middle + self.half * (self.pooling @ means)
        x_name = "duration" if self.amplitudes is None else "amplitude"
        circuits = block.sites, played.pulses, played.drives
        return Curve(self.label, self.durations, values, errors, *unfitted, *circuits, x_name, self.detuning)

    def with_line(self, grid: Floats, means: Floats, errors: Floats) -> Curve:
        """The data with a fit, which has these `means` ± `errors` on a `grid` that holds every duration it used."""
        line = self.middle + self.half * means
        used = self.durations <= grid[-1]
        fitted = np.where(used, np.interp(self.durations, grid, line), np.nan)
        return replace(self.measured, fitted=fitted, used=used, grid=grid, line=line, band=abs(self.half) * errors)


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves of some `data`, with the `posterior` that was fitted to it. A failed fit has none."""

    structure: Structure
    data: Data
    posterior: Posterior | None = None

    def curves(self, quantity: Quantity, most: int | None = _MOST_CURVES, pulses: int | None = None) -> list[Curve]:
        """The signals on the quantity's qubits that fix it best, or, without a fit, those that vary most.

        If a number of `pulses` is given, the signals in which the first of those qubits gets so many come first.
        """
        sites = quantity.sites or (0,)
        signals = sorted(self._series_on(sites), key=lambda series: -np.ptp(series.measured.values))

        def mismatch(series: _Series) -> tuple[bool, bool]:
            count = sum(layer[sites[0]] != "I" for _, layer in series.measured.sequence.layers)
            return (False, False) if pulses is None else (bool(count) != bool(pulses), count != pulses)

        if posterior := self.posterior:
            with suppress(AccuracyError):
                gradient = posterior.ansatz.report(posterior.theta)[1][[self.structure.quantities.index(quantity)]]
                information = _information(signals, posterior, gradient.toarray()[0])
                best = sorted(signals, key=lambda series: (mismatch(series), -information[series]))
                return [_fitted(series, posterior) for series in best[:most]]
        return [series.measured for series in sorted(signals, key=mismatch)[:most]]

    def _series_on(self, sites: Sites) -> Iterator[_Series]:
        """The signals of the first and the last of these qubits: of both together, if they were read so."""
        data = self.data
        if isinstance(data, Traces):
            near = np.array([not set(sites).isdisjoint(trace.measure.sites) for trace in data.trace])
            for block in trace_blocks(data[near], self.structure.n_sites):
                yield from _by_observable(block)
            return
        ends, earlier, others = tuple(sorted({sites[0], sites[-1]})), Counter[str](), np.ones(len(data.plan), bool)
        for sweep, rows in each_sweep(data.sweeps):
            others[rows] = False
            if sweep.qubit in ends:
                earlier[name := str(sweep)] += 1
                yield from _of_sweep(data[rows], f"P(1), {name}" + f" ({earlier[name]})" * (earlier[name] > 1))
        data = data if others.all() else data[others]
        for block in _counted(data, ends) or _counted(data, ends[:1]) or _counted(data, ends[-1:]):
            yield from _by_observable(block)


@dataclass(frozen=True, eq=False)
class JoinedCurves(Curves):
    """The curves of fits that were made apart. `parts` has those that show each quantity, and its name there."""

    parts: Mapping[Quantity, tuple[Curves, Quantity]] = field(default_factory=dict)

    def curves(self, quantity: Quantity, most: int | None = _MOST_CURVES, pulses: int | None = None) -> list[Curve]:
        own, name = self.parts.get(quantity) or (Curves(self.structure, self.data), quantity)
        return own.curves(name, most, pulses)


def _of_sweep(own: Counts, label: str) -> Iterator[_Series]:
    """The curve of one sweep, or one for each setting of its drive."""
    records: Any = own.sweeps
    sweep = records["sweep"][0]
    is_power = sweep.experiment == POWER_RABI
    megahertz = 1 / length_of(sweep.unit) / math.tau
    table = pd.DataFrame({"amplitude": records["amplitude"] * (not is_power), "detuning": records["detuning"]})
    for block in signal_blocks(own) or _counted(own, (sweep.qubit,)):
        for (amplitude, detuning), points in table[records["role"] == DELAY].groupby(["amplitude", "detuning"]):
            name = label + f", amplitude {amplitude:g}" * (amplitude not in (0, 1))
            name += f", detuned by {detuning * megahertz:g} MHz" * bool(detuning)
            # Where a point takes two cells, the first stands for it.
            cells = points.index.to_numpy() if sweep.phase is None else 2 * np.arange(len(points))
            amplitudes = records["amplitude"][cells] if is_power else None
            half = 0.5 if sweep.inverted else -0.5
            yield _Series(name, block, 1, cells, 1.0, 0.5, half, amplitudes, detuning * megahertz)


def chevrons(fit: Fit) -> dict[str, list[Curve]]:
    """For each chevron, its curves by ascending `detuning`. Their lines are given only at the measured durations."""
    joined: Any = getattr(fit.workings, "parts", {None: (fit.workings, None)})
    maps = {}
    for curves in dict.fromkeys(own for own, _ in joined.values()):
        for sweep, rows in _chevron_rows(curves):
            lines = list(_of_sweep(curves.data[rows], ""))
            maps[str(sweep)] = _at_points(lines, curves.posterior) if curves.posterior else [s.measured for s in lines]
    return maps


def has_chevron(fit: Fit) -> bool:
    """Whether `chevrons` has any, found without computing them."""
    return bool(_chevron_rows(fit.workings))


def _chevron_rows(curves: Any) -> list[tuple[Sweep, Ints]]:
    records = curves.data.sweeps if isinstance(curves, Curves) else None
    return [(sweep, rows) for sweep, rows in each_sweep(records) if len(set(records["detuning"][rows])) > 2]  # type: ignore[index]


def _at_points(signals: list[_Series], posterior: Posterior, workers: Workers = Workers()) -> list[Curve]:
    """The signals with the fit at their points alone. Their blocks have one cell for each point."""
    blocks = list(dict.fromkeys(series.block for series in signals))
    curves = []
    fits = posterior.means(blocks, workers)
    for series in signals:
        line, errors = _as_read(series.block, fits[blocks.index(series.block)], posterior, series.subset)
        pooled = series.pooling @ line[series.cells], abs(series.pooling) @ errors[series.cells]
        curves.append(series.with_line(series.durations, *pooled))
    return curves


def _as_read(block: Block, means: Means, posterior: Posterior, subset: int = 1) -> tuple[Floats, Floats]:
    """The fitted mean of a parity at each point of a block, with a signal's offset and scale, and its error."""
    if not isinstance(block.observation, AveragedSignal):
        return means.values[subset], posterior.errors(means.slopes[subset], means.columns)
    line, slopes, errors = block.observation.fitted((1 - means.values) / 2, -means.slopes / 2)
    return 1 - 2 * line, 2 * np.hypot(errors, posterior.errors(slopes, means.columns))


def _information(signals: list[_Series], posterior: Posterior, direction: Floats) -> dict[_Series, float]:
    """How much each signal says about a step of the unknowns in that direction: Σ shots × change²."""
    slopes = {}
    information = {}
    for block in {series.block for series in signals}:
        slopes[block] = np.zeros(block.shape)
        if (inside := block.duration <= posterior.window).any():
            means = _means(posterior, block)
            slopes[block][:, inside] = means.slopes @ direction[means.columns]
    for series in signals:
        change = series.pooling @ slopes[series.block][series.subset, series.cells]
        information[series] = change**2 @ (series.pooling != 0) @ series.block.shots[series.cells]
    return information


def _fitted(series: _Series, posterior: Posterior) -> Curve:
    """The signal with the fit's line through it, as far as the fit's window."""
    if len(set(series.block.table.drives[series.block.rows[series.cells]])) > 1:
        return _at_points([series], posterior)[0]  # No waveform was played between those of two points.
    durations = series.durations[series.durations <= posterior.window]
    if not len(durations):
        return series.measured
    knots = np.union1d([0], durations)
    steps = int(np.clip(_POINTS // len(knots), 2, 8))
    grid = np.interp(np.arange(steps * (len(knots) - 1) + 1) / steps, np.arange(len(knots)), knots)
    if isinstance(series.block.observation, AveragedSignal):
        return series.with_line(grid, *_signal_line(series, posterior, grid))
    # Each duration pools other circuits, so between two durations the line blends their pools.
    later, before = np.modf(np.interp(grid, durations, np.arange(len(durations))))
    before, after = before.astype(int), (before + (later > 0)).astype(int)
    blend = (series.pooling[before] * (1 - later[:, None]) + series.pooling[after] * later[:, None]).tocoo()
    shots = max(_SHOTS, series.block.shots[series.cells].sum() / blend.nnz)
    means = _means(posterior, series.block.take(series.cells[blend.col], grid[blend.row], shots))
    weights = sparse.csr_array((blend.data, (blend.row, np.arange(blend.nnz))), (len(grid), blend.nnz))
    errors = posterior.errors(weights @ means.slopes[series.subset], means.columns)
    return series.with_line(grid, weights @ means.values[series.subset], errors)


def _means(posterior: Posterior, block: Block) -> Means:
    """The fit's parities in those cells of a block that lie within its window."""
    return posterior.means(shortened([block], posterior.window), Workers())[0]


def _signal_line(series: _Series, posterior: Posterior, grid: Floats) -> tuple[Floats, Floats]:
    """The fitted mean of ±1 of an averaged sweep on the grid, and its error.

    The grid joins the sweep as points without weight, and so gets the offset and the scale of its data.
    """
    block, n, inside = series.block, len(grid), np.flatnonzero(series.block.duration <= posterior.window)
    point = series.cells[0] + np.arange(1 + block.observation.is_quadrature.any())  # type: ignore[attr-defined]
    delays = np.append(grid.repeat(len(point)), block.duration[inside])
    joined = block.take(np.append(np.tile(point, n), inside), delays)
    signal: AveragedSignal = joined.observation  # type: ignore[assignment]
    signal.delays[:] = delays
    signal.errors[: n * len(point)] = _UNMEASURED
    line, errors = _as_read(joined, _means(posterior, joined), posterior)
    return line[:n], errors[:n]


def _counted(data: Counts, sites: Sites) -> list[Block]:
    """The block of all circuits in which these sites were read, if there are any."""
    counts = data.marginal(sites)
    rows = np.flatnonzero(counts.any(axis=0))
    return [circuit_block(data.plan, sites, rows, counts[:, rows])] if len(rows) else []


def _by_observable(block: Block) -> Iterator[_Series]:
    """A signal for each observable, and for each string that is prepared."""
    for seen in replace(block, table=_with_ramps_alike(block.table)).observables:
        drives = _drives_name(seen.timeline.drives)
        played = ", ".join(filter(None, [_gates(seen, block.sites), drives]))
        for prep, picked, sign in _preparations(block, seen):
            label = f"{prep} → {seen.pauli}" + f", {played}" * bool(played)
            series = _Series(label, block, seen.subset, seen.cells[picked], sign[picked])
            # A qubit relaxes from 1 and not from 0. If their shares change with the duration, their pool would jump.
            if prep.letters == "Z" and prep == seen.pauli and np.ptp(series.pooling.sum(axis=1)) >= 0.05:
                for bit, start in enumerate((1, -1)):
                    cells = series.cells[series.sign == start]
                    yield replace(series, label=f"{label}, from {bit}", cells=cells, sign=start)
            else:
                yield series


def _with_ramps_alike(table: Table) -> Table:
    """The table with the waveforms that are played at a single duration named by their peaks, so that they make curves.

    Those whose peaks are too rare for a curve of their own share one name.
    """
    if not table.has_drives:
        return table
    n_durations = Counter(drives for drives, _ in set(zip(table.drives, table.duration, strict=True)))
    peaks = {one: _peaks(one) for one, count in n_durations.items() if one and count == 1}
    alike = Counter(peaks.values())
    names = {one: peak if alike[peak] >= _FEWEST_DURATIONS else _RAMP for one, peak in peaks.items()}
    return replace(table, drives=[names.get(one, one) for one in table.drives])  # type: ignore[arg-type]


def _peaks(drives: Drives) -> Drives:
    """Each control's value that is farthest from 0, to three digits, beside the mark of a ramp."""
    peaks = {name: float(f"{max((value for _, value in points), key=abs):.3g}") for name, points in drives.items}
    return Drives.of(peaks | _RAMP.waveforms)


def _drives_name(drives: Drives) -> str:
    """As in "Omega(2)", "ramps", or "ramps to 6.3, 16" with the peaks of the controls in the order of their names."""
    if _RAMP.items[0] not in drives.items:
        return shorten(str(drives), 40, placeholder=" …")
    peaks = ", ".join(f"{points[0][1]:g}" for name, points in drives.items if name not in _RAMP.waveforms)
    return shorten(f"ramps to {peaks}" if peaks else "ramps", 40, placeholder=" …")


def _gates(seen: Observable, sites: Sites) -> str:
    """Single gates are spelled, as in "gates X0 Z1", and more are named, as in "xy16:X on 0"."""
    gated = {site: letters for site in sites if (letters := seen.gates_on(site))}
    if all(len(letters) == 1 for letters in gated.values()):
        return " ".join(["gates", *(f"{letter}{site}" for site, letter in gated.items())]) if gated else ""
    return ", ".join(f"{seen.timeline.pulses.name_on(site)} on {site}" for site in gated)


def _preparations(block: Block, seen: Observable) -> Iterator[tuple[Pauli, Ints, Floats]]:
    """Each string that the observable's cells prepare, the places of those cells, and the string's sign in all."""
    if not block.is_read:
        start = seen.circuits.start[seen.rows]
        for index in dict.fromkeys(start.tolist()):
            letters = enumerate(seen.circuits.prep_basis[index].tolist())
            yield (
                Pauli.of((q, LETTERS[c]) for q, c in letters if c),
                np.flatnonzero(start == index),
                np.ones(len(start)),
            )
        return
    letters, signs = np.array([seen.preparation(site) for site in block.sites]).transpose(1, 0, 2)
    subsets = outcomes(len(block.sites)).astype(bool)
    given = set()
    # Where the preparation never changes, several strings give one signal. It is named after the measured sites.
    for members in subsets[[seen.subset, *range(len(subsets) - 1, 0, -1)]]:
        for codes in product((1, 2, 3), repeat=members.sum()):
            picked = np.flatnonzero((codes == letters[members].T).all(axis=1))
            sign = signs[members].prod(axis=0)
            if len(picked) and (key := (picked.tobytes(), sign[picked].tobytes())) not in given:
                given.add(key)
                prep = Pauli.of(zip(np.array(block.sites)[members], (LETTERS[code] for code in codes), strict=True))
                yield prep, picked, sign


def excitations(fit: Fit, workers: Workers = Workers()) -> dict[int, Curve]:
    """For each qubit, the chance of reading 1, under the setting that is read in Z at the most durations.

    It is empty if there is no such setting, or the fit holds no counts. Only the first `MOST_QUBITS` are given.
    """
    if not isinstance(data := getattr(fit.workings, "data", None), Counts) or (rows := _quench(data.plan)) is None:
        return {}
    data = data[rows]
    signals = {
        site: _Series(f"qubit {site}", block, 1, np.arange(len(block.rows)), middle=0.5, half=-0.5)
        for site in range(min(data.plan.n_sites, MOST_QUBITS))
        for block in _counted(data, (site,))
    }
    with suppress(AccuracyError):
        if posterior := fit.posterior:
            if len(set(data.plan.drives)) > 1:
                return dict(zip(signals, _at_points(list(signals.values()), posterior, workers), strict=True))
            # All qubits share one plan, so that those which interact are evolved once.
            inside = data.duration[data.duration <= posterior.window]
            grid = np.union1d(np.linspace(0, inside.max(initial=0), _POINTS), inside)
            rows = np.arange(len(grid))
            plan = replace(data.plan[0 * rows], circuit=rows, duration=grid, shots=np.full(len(grid), _SHOTS))
            fits = posterior.means([circuit_block(plan, (site,), rows) for site in signals], workers)
            return {
                site: series.with_line(grid, *_as_read(series.block, means, posterior))
                for (site, series), means in zip(signals.items(), fits, strict=True)
            }
    return {site: series.measured for site, series in signals.items()}


def is_quench(fit: Fit) -> bool:
    """Whether the fit holds counts of driven atoms, and so has `excitations` that are worth a look."""
    if not isinstance(curves := fit.workings, Curves) or not isinstance(curves.data, Counts):
        return False
    plan = curves.data.plan
    are_atoms = curves.data.sweeps is None and (plan.prep_basis == CODE["Z"]).all()
    return bool(are_atoms and not curves.structure.is_idle and _quench(plan) is not None)


def _quench(plan: Plan) -> Mask | None:
    """The circuits of the setting that is read in Z at the most durations, if those are enough for a curve."""
    plan = _with_ramps_alike(plan)
    setting = plan.settings.of
    n_durations = np.bincount(np.unique(np.column_stack([setting, plan.duration]), axis=0)[:, 0].astype(int))
    n_durations *= (plan.meas_basis[plan.settings.first] == CODE["Z"]).all(axis=1)
    # Of equals, the first has the fewest qubits prepared in 1.
    best = np.lexsort((plan.prep_bits[plan.settings.first].sum(axis=1), -n_durations))[0]
    return setting == best if n_durations[best] >= _FEWEST_DURATIONS else None
