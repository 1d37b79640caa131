"""What the canvas draws, as plain values. The drawing changes with edits, and the marks with every click."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

from dashboard.screens.workbench.editing.lattice import sites_of
from dashboard.screens.workbench.store import Draft
from nmcore.model.lattice import Lattice
from nmcore.model.pauli import Pair
from nmcore.model.structure import Structure
from nmcore.tomography.regions import Region

MAX_LABELLED_SITES = 40
MAX_FAR_LINKS = 60


def centre(lattice: Lattice, sites: Sequence[int]) -> tuple[float, float]:
    return fmean(lattice.sites[q][0] for q in sites), fmean(lattice.sites[q][1] for q in sites)


def spacing(lattice: Lattice) -> float:
    """The usual distance between neighbours, which sets the size of a site."""
    sites = lattice.sites
    lengths = [math.dist(sites[i], sites[j]) for i, j in lattice.bonds[:200]]
    if not lengths:
        lengths = [min((math.dist(p, q) for q in sites if q != p), default=0) for p in sites[:20]]
    return median([length for length in lengths if length] or [1.0])


def drawing(structure: Structure) -> dict[str, Any]:
    lattice = structure.lattice
    letters = defaultdict(list)
    for term in structure.terms if len(lattice) <= MAX_LABELLED_SITES else ():
        for sites in term.places:
            if len(sites) == 1 or sites in lattice.bonds:
                letters[sites].append(term.letters)
    return {
        "sites": lattice.sites,
        "bonds": lattice.bonds,
        "spacing": spacing(lattice),
        "terms": [(sites, " ".join(found)) for sites, found in letters.items()],
        "kernel": _noise(lattice, structure.kernels),
        "covariance": _noise(lattice, structure.covariance_pairs),
    }


def _noise(lattice: Lattice, pairs: Sequence[Pair]) -> dict[str, list[Any]]:
    """A badge for noise on one set of sites, and a link for noise between two. Far links go if they would be a blot."""
    ends = dict.fromkeys((a.sites, b.sites) for a, b in pairs)
    links = [(a, b) for a, b in ends if a != b]
    near = [(a, b) for a, b in links if len(a) == len(b) == 1 and b[0] in lattice.neighbours[a[0]]]
    return {
        "badges": [a for a, b in ends if a == b],
        "links": links if len(links) - len(near) <= MAX_FAR_LINKS else near,
    }


def marks(regions: Sequence[Region], draft: Draft, *, detailed: bool) -> dict[str, Any]:
    """The lit regions and the draft. `detailed` adds the names S and Q, and the conflicts."""
    roles = {site: "Q" if site in region.extra else "S" for region in regions for site in region.sites}
    return {
        "regions": [region.sites for region in regions],
        "roles": roles,
        "named": detailed,
        "gates": [gate for region in regions for gate in region.gates.factors],
        "conflicts": [sites_of(pair) for region in regions for pair in region.conflicts] if detailed else [],
        "paint": dict(draft.string.factors) | ({} if draft.anchor is None else {draft.anchor: "•"}),
        "selected": sorted(draft.selected),
        "partner": dict(draft.partner.factors),
    }
