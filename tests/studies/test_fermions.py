from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from nmcore.studies.fermions import Fermions, damped_generator, probe_traces


def lindblad_traces(sites, h, J, v, gamma, probes, duration):
    """The master equation on the whole Fock space of system and bath."""
    lower, parity, one = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.eye(2)
    n = 2 * sites
    modes = [reduce(np.kron, [parity] * k + [lower] + [one] * (n - k - 1)) for k in range(n)]
    c = [None, *(majorana for a in modes for majorana in (a + a.T, 1j * (a - a.T)))]
    H = -h * sum(1j * c[2 * i - 1] @ c[2 * i] for i in range(1, sites + 1))
    for i in range(1, sites):
        H = H - J * 1j * c[2 * i] @ c[2 * i + 1]
        H = H - v * 1j * c[2 * i] @ c[n + 2 * i + 1] + v * 1j * c[2 * i + 2] @ c[n + 2 * i - 1]
    identity, bath = np.eye(2**n), modes[sites:]
    drift = -1j * H - gamma / 2 * sum(b.T @ b for b in bath)
    lindbladian = sparse.kron(drift, identity, "coo") + sparse.kron(identity, drift.conj(), "coo")
    lindbladian += gamma * sum(sparse.kron(b, b, "coo") for b in bath)
    vacuum = reduce(np.matmul, (b @ b.T for b in bath))
    starts = sorted({probe[2:] for probe in probes})
    states = np.array([((identity + 1j * c[k] @ c[m]) @ vacuum / 2**sites).ravel() for k, m in starts])
    ends = dict(zip(starts, expm_multiply(lindbladian * duration, states.T).T, strict=True))
    return [((1j * c[a] @ c[b]).T.ravel() @ ends[k, m]).real for a, b, k, m in probes]


def test_every_trace_of_a_short_chain_follows_the_lindblad_equation():
    model, durations = (3, 0.7, -0.4, 1.1, 0.6), np.array([0.1, 0.9])
    pairs = list(combinations(range(1, 7), 2))
    probes = [(*measured, *prepared) for measured in pairs for prepared in pairs]
    expected = np.transpose([lindblad_traces(*model, probes, duration) for duration in durations])
    assert np.abs(expected).max() > 0.9
    np.testing.assert_allclose(probe_traces(damped_generator(*model), probes, durations), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("sites", [10, 11, 120])
def test_exact_traces_give_back_any_model(sites):
    study = Fermions(sites=sites, h=-0.5, J=0.7, v=0.6, gamma=1.3, degree=9, times=20, max_duration=0.15)
    assert study.estimate(study.traces()) == pytest.approx(study.truth, abs=1e-6)
    assert study.truth["dK_off"] == pytest.approx(1.3 / 2 * 0.6**2)


def test_the_papers_fit_misses_gamma_and_the_low_bias_one_finds_it():
    paper, better = Fermions(), Fermions(**Fermions.low_bias)
    for name in ("gamma_11", "gamma_off"):
        assert paper.estimate(paper.traces())[name] == pytest.approx(4.345, abs=0.005)
        assert better.estimate(better.traces())[name] == pytest.approx(0.9, rel=0.02)
