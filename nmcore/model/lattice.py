"""Where the qubits sit, and which are neighbours."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import rustworkx
from scipy.spatial.distance import cdist

from nmcore.errors import InputError, choice
from nmcore.model.pauli import Sites
from nmcore.model.schema import Checked, take

MAX_SITES = 5000


def check_size(n_sites: int, where: str = "") -> None:
    if n_sites > MAX_SITES:
        raise InputError(
            f"{n_sites:,} sites are more than the limit of {MAX_SITES:,}. Use a part of the lattice.", where
        )


@dataclass(frozen=True)
class Lattice(Checked):
    """Where the qubits sit, and which are neighbours. It may be empty while it is drawn.

    Args:
        sites: The (x, y) of each qubit.
        bonds: Pairs of qubits.

    >>> nm.Lattice([(0, 0), (1, 0)], [(0, 1)]) == nm.Lattice.of("chain", 2)
    True
    """

    place = "lattice"

    sites: tuple[tuple[float, float], ...] = ()
    bonds: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(len(self), "lattice.sites")
        for index, (i, j) in enumerate(self.bonds):
            where = f"lattice.bonds[{index}]"
            if i == j:
                raise InputError(f"[{i}, {j}] joins a qubit to itself. A bond needs two different qubits.", where)
            if not (0 <= i < len(self) and 0 <= j < len(self)):
                raise InputError(
                    f"[{i}, {j}] names a qubit that is not among the lattice's {len(self)} sites, "
                    "which count from 0. Add sites or change the bond.",
                    where,
                )
        object.__setattr__(self, "bonds", tuple(dict.fromkeys((min(bond), max(bond)) for bond in self.bonds)))

    @staticmethod
    def of(shape: str, n_sites: int) -> "Lattice":
        """A "chain", "ring", "grid" or "heavy-hex" of so many sites."""
        shapes = {"chain": chain, "ring": ring, "grid": grid, "heavy-hex": heavy_hex}
        name = choice(str(shape).replace("_", "-"), shapes, "shape", "shape")
        return shapes[name](site_count(n_sites))

    @staticmethod
    def from_bonds(bonds: Iterable[tuple[int, int]], n_sites: int | None = None) -> "Lattice":
        """A bare graph, laid out for drawing. By default it ends at the last site that has a bond."""
        pairs = take(Iterable[tuple[int, int]], bonds, "bonds")
        return laid_out(site_count(1 + max(map(max, pairs), default=-1) if n_sites is None else n_sites), pairs)

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def graph(self) -> rustworkx.PyGraph:
        """The sites and bonds as a graph, whose nodes hold their numbers."""
        graph: rustworkx.PyGraph = rustworkx.PyGraph()
        graph.add_nodes_from(range(len(self)))
        graph.add_edges_from_no_data(self.bonds)
        return graph

    @cached_property
    def neighbours(self) -> tuple[Sites, ...]:
        graph = self.graph
        return tuple(tuple(sorted(graph.neighbors(site))) for site in graph.nodes())

    def with_neighbours(self, sites: Iterable[int]) -> frozenset[int]:
        return frozenset(near for site in sites for near in (site, *self.neighbours[site]))

    def require_sites(self) -> None:
        if not self.sites:
            raise InputError("the lattice is empty. Add at least one site.", "lattice.sites")


def site_count(n_sites: object, where: str = "n_sites") -> int:
    """The number, if a lattice can have so many sites."""
    check_size(size := take(int, n_sites, where), where)
    if size < 1:
        raise InputError("a lattice needs at least one site. Give 1 or more.", where)
    return size


def chain(n: int) -> Lattice:
    return _on_unit_grid([(q, 0) for q in range(n)])


def ring(n: int) -> Lattice:
    if n < 3:
        return chain(n)
    radius = 0.5 / math.sin(math.pi / n)
    angles = [2 * math.pi * q / n for q in range(n)]
    sites = tuple((round(radius * math.sin(a), 3), round(-radius * math.cos(a), 3)) for a in angles)
    return Lattice(sites, tuple((q, (q + 1) % n) for q in range(n)))


def grid(n: int) -> Lattice:
    """Rows of ⌈√n⌉ sites; the last may be short."""
    width = math.isqrt(n - 1) + 1
    return _on_unit_grid([(q % width, q // width) for q in range(n)])


def heavy_hex(n: int) -> Lattice:
    """The first n sites of a roughly square heavy-hexagon lattice: full rows, joined by a rung at every fourth site."""
    width = 4 * max(1, round(math.sqrt(n) / 3.3)) + (3 if n > 12 else 1)
    cells: list[tuple[int, int]] = []
    row = 0
    while len(cells) < n:
        # Each row starts under a rung, so that cutting it short leaves the lattice in one piece.
        first = 2 * ((row - 1) % 2) if row else 0
        cells += [(x, 2 * row) for x in sorted(range(width), key=lambda x: abs(x - first))]
        cells += [(x, 2 * row + 1) for x in range(2 * (row % 2), width, 4)]
        row += 1
    return _on_unit_grid(sorted(cells[:n], key=lambda cell: cell[::-1]))


def _on_unit_grid(cells: Sequence[tuple[int, int]]) -> Lattice:
    index = {cell: q for q, cell in enumerate(cells)}
    bonds = [(q, index[to]) for (x, y), q in index.items() for to in ((x + 1, y), (x, y + 1)) if to in index]
    return Lattice(tuple(cells), tuple(bonds))


def laid_out(n: int, bonds: Sequence[tuple[int, int]]) -> Lattice:
    """A lattice for a bare graph, drawn so that distances on the page follow distances along bonds."""
    lattice = Lattice(((0, 0),) * n, tuple(bonds))
    if n < 3 or not bonds:
        return replace(lattice, sites=grid(n).sites) if n else lattice
    hops = rustworkx.distance_matrix(lattice.graph, null_value=np.inf)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 2 + 1
    np.fill_diagonal(hops, 0)
    # Classical scaling against a few pivots gives the overall shape; stress majorisation then evens out the bonds.
    squared = hops[:, :: max(1, n // 60)] ** 2
    centred = squared - squared.mean(0) - squared.mean(1)[:, None] + squared.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    xy = vectors[:, :2] * np.sqrt(sizes[:2]) + np.random.default_rng(0).normal(0, 0.01, (n, 2))
    weight = 1 / np.maximum(hops, 1) ** 2 - np.eye(n)
    for _ in range(min(300, 30_000_000 // n**2)):
        push = weight * hops / (cdist(xy, xy) + 1e-9)
        xy = (weight @ xy + push.sum(1)[:, None] * xy - push @ xy) / weight.sum(1)[:, None]
    xy /= np.median([math.dist(xy[i], xy[j]) for i, j in lattice.bonds])
    return replace(lattice, sites=np.round(xy - xy.min(0), 2))
