"""Whether several runs can be samples of one and the same device."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from nmcore.arrays import Floats
from nmcore.data.circuits import numbered
from nmcore.data.counts import Counts
from nmcore.data.digest import circuit_bytes, digest
from nmcore.data.plan import classes
from nmcore.data.rows import total
from nmcore.data.signals import Data
from nmcore.data.traces import Traces
from nmcore.grouping import grouped

_FALSE_ALARMS = 0.001  # over all runs and qubits


def disagreements(names: Sequence[str], runs: Sequence[Data]) -> list[str]:
    """What speaks against adding the runs up, which are all counts or all traces.

    Each run is held against the others together, qubit by qubit, in the circuits that they share.
    """
    if len(runs) < 2:
        return []
    tests = [(*test, place) for place, table in _tallies(runs) for test in _against_the_rest(table)]
    doubts = _copies(names, runs)
    if failed := [(ratio, run, place) for run, chance, ratio, place in tests if chance < _FALSE_ALARMS / len(tests)]:
        ratio, run, place = max(failed)
        who = (
            f"{names[0]} and {names[1]} disagree" if len(runs) == 2 else f"{names[run]} disagrees with the other files"
        )
        doubts.append(
            f"{who} beyond shot noise, most of all {place} (χ² = {ratio:.3g} per degree of freedom). The device may "
            "have drifted, or a file has another bit order or plan. Fit the files one by one, and compare."
        )
    return doubts


def _copies(names: Sequence[str], runs: Sequence[Data]) -> list[str]:
    """A sentence for each set of runs that hold the same shots. Exact traces may well be equal."""
    named = zip(names, runs, strict=True)
    alike = grouped((digest(run), name) for name, run in named if isinstance(run, Counts) or min(run.shots) < np.inf)
    return [
        f"{same[0]} and {same[1]} hold the very same data. Counted twice, it makes the errors too small. Leave one out."
        for same in alike.values()
        if len(same) > 1
    ]


def _tallies(runs: Sequence[Any]) -> Iterator[tuple[str, Floats]]:
    """What is compared, in words, and a table with the columns (run, circuit, ones, shots)."""
    run = np.repeat(np.arange(len(runs)), [len(one.duration) for one in runs])
    if isinstance(runs[0], Traces):
        every = total(runs)
        trace, _ = numbered(zip(every.trace, every.pulses, every.drives, every.duration, strict=True))
        shots = np.nan_to_num(every.shots, posinf=0) * ~np.isnan(every.value)
        yield "in the traces that they share", np.column_stack([run, trace, shots * (1 - every.value) / 2, shots])
        return
    circuit = classes(np.vstack([circuit_bytes(one.plan) for one in runs])).of
    for site in range(runs[0].plan.n_sites):
        # Averaged signals count no outcomes. They have offsets and scales of their own, so only their fits compare.
        zeros, ones = np.hstack([one.marginal((site,)) for one in runs])
        yield f"on qubit {site}", np.column_stack([run, circuit, ones, zeros + ones])


def _against_the_rest(table: Floats) -> Iterator[tuple[int, float, float]]:
    """(run, the chance of so large a difference, its χ² per degree of freedom), given each circuit's totals."""
    own = pd.DataFrame(table).groupby([0, 1]).sum()
    (ones, shots) = own.to_numpy().T
    (all_ones, all_shots) = own.groupby(level=1).transform("sum").to_numpy().T
    chance = all_ones / np.maximum(all_shots, 1)
    runs = own.index.get_level_values(0).astype(int)
    variances = shots * (all_shots - shots) * chance * (1 - chance) / np.maximum(all_shots - 1, 1)
    for run in set(runs[variances >= 1]):
        variance = variances[usable := (runs == run) & (variances >= 1)]
        squares = (ones - shots * chance)[usable] ** 2 / variance
        # Rare outcomes have heavier tails than χ², as if there were fewer degrees of freedom.
        dof = len(squares) / np.mean(1 + 0.5 / variance)
        overall = chdtrc(dof, dof * squares.mean())
        single = len(squares) * chdtrc(1, squares[variance >= 25].max(initial=0) / 1.2)
        yield run, 2 * min(overall, single), float(squares.mean())
