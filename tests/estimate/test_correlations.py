import numpy as np
import pytest
from scipy import sparse

from nmcore import Pauli, plots
from nmcore.estimate.correlations import correlated_noises, correlation
from nmcore.estimate.fit import Estimate, Fit, Misfit
from nmcore.model.quantity import Quantity

Z0 = Pauli.parse("Z0")


def fit_of(**numbers):
    estimates = tuple(Estimate(Quantity(kind, Z0), value, 0.02 * (value or 0)) for kind, value in numbers.items())
    covariance = sparse.diags_array([one.error**2 for one in estimates]).tocsr()
    return Fit("likelihood", "us", estimates, "good", (), 1.0, covariance, misfit=Misfit({}, {200.0: 1.0}, 0.0))


def test_a_telegraphs_curves_are_those_of_sampled_flips():
    fit = fit_of(telegraph=0.3, telegraph_rate=0.05)
    (estimates,) = correlated_noises(fit)
    curves = correlation(fit, estimates)
    flips = np.random.default_rng(0).poisson(0.05 * curves.tau, (20_000, len(curves.tau)))
    assert curves.kernel[0] == pytest.approx(0.09 * ((-1.0) ** flips).mean(axis=0), abs=0.003)
    assert curves.kernel[1:, 0] == pytest.approx(0.09 * np.array([0.96, 1.04]), rel=0.01)


@pytest.mark.parametrize(
    "numbers", [{"telegraph": 0.3, "telegraph_rate": 0.05}, {"line": 0.2, "line_frequency": 0.6, "line_decay": 0.2}]
)
def test_the_spectrum_is_the_transform_of_the_kernel(numbers):
    fit = fit_of(**numbers)
    curves = correlation(fit, next(correlated_noises(fit)))
    transform = 2 * np.trapezoid(curves.kernel[0] * np.cos(np.outer(curves.omega, curves.tau)), curves.tau)
    assert curves.spectrum[0] == pytest.approx(transform, abs=0.02 * transform.max())
    assert len(plots.correlation(curves, "it", "us")) == 2


def test_a_static_telegraph_has_a_flat_kernel_and_no_spectrum_and_an_unknown_one_no_curves():
    fit = fit_of(telegraph=0.3, telegraph_rate=0.0)
    curves = correlation(fit, next(correlated_noises(fit)))
    assert curves.kernel[0] == pytest.approx(0.09) and len(plots.correlation(curves, "it", "us")) == 1
    assert not list(correlated_noises(fit_of(telegraph=0.3, telegraph_rate=None)))
