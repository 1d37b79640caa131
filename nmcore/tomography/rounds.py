"""Regions that do not overlap are measured together: each colour of the overlap graph is a round."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import rustworkx

from nmcore.grouping import grouped
from nmcore.model.pauli import Sites
from nmcore.model.structure import Structure
from nmcore.tomography.regions import Region, unplaced_regions

_MAX_GRAPH_EDGES = 200_000


@dataclass(frozen=True)
class Schedule:
    """All regions of a structure, each with its round."""

    regions: tuple[Region, ...]

    @cached_property
    def rounds(self) -> tuple[tuple[Region, ...], ...]:
        """The regions of each round."""
        return tuple(tuple(members) for _, members in sorted(grouped((one.round, one) for one in self.regions).items()))


def find_regions(structure: Structure) -> Schedule:
    """The tomography regions of a `structure`, and the rounds in which they are measured.

    A round holds one case only. A neighbour's C gate then cannot mix into cases 1 and 2, on which case 3 rests,
    and a region that needs one setting does not wait for the 3^|I| of another.

    >>> schedule = nm.find_regions(nm.preset("pair"))
    >>> len(schedule.regions) == sum(map(len, schedule.rounds))
    True
    """
    return in_rounds(list(unplaced_regions(structure)))


def in_rounds(regions: list[Region]) -> Schedule:
    """Give each region a round, case by case, such that the regions of a round do not overlap."""
    first = 0
    for case in range(4):
        members = [index for index, region in enumerate(regions) if region.case == case]
        colours = colour([regions[index].sites for index in members])
        for index, own in zip(members, colours, strict=True):
            regions[index] = replace(regions[index], round=first + own)
        first += max(colours, default=-1) + 1
    return Schedule(tuple(regions))


def qubit_colours(structure: Structure) -> list[int]:
    """A colour for each qubit, which differs from its partners'. Under global control all have the same."""
    n_sites = structure.n_sites
    partners = structure.partners
    edges = [tuple(min(q, other) * n_sites + max(q, other) for other in near) for q, near in enumerate(partners)]
    return colour(edges) if structure.hardware.control == "local" else [0] * n_sites


def colour(sets: Sequence[Sites]) -> list[int]:
    """Few colours, counted from 0, such that sets with a site in common differ."""
    holders = grouped((site, index) for index, sites in enumerate(sets) for site in sites)
    fewest = max(map(len, holders.values()), default=0)
    everyone = range(len(sets))
    # Larger sets first keeps like with like; left to right is optimal on a chain.
    left_to_right = sorted(everyone, key=sets.__getitem__)
    best = _first_fit(sets, sorted(left_to_right, key=lambda i: -len(sets[i])))
    if len(set(best)) > fewest:
        best = min(best, _first_fit(sets, left_to_right), key=max)
    if len(set(best)) > fewest and sum(len(group) ** 2 for group in holders.values()) < 2 * _MAX_GRAPH_EDGES:
        graph: rustworkx.PyGraph = rustworkx.PyGraph(multigraph=False)
        graph.add_nodes_from(everyone)
        graph.add_edges_from_no_data([edge for group in holders.values() for edge in combinations(group, 2)])
        for strategy in (rustworkx.ColoringStrategy.Degree, rustworkx.ColoringStrategy.Saturation):
            greedy = rustworkx.graph_greedy_color(graph, strategy=strategy)
            best = min(best, [greedy[index] for index in everyone], key=max)
    return best


def _first_fit(sets: Sequence[Sites], order: Iterable[int]) -> list[int]:
    """Greedy colouring without the graph, which for a dense Σ has millions of edges."""
    taken: dict[int, int] = defaultdict(int)
    colours = [0] * len(sets)
    for index in order:
        busy = 0
        for site in sets[index]:
            busy |= taken[site]
        lowest_free = ~busy & (busy + 1)
        colours[index] = lowest_free.bit_length() - 1
        for site in sets[index]:
            taken[site] |= lowest_free
    return colours
