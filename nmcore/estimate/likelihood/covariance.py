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
    return splu(curvature.tocsc(), "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(columns)


def among(matrix: sparse.csr_array, places: Sequence[int] | Ints) -> Floats:
    """The rows and columns of these unknowns, as a dense matrix. A large covariance has only those of near ones."""
    return matrix[places][:, places].toarray()


def scaled(covariance: sparse.csr_array, factors: Sequence[float] | Floats) -> sparse.csr_array:
    """The covariance of the same numbers, after each has been multiplied by its factor."""
    scale = sparse.diags_array(factors, shape=covariance.shape, format="csr")
    return scale @ covariance @ scale


def sum_of_tiles(places: Sequence[Ints], tiles: Sequence[Floats], size: int) -> sparse.csr_array:
    """The (size, size) sum of small square matrices, each of which lies on the rows and columns at its `places`."""
    rows = np.concatenate([np.repeat(own, len(own)) for own in places])
    columns = np.concatenate([np.tile(own, len(own)) for own in places])
    return sparse.csr_array((np.concatenate(tiles, axis=None), (rows, columns)), (size, size))


def covariance_of(curvature: sparse.csr_array) -> sparse.csr_array:
    """The inverse of the curvature. If that is large, only the entries that it has itself are given, but exactly.

    Unknowns of the whole device, such as a time offset, touch every block. The rest are cut into slabs, each of which
    touches only the next, so the work grows with the lattice's length and the cube of its width.
    """
    size = curvature.shape[0]
    is_wide = np.diff(curvature.indptr) > size / 2
    if size <= _MOST_WHOLE or is_wide.mean() > 0.1:
        return sparse.csr_array(inverse(curvature))
    wide = np.flatnonzero(is_wide)
    local = np.flatnonzero(~is_wide)
    local = local[reverse_cuthill_mckee(curvature[local][:, local], symmetric_mode=True)]
    banded = curvature[local][:, local]
    border = curvature[local][:, wide].toarray()
    slabs = [slice(*ends) for ends in pairwise(_cuts(banded))]

    # Eliminate one slab after another, keeping the inverse of what is left of each.
    # An empty slab stands before the first and after the last.
    empty = slice(0, 0)
    own = np.zeros((0, 0))
    pivots = [own]
    through = border.copy()
    for before, slab in pairwise([empty, *slabs]):
        link = banded[slab, before]
        pivots.append(inverse(banded[slab, slab].toarray() - link @ (link @ pivots[-1]).T))
        through[slab] = pivots[-1] @ (through[slab] - link @ through[before])

    # Going back, each slab's own covariance follows from that of the next.
    parts = []
    for after, slab in pairwise([empty, *reversed(slabs)]):
        lever = banded[after, slab] @ pivots[-1]
        cross = -own @ lever
        own = pivots.pop() - lever.T @ cross
        through[slab] -= lever.T @ through[after]
        rows, columns, entries = _picked(banded, after, slab, cross)
        parts += [(rows, columns, entries), (columns, rows, entries), _picked(banded, slab, slab, own)]
    rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))

    corner = inverse(among(curvature, wide) - border.T @ through)
    edge = -through @ corner
    for left, right in zip(edge.T, through.T, strict=True):
        entries -= left[rows] * right[columns]
    inner = sparse.csr_array((entries, (rows, columns)), banded.shape)
    whole = sparse.block_array([[inner, sparse.csr_array(edge)], [sparse.csr_array(edge.T), corner]], format="csr")
    back = np.argsort(np.concatenate([local, wide]))
    return whole[back][:, back]


def _cuts(banded: sparse.csr_array) -> Iterator[int]:
    """The rows, from 0 to its size, at which to cut a banded matrix so that each slab touches only the next."""
    size = banded.shape[0]
    end = 0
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
        """Keep a small curvature as a dense matrix. Of a large one, pick out the entries within each group."""
        self.diagonal = curvature.diagonal()
        self._is_small = len(groups) < _MOST_DENSE
        self.matrix = curvature.toarray() if self._is_small else curvature
        if not self._is_small:
            # Each unknown's number within its group, counted from 0.
            rank = np.argsort(np.argsort(groups, kind="stable")) - np.searchsorted(np.sort(groups), groups)
            # A very large group is split, so that padding the others to its size stays cheap.
            self._tile = np.unique(groups * len(groups) + rank // _LARGEST_TILE, return_inverse=True)[1]
            self._rank = rank % _LARGEST_TILE
            entries = curvature.tocoo()
            inside = self._tile[entries.row] == self._tile[entries.col]
            self._inside = entries.row[inside], entries.col[inside], entries.data[inside]

    def solve(self, right: Floats, damping: Floats, held: Mask, start: Floats) -> Floats:
        """x with (curvature + damping) x = `right` in the rows that are not `held`. In those, x is `start`."""
        fixed = np.where(held, start, 0)
        moving = ~held
        right = (right - self.matrix @ fixed) * moving
        if self._is_small:
            fixed[moving] = np.linalg.solve((self.matrix + np.diag(damping))[np.ix_(moving, moving)], right[moving])
            return fixed
        root = np.sqrt(self.diagonal + damping)
        scale = moving / root
        (rows, columns, entries), tile, rank = self._inside, self._tile, self._rank
        width = rank.max() + 1
        tiles = np.zeros((tile.max() + 1, width, width))
        tiles[tile[rows], rank[rows], rank[columns]] = entries * scale[rows] * scale[columns]
        tiles[:, range(width), range(width)] = 1
        tiles = np.linalg.inv(tiles)

        def within_groups(vector: Floats) -> Floats:
            """The preconditioner: the solution of the scaled equations, without the entries between groups."""
            padded = np.zeros((*tiles.shape[:2], 1))
            padded[tile, rank, 0] = vector
            return (tiles @ padded)[tile, rank, 0]

        def apply(vector: Floats) -> Floats:
            """(curvature + damping) @ vector, scaled to a unit diagonal and without the held unknowns."""
            return scale * (self.matrix @ (scale * vector) + damping * scale * vector)

        matrix, helper = (
            LinearOperator(self.matrix.shape, function, dtype=float) for function in (apply, within_groups)
        )
        return fixed + scale * cg(matrix, scale * right, start * moving * root, rtol=1e-6, maxiter=300, M=helper)[0]
