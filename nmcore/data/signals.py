"""From data to signals: the weighted sums of traces that an estimator asks for, against duration.

A gauge records where in the data one such sum is found. It reads any data of the same layout, so a simulation that
is repeated searches only once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import itemgetter

import numpy as np

from nmcore.arrays import Codes, Floats, Ints, Mask
from nmcore.data.circuits import words_of
from nmcore.data.counts import Counts, binary_numbers, parities
from nmcore.data.plan import classes
from nmcore.data.traces import Traces
from nmcore.grouping import grouped
from nmcore.model.pauli import CODE, Gates, Pauli, Sites

Data = Counts | Traces


@dataclass(frozen=True, eq=False)
class Probe:
    """The sum of coefficient × B(prep → measure) over `terms`, under any gate layer that is `gates` on `sites`."""

    terms: tuple[tuple[float, Pauli, Pauli], ...]
    sites: Sites
    gates: Gates

    @property
    def coefficients(self) -> Floats:
        return np.array([coefficient for coefficient, _, _ in self.terms])


@dataclass(frozen=True, eq=False)
class Signal:
    """A probe's `value` at each duration, and its `traces` (terms, durations).

    `variance` allows for traces that share shots. It is 0 for exact values. `shots` is the typical number behind
    one trace at one duration.
    """

    durations: Floats
    value: Floats
    variance: Floats
    traces: Floats
    trace_variance: Floats
    shots: float


@dataclass(frozen=True, eq=False)
class TraceGauge:
    """Row `rows[i]` of the table belongs in cell `cells[i]` of the flattened (terms, durations)."""

    probe: Probe
    layer: Gates
    durations: Floats
    rows: Ints
    cells: Ints

    def read(self, data: Traces) -> Signal:
        value = data.value[self.rows]
        shots = data.shots[self.rows]
        exact = np.isinf(shots)
        # Repeated rows are pooled by their shots, and an exact one outweighs all that are sampled.
        weight = np.where(np.bincount(self.cells, exact)[self.cells] > 0, exact, shots)
        shape = (len(self.probe.terms), len(self.durations))
        mean = (np.bincount(self.cells, weight * value) / np.bincount(self.cells, weight)).reshape(shape)
        pooled = np.bincount(self.cells, shots).reshape(shape)
        # One extra shot of each sign keeps the variance above 0 where all shots agree.
        variance = np.maximum(1 - (mean * (1 - 2 / (pooled + 2))) ** 2, 1 / (pooled + 2)) / pooled
        c = self.probe.coefficients
        return Signal(self.durations, c @ mean, c**2 @ variance, mean, variance, np.median(pooled))


@dataclass(frozen=True, eq=False)
class CountGauge:
    """Trace i is the mean parity of subset `subsets[i]` of the probe's sites, summed over settings with `weights[i]`.

    The circuit in row `settings[s]` stands for setting s. `entries` lists (view, its entries, their places in the
    flattened table (settings, durations, outcomes)).
    """

    probe: Probe
    layer: Gates
    durations: Floats
    settings: Ints
    weights: Floats
    subsets: Ints
    entries: tuple[tuple[int, Ints, Ints], ...]

    def read(self, data: Counts, readout: Floats | None = None) -> Signal:
        """`readout[q]` is (P(1|0), P(0|1)) of qubit q, to be corrected for."""
        parity = parities(len(self.probe.sites))[self.subsets]
        if readout is not None:
            confusion = [np.array([[1 - e0, e1], [e0, 1 - e1]]) for e0, e1 in readout[list(self.probe.sites)]]
            parity = parity @ np.linalg.inv(reduce(np.kron, confusion))
        shape = (len(self.settings), len(self.durations), parity.shape[1])
        table = np.zeros(shape)
        for view, entries, places in self.entries:
            table += np.bincount(places, data.views[view].count[entries], table.size).reshape(shape)
        shots = table.sum(axis=2, keepdims=True)
        traces = np.einsum("is,sti->it", self.weights, table @ parity.T / shots)
        # Part of a shot, spread over all outcomes, keeps the variance above 0 where all shots agree.
        padding = 1 / np.sqrt(np.minimum(shots, 4))
        chance = (table + padding / shape[2]) / (shots + padding)
        spread = (chance @ parity.T**2 - (chance @ parity.T) ** 2) / shots
        c = self.probe.coefficients
        score = ((self.weights.T * c) @ parity)[:, None]
        centred = score - (chance * score).sum(axis=2, keepdims=True)
        variance = (chance * centred**2 / shots).sum(axis=(0, 2))
        typical = np.median((self.weights != 0) @ shots[..., 0])
        return Signal(
            self.durations, c @ traces, variance, traces, np.einsum("is,sti->it", self.weights**2, spread), typical
        )


Gauge = TraceGauge | CountGauge


def find_gauges(probes: Sequence[Probe], data: Data) -> Iterator[Gauge | None]:
    """For each probe, the gauge that makes the most of the data, or None if a trace that it needs is missing."""
    finder = _TraceFinder(data) if isinstance(data, Traces) else _CountFinder(data)
    return map(finder.find, probes)


def _distinct(durations: Floats) -> tuple[Floats, Ints]:
    """The distinct durations, and each row's place among them. Differences in the last digits are ignored."""
    values, place = np.unique(durations, return_inverse=True)
    new = np.diff(values, prepend=-np.inf) > 1e-10 * values
    return values[new], (np.cumsum(new) - 1)[place]


class _TraceFinder:
    def __init__(self, data: Traces) -> None:
        self.durations, self.time = _distinct(data.duration)
        self.rows = grouped((data.trace[row], row) for row in np.flatnonzero(~np.isnan(data.value) & (data.shots > 0)))
        self.layers = grouped((trace[1:], trace.gates) for trace in self.rows)

    def find(self, probe: Probe) -> TraceGauge | None:
        gauges = []
        for layer in sorted(self.layers[probe.terms[0][1:]], key=lambda layer: (len(layer), layer)):
            by_term = [self.rows[layer, prep, measure] for _, prep, measure in probe.terms]
            times = reduce(np.intersect1d, (np.unique(self.time[rows]) for rows in by_term))
            if len(times) and all(layer.letter(site) == probe.gates.letter(site) for site in probe.sites):
                term, rows = np.array([(term, row) for term, rows in enumerate(by_term) for row in rows]).T
                used = np.isin(self.time[rows], times)
                cells = term * len(times) + np.searchsorted(times, self.time[rows])
                gauges.append(TraceGauge(probe, layer, self.durations[times], rows[used], cells[used]))
        return max(gauges, key=lambda gauge: len(gauge.durations), default=None)


class _CountFinder:
    """A *cell* is one setting at one duration. Like places of a lattice are measured alike, and searched only once."""

    def __init__(self, data: Counts) -> None:
        self.data = data
        self.plan = (plan := data.plan)
        self.durations, time = _distinct(data.duration)
        self.first = first = plan.settings.first
        self.cells = np.arange(len(first) * len(self.durations)).reshape(len(first), -1)
        self.cell = self.cells[plan.settings.of, time]
        # A family is the settings that differ only in the signs prepared.
        self.family = classes(plan.prep_basis[first], plan.gates[first], plan.meas_basis[first]).of
        self.layers = [Gates.of(enumerate(word)) for word in words_of(plan.gates[plan.layers.first])]
        self.tables = np.stack([plan.prep_basis, plan.meas_basis, plan.gates, plan.prep_bits])
        self._recent = lru_cache(2)(self._on_sites)
        self._best: dict[tuple[bytes, ...], tuple[tuple[float, ...], Gates, Mask, Floats] | None] = {}

    def _on_sites(self, sites: Sites) -> tuple[list[tuple[int, Ints, Ints, Ints]], Ints, Floats]:
        """The `Counts.entries` with their cells, the settings in which the sites were read, and their shots."""
        views = self.data.views
        shots = np.zeros(self.cells.shape)
        entries = [(view, at, bits, self.cell[views[view].row[at]]) for view, at, bits in self.data.entries(sites)]
        for view, at, _, cells in entries:
            shots += np.bincount(cells, views[view].count[at], shots.size).reshape(shots.shape)
        return entries, (settings := np.flatnonzero(shots.any(axis=1))), shots[settings]

    def find(self, probe: Probe) -> CountGauge | None:
        entries, settings, shots = self._recent(probe.sites)
        local = self.tables[:, self.first[settings, None], probe.sites]
        words = [(prep, measure, probe.gates) for _, prep, measure in probe.terms]
        wanted = np.array([[[CODE[word.letter(q)] for q in probe.sites] for word in term] for term in words])
        if (key := tuple(map(np.ndarray.tobytes, (wanted, local, settings, shots)))) not in self._best:
            self._best[key] = max(self._choices(wanted, local, settings, shots), key=itemgetter(0), default=None)
        if not (best := self._best[key]):
            return None
        _, layer, times, weights = best

        used = weights.any(axis=0)
        place = np.full(self.cells.size, -1, np.int32)
        located = []
        place[self.cells[settings[used]][:, times].ravel()] = np.arange(used.sum() * times.sum())
        for view, at, outcome, cells in entries:
            if len(kept := np.flatnonzero(place[cells] >= 0)):
                places = (place[cells[kept]] << len(probe.sites)) + outcome[kept]
                located.append((view, at[kept].astype(np.int32), places.astype(np.int32)))
        subsets = binary_numbers(wanted[:, 1] != 0)
        return CountGauge(
            probe, layer, self.durations[times], self.first[settings[used]], weights[:, used], subsets, tuple(located)
        )

    def _choices(
        self, wanted: Codes, local: Codes, settings: Ints, shots: Floats
    ) -> Iterator[tuple[tuple[float, ...], Gates, Mask, Floats]]:
        """Ways to read the probe: (merit, layer, durations, weights).

        `wanted` (terms, 3, sites) has the letters to prepare, to measure and of the gates. `local` (4, settings, sites)
        has those of the settings, and then their bits. Each way uses the same settings at all of its durations, for
        only then is the signal one smooth curve.
        """
        ends = wanted[:, :2, None]
        bits = local[3].astype(int)
        fits = ((ends == 0) | (ends == local[:2])).all(axis=(1, 3)) & (local[2] == wanted[0, 2]).all(axis=1)
        signs = 1 - 2 * ((wanted[:, 0] != 0) @ bits.T & 1)
        prepared = np.flatnonzero(wanted[:, 0].any(axis=0))
        pattern = binary_numbers(bits[:, prepared])
        families, family = np.unique(self.family[settings], return_inverse=True)
        layer_of = self.plan.layers.of[self.first[settings]]
        for layer in np.unique(layer_of[fits.any(axis=0)]):
            candidates = fits.any(axis=0) & (layer_of == layer)
            for times in _likely_times(shots[candidates] > 0):
                complete = candidates & (shots[:, times] > 0).all(axis=1)
                seen = np.zeros((len(families), 2 ** len(prepared)))
                np.add.at(seen, (family[complete], pattern[complete]), 1)
                # Weights are equal within a family, so that the signs of the other qubits average out.
                share = np.bincount(family, complete * shots[:, times].sum(axis=1)) / np.maximum(seen.sum(axis=1), 1)
                even = (seen == seen[:, :1]).all(axis=1)
                for balanced, usable in ((True, complete & even[family]), (False, complete)):
                    weights = fits * usable * share[family]
                    if (total := weights.sum(axis=1, keepdims=True)).all():
                        merit = (min(times.sum(), 6), balanced, times.sum(), total.sum())
                        yield merit, self.layers[layer], times, signs * weights / total
                        break


def _likely_times(present: Mask) -> list[Mask]:
    """Sets of durations worth trying, given which (setting, duration) were measured."""
    if (present == present[0]).all():
        return [present[0]] if present[0].any() else []
    patterns, count = np.unique(present, axis=0, return_counts=True)
    common = patterns[np.argsort(-count * patterns.sum(axis=1), kind="stable")[:4]]
    nested = [present[~(present & ~pattern).any(axis=1)].all(axis=0) for pattern in common]
    return [times for times in (*common, *nested) if times.any()]
