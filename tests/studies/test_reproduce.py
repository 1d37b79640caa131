import math

import numpy as np
import pytest

from nmcore.errors import InputError
from nmcore.studies.reproduce import MAX_SHOTS, STUDIES, make_study, run_study

each_study = pytest.mark.parametrize("name", STUDIES)


def propagated(study):
    """std × √shots of each parameter, to first order in the variances 1 − y² of single shots."""
    exact = study.traces()
    nudges = 1e-9 * np.eye(exact.size).reshape(-1, *exact.shape)
    above, below = study.estimate(exact + nudges), study.estimate(exact - nudges)
    return {key: math.sqrt(((above[key] - below[key]) / 2e-9) ** 2 @ (1 - exact.ravel() ** 2)) for key in above}


@each_study
@pytest.mark.parametrize("low_bias", [False, True])
def test_the_spread_is_that_of_the_shots_and_the_mean_is_off_by_the_bias(name, low_bias):
    [point] = run_study(name, shots=MAX_SHOTS, repeats=4000, low_bias=low_bias)
    for key, sigma in propagated(make_study(name, {}, low_bias=low_bias)).items():
        found = point.parameters[key]
        assert found.sigma == pytest.approx(sigma, rel=0.05)
        assert found.mean == pytest.approx(found.true + found.bias, abs=4 * found.std / math.sqrt(4000))


@each_study
def test_the_spread_falls_as_the_root_of_the_shots(name):
    shots = 10.0 ** np.arange(8, 14)
    points = list(run_study(name, shots=shots))
    for key in points[0].parameters:
        slope = np.polyfit(np.log(shots), np.log([point.parameters[key].std for point in points]), 1)[0]
        assert slope == pytest.approx(-0.5, abs=0.05)


@each_study
def test_the_error_is_noise_at_first_and_bias_at_last(name):
    few, many = (point.parameters["h"] for point in run_study(name, shots=[1e14, 1e3], repeats=2000))
    assert few.error == pytest.approx(math.sqrt(2 / math.pi) * few.std, rel=0.05)
    assert (few.low, few.high) == pytest.approx((0.21 * few.std, 1.38 * few.std), rel=0.15)
    assert many.error == pytest.approx(abs(many.bias), rel=0.01)


@each_study
def test_sizes_have_the_same_spread_from_shots_of_their_own(name):
    short, long = run_study(name, sites=[20, 120], shots=1e12, repeats=3000)
    assert (short.sites, long.sites) == (20, 120)
    for key, found in short.parameters.items():
        assert 1e-6 < abs(found.sigma / long.parameters[key].sigma - 1) < 0.08


def test_a_point_depends_on_the_seed_and_not_on_the_other_points():
    [alone], [reseeded] = (run_study("fermions", shots=1e6, seed=seed) for seed in (3, 4))
    assert alone == list(run_study("fermions", shots=[1e4, 1e6], sites=[20, 120], seed=3))[-1] != reseeded


def test_one_repeat_has_no_spread():
    [point] = run_study("ensemble", shots=1, repeats=1)
    assert math.isnan(point.parameters["h"].std) and math.isfinite(point.parameters["h"].mean)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("fermion", {}, 'Did you mean "fermions"'),
        ("fermions", {"gama": 1}, 'Did you mean "gamma"'),
        ("ensemble", {"v": 1}, 'unknown setting "v"'),
        ("fermions", {"sites": 9}, "sites: .* from 10 to 10000"),
        ("fermions", {"sites": [20, 1e9]}, "sites: .* from 10 to 10000"),
        ("fermions", {"degree": 2}, "degree: .* from 3 to 12"),
        ("fermions", {"degree": 10}, "times: .*Add times"),
        ("fermions", {"times": 10**6}, "times: "),
        ("fermions", {"h": math.nan}, "h: nan"),
        ("fermions", {"h": "0.8"}, "h: '0.8'"),
        ("fermions", {"v": 0}, "v: "),
        ("fermions", {"gamma": -1}, "gamma: "),
        ("fermions", {"max_duration": 1e6}, "max_duration: .*too long"),
        ("fermions", {"min_duration": 0, "max_duration": 1e-5}, "rounding errors"),
        ("fermions", {"min_duration": 0.1}, "min_duration: "),
        ("ensemble", {"Sigma_hJ": 0.7}, "Sigma_hJ: .*0.648074"),
        ("ensemble", {"Sigma_JJ": -0.1}, "Sigma_JJ: "),
        ("ensemble", {"shots": 1e16}, "shots: "),
        ("ensemble", {"shots": 2.5}, "shots: "),
        ("ensemble", {"shots": range(1, 100)}, "shots: found 99"),
        ("ensemble", {"shots": []}, "shots: found 0"),
        ("ensemble", {"repeats": 10**6}, "repeats: "),
        ("ensemble", {"seed": -1}, "seed: "),
    ],
)
def test_bad_settings_are_refused_before_any_work(name, settings, message):
    with pytest.raises(InputError, match=message):
        run_study(name, **settings)
