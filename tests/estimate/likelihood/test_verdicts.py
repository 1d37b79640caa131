"""A wrong model, or poor data, is never called good, and the reasons say what is wrong."""

from dataclasses import replace

import numpy as np
import pytest

from nmcore import Counts, InputError, Mode, Model, Parameters, Structure, fit, make_plan, preset, run_plan
from nmcore.methods import Likelihood
from nmcore.model.lattice import chain
from nmcore.model.quantity import Quantity
from nmcore.remedies import Remedy
from nmcore.sources.readout import Readout
from tests.estimate.likelihood.experiments import QUICK, P, preset_runs, pulls, small


def missing_terms(result):
    return {proposal.remedy.value: proposal for proposal in result.proposals if proposal.kind == "term"}


def fitted(model, structure=None, shots=1e6, seed=0):
    structure = structure or model.structure
    return fit(structure, run_plan(model, make_plan(structure, shots=shots), seed=seed))


@pytest.mark.parametrize("term", ["Z0 Z1", "Y1", "X0 Y1"])
def test_a_missing_term_is_named_and_sized(term):
    result = fitted(small({P(term): 0.1}))
    assert result.verdict != "good"
    assert list(missing_terms(result)) == [term]
    assert Remedy("term", term) in result.remedies
    assert abs(missing_terms(result)[term].value - 0.1) < 4 * missing_terms(result)[term].error < 0.02


def test_a_term_that_hides_in_chi2_is_still_found():
    result = fitted(small({P("Z0 Z1"): 0.01}))
    assert result.chi2 < 1.05
    assert (result.verdict, next(iter(missing_terms(result)))) == ("doubtful", "Z0 Z1")


def test_a_tiny_term_at_many_shots_is_not_bad():
    model = small({P("X0"): 0.001})
    result = fitted(model, shots=1e10)
    assert (result.verdict, next(iter(missing_terms(result)))) == ("doubtful", "X0")
    assert result.misfit.size < 0.001
    assert abs(pulls(model, result)).max() < 3.5


def test_a_misfit_is_located_on_a_chain():
    model, draw = preset_runs("chain")
    structure = replace(model.structure, modes=model.structure.modes[:4], kernels=model.structure.kernels[:4])
    result = fit(structure, draw(0))
    assert result.verdict == "bad"
    assert max(result.misfit.by_site, key=result.misfit.by_site.get) == 4
    assert max(result.misfit.by_duration, key=result.misfit.by_duration.get) == 0.6
    assert any("noise on qubit 4 " in reason for reason in result.reasons)
    assert result[Quantity("lambda", P("Z4"))].verdict == "bad"
    assert result.misfit.by_site[0] < 1.1


def test_a_weak_missing_mode_is_found():
    result = fitted(small(modes=(*small().device.modes, Mode(-1.0, 0.5, {P("X1"): 0.15}))))
    assert result.verdict == "doubtful"
    assert any("noise on qubit 1 " in reason for reason in result.reasons)
    assert not missing_terms(result)


def test_unlisted_readout_error_is_found():
    result = fitted(small(readout=Readout(0, (0, 0.02))))
    assert any("readout error (P(0|1)[1] = 0.02" in reason for reason in result.reasons)
    assert Remedy("readout") in result.remedies


@pytest.mark.parametrize("string", ["Z0", "X1"])
def test_a_spare_mode_is_unsupported(string):
    model, spare = small(), P(string)
    kernels = tuple(dict.fromkeys((*model.structure.kernels, (spare, spare))))
    result = fitted(model, replace(model.structure, modes=(*model.structure.modes, (spare,)), kernels=kernels))
    assert sorted(mode.supported for mode in result.modes) == [False, True]
    assert result.verdict != "bad"
    assert len(found := pulls(model, result)) == len(result.estimates)
    assert abs(found).max() < 3.5


def test_two_modes_on_one_string_give_honest_kernels_even_where_they_merge():
    z, x = P("Z0"), P("X0")
    structure = Structure(chain(1), (z, x), ((z, z),), modes=((z,), (z,)))
    plan, found = make_plan(structure), []
    for seed in (0, 9, 10, 12, 32, 36):
        draw = np.random.default_rng(seed).uniform
        fields = {z: draw(-1, 1), x: draw(-1, 1)}
        modes = tuple(Mode(draw(-1.5, 1.5), draw(0.3, 1), {z: draw(0.3, 1)}) for _ in range(2))
        model = Model(structure, Parameters(fields, modes))
        result = fit(structure, run_plan(model, plan, seed=seed), method=QUICK)
        assert result.verdict == "good"
        assert result[Quantity("kernel", z, z)].error < 0.1
        found.append(pulls(model, result))
    assert abs(np.array(found)).max() < 3.5


def test_a_weak_mode_beside_a_shared_one_is_not_trusted_with_the_wrong_sign_of_frequency():
    hamiltonian = {"Z0": 0.292, "Y0": 0.877, "Z1": -0.469, "Y1": -0.416, "X2": -0.568, "Y0 X1": -0.062, "Z1 Y2": 0.662}
    x0, x1 = P("X0"), P("X1")
    modes = (Mode(-0.512, 0.544, {x0: 0.596, x1: -0.311 + 0.359j}), Mode(-0.739, 0.849, {x1: 0.337}))
    device = Parameters({P(term): value for term, value in hamiltonian.items()}, modes)
    structure = Structure(chain(3), tuple(device.hamiltonian), ((x0, x0), (x0, x1), (x1, x1)), modes=((x0, x1), (x1,)))
    model = Model(structure, device)
    result = fit(structure, run_plan(model, make_plan(structure, shots=1e6), seed=69), method=QUICK)
    trusted = [estimate.verdict == "good" for estimate in result.estimates]
    assert abs(pulls(model, result)[trusted]).max() < 4


@pytest.mark.parametrize(
    ("kind", "noise"), [("markovian", {"jumps": ({P("Z0"): 0.4},)}), ("static", {"fluctuations": ({P("Z0"): 0.5},)})]
)
def test_noise_without_a_kernel_is_recognised(kind, noise):
    for seed in range(3):
        result = fitted(small(modes=(), **noise), seed=seed)
        assert result.memory.best == kind
        assert (
            result.memory.excess[kind] == 0 < min(gap for other, gap in result.memory.excess.items() if other != kind)
        )
    if kind == "markovian":
        assert result[Quantity("kernel", P("Z0"), P("Z0"))].value is None


def poor_data(kind):
    model, draw = preset_runs("lossy")
    counts = draw(0)
    plan, (view,) = counts.plan, counts.views
    if kind == "one shot":
        return run_plan(model, replace(plan, shots=np.ones_like(plan.shots)))
    if kind in ("one duration", "duration 0"):
        return counts[plan.duration == (1.2 if kind == "one duration" else 0)]
    if kind == "one circuit":
        return counts[plan.circuit == 0]
    table = np.random.default_rng(0).multinomial(plan.shots, [0.25] * 4 if kind == "noise" else [1, 0, 0, 0])
    return Counts(plan, (replace(view, count=table.ravel() * 1.0),))


@pytest.mark.parametrize("kind", ["noise", "constant", "one duration", "duration 0", "one shot", "one circuit"])
def test_poor_data_is_never_good_and_can_be_drawn(kind):
    structure = preset("lossy").structure
    result = fit(structure, poor_data(kind))
    assert result.verdict != "good"
    assert all(estimate.error is None or estimate.error > 1e-4 for estimate in result.estimates)
    assert np.isfinite(result.workings.curves(structure.quantities[1])[0].values).all()


@pytest.mark.parametrize("is_outlier", [False, True])
def test_one_short_circuit_that_agrees_with_itself_moves_nothing(is_outlier):
    model, draw = preset_runs("lossy")
    counts = draw(0)
    extra = counts[
        counts.plan.circuit == np.flatnonzero((counts.plan.prep_basis == counts.plan.meas_basis).all(axis=1))[0]
    ]
    (view,) = extra.views
    agreed = replace(view, count=20.0 * (view.outcome == extra.plan.prep_bits[0]).all(axis=1))
    extra = Counts(
        replace(
            extra.plan, duration=np.array([1e-3]), gates=np.full((1, 2), 4 * is_outlier, np.uint8), shots=np.array([20])
        ),
        (agreed,),
    )
    before, after = (fit(model.structure, data, method=QUICK) for data in (counts, counts + extra))
    assert after.verdict == ("doubtful" if is_outlier else "good")
    for a, b in zip(before.estimates, after.estimates, strict=True):
        assert abs(a.value - b.value) < 0.2 * a.error
        assert b.error == pytest.approx(a.error, rel=0.05)


def test_missing_circuits_leave_their_parameters_unknown():
    model = small({P("X0 X1"): 0.0})
    structure = replace(model.structure, hamiltonian=(P("Z0"), P("Z1")))
    counts = run_plan(model, make_plan(structure))
    result = fit(
        structure,
        counts[
            (counts.plan.meas_basis[:, 1] == 3) & (counts.plan.prep_basis[:, 1] == 3) & (counts.plan.gates[:, 1] == 0)
        ],
    )
    unknown = {str(estimate.quantity) for estimate in result.estimates if estimate.value is None}
    assert "λ[Z1]" in unknown
    assert result.verdict == "doubtful"
    assert result[Quantity("lambda", P("Z0"))].value == pytest.approx(0.7, abs=0.03)


def test_without_gates_the_sign_of_a_dephasing_modes_frequency_is_open():
    model = small({P("X0 X1"): 0.0})
    structure = replace(model.structure, hamiltonian=(P("Z0"), P("Z1")))
    counts = run_plan(model, make_plan(structure, shots=1e9))
    result = fit(structure, counts[counts.plan.gates[:, 0] == 0], method=QUICK)
    assert [str(e.quantity) for e in result.estimates if not e.sign_known] == ["Im K(1)[Z0, Z0]"]


def test_refusals():
    model, draw = preset_runs("lossy")
    with pytest.raises(InputError, match="longer window"):
        fit(model.structure, draw(0)[draw(0).duration > 0], method=Likelihood(max_duration=0.01))
    with pytest.raises(InputError, match="unknowns"):
        make_plan(preset("transmons", sites=2500).structure)


def test_progress_can_cancel():
    def stop(label, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(preset("lossy").structure, preset_runs("lossy")[1](0), progress=stop)
