"""The inverse of the curvature: whole for a small fit, and for a large one only where it is needed."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from nmcore.arrays import Floats, Ints

_MOST_WHOLE = 1500
_THINNEST_SLAB = 200


def inverse(curvature: sparse.csr_array | Floats) -> Floats:
    """Of a positive definite matrix whose rows may differ greatly in scale."""
    matrix = curvature.toarray() if isinstance(curvature, sparse.sparray) else curvature.copy()
    if not len(matrix):
        return matrix
    scale = matrix.diagonal() ** -0.5
    matrix *= scale
    matrix *= scale[:, None]
    factor, _ = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    found = np.triu(linalg.lapack.dpotri(factor, overwrite_c=True)[0])
    found += np.triu(found, 1).T
    found *= scale
    found *= scale[:, None]
    return found


def among(covariance: sparse.csr_array, places: Sequence[int] | Ints) -> Floats:
    """The covariance of these unknowns, which should be near each other."""
    return covariance[np.asarray(places, int)][:, np.asarray(places, int)].toarray()


def covariance_of(curvature: sparse.csr_array) -> sparse.csr_array:
    """The inverse. For a large matrix it has only the entries that the matrix itself has, and those are exact.

    Unknowns of the whole device, such as a time offset, touch every block. The rest are cut into slabs, each of which
    touches only the next, so the work grows with the lattice's length and the cube of its width.
    """
    size = curvature.shape[0]
    is_wide = np.diff(curvature.indptr) > size / 2
    if size <= _MOST_WHOLE or is_wide.mean() > 0.1:
        return sparse.csr_array(inverse(curvature))
    wide, local = np.flatnonzero(is_wide), np.flatnonzero(~is_wide)
    local = local[reverse_cuthill_mckee(curvature[local][:, local], symmetric_mode=True)]
    banded, border = curvature[local][:, local], curvature[local][:, wide].toarray()
    slabs = [slice(*ends) for ends in pairwise(_cuts(banded))]

    # Eliminate one slab after another, keeping the inverse of what is left of each.
    pivots: list[Floats] = []
    through = border.copy()
    for before, slab in pairwise([None, *slabs]):
        left = banded[slab, slab].toarray()
        if before:
            link = banded[slab, before]
            left -= link @ (link @ pivots[-1]).T
            through[slab] -= link @ through[before]
        pivots.append(inverse(left))
        through[slab] = pivots[-1] @ through[slab]

    # Going back, each slab's covariance follows from that of the next.
    parts = []
    own = np.zeros((0, 0))
    for after, slab in zip([None, *slabs[:0:-1]], reversed(slabs), strict=True):
        pivot = pivots.pop()
        if after:
            lever = banded[after, slab] @ pivot
            cross = -own @ lever
            through[slab] -= lever.T @ through[after]
            rows, columns, entries = _picked(banded, after, slab, cross)
            parts += [(rows, columns, entries), (columns, rows, entries)]
            pivot -= lever.T @ cross
        own = pivot
        parts.append(_picked(banded, slab, slab, own))
    rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))

    corner = inverse(curvature[wide][:, wide].toarray() - border.T @ through)
    edge = -through @ corner
    for left, right in zip(edge.T, through.T, strict=True):
        entries -= left[rows] * right[columns]
    inner = sparse.csr_array((entries, (rows, columns)), banded.shape)
    whole = sparse.block_array([[inner, sparse.csr_array(edge)], [sparse.csr_array(edge.T), corner]], format="csr")
    back = np.argsort(np.concatenate([local, wide]))
    return whole[back][:, back]


def _cuts(banded: sparse.csr_array) -> Iterator[int]:
    """Where the slabs begin, and the last ends."""
    size, end = banded.shape[0], 0
    furthest = np.maximum.accumulate(np.maximum.reduceat(banded.indices, banded.indptr[:-1]))
    yield 0
    while end < size:
        end = min(size, max(end + _THINNEST_SLAB, furthest[end - 1] + 1 if end else 0))
        yield end


def _picked(pattern: sparse.csr_array, rows: slice, columns: slice, dense: Floats) -> tuple[Ints, Ints, Floats]:
    found = pattern[rows, columns].tocoo()
    return found.row + rows.start, found.col + columns.start, dense[found.row, found.col]
