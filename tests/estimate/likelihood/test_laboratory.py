"""Ramsey data as laboratories take it: many periods, one preparation, lost atoms, and noise that is not Gaussian."""

import re
from dataclasses import replace

import numpy as np
import pytest

from nmcore import Counts, fit
from nmcore.methods import Likelihood
from nmcore.model.quantity import Quantity
from nmcore.remedies import Remedy
from tests.estimate.likelihood.experiments import QUICK, P, ramsey, ramsey_structure, rms

FIELD, VARIANCE = Quantity("lambda", P("Z0")), Quantity("covariance", P("Z0"), P("Z0"))


def two_valued():
    return ramsey(np.linspace(0, 180, 80), [1, 2, 3], 1000, lambda rng, n: 0.157 + 0.047 * rng.choice([-1, 1], (n, 1)))


def test_two_valued_noise_is_bad_and_the_window_that_holds_is_given():
    result = fit(ramsey_structure(1), two_valued())
    assert result.verdict == "bad"
    window = float(re.search(r"holds for durations up to ([\d.]+) µs", " ".join(result.notes))[1])
    assert 10 < window < 21
    assert Remedy("max_duration", window) in result.remedies and "--" not in " ".join(result.reasons)
    assert 0 <= window - max(duration for duration in np.linspace(0, 180, 80) if duration <= window) < 0.01
    curve = result.workings.curves(FIELD)[0]
    assert rms((curve.values - curve.fitted) / curve.errors) > 5

    short = fit(ramsey_structure(1), two_valued(), method=Likelihood(max_duration=12))
    assert short.verdict == "good"
    assert abs(short[FIELD].value - 0.157) < 3 * short[FIELD].statistical_error < 0.01
    assert abs(short[VARIANCE].value - 0.047**2) < 3 * short[VARIANCE].error


def test_seconds_and_microseconds_agree():
    counts = ramsey(np.linspace(0, 30, 25), [1, 2], 500, lambda rng, n: rng.normal(-0.6, 0.03, (n, 1)), rate=0.02)
    in_seconds = Counts(replace(counts.plan, duration=counts.duration * 1e-6), counts.views)
    micro, whole = fit(ramsey_structure(1), counts), fit(ramsey_structure(1, time_unit="s"), in_seconds)
    assert micro.verdict == whole.verdict
    assert micro[FIELD].value == pytest.approx(-0.6, abs=0.01)
    for a, b in zip(micro.estimates, whole.estimates, strict=True):
        scale = 1e6**a.quantity.power
        assert (a.value is None) == (b.value is None)
        assert a.value is None or (b.value / scale, b.error / scale) == pytest.approx((a.value, a.error), 1e-4, 1e-9)


def test_a_frequency_is_found_when_even_the_shortest_duration_is_many_periods():
    counts = ramsey(np.linspace(4, 6, 40), [1, 2], 200, lambda rng, n: np.full((n, 1), -7.3))
    result = fit(replace(ramsey_structure(1, ()), covariances=()), counts)
    assert result[FIELD].value == pytest.approx(-7.3, abs=0.005)
    assert any("each |λ| is taken to be below 30.6 rad/µs" in note for note in result.notes)


def test_atoms_in_one_quadrature():
    """Eight atoms make the pairs overlap, so this also holds the sandwich estimate of the errors to its claim."""
    fields, structure = np.linspace(5.1, 5.6, 8), ramsey_structure(8, ("dephasing",))
    sigma = 0.025 + 0.005 * np.eye(8)
    found = []
    for seed in range(4):
        draw = lambda rng, n: rng.multivariate_normal(fields, sigma, n)  # noqa: E731
        result = fit(structure, ramsey(np.linspace(0.03, 3, 70), [1], 100, draw, lost=0.01, seed=seed), method=QUICK)
        assert result.verdict != "bad"
        assert any("sign is open" in note for note in result.notes)
        lambdas, covariances = result.estimates[:8], result.estimates[8:44]
        assert not any(estimate.sign_known for estimate in lambdas)
        assert all(e.value > 3 * e.error for e in covariances if e.quantity.a != e.quantity.b)
        truth = [*fields, *sigma[np.triu_indices(8)]]
        found.append([(e.value - true) / e.error for e, true in zip(result.estimates, truth, strict=False)])
    labels = {curve.label for curve in result.workings.curves(Quantity("covariance", P("Z0"), P("Z1")))}
    assert labels == {"X0 X1 → X0 X1", "X0 → X0", "X1 → X1"}
    assert 0.7 < rms(np.array(found)[:, :8]) < 1.4
    assert 0.7 < rms(np.array(found)[:, 8:]) < 1.3
