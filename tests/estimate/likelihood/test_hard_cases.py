"""Data that invites a confident wrong number gets a right one, or a doubt."""

import numpy as np
import pytest

from tests import hard_cases


def fits(case, count):
    return [case(np.random.default_rng(seed)) for seed in range(count)]


@pytest.mark.parametrize("case", [hard_cases.static_noise, hard_cases.warm, hard_cases.listed_fast_mode])
def test_the_right_model_is_found_and_is_good(case):
    for result, truth in fits(case, 3):
        pulls = hard_cases.pulls(result, truth)
        assert result.verdict == "good" and pulls.keys() == truth.keys()
        assert max(map(abs, pulls.values())) < 3.5


def test_a_hidden_mode_is_inside_the_bars_and_moves_the_kernel_less_than_its_slope():
    results = [(result, truth) for result, truth in fits(hard_cases.unlisted_fast_mode, 8) if result.verdict == "good"]
    assert len(results) >= 3
    for result, truth in results:
        assert max(map(abs, hard_cases.pulls(result, truth).values())) < 3.5
        slope, (kernel,) = result["Im K(1)[Z0, Z0]"], result.kernels
        assert "hidden_mode" in dict(slope.systematics) and "durations resolve" in " ".join(result.notes)
        assert kernel.im_error[-1] < slope.error * kernel.tau[-1] / 2
    assert any(
        abs(r["Im K(1)[Z0, Z0]"].value - t["Im K(1)[Z0, Z0]"]) > 5 * r["Im K(1)[Z0, Z0]"].statistical_error
        for r, t in results
    )


def test_the_bar_covers_every_fringe_of_a_lone_long_duration():
    results = fits(hard_cases.lone_duration, 12)
    pulls = [hard_cases.pulls(*result, ("good", "doubtful"))["λ[Z0]"] for result in results]
    assert 0.4 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_counts_at_random_are_bad():
    assert hard_cases.random_counts(np.random.default_rng(0)).verdict == "bad"
