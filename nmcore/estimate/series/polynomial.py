"""Polynomial least squares, as linear maps from values at sample times to Taylor coefficients at 0."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from nmcore.arrays import Floats, Ints

Spacing = Literal["chebyshev", "uniform"]
SPACINGS: tuple[Spacing, ...] = ("chebyshev", "uniform")
MAX_COEFFICIENTS = 13
N_POWERS = 20


def sample_times(count: int, longest: float, spacing: Spacing, shortest: float | None = None) -> Floats:
    """`count` ascending times up to `longest`. Without `shortest`, they follow a point at 0 that is not measured."""
    even = np.linspace(0, 1, count + 1)[1:] if shortest is None else np.linspace(0, 1, count)
    fractions = np.sin(np.pi / 2 * even) ** 2 if spacing == "chebyshev" else even
    return np.interp(fractions, [0, 1], [shortest or 0, longest])


@dataclass(frozen=True, eq=False)
class NestedFits:
    """Weighted fits of every degree at once, for a batch of series at the same times.

    Series i is fitted by x^start[i] times a polynomial. A QR decomposition of Chebyshev polynomials gives a basis
    that is orthonormal under the weights, so the fit with j + 1 coefficients is the sum of the first j + 1 components.
    `project` (series, component, time) takes values to components. `taylor` (series, power, component) takes
    components to the coefficients of x^0, x^1, … .
    """

    project: Floats
    taylor: Floats

    @classmethod
    def of(cls, x: Floats, sigma: Floats, start: Ints, size: int) -> "NestedFits":
        """`x` is ascending, and of order 1. `sigma` is (series, time)."""
        basis = x[:, None] ** start[:, None, None] * chebyshev.chebvander(2 * x / x[-1] - 1, size - 1)
        q, r = np.linalg.qr(basis / sigma[..., None])
        powers = (_chebyshev_powers(size) / x[-1] ** np.arange(size)[:, None]) @ np.linalg.inv(r)
        taylor = np.zeros((len(start), N_POWERS, size))
        taylor[np.arange(len(start))[:, None], start[:, None] + np.arange(size)] = powers
        return cls(q.mT / sigma[:, None], taylor)


@cache
def _chebyshev_powers(size: int) -> Floats:
    """Column j holds the coefficients of T_j(2x − 1)."""
    columns = [Chebyshev.basis(j, domain=[0, 1]).convert(kind=Polynomial).coef for j in range(size)]
    return np.array([np.pad(column, (0, size - len(column))) for column in columns]).T


def taylor_weights(times: Floats, degree: int) -> Floats:
    """The paper's recipe: unweighted, with a free constant. Row m takes values to the coefficient of time^m."""
    fits = NestedFits.of(times / times[-1], np.ones((1, len(times))), np.zeros(1, int), degree + 1)
    return fits.taylor[0, : degree + 1] @ fits.project[0] / times[-1] ** np.arange(degree + 1)[:, None]
