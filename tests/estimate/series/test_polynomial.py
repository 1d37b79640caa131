import numpy as np
import pytest

from nmcore.estimate.series.polynomial import SPACINGS, NestedFits, sample_times, taylor_weights
from nmcore.estimate.series.robust import robust_polynomial


def test_the_recipe_is_ordinary_least_squares():
    times = sample_times(10, 0.1, "uniform", 0.001)
    values = np.random.default_rng(0).normal(size=10)
    assert times[:2] == pytest.approx([0.001, 0.012])
    assert taylor_weights(times, 3) @ values == pytest.approx(np.polyfit(times, values, 3)[::-1], rel=1e-8)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_every_nested_fit_is_the_weighted_one(spacing):
    x, rng = sample_times(15, 1.0, spacing), np.random.default_rng(1)
    values, sigma = rng.normal(size=15), rng.uniform(0.1, 2, 15)
    fits = NestedFits.of(x, sigma[None], np.array([2]), 6)
    for size in range(1, 7):
        expected = np.linalg.lstsq(x[:, None] ** np.arange(2, 2 + size) / sigma[:, None], values / sigma)[0]
        found = fits.taylor[0, :, :size] @ fits.project[0, :size] @ values
        assert found[: 2 + size] == pytest.approx([0, 0, *expected], rel=1e-7)


def test_a_high_degree_stays_accurate():
    times = sample_times(17, 1e-6, "chebyshev")
    assert (taylor_weights(times, 12) @ np.exp(1e6 * times))[3] * 6 == pytest.approx(1e18, rel=1e-6)


@pytest.mark.parametrize("points", [20, 200])
def test_the_robust_polynomial_ignores_a_fifth_of_junk(points):
    x, rng = sample_times(points, 1.0, "chebyshev"), np.random.default_rng(2)
    truth = 1 - 2 * x**2 + x**3
    values = truth + rng.uniform(-1e-3, 1e-3, points)
    values[2::5] = rng.uniform(-9, 9, points // 5)
    assert abs(robust_polynomial(x, values, 3) - truth).max() < 3e-3
    assert abs(np.polyval(np.polyfit(x, values, 3), x) - truth).max() > 0.1
