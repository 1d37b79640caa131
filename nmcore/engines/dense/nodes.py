"""Rules for averaging over Gaussian noise: nodes z, in standard deviations, and their weights.

Along one factor of the noise a signal is a sum of waves e^{iωz}. The fastest ω, its `turn`, sets the number of nodes.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, roots_hermitenorm

from nmcore.arrays import Floats

_hermite = lru_cache(64)(roots_hermitenorm)


class Quadrature(NamedTuple):
    nodes: Floats  # (nodes, factors)
    weights: Floats


def _edge(tolerance: float) -> float:
    """The z beyond which a Gaussian, or its Fourier transform, is negligible."""
    return math.sqrt(2 * math.log(10 / tolerance))


def _even_count(turn: float, tolerance: float) -> int:
    return 2 * math.ceil(_edge(tolerance) * (turn + _edge(tolerance)) / math.tau) + 1


def count_nodes(turn: float, tolerance: float) -> int:
    """n Gauss–Hermite nodes miss a wave by ω^2n n! / (2n)!. Even spacing needs fewer for a fast one."""
    error = 1.0
    most = _even_count(turn, tolerance)
    for n in range(1, min(most, 202)):
        error *= turn**2 / (4 * n - 2)
        if error < tolerance:
            return n
    return most


def line(turn: float, tolerance: float, fewest: int = 1) -> tuple[Floats, Floats]:
    """The nodes and weights along one factor."""
    size = max(count_nodes(turn, tolerance), fewest)
    if size < _even_count(turn, tolerance):
        nodes, weights = _hermite(size)
    else:
        nodes = np.linspace(-_edge(tolerance), _edge(tolerance), size)
        weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def grid(turns: Floats, tolerance: float, fewest: int = 1) -> Quadrature:
    """The product of each factor's line, without the corners that weigh next to nothing."""
    nodes = np.zeros((1, 0))
    weights = np.ones(1)
    for turn in turns:
        own, shares = line(turn, tolerance, fewest)
        nodes = np.column_stack([np.repeat(nodes, len(own), axis=0), np.tile(own, len(nodes))])
        weights = np.outer(weights, shares).ravel()
        # Nodes of one weight go or stay together, which keeps the grid symmetric.
        ordered = np.sort(weights)
        kept = weights > 0.99 * ordered[np.searchsorted(np.cumsum(ordered), tolerance / 20 / len(turns))]
        nodes = nodes[kept]
        weights = weights[kept]
    return Quadrature(nodes, weights / weights.sum())


@lru_cache(16)
def draws(n_factors: int, size: int) -> Quadrature:
    """Fixed quasi-random draws, in opposite pairs and with a covariance of exactly 1."""
    from scipy.stats import qmc  # which takes long to import, and is seldom needed

    half = ndtri(qmc.Sobol(n_factors, seed=size).random(size // 2).clip(1e-9, 1 - 1e-9))
    variances, axes = np.linalg.eigh(half.T @ half / len(half))
    half = half @ (axes / np.sqrt(variances)) @ axes.T
    return Quadrature(np.concatenate([half, -half]), np.full(size, 1 / size))
