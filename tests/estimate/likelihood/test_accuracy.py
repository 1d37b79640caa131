"""The estimates recover the truth, and their error bars are honest."""

from dataclasses import replace

import numpy as np
import pytest

from nmcore import (
    Lattice,
    Likelihood,
    Model,
    Parameters,
    Plan,
    Series,
    Structure,
    Term,
    converge,
    exact_traces,
    fit,
    make_plan,
    make_trace_plan,
    preset,
    run_plan,
)
from nmcore.data.counts import outcomes
from nmcore.model.quantity import Quantity
from nmcore.planning.information import expected_errors
from tests.estimate.likelihood.experiments import QUICK, P, preset_runs, pulls, rms, sampler, small
from tests.oracle import Oracle, sampled


@pytest.mark.parametrize(("name", "repeats"), [("pair", 5), ("lossy", 6), ("ensemble", 4), ("chain", 2)])
def test_pulls_are_of_order_one(name, repeats):
    model, draw = preset_runs(name)
    fits = [fit(model.structure, draw(seed), method=QUICK) for seed in range(repeats)]
    assert [result.verdict for result in fits] == ["good"] * repeats
    assert [estimate.quantity for estimate in fits[0].estimates] == list(model.structure.quantities)
    assert 0.7 < rms([pulls(model, result) for result in fits]) < 1.3


def test_pair_meets_its_goals_at_the_cramer_rao_bound():
    model, draw = preset_runs("pair")
    result, bounds = (
        fit(model.structure, counts := draw(0)),
        expected_errors(model.structure, draw(0).plan, model.device),
    )
    assert counts.duration.max() <= 1.2
    for group, goal in (("lambda", 0.005), ("kernel0", 0.015), ("kernel1", 0.03)):
        assert rms([e.statistical_error for e in result.estimates if e.quantity.group == group]) < 0.7 * goal
    np.testing.assert_allclose([e.statistical_error for e in result.estimates], list(bounds.values()), rtol=0.1)
    np.testing.assert_allclose(result.covariance.diagonal(), [e.error**2 for e in result.estimates])
    assert result.memory.best == "kernel"
    assert not any(proposal.kind == "term" for proposal in result.proposals)
    for found, true in zip(result.modes, model.device.modes, strict=True):
        assert found.supported
        assert abs(found.mode.frequency - true.frequency) < 4 * found.frequency_error < 0.6
        assert abs(found.mode.decay - true.decay) < 4 * found.decay_error
        assert all(abs(found.mode.couplings[p] - v) < 4 * found.coupling_errors[p] for p, v in true.couplings.items())


def test_counts_from_qutip():
    model, plan = small(), make_plan(small().structure)
    chances = Oracle(model, levels=7).chances(plan)
    found = [pulls(model, fit(model.structure, sampled(plan, chances, seed), method=QUICK)) for seed in range(25)]
    assert 0.8 < rms(found) < 1.25
    assert abs(np.mean(found, axis=0)).max() < 0.7


def test_many_shots_get_exact_dynamics():
    model = small()
    result = fit(model.structure, run_plan(model, make_plan(model.structure, shots=1e12)))
    assert result.verdict == "good"
    assert abs(pulls(model, result)).max() < 3.5
    assert max(estimate.error for estimate in result.estimates) < 1e-4


@pytest.mark.parametrize("source", ["series plan", "traces", "exact traces"])
def test_any_kind_of_data(source):
    model = small()
    if source == "series plan":
        data = run_plan(model, make_plan(model.structure, shots=1e7, method=Series()))
    elif source == "traces":
        data = run_plan(model, make_trace_plan(model.structure, shots=1e6, method=Likelihood()))
    else:
        data = exact_traces(model, make_trace_plan(model.structure, method=Likelihood()), tolerance=1e-7)
    result = fit(model.structure, data)
    assert result.verdict == "good"
    assert len(found := pulls(model, result)) == len(result.estimates)
    assert abs(found).max() < 3.5
    assert result.workings.curves(Quantity("lambda", P("Z0")))[0].grid.any()


def test_kernels_without_an_ansatz():
    model = small()
    structure = replace(model.structure, modes=())
    draw = sampler(model, make_plan(structure, shots=1e8))
    fits = [fit(structure, draw(seed), method=QUICK) for seed in range(4)]
    assert all(result.verdict == "good" and not result.modes for result in fits)
    assert rms([pulls(model, result) for result in fits]) < 1.4
    assert fits[0][Quantity("kernel", P("Z0"), P("Z0"))].error < 0.02


def test_known_and_shared_terms():
    model = small({P("Z1"): 0.7})
    structure = replace(model.structure, known={P("X0 X1"): -0.3}, shared=((P("Z0"), P("Z1")),))
    counts = run_plan(model, make_plan(structure))
    result, apart = fit(structure, counts, method=QUICK), fit(model.structure, counts, method=QUICK)
    first, second = result.estimates[:2]
    assert (first.quantity.a, second.quantity.a, first.value) == (P("Z0"), P("Z1"), second.value)
    assert first.error < 0.85 * apart[first.quantity].error
    assert abs(pulls(model, result)).max() < 3.5
    assert fit(replace(structure, known={P("X0 X1"): 0.3}), counts, method=QUICK).verdict == "bad"


def test_unseen_circuits_lie_within_the_band():
    model, plan = small(), make_plan(small().structure)
    unseen = plan[plan.duration == 1.2][np.arange(8)]
    unseen = replace(unseen, duration=1.5 * unseen.duration, gates=np.tile(np.uint8([1, 4]), (8, 1)))
    truth, draw = Oracle(model, levels=8).chances(unseen) @ (1 - 2.0 * outcomes(2)), sampler(model, plan)
    predictions = [fit(model.structure, draw(seed), method=QUICK).predict(unseen) for seed in range(12)]
    assert 0.7 < rms([(one.value - truth) / one.error for one in predictions]) < 1.3
    assert predictions[0].error.max() < 0.02


def test_curves_follow_the_data():
    model, draw = preset_runs("chain")
    result = fit(model.structure, draw(0), method=replace(QUICK, max_duration=0.5))
    curves = [curve for quantity in model.structure.quantities[::4] for curve in result.workings.curves(quantity)]
    assert 0.7 < rms(np.concatenate([((c.values - c.fitted) / c.errors)[c.used] for c in curves])) < 1.3
    for curve in curves:
        assert (curve.used == (curve.durations <= 0.5)).all() and not curve.used.all()
        np.testing.assert_allclose(np.interp(curve.durations, curve.grid, curve.line)[:2], curve.fitted[:2], atol=0.01)
        assert curve.band[-1] > 0


def test_a_curve_meets_its_points_though_each_duration_pools_other_circuits():
    model = preset("transmons", sites=2)
    result = fit(model.structure, run_plan(model, make_plan(model.structure, shots=3e5), seed=1), method=QUICK)
    decays = result.workings.curves(Quantity("relaxation", qubit=0))
    assert decays[0].label == "Z0 → Z0, from 1"
    for curve in (*decays, *result.workings.curves(Quantity("lambda", P("Z0")))):
        assert (abs(np.interp(curve.durations, curve.grid, curve.line) - curve.fitted) < curve.errors).all()


def test_a_sweep_follows_the_bound():
    low, high = converge(small(), shots=[1e5, 1e7], method=QUICK, repeats=8)
    for group, error in high.errors.items():
        assert 0.4 < error.rms / error.bound < 1.7
        assert error.bias < 0.2 * error.bound
        assert low.errors[group].bound == pytest.approx(10 * error.bound, rel=0.1)


def test_atoms_that_share_the_noise_of_a_shot_do_not_count_as_independent():
    offset, x = Term("Offset", {f"n{q}": -1 for q in range(4)}), np.ones((12, 4), np.uint8)
    structure = Structure(Lattice(tuple((q, 0) for q in range(4))), [offset], covariances=[(offset, offset)])
    model = Model(structure, Parameters({offset: 2.0}, fluctuations=({offset: 1.0},)))
    # Late in the fringe, the four atoms of a shot say much the same.
    plan = Plan(
        np.arange(12),
        np.linspace(0.7, 1.5, 12),
        x,
        0 * x,
        0 * x,
        x + np.uint8(np.arange(12)[:, None] % 2),
        np.full(12, 500),
    )
    draw = sampler(model, plan)
    fits = [fit(structure, draw(seed), method=QUICK, jobs=1) for seed in range(60)]
    assert 0.85 < rms([pulls(model, result) for result in fits]) < 1.15
