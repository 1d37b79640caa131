"""Sites and bonds."""

from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import rustworkx

from nmcore.errors import InputError
from nmcore.model import relabel
from nmcore.model.lattice import Lattice
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.relabel import keep_sites
from nmcore.model.rydberg import follow_positions
from nmcore.model.structure import Structure
from nmcore.sources.source import sites_of

Strings = TypeVar("Strings", bound=tuple[Pauli, ...])

MAX_PLACEMENTS = 50_000


def blank(lattice: Lattice | None = None, name: str = "") -> Model:
    """A model with no terms yet."""
    return Model(Structure(lattice or Lattice()), Parameters(), name)


def add_site(model: Model, x: float, y: float) -> Model:
    _check_free(model.structure.lattice, x, y)
    return follow_positions(model.structure.lattice, relabel.add_site(model, x, y))


def move_site(model: Model, site: int, x: float, y: float, followers: Collection[int] = ()) -> Model:
    """Move the site to (x, y), and its `followers` by as much."""
    lattice = model.structure.lattice
    dx = x - lattice.sites[site][0]
    dy = y - lattice.sites[site][1]
    if not (dx or dy):
        return model
    moved = {q: (round(lattice.sites[q][0] + dx, 12), round(lattice.sites[q][1] + dy, 12)) for q in followers}
    moved[site] = (x, y)
    for spot in set(moved.values()) & {spot for q, spot in enumerate(lattice.sites) if q not in moved}:
        _check_free(lattice, *spot)
    sites = [moved.get(q, spot) for q, spot in enumerate(lattice.sites)]
    return follow_positions(lattice, _with_lattice(model, sites=sites))


def add_bond(model: Model, i: int, j: int) -> Model:
    return _with_lattice(model, bonds=[*model.structure.lattice.bonds, (i, j)])


def remove_bond(model: Model, i: int, j: int) -> Model:
    """Take the bond away. Strings on its two sites stay, since a string needs no bond."""
    return _with_lattice(model, bonds=[bond for bond in model.structure.lattice.bonds if set(bond) != {i, j}])


def remove_site(model: Model, site: int) -> Model:
    """Take away the site and every string on it. Later sites move down by one."""
    return keep_sites(model, set(range(model.structure.n_sites)) - {site})


def copies(lattice: Lattice, strings: Strings) -> list[Strings]:
    """`strings`, and then the same letters once on every other set of sites that is bonded alike."""
    support = sites_of(strings)
    pattern = lattice.graph.subgraph(support)
    if not rustworkx.is_connected(pattern):
        raise InputError(
            f"sites {', '.join(map(str, support))} are not joined by bonds, so no other place is like theirs. "
            "Join them, or add the string once."
        )

    placements = rustworkx.vf2_mapping(lattice.graph, pattern, subgraph=True, induced=False, id_order=False)
    images = [sorted(one, key=one.__getitem__) for one in islice(placements, MAX_PLACEMENTS + 1)]
    if len(images) > MAX_PLACEMENTS:
        raise InputError(f"the string fits in over {MAX_PLACEMENTS:,} ways. Use a shorter one, or add it once.")
    by_sites = {frozenset(support): strings}
    for image in sorted(images):
        moved = dict(zip(pattern.nodes(), image, strict=True))
        by_sites.setdefault(frozenset(image), type(strings)(string.relabel(moved) for string in strings))
    return list(by_sites.values())


def _with_lattice(model: Model, **changes: Any) -> Model:
    """The model with other `sites` or `bonds`."""
    return replace(model, structure=replace(model.structure, lattice=replace(model.structure.lattice, **changes)))


def _check_free(lattice: Lattice, x: float, y: float) -> None:
    if (x, y) in lattice.sites:
        raise InputError(f"site {lattice.sites.index((x, y))} is already there. Choose a free spot.", f"({x:g}, {y:g})")
