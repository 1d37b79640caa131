"""Whether several runs can be samples of one and the same device."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts
from nmcore.data.digest import circuit_bytes, digest
from nmcore.data.plan import classes
from nmcore.data.signals import Data
from nmcore.data.traces import Traces

_FALSE_ALARMS = 0.001  # over all runs and qubits

# For one run: the cells that it measured, and the ones and the shots in each.
_Ones = tuple[Ints, Floats, Floats]


def disagreements(names: Sequence[str], runs: Sequence[Data]) -> list[str]:
    """What speaks against adding the runs up, which are all counts or all traces.

    Each run is held against the others together, qubit by qubit, in the circuits that they share.
    """
    if len(runs) < 2:
        return []
    traces, counts = [run for run in runs if isinstance(run, Traces)], [run for run in runs if isinstance(run, Counts)]
    tests = [
        (chance, ratio, run, place)
        for place, tallies in (_trace_tallies(traces) if traces else _count_tallies(counts))
        for run, chance, ratio in _against_the_rest(tallies)
    ]
    doubts = _copies(names, runs)
    if failed := sorted((test for test in tests if test[0] < _FALSE_ALARMS / len(tests)), key=lambda test: -test[1]):
        _, ratio, run, place = failed[0]
        who = (
            f"{names[0]} and {names[1]} disagree" if len(runs) == 2 else f"{names[run]} disagrees with the other files"
        )
        doubts.append(
            f"{who} beyond shot noise, most of all {place} (χ² = {ratio:.3g} per degree of freedom). The device may "
            "have drifted, or a file has another bit order or plan. Fit the files one by one, and compare."
        )
    return doubts


def _copies(names: Sequence[str], runs: Sequence[Data]) -> list[str]:
    alike = defaultdict(list)
    for name, run in zip(names, runs, strict=True):
        if isinstance(run, Counts) or np.isfinite(run.shots).any():
            alike[digest(run)].append(name)
    return [
        f"{same[0]} and {same[1]} hold the very same data. Counted twice, it makes the errors too small. Leave one out."
        for same in alike.values()
        if len(same) > 1
    ]


def _count_tallies(runs: Sequence[Counts]) -> Iterator[tuple[str, list[_Ones]]]:
    circuit = classes(np.vstack([circuit_bytes(run.plan) for run in runs])).of
    circuits = np.split(circuit, np.cumsum([len(run.plan) for run in runs])[:-1])
    for site in range(runs[0].plan.n_sites):
        # Averaged signals count no outcomes. They have offsets and scales of their own, so only their fits compare.
        tables = (run.marginal((site,)) for run in runs)
        tallies = [_pooled(cells, table[1], table.sum(axis=0)) for cells, table in zip(circuits, tables, strict=True)]
        yield f"on qubit {site}", tallies


def _trace_tallies(runs: Sequence[Traces]) -> Iterator[tuple[str, list[_Ones]]]:
    known: dict[object, int] = {}
    tallies = []
    for run in runs:
        run = run[np.isfinite(run.shots) & ~np.isnan(run.value)]
        keys = zip(run.trace, run.pulses, run.duration.tolist(), strict=True)
        cells = [known.setdefault(key, len(known)) for key in keys]
        tallies.append(_pooled(np.array(cells, int), run.shots * (1 - run.value.clip(-1, 1)) / 2, run.shots))
    yield "in the traces that they share", tallies


def _pooled(cells: Ints, ones: Floats, shots: Floats) -> _Ones:
    distinct, place = np.unique(cells, return_inverse=True)
    return distinct, np.bincount(place, ones), np.bincount(place, shots)


def _against_the_rest(tallies: Sequence[_Ones]) -> Iterator[tuple[int, float, float]]:
    """(run, the chance of so large a difference, its χ² per degree of freedom), given each cell's totals."""
    every, all_ones, all_shots = _pooled(*map(np.concatenate, zip(*tallies, strict=True)))
    for run, (cells, ones, shots) in enumerate(tallies):
        place = np.searchsorted(every, cells)
        total = all_shots[place]
        chance = all_ones[place] / np.maximum(total, 1)
        variance = shots * (total - shots) * chance * (1 - chance) / np.maximum(total - 1, 1)
        if not (usable := variance >= 1).any():
            continue
        squares, variance = (ones - shots * chance)[usable] ** 2 / variance[usable], variance[usable]
        # Rare outcomes have heavier tails than χ², as if there were fewer degrees of freedom.
        dof = len(squares) / np.mean(1 + 0.5 / variance)
        overall = chdtrc(dof, dof * squares.mean())
        single = len(squares) * chdtrc(1, squares[variance >= 25].max(initial=0) / 1.2)
        yield run, 2 * min(overall, single), float(squares.mean())
