from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nmcore import (
    InputError,
    Model,
    Paper,
    Series,
    exact_traces,
    fit,
    make_plan,
    make_trace_plan,
    preset,
    run_plan,
)
from nmcore.data.counts import UNREAD, Counts
from nmcore.estimate.series.robust import screen_trace
from nmcore.io.tables import read_table
from nmcore.model.presets import PRESETS
from nmcore.model.quantity import Quantity
from nmcore.sources.readout import Readout
from tests.models import P, experiment, misses, pairs, rms
from tests.oracle import Oracle, sampled

SERIES = Series()


def series(model, data, **options):
    return fit(model.structure, data, method=Series(**options))


def groups(model):
    return list(dict.fromkeys(quantity.group for quantity in model.structure.quantities))


def pulls(model, result):
    return np.array(
        [(e.value - model.device.value(e.quantity)) / e.error for e in result.estimates if e.value is not None]
    )


@cache
def exact(name):
    model = preset(name)
    method = Series(diagnose=False, max_duration=0.15 if name == "conflict" else None)
    return model, exact_traces(model, make_trace_plan(model.structure, method=method), tolerance=1e-10)


@pytest.mark.parametrize("name", [name for name in PRESETS if name not in ("transmons", "rydberg", "ions", "spinlock")])
def test_every_preset_recovers_its_own_truth(name):
    model = preset(name, disorder=0.2)
    plan = make_plan(model.structure, shots=1e10, method=Series(max_duration=0.2) if name == "conflict" else SERIES)
    result = series(model, run_plan(model, plan, seed=1))
    assert result.verdict == "good", result.reasons
    assert abs(pulls(model, result)).max() < 4.5
    assert rms(misses(model, [result], "lambda")[0]) < 0.01


@pytest.mark.parametrize("name", ["pair", "conflict"])
def test_exact_traces_give_the_parameters(name):
    model, traces = exact(name)
    result = series(model, traces)
    for group, limit in zip(groups(model), (1e-8, 1e-6, 1e-4, 1e-2), strict=False):
        assert abs(misses(model, [result], group)[0]).max() < limit


def test_rounded_traces_get_honest_errors():
    model, traces = exact("pair")
    result = series(model, replace(traces, value=np.round(traces.value, 4)))
    assert abs(pulls(model, result)).max() < 4
    assert np.median(misses(model, [result], "kernel1")[1]) > 0.05


def test_counts_from_qutip_with_relaxation_and_readout_error():
    model = preset("lossy")
    plan = make_plan(model.structure, shots=1e12, method=SERIES)
    result = series(model, sampled(plan, Oracle(model, levels=6).chances(plan), seed=0))
    assert result.verdict == "good"
    assert abs(pulls(model, result)).max() < 4
    assert rms(misses(model, [result], "kernel0")[1]) < 0.02


@pytest.mark.parametrize("name", ["pair", "ensemble"])
@pytest.mark.parametrize("shots", [1e6, 1e12])
def test_error_bars_cover_and_are_not_bloated(name, shots):
    model, counts = experiment(name)
    estimate = SERIES.prepare(replace(model.structure, modes=()), counts(shots))
    fits = [estimate(counts(shots, seed)) for seed in range(40)]
    for group in groups(model):
        errors, bars = misses(model, fits, group)
        assert np.mean(abs(errors) <= 2 * bars) >= 0.88
        assert np.median(bars) < 4 * rms(errors)
    assert np.mean([result.verdict == "good" for result in fits]) >= 0.9


def test_the_series_keeps_improving_where_the_recipe_flattens():
    def errors(method):
        model, counts = experiment("pair", method=method)
        estimate = method.prepare(replace(model.structure, modes=()), counts(1e8))
        steps = ([estimate(counts(shots, seed)) for seed in range(8)] for shots in (1e8, 1e10, 1e12, 1e14))
        return np.array([rms(misses(model, fits, "kernel1")[0]) for fits in steps])

    chosen, fixed = errors(SERIES), errors(Paper())
    assert (chosen[1:] < 0.7 * chosen[:-1]).all()
    assert fixed[-1] > 0.9 * fixed[-3] > 10 * chosen[-1]


def test_the_recipes_bias_is_in_its_errors_and_its_verdict():
    model, counts = experiment("pair", method=Paper())
    result = fit(model.structure, counts(1e14), method=Paper())
    assert result.verdict == "doubtful"
    assert "truncation bias" in result.reasons[0]
    assert [(remedy.kind, remedy.value) for remedy in result.remedies] == [("method", "likelihood")]
    assert abs(pulls(model, result)).max() < 3


def test_errors_of_lower_orders_travel_up():
    model, counts = experiment("pair")
    result = series(model, counts(1e10))
    low, high = (result.places[Quantity("kernel", P("Z0"), P("Z0"), order)] for order in (0, 1))
    z0 = result.places[Quantity("lambda", P("Z0"))]
    # K(0) = ⟨(λ + A)²⟩ − λ², so it moves with λ by −2λ.
    assert result.covariance[low, z0] / result.covariance[z0, z0] == pytest.approx(1.6, rel=0.05)
    assert abs(result.covariance[high, low]) > 0.3 * result.estimates[high].error * result.estimates[low].error


@pytest.mark.parametrize("whole_times", [True, False])
def test_the_robust_fit_survives_a_fifth_of_junk(whole_times):
    model, traces = exact("pair")
    fits = {"clean": [], "robust": [], "plain": []}
    for seed in range(2):
        rng, shots = np.random.default_rng(seed), 10**7
        value = 2 * rng.binomial(shots, (1 + traces.value) / 2) / shots - 1
        clean = replace(traces, value=value, shots=np.full(len(traces), float(shots)))
        times = rng.choice(np.unique(traces.duration), 3, replace=False)
        junk = np.isin(traces.duration, times) if whole_times else rng.random(len(traces)) < 0.2
        spoilt = replace(clean, value=np.where(junk, rng.uniform(-1, 1, len(traces)), value))
        fits["clean"].append(series(model, clean, diagnose=False))
        fits["robust"].append(series(model, spoilt, robust=True, diagnose=False))
        fits["plain"].append(series(model, spoilt))
    for group in groups(model):
        clean_error, screened, plain = (rms(misses(model, found, group)[0]) for found in fits.values())
        assert screened < 3 * clean_error < plain / 10
    assert all(result.verdict != "good" or abs(pulls(model, result)).max() < 4 for result in fits["plain"])


@pytest.mark.parametrize("n", [100, 1000])
def test_outliers_are_found_among_many_durations(n):
    rng, x = np.random.default_rng(n), np.linspace(0.01, 1, n)
    junk = rng.random(n) < 0.2
    values = np.where(junk, rng.uniform(-1, 1, n), np.sin(2 * x) + rng.normal(0, 1e-3, n))
    mended, added = screen_trace(x, values, np.full(n, 1e-6))
    assert ((added > 0) != junk).mean() < 0.02
    assert abs(mended - np.sin(2 * x)).max() < 0.006


def test_the_series_says_that_it_does_not_tie_shared_strings():
    model, traces = exact("pair")
    tied = replace(model, structure=replace(model.structure, shared=(model.structure.hamiltonian[:2],)))
    assert [any("learn.shared" in note for note in series(m, traces).notes) for m in (model, tied)] == [0, 1]


def test_a_trace_that_is_half_junk_is_not_trusted():
    model, traces = exact("pair")
    junk = np.array([trace == traces.trace[0] for trace in traces.trace]) & (np.arange(len(traces)) % 2 == 0)
    value = np.where(junk, np.random.default_rng(0).uniform(-1, 1, len(traces)), traces.value)
    result = series(model, replace(traces, value=value), robust=True)
    assert result.estimates[0].verdict != "good"


def test_a_dense_sigma_is_learned_to_its_far_corners():
    model = preset("ensemble", sites=5)
    result = series(
        model, run_plan(model, make_plan(model.structure, shots=1e10, method=SERIES.quick())), diagnose=False
    )
    corner = result[Quantity("covariance", P("Z0"), P("Z4"))]
    assert corner.value == pytest.approx(0.6, abs=0.05)
    assert 0.6 < rms(pulls(model, result)) < 1.3
    sigma = result.sigma
    truth = np.array([[model.device.covariance(a, b) for b in sigma.terms] for a in sigma.terms])
    assert np.linalg.eigvalsh(sigma.raw)[0] < -1e-3 < -1e-12 < np.linalg.eigvalsh(sigma.nearest)[0]
    assert np.linalg.norm(sigma.nearest - truth) < np.linalg.norm(sigma.raw - truth)


def test_a_kernel_and_a_covariance_on_one_pair_are_not_told_apart():
    model, counts = experiment("pair")
    both = replace(model.structure, covariances=pairs("Z0, Z0"))
    result = fit(both, counts(1e10), method=SERIES)
    assert "cannot be told apart" in both.warnings[0]
    assert [str(e.quantity) for e in result.estimates if e.value is None] == ["Re K(0)[Z0, Z0]", "Σ[Z0, Z0]"]
    assert "cannot be told apart" in result.reasons[0]


def test_a_known_lambda_is_held_fixed():
    model = preset("pair")
    known = replace(model, structure=replace(model.structure, known={P("Z0"): -0.8}))
    result = series(known, run_plan(known, make_plan(known.structure, shots=1e11, method=SERIES)))
    assert Quantity("lambda", P("Z0")) not in result.places
    assert abs(pulls(model, result)).max() < 4


def test_missing_circuits_leave_only_their_parameters_unknown():
    model, counts = experiment("pair")
    data = counts(1e10)
    result = series(model, data[~(data.plan.gates == 4).any(axis=1)])
    assert [str(e.quantity) for e in result.estimates if e.value is None] == ["Im K(1)[Z0, Z0]", "Im K(1)[Z1, Z1]"]
    assert result.verdict == "doubtful"
    assert abs(pulls(model, result)).max() < 4


def test_runs_add_and_unread_qubits_are_left_out():
    model, counts = experiment("pair")
    first, second = counts(1e9, 1), counts(1e9, 2)
    (view,) = second.views
    lost = replace(view, outcome=np.column_stack([view.outcome[:, 0], np.full(len(view.row), UNREAD, np.uint8)]))
    alone, both, half = (series(model, data) for data in (first, first + second, first + Counts(second.plan, (lost,))))
    z0, z1 = Quantity("lambda", P("Z0")), Quantity("lambda", P("Z1"))
    more = [series(model, counts(1e9, seed) + counts(1e9, seed + 10))[z0].error for seed in range(5)]
    assert np.mean(more) < 0.9 * np.mean([series(model, counts(1e9, seed))[z0].error for seed in range(5)])
    assert half[z0].value == pytest.approx(both[z0].value, abs=0.3 * both[z0].error)
    assert half[z1].value == pytest.approx(alone[z1].value, abs=0.3 * alone[z1].error)


def test_the_unit_of_time_does_not_matter():
    model, counts = experiment("pair")
    data = counts(1e9)
    in_seconds = Counts(replace(data.plan, duration=data.duration * 1e-6), data.views)
    for slow, fast in zip(series(model, data).estimates, series(model, in_seconds).estimates, strict=True):
        factor = 1e6**slow.quantity.power
        assert (fast.value, fast.error) == pytest.approx((slow.value * factor, slow.error * factor), rel=1e-6)


@pytest.mark.parametrize("fault", ["noise", "constant", "one duration", "one shot", "unlisted readout error"])
def test_bad_data_is_never_called_good(fault):
    model, counts = experiment("pair")
    data = counts(1e8)
    (view,) = data.views
    if fault == "noise":
        data = sampled(data.plan, np.ones((len(data.plan), 4)), seed=0)
    elif fault == "constant":
        data = Counts(data.plan, (replace(view, outcome=0 * view.outcome),))
    elif fault == "one duration":
        data = data[data.duration == data.duration.max()]
    elif fault == "one shot":
        data = counts(len(data.plan))
    else:
        misread = Model(model.structure, replace(model.device, readout=Readout(0.01, 0.03)))
        data = run_plan(misread, data.plan)
    result = series(model, data)
    assert result.verdict != "good"
    assert all(e.error is None or e.error > 0 for e in result.estimates)


def test_gated_traces_check_the_others():
    model, counts = experiment("pair")
    data, drifted = counts(1e11), replace(model, device=replace(model.device, modes=model.device.modes[:1]))
    gated = data.plan.gates.any(axis=1)
    result = series(model, data[~gated] + run_plan(drifted, data.plan[gated]))
    assert result.verdict == "bad"
    assert any("with and without the midpoint gate disagree" in reason for reason in result.reasons)


def fit_with_unlisted(shots, method=SERIES, **changes):
    """`pair` with these changes in its device alone: the fit, and the largest pull of a number that is called good."""
    model = preset("pair")
    model = replace(model, device=replace(model.device, **changes))
    result = series(model, run_plan(model, make_plan(model.structure, shots=shots, method=method)))
    return result, abs(pulls(model, result))[[e.verdict == "good" for e in result.estimates]].max(initial=0)


@pytest.mark.parametrize(
    ("term", "shots", "method"),
    [("Z0 Z1", 1e10, SERIES), ("Z0 Z1", 1e12, SERIES), ("Z0 Z1", 1e10, SERIES.quick()), ("X0", 1e9, SERIES)],
)
def test_a_missing_term_is_named_with_its_size(term, shots, method):
    result, pull = fit_with_unlisted(shots, method, hamiltonian={**preset("pair").device.hamiltonian, P(term): 0.2})
    (proposal,) = result.proposals
    assert (result.verdict, proposal.remedy.value, pull) == ("bad", term, 0)
    assert term in result.reasons[0]
    assert proposal.value == pytest.approx(0.2, abs=4 * proposal.error)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("noise on Z0 Z1", {"fluctuations": ({P("Z0 Z1"): 0.4},)}),
        ("relaxation", {"jumps": ({P("X0"): 0.2, P("Y0"): 0.2j},)}),
        ("dephasing", {"jumps": ({P("Z1"): 0.3},)}),
    ],
)
def test_missing_noise_is_named(name, changes):
    result, pull = fit_with_unlisted(1e11, **changes)
    assert (result.verdict, pull) == ("bad", 0)
    assert f"The data shows {name}, which" in result.reasons[0]
    assert result.proposals[0].apply(preset("pair").structure) != preset("pair").structure


@pytest.mark.parametrize("rate", [0.001, 0.004, 0.015])
def test_decay_that_the_model_lacks_is_in_the_bars(rate):
    assert fit_with_unlisted(1e12, jumps=({P("Z0"): (rate / 2) ** 0.5},))[1] < 4


def test_a_degree_too_low_is_refused():
    model, counts = experiment("pair")
    with pytest.raises(InputError, match=r"degree.*Choose 3 or more"):
        series(model, counts(1e8), degree=2)


def test_data_with_none_of_its_traces_is_refused():
    trace = {"duration": [0.1, 0.2], "gates": "C0 C1", "prep": "Z0", "measure": "X0 Y1", "value": 0.1}
    with pytest.raises(InputError, match="none of the traces"):
        series(preset("pair"), read_table(trace, 2))


def test_the_derivation_adds_up_and_shows_bias_against_noise():
    model, counts = experiment("pair")
    result = series(model, counts(1e10), diagnose=False)
    for estimate in result.estimates:
        steps = result.workings.derivation(estimate.quantity)
        assert sum(one.weight * (one.derivative - one.offset) for one in steps.steps) == pytest.approx(estimate.value)
        assert np.hypot(steps.noise, steps.bias) == pytest.approx(estimate.error)
        curve = steps.steps[0].curve
        assert rms(((curve.values - curve.fitted) / curve.errors)[curve.used]) < 3
    quantity = Quantity("kernel", P("Z0"), P("Z0"))
    low, high = (result.workings.refit(degree=d, window=0.4).workings.derivation(quantity) for d in (3, 8))
    assert low.bias > 10 * high.bias
    assert high.noise > 10 * low.noise
    with pytest.raises(InputError, match="Widen the window"):
        result.workings.refit(degree=9, window=0.05)
