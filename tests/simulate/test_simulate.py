from dataclasses import replace

import numpy as np
import pytest

from nmcore import InputError, Model, Plan, Series, exact_traces, make_plan, make_trace_plan, preset, run_plan
from nmcore.simulate.circuits import find_chances
from tests.oracle import Oracle

SERIES = Series(times=3)


def random_plan(n_sites, size, shots):
    rng = np.random.default_rng(0)
    layers = rng.integers(0, 5, (2, n_sites), np.uint8)[rng.integers(0, 2, size)]
    basis, measured = rng.integers(1, 4, (2, size, n_sites), np.uint8)
    bits = rng.integers(0, 2, (size, n_sites), np.uint8)
    return Plan(np.arange(size), rng.choice([0.0, 0.2, 0.5], size), basis, bits, layers, measured, np.full(size, shots))


@pytest.mark.parametrize(("name", "oracle"), [("lossy", {"levels": 7}), ("ensemble", {"nodes": 8})])
def test_probabilities_and_marginals_match_qutip(name, oracle):
    model = preset(name)
    plan = random_plan(model.structure.n_sites, 30, 10**11)
    expected = Oracle(model, **oracle).chances(plan)
    sites, rows = tuple(range(plan.n_sites)), np.arange(len(plan))
    tables = find_chances(model, plan, {sites: rows, sites[1:]: rows}).tables
    assert tables[sites][1] == pytest.approx(expected, abs=1e-5)
    assert tables[sites[1:]][1] == pytest.approx(expected.reshape(len(plan), 2, -1).sum(axis=1), abs=1e-5)


@pytest.mark.parametrize("shots", [10**3, 10**12])
def test_counts_scatter_as_multinomials(shots):
    model, plan = preset("lossy"), random_plan(2, 400, shots)
    expected = Oracle(model, levels=7).chances(plan).ravel() * shots
    (view,) = run_plan(model, plan, seed=1).views
    assert (view.count.reshape(-1, 4).sum(axis=1) == shots).all()
    assert ((view.count - expected) ** 2 / expected).sum() / (3 * len(plan)) == pytest.approx(1, abs=0.15)


def test_results_depend_on_the_seed_and_on_nothing_else():
    model = preset("chain", sites=6)
    plan = make_plan(model.structure, method=SERIES)
    runs = (run_plan(model, p, seed=s, jobs=j) for p, s, j in ((plan, 1, 1), (plan[::-1], 1, 2), (plan, 2, 1)))
    first, again, other = (np.concatenate([view.count for view in run.views]) for run in runs)
    assert (first == again).all()
    assert (first != other).any()


def test_a_large_lattice_gives_marginals_of_the_same_shots():
    model = preset("chain", sites=6)
    for plan in (make_plan(model.structure, method=SERIES), random_plan(6, 20, 100)):
        counts = run_plan(model, plan)
        assert not counts.is_full
        for view in counts.views:
            rows = np.unique(view.row)
            assert (np.bincount(view.row, view.count)[rows] == counts.plan.shots[rows]).all()


def test_sampled_traces_scatter_as_binomials():
    model = preset("pair")
    plan = make_trace_plan(model.structure, shots=1e8, method=Series())
    exact, drawn = exact_traces(model, plan).value, run_plan(model, plan).value
    varies = abs(exact) < 1
    assert np.mean(((drawn - exact) ** 2 * plan.shots)[varies] / (1 - exact[varies] ** 2)) == pytest.approx(1, abs=0.2)
    with pytest.raises(InputError, match="--shots"):
        run_plan(model, replace(plan, shots=plan.shots * np.inf))


def test_a_model_without_a_device_or_of_another_size_is_refused():
    model = preset("pair")
    with pytest.raises(InputError, match="no \\[device\\]"):
        run_plan(Model(model.structure), random_plan(2, 3, 10))
    with pytest.raises(InputError, match="act on 3 qubits"):
        run_plan(model, random_plan(3, 3, 10))
