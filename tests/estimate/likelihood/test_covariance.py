"""The sparse inverse and the iterative solver, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from nmcore.estimate.likelihood.covariance import NormalEquations, covariance_of


def curvature(n_sites, shared, width=6):
    """Each bond of a strip ties the unknowns of its two sites, and the `shared` ones of the whole device."""
    rng, size = np.random.default_rng(0), n_sites * 10 + shared
    matrix = np.eye(size)
    for i, j in ((i, i + step) for i in range(n_sites) for step in (1, width) if i + step < n_sites):
        places = np.r_[10 * i : 10 * i + 10, 10 * j : 10 * j + 10, size - shared : size]
        slopes = rng.normal(size=(8, len(places)))
        matrix[np.ix_(places, places)] += slopes.T @ slopes
    scale, order = np.exp(3 * rng.normal(size=size)), rng.permutation(size)
    groups = np.append(np.repeat(np.arange(n_sites), 10), [-1] * shared).astype(int)
    return (matrix * scale * scale[:, None])[np.ix_(order, order)], groups[order]


@pytest.mark.parametrize("shared", [0, 2])
def test_a_large_covariance_is_exact_where_it_has_entries(shared):
    matrix, _ = curvature(160, shared)
    found, expected = covariance_of(sparse.csr_array(matrix)), np.linalg.inv(matrix)
    assert found.nnz == np.count_nonzero(matrix) < matrix.size / 10
    errors = np.sqrt(expected.diagonal())
    assert abs((found.toarray() - expected * (matrix != 0)) / errors / errors[:, None]).max() < 1e-7


def test_conjugate_gradients_solve_for_all_but_the_held_unknowns():
    (matrix, groups), rng = curvature(40, 1), np.random.default_rng(1)
    scale, held = matrix.diagonal() ** -0.5, rng.random(len(groups)) < 0.2
    expected, damping = scale * rng.normal(size=len(groups)), rng.random(len(groups)) * matrix.diagonal()
    right = matrix @ expected + damping * expected
    found = NormalEquations(sparse.csr_array(matrix), groups).solve(right, damping, held, expected * held)
    assert abs((found - expected) / scale).max() < 1e-4
