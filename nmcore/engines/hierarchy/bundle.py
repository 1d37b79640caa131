"""The patterns of a block's observables, end to end, so that one compiled call gives all their means."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.caching import once_per_object
from nmcore.data.circuits import Circuits
from nmcore.engines.block import Block, Observable
from nmcore.engines.hierarchy.evolution import CELL, Entries, Measurements, Weights, Workspace, fill_means
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.graph import Records
from nmcore.engines.hierarchy.pattern import Pattern, adaptive_pattern, stacked
from nmcore.engines.hierarchy.schedule import observables_of
from nmcore.engines.jit.lanes import WIDTH, aligned_zeros
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics

TEAM_SIZE = 2 * WIDTH  # blocks that are evolved side by side, in single precision
_SMALLEST_TEAM = 3  # a team costs about as much as this many blocks on their own


@dataclass(frozen=True, eq=False)
class Bundle:
    """Patterns as `stacked` gives them, whose slot j stands for `gain[j]` × `values[slot[j]]`.

    The stack's sites stand for those `shift` further on. So a stack that `is_shared` can serve several places of a
    lattice.
    """

    stack: Pattern
    starts: Ints
    most_legs: int
    gain: Floats
    slot: Ints
    peaks: Floats  # the largest value of the control that multiplies each slot, or 1
    shift: int = 0
    is_shared: bool = False

    @cached_property
    def sizes(self) -> Pattern:
        """The length of each field, for each pattern."""
        return Pattern(*np.diff(self.starts, axis=0).T)


def grown_patterns(
    generator: Generator,
    observables: Sequence[Observable],
    cut: float,
    offset: float,
    most_edges: float,
    expected: int = 0,
    also_at: Sequence[Floats] = (),
) -> Bundle:
    """The patterns of the observables, as `adaptive_pattern` grows them. The first has about `expected` states."""
    patterns = []
    n_edges = 0
    for seen in observables:
        pattern = adaptive_pattern(generator, seen.pauli, seen.timeline, seen.durations, cut, offset, expected, also_at)
        patterns.append(pattern)
        expected = len(pattern.rows)
        n_edges = n_edges + len(pattern.edges)
        if n_edges > most_edges:
            raise AccuracyError(f"the gradients need more than {most_edges:,.0f} terms on one pair of qubits")
    stack, starts = stacked(patterns)
    is_used = np.bincount(stack.edges["slot"], minlength=len(generator.slots)) > 0
    is_used[generator.n_real :] = True
    stack.edges["slot"] = (np.cumsum(is_used) - 1)[stack.edges["slot"]]
    slot = np.flatnonzero(is_used)
    peaks = np.ones(len(slot))
    peaks[slot >= generator.n_real] = abs(stack.levels).reshape(len(stack.stops), -1).max(axis=0)
    return Bundle(stack, starts, stack.rows["legs"].max(), np.ones(len(slot)), generator.slots[slot], peaks)


class ObservableCells(NamedTuple):
    """A block's observables in the arrays of `Measurements`. A mean's place is in a table of this `shape`."""

    circuits: Circuits
    cells: Records
    cell_start: Ints
    durations: Floats
    duration_start: Ints
    shape: tuple[int, int]


@once_per_object
def cells_of(block: Block) -> ObservableCells:
    every = observables_of(block)
    counts = [[0, 0], *([len(seen.cells), len(seen.durations)] for seen in every)]
    cell_start, duration_start = np.cumsum(counts, axis=0).T.copy()
    own = np.concatenate([seen.cells for seen in every])
    cells = np.empty(cell_start[-1], CELL)
    cells["time"] = np.concatenate([seen.time for seen in every])
    cells["start"] = block.circuits.start[block.rows[own]]
    cells["place"] = own + np.repeat([seen.subset * len(block.rows) for seen in every], np.diff(cell_start))
    durations = np.concatenate([seen.durations for seen in every], dtype=float)
    return ObservableCells(block.circuits, cells, cell_start, durations, duration_start, block.shape)


class MeansRequest(NamedTuple):
    """Asks for the means of a bundle's observables, which are those of the `cells` from the `first` on.

    It asks for their derivatives by the ascending `slots` too. A Taylor series may end at `negligible` terms. The
    means are written into `out` (subsets, cells), or else into a new table of ones.
    """

    bundle: Bundle
    cells: ObservableCells
    negligible: float
    first: int = 0
    slots: Ints = np.zeros(0, int)
    out: Floats | None = None


def evolve(requests: Iterable[MeansRequest], dynamics: Dynamics, values: Floats) -> list[tuple[Floats, Floats]]:
    """For each request: the means (subsets, cells), and their slopes (subsets, cells, slots).

    Those that share a stack and their durations run in teams. The others run as they come, so their patterns need
    not all be held at once.
    """

    def alone(request: MeansRequest) -> tuple[Floats, Floats]:
        if not (results := _evolve_team([request], dynamics, values)):
            raise AccuracyError("it needs too many time steps")
        return results[0]

    results = {}
    alike = defaultdict[tuple, dict[int, MeansRequest]](dict)
    for place, request in enumerate(requests):
        bundle, cells, _, first, *_ = request
        if bundle.is_shared:
            durations = cells.duration_start.tobytes(), cells.durations.tobytes()
            alike[id(bundle.stack), first, cells.circuits, durations][place] = request
        else:
            results[place] = alone(request)
    for group in alike.values():
        for i in range(0, len(group), TEAM_SIZE):
            places = list(group)[i : i + TEAM_SIZE]
            team = [group[place] for place in places]
            together = len(team) >= _SMALLEST_TEAM and _evolve_team(team, dynamics, values)
            results.update(zip(places, together or map(alone, team), strict=True))
    return [results[place] for place in range(len(results))]


def _evolve_team(team: list[MeansRequest], dynamics: Dynamics, values: Floats) -> list[tuple[Floats, Floats]]:
    """One request in double precision, or several side by side in single. It returns none if the loop gives up."""
    bundle, listed, _, first, *_ = team[0]
    element, precision = ((TEAM_SIZE,), np.float32) if len(team) > 1 else ((), np.float64)

    def elements(*shape: int) -> Floats:
        return aligned_zeros(shape + element, precision)

    gains = np.array([one.bundle.gain for one in team]).T
    slots = np.array([one.bundle.slot for one in team]).T
    columns = np.array([np.searchsorted(one.slots, one.bundle.slot, "right") for one in team])
    distinct = {(0,) * len(team): 0}
    group = np.array([distinct.setdefault(own, len(distinct)) for own in zip(*columns.tolist(), strict=True)], int)
    weights = elements(2, len(group))
    side_by_side = weights.reshape(2, len(group), math.prod(element))
    side_by_side[:, :, : len(team)] = gains * values[slots], gains * (group[:, None] > 0)
    largest = abs(side_by_side[0]).max(axis=1) * bundle.peaks

    own = slice(first, first + len(bundle.starts))
    cell_start = np.array([one.cells.cell_start[own] for one in team])
    cells = [one.cells.cells[begin:end] for one, (begin, end) in zip(team, cell_start[:, [0, -1]], strict=True)]
    cell_start += np.cumsum([0, *map(len, cells[:-1])])[:, None] - cell_start[:, :1]
    circuits = listed.circuits
    shifts = np.array([one.bundle.shift for one in team])
    starts = circuits.prep_basis, circuits.prep_bits, circuits.string_sizes
    durations = listed.durations / dynamics.unit, listed.duration_start[own]
    measured = Measurements(np.frombuffer(bytearray().join(cells), CELL), cell_start, *durations, *starts, shifts)  # type: ignore[arg-type]

    sizes = bundle.sizes
    n_durations = np.diff(durations[1])
    width = -(-len(distinct) // WIDTH) * WIDTH if len(distinct) > 1 else 1
    n_rows, n_edges, n_means = sizes.rows.max() + 1, sizes.edges.max(), max(math.prod(one.cells.shape) for one in team)
    n_sloped = n_edges * (width > 1)
    n_columns = np.array([len(one.slots) for one in team])
    numbers = np.empty((3, n_durations.max() + bundle.most_legs + 1))
    sums = elements(np.diff(cell_start).max() * width)
    means = np.empty(cell_start[-1, -1])
    slopes = np.zeros((len(team), n_means * n_columns.max()))
    is_done = fill_means(
        bundle.stack,
        bundle.starts,
        Weights(weights[0], weights[1], largest, group, np.array(list(distinct))),
        measured,
        float(dynamics.time_offset.at(values)),
        float(min(one.negligible for one in team)),
        circuits.are_traces,
        Entries(elements(n_edges), elements(n_sloped), np.empty(n_sloped, np.int32)),
        Workspace(elements(3, n_rows * width), np.empty((3, n_rows), np.uint32), numbers),
        np.empty((2, len(distinct)), int),
        np.empty((dynamics.n_sites, 5), np.uint64),
        elements((n_durations * np.where(sizes.stops > 1, sizes.rows, sizes.free)).max() * width),
        sums,
        sums.ravel(),
        means,
        slopes,
        n_columns,
    )
    results = []
    for i, one in enumerate(team if is_done else ()):
        table = np.ones(one.cells.shape) if one.out is None else one.out
        shape = (*one.cells.shape, len(one.slots))
        table.put(cells[i]["place"], means[cell_start[i, 0] : cell_start[i, -1]])
        results.append((table, slopes[i, : math.prod(shape)].reshape(shape)))
    return results
