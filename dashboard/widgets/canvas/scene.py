"""What the canvas draws, as plain values."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean, median
from string import ascii_lowercase

from nmcore.model.lattice import Lattice
from nmcore.model.pauli import Pair, Pauli, Sites
from nmcore.model.schema import Document
from nmcore.model.structure import Structure
from nmcore.model.term import Term
from nmcore.sources import SOURCES

MAX_FAR_LINKS = 60
FAINT = 0.05  # of a named term's largest weight


DRAWN = {source: source.look for source in SOURCES if source.look}


def centre(lattice: Lattice, sites: Sequence[int]) -> tuple[float, float]:
    return fmean(lattice.sites[q][0] for q in sites), fmean(lattice.sites[q][1] for q in sites)


def spacing(lattice: Lattice) -> float:
    """The usual distance between neighbours, which sets the size of a site."""
    sites = lattice.sites
    lengths = [math.dist(sites[i], sites[j]) for i, j in lattice.bonds[:200]]
    if not lengths:
        lengths = [min((math.dist(p, q) for q in sites if q != p), default=0) for p in sites[:20]]
    return median([length for length in lengths if length] or [1.0])


def outline(lattice: Lattice) -> Document:
    return {"sites": lattice.sites, "bonds": lattice.bonds, "spacing": spacing(lattice)}


def term_symbol(term: Pauli) -> str:
    """As it is printed, but a term that is named after a Greek letter is that letter: Omega is Ω."""
    name = str(term)
    try:
        return unicodedata.lookup(f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name.upper()}")
    except KeyError:
        return name


def _places(term: Pauli) -> Sequence[Sites]:
    """A named term's faint products, such as the tail of 1/r⁶, would hide its main ones."""
    if not isinstance(term, Term):
        return term.places
    least = FAINT * max(abs(weight) for product, weight in term.products if product)
    return list(dict.fromkeys(product.sites for product, weight in term.products if product and abs(weight) >= least))


def _letters(lattice: Lattice, term: Pauli) -> str:
    """A term's name, or a string's letters, with their sites only where the place leaves them in doubt."""
    if isinstance(term, Term):
        return term_symbol(term)
    letters = term.letters
    sites = term.sites
    alike = len(sites) == 2 and len(set(letters)) == 1 and sites[1] in lattice.neighbours[sites[0]]
    return letters if len(sites) == 1 or alike else str(term)


def drawing(structure: Structure) -> Document:
    """A place is (sites, chips), a chip is (kind, letters), and a link is (kind, one place, another, letters).

    Kinds and places are given by their indices. A link has letters only if its ends would leave them open.
    """
    lattice = structure.lattice
    places: dict[Sites, list[tuple[int, str]]] = defaultdict(list)
    links = []
    for index, source in enumerate(DRAWN):
        groups = list(source.drawn(structure))
        pairs = [group for group in groups if len(group) == 2]
        strings = dict.fromkeys(string for group in groups for string in group)
        letters = {string: _letters(lattice, string) for string in strings}
        crowd = Counter[Sites]()
        for string, text in letters.items():
            for sites in _places(string):
                crowd[sites] += 1
                places[sites].append((index, text))
        for a, b in _legible(lattice, pairs):
            both, start, end = f"{letters[a]}·{letters[b]}", _places(a)[0], _places(b)[0]
            if start == end:
                places[start].append((index, both))
            else:
                links.append((index, start, end, both if crowd[start] + crowd[end] > 2 else ""))
    number = {sites: index for index, sites in enumerate(places)}
    return outline(lattice) | {
        "kinds": [look._asdict() for look in DRAWN.values()],
        "places": list(places.items()),
        "links": [(kind, number[a], number[b], text) for kind, a, b, text in links],
    }


def _legible(lattice: Lattice, pairs: Sequence[Pair]) -> list[Pair]:
    """The pairs of two different strings. Those between far sites are left out if they would be a blot."""
    crossed = [(a, b) for a, b in pairs if a != b]
    near = [
        (a, b) for a, b in crossed if len(a.sites) == len(b.sites) == 1 and b.sites[0] in lattice.neighbours[a.sites[0]]
    ]
    return crossed if len(crossed) - len(near) <= MAX_FAR_LINKS else near


def region_name(index: int) -> str:
    """a to z, and then aa: digits would be taken for sites."""
    more, last = divmod(index, len(ascii_lowercase))
    return (region_name(more - 1) if more else "") + ascii_lowercase[last]
