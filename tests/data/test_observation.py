import numpy as np
import pytest

from nmcore.data.observation import AveragedSignal, CountedOutcomes
from nmcore.data.sweep import Sweep

DELAYS = np.linspace(0, 3, 40)


def decay(rate):
    """The chances (outcomes, cells) of a relaxing qubit, and their slopes by the rate."""
    p1 = np.exp(-rate * DELAYS)
    return np.array([1 - p1, p1]), np.array([DELAYS * p1, -DELAYS * p1])[:, :, None]


def drawn(kind, rng):
    p1 = decay(1)[0][1]
    if kind == "counted":
        ones = rng.binomial(200, p1)
        return CountedOutcomes(np.array([200.0 - ones, ones]))
    values = 0.1 + 0.8 * p1 + rng.normal(0, 0.02, len(p1))
    return AveragedSignal(Sweep("t1"), 0 * p1, values, np.full(len(p1), 0.02), np.zeros(len(p1), bool))


@pytest.mark.parametrize("kind", ["counted", "averaged"])
def test_the_score_is_the_slope_of_the_cost(kind):
    seen = drawn(kind, np.random.default_rng(0))
    below, above = (seen.cost(decay(1.3 + step)[0]) for step in (-1e-6, 1e-6))
    assert seen.score_and_information(*decay(1.3))[0] == pytest.approx((below - above) / 4e-6, rel=1e-6)


@pytest.mark.parametrize("chance", [0.0, -0.01])
def test_it_is_so_even_where_the_model_forbids_an_outcome(chance):
    seen, slopes = CountedOutcomes(np.array([[3.0], [97.0]])), np.array([[[1.0]], [[-1.0]]])
    below, at, above = (np.array([[p], [1 - p]]) for p in (chance - 1e-8, chance, chance + 1e-8))
    slope = (seen.cost(below) - seen.cost(above)) / 4e-8
    assert seen.score_and_information(at, slopes)[0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("kind", ["counted", "averaged"])
def test_the_information_is_the_variance_of_the_score_and_chi2_has_its_mean(kind):
    rng = np.random.default_rng(1)
    samples = [drawn(kind, rng) for _ in range(1000)]
    scores, information = zip(*(seen.score_and_information(*decay(1)) for seen in samples), strict=True)
    assert np.var(scores) == pytest.approx(np.mean(information), rel=0.15)
    chi2, dof, variance, _, _ = np.array([seen.tally(decay(1)[0]).sum(axis=1) for seen in samples]).T
    assert chi2.mean() == pytest.approx(dof.mean(), rel=0.025)
    assert chi2.var() == pytest.approx(variance.mean(), rel=0.2)
