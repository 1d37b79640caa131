"""Linear algebra on the curvature of a fit, at a cost that grows only in proportion to a large lattice."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from nmcore.arrays import Floats, Ints, Mask

# Numbers of unknowns at which one method becomes quicker than another. No result depends on them.
_MOST_WHOLE = 1500
_MOST_DENSE = 300
_THINNEST_SLAB = 200
_LARGEST_TILE = 48


def inverse(curvature: sparse.csr_array | Floats) -> Floats:
    """The inverse of a positive definite matrix whose rows may differ greatly in scale."""
    matrix = curvature.toarray() if isinstance(curvature, sparse.sparray) else curvature.copy()
    if not len(matrix):
        return matrix
    scale = matrix.diagonal() ** -0.5
    matrix *= scale
    matrix *= scale[:, None]
    factor, _ = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    inverted = np.triu(linalg.lapack.dpotri(factor, overwrite_c=True)[0])
    inverted += np.triu(inverted, 1).T
    inverted *= scale
    inverted *= scale[:, None]
    return inverted


def solve(curvature: sparse.csr_array, columns: Floats) -> Floats:
    """curvature⁻¹ @ columns, for a few right-hand sides (unknowns, columns)."""
    if len(columns) < _MOST_WHOLE:
        return inverse(curvature) @ columns
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(curvature), "COLAMD", diag_pivot_thresh=0, options=options).solve(columns)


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
    """The entries of one `dense` tile of the inverse at which the `pattern` has any: rows, columns and values."""
    tile = pattern[rows, columns].tocoo()
    return tile.row + rows.start, tile.col + columns.start, dense[tile.row, tile.col]


class NormalEquations:
    """The equations for a Gauss–Newton step. Large ones are solved by conjugate gradients.

    They are preconditioned by solving within each of the `groups`, which hold nearly all of the correlation.
    """

    def __init__(self, curvature: sparse.csr_array, groups: Ints) -> None:
        self.diagonal, self._is_small = curvature.diagonal(), len(groups) < _MOST_DENSE
        self.matrix = curvature.toarray() if self._is_small else curvature
        if not self._is_small:
            order = np.argsort(groups, kind="stable")
            rank = np.empty(len(groups), int)
            rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
            # A very large group is split, so that padding the others to its size stays cheap.
            self._tile = np.unique(groups * len(groups) + rank // _LARGEST_TILE, return_inverse=True)[1]
            self._rank = rank % _LARGEST_TILE
            entries = curvature.tocoo()
            inside = self._tile[entries.row] == self._tile[entries.col]
            self._inside = entries.row[inside], entries.col[inside], entries.data[inside]

    def solve(self, right: Floats, damping: Floats, held: Mask, start: Floats) -> Floats:
        """x with (curvature + damping) x = `right` in the rows that are not `held`. In those, x is `start`."""
        fixed, moving = np.where(held, start, 0), ~held
        right = (right - self.matrix @ fixed) * moving
        if self._is_small:
            fixed[moving] = np.linalg.solve((self.matrix + np.diag(damping))[np.ix_(moving, moving)], right[moving])
            return fixed
        scale = moving / np.sqrt(self.diagonal + damping)
        (rows, columns, entries), tile, rank = self._inside, self._tile, self._rank
        tiles = np.zeros((tile.max() + 1, rank.max() + 1, rank.max() + 1))
        tiles[tile[rows], rank[rows], rank[columns]] = entries * scale[rows] * scale[columns]
        tiles[:, range(tiles.shape[1]), range(tiles.shape[1])] = 1
        tiles = np.linalg.inv(tiles)

        def within_groups(vector: Floats) -> Floats:
            padded = np.zeros((*tiles.shape[:2], 1))
            padded[tile, rank, 0] = vector
            return (tiles @ padded)[tile, rank, 0]

        def apply(vector: Floats) -> Floats:
            return scale * (self.matrix @ (scale * vector) + damping * scale * vector)

        shape, first = self.matrix.shape, start * moving * np.sqrt(self.diagonal + damping)
        matrix, helper = (LinearOperator(shape, function, dtype=float) for function in (apply, within_groups))
        return fixed + scale * cg(matrix, scale * right, first, rtol=1e-6, maxiter=300, M=helper)[0]
