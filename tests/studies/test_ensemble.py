from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

from nmcore.studies.ensemble import Ensemble, averaged_traces
from nmcore.studies.study import MAX_REACH

PAULIS = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def dense_traces(study, nodes):
    """Spins evolved as matrices, averaged on a grid of another shape than the study's."""
    n, i = study.sites, study.sites // 2 - 1

    def string(letters, first):
        return reduce(np.kron, map(PAULIS.get, ("I" * first + letters).ljust(n, "I")))

    field, bond = sum(string("Z", k) for k in range(n)), sum(string("XX", k) for k in range(n - 1))
    probes = [(string(P, i), string(Q, i)) for P, Q in (("X", "Y"), ("Z", "YX"), ("X", "X"), ("Z", "XX"), ("Z", "Z"))]
    root = np.linalg.cholesky([[study.Sigma_hh, study.Sigma_hJ], [study.Sigma_hJ, study.Sigma_JJ]])
    total = 0
    for (x, u), (y, w) in product(zip(*hermegauss(nodes), strict=True), repeat=2):
        h, J = np.array([study.h, study.J]) + root @ [x, y]
        energies, states = np.linalg.eigh(-h * field - J * bond)
        phases = np.exp(-1j * np.subtract.outer(energies, energies).reshape(-1, 1) * study.durations)
        overlaps = [((states.T @ P @ states) * (states.T @ Q @ states).T).ravel() for P, Q in probes]
        total += u * w / (2 * np.pi) * (overlaps @ phases).real / 2**n
    return total


@pytest.mark.parametrize(("sites", "duration", "nodes"), [(6, 0.3, 14), (5, 0.1, 10), (4, 1.0, 44)])
def test_traces_follow_dense_evolution(sites, duration, nodes):
    study = Ensemble(sites=sites, max_duration=duration, times=4)
    np.testing.assert_allclose(study.traces(), dense_traces(study, nodes), rtol=0, atol=1e-11)


def test_the_average_holds_at_the_widest_spread_allowed():
    study = Ensemble(h=0, J=0, Sigma_hh=0, Sigma_hJ=0, Sigma_JJ=1, max_duration=MAX_REACH / 3)
    # Z_i turns under two bonds as cos²(2JT).
    np.testing.assert_allclose(study.traces()[4], (1 + np.exp(-8 * study.durations**2)) / 2, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    "settings",
    [
        {**Ensemble.low_bias, "times": 6},
        {"h": 1, "J": 1, "Sigma_hh": 0, "Sigma_hJ": 0, "Sigma_JJ": 0, "max_duration": 1.5},
        {"h": 1, "J": 1, "Sigma_hh": 0, "Sigma_hJ": 0, "Sigma_JJ": 0, "max_duration": MAX_REACH / 2},
    ],
)
def test_the_sites_left_out_do_not_matter(settings):
    study = Ensemble(**settings)
    assert study.enough_sites < 36
    np.testing.assert_allclose(study.traces(), averaged_traces(replace(study, sites=36)), rtol=0, atol=1e-11)


@pytest.mark.parametrize("sites", [4, 200])
def test_exact_traces_give_back_any_model(sites):
    study = Ensemble(sites=sites, h=-0.3, J=0.9, Sigma_hh=0.2, Sigma_hJ=-0.1, Sigma_JJ=0.4, degree=8, times=15)
    assert study.estimate(study.traces()) == pytest.approx(study.truth, abs=1e-6)
