"""Predictions and the ranking of trains, from live and saved fits, against a simulator of trajectories."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import nmcore as nm
from dashboard.cli import main
from nmcore.io import fitted
from nmcore.model.lattice import ring
from nmcore.model.structure import Hardware
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.readout import Readout
from tests.laboratory import Laboratory
from tests.laboratory_devices import circuits, jump, transmons, z

QUICK = nm.Likelihood().quick()
UNSEEN = circuits(
    [
        (duration, "XY", "01", pulses, measured)
        for duration in (8.0, 25.0, 60.0)
        for pulses in ("uhrig5:X", "cpmg6:XI periodic6:IX", "0.3:XI 0.8:YY")
        for measured in ("XY", "YX")
    ],
    4000,
)


def pair(seed):
    """Two transmons with a strong ZZ, a noise with memory on the first, and pulse error."""
    model = transmons(np.random.default_rng(seed), 2)
    device = replace(
        model.device,
        fluctuations=(
            *model.device.fluctuations,
            Fluctuation({z(0): 0.03}, 0.3),
        ),
        pulse_error=1e-3,
    )
    device = replace(device, hamiltonian={**device.hamiltonian, z(0, 1): 0.08})
    return nm.Model(replace(model.structure, spectra=(z(0),), pulse_error=True), device)


def learned(model, seed=0, plan=None):
    plan = plan or nm.make_plan(model.structure, shots=500_000)
    return nm.fit(model.structure, nm.run_plan(model, plan, seed=seed), method=QUICK, jobs=1)


def means(counts):
    (view,) = counts.views
    totals = np.zeros((len(counts.plan), counts.plan.n_sites))
    np.add.at(totals, view.row, (1 - 2.0 * view.outcome) * view.count[:, None])
    return totals / counts.plan.shots[:, None]


@pytest.fixture(scope="module")
def result():
    return learned(pair(0))


@pytest.fixture
def saved(result, tmp_path):
    nm.write_result(result, pair(0), path := tmp_path / "result.json")
    return path


def test_unseen_trains_are_predicted_within_their_band():
    pulls = []
    for seed in range(10):
        model = pair(seed)
        found = learned(model, seed).predict(UNSEEN)
        exact = means(nm.run_plan(model, replace(UNSEEN, shots=np.full(len(UNSEEN), 10**14))))
        assert found.error.max() < 0.03
        pulls.append(((found.value - exact) / found.error)[found.error > 1e-5])
    assert 0.7 < np.sqrt(np.mean(np.concatenate(pulls) ** 2)) < 1.3


def test_predictions_hold_in_a_laboratory(result):
    found, measured = result.predict(UNSEEN), means(Laboratory(pair(0).device).run(UNSEEN, 1))
    assert (found.verdict, found.reasons) == ("good", ())
    assert (abs(found.value - measured) < 4 * np.hypot(found.error, 4000**-0.5)).all()


def test_a_staggered_train_beats_zz_and_keeps_what_it_promised(result):
    ranking = result.decouple(30.0, max_pulses=16)
    best, plain = ranking.trains[0], next(train for train in ranking.trains if "staggered" not in train.name)
    assert "periodic" in best.pulses
    assert best.coherence > 2 * plain.coherence
    assert max(train.count for train in ranking.trains) == 16
    assert np.mean(best.by_qubit) == pytest.approx(best.coherence)
    laboratory = Laboratory(replace(pair(0).device, readout=Readout()))
    for train in (best, plain):
        x, y = means(laboratory.run(circuits([(30.0, "XX", "00", train.pulses, m) for m in ("XX", "YY")], 10_000), 2))
        assert abs(np.hypot(x, y).mean() - train.coherence) < 4 * np.hypot(train.error, 0.007)


def test_three_colours_are_staggered_so_that_no_zz_is_left():
    terms = {z(0): 0.3, z(1): -0.2, z(2): 0.1, z(0, 1): 0.08, z(1, 2): 0.05, z(0, 2): -0.06}
    structure = nm.Structure(ring(3), tuple(terms), markovian=("dephasing",), scale=0.5)
    model = nm.Model(structure, nm.Parameters(terms, jumps=tuple(jump("dephasing", q, 0.01) for q in range(3))))
    ranking = learned(model).decouple(40.0)
    assert ranking.trains[0].count == 4
    assert ranking.trains[0].coherence == pytest.approx(np.exp(-0.4), abs=4 * ranking.trains[0].error)
    assert "taken to be perfect" in " ".join(ranking.reasons)


def test_trains_keep_to_the_hardware(result):
    def ranked(hardware):
        ansatz = result.posterior.ansatz
        ansatz = replace(ansatz, structure=replace(ansatz.structure, hardware=hardware))
        return replace(result, posterior=replace(result.posterior, ansatz=ansatz)).decouple(30.0).trains

    assert max(train.count for train in ranked(Hardware(max_pulses=6))) == 6
    assert max(train.count for train in ranked(Hardware(pulse_duration=0.25))) == 12
    assert not any("staggered" in train.name for train in ranked(Hardware(control="global")))
    assert [train.pulses for train in ranked(Hardware(midpoint_gates=False))] == [""]


def test_going_beyond_the_data_is_said(result):
    assert "extrapolates" in result.decouple(1e4).reasons[0]
    fast = result.predict(circuits([(10.0, "XX", "00", "cpmg2000:X", "XX")], 1))
    assert fast.verdict == "doubtful"
    assert "faster" in fast.reasons[0]


def test_an_open_sign_widens_the_quadrature_that_would_show_it():
    model = transmons(np.random.default_rng(2), 1)
    rows = [(delay, basis, bit, "", basis) for delay in np.arange(41) for basis, bit in ("X0", "Z1", "Z0")]
    found = learned(model, plan=circuits(rows, 2000)).predict(circuits([(1.0, "X", "0", "", m) for m in "XY"], 1))
    assert found.error[0, 0] < 0.02 < abs(found.value[1, 0]) < found.error[1, 0]


def test_a_saved_result_predicts_as_the_live_one(result, saved):
    live, opened = result.predict(UNSEEN), nm.read_result(saved).predict(UNSEEN)
    np.testing.assert_array_equal(opened.value, live.value)
    np.testing.assert_allclose(opened.error, live.error, rtol=1e-5)


def test_a_large_result_keeps_enough_of_its_covariance(tmp_path, monkeypatch):
    model = transmons(np.random.default_rng(5), 6)
    live, plan = learned(model), circuits([(20.0, "XYZXYX", "010011", "cpmg2:X", "XYZYYX")], 1)
    monkeypatch.setattr(fitted, "_WHOLE_UP_TO", 0)
    nm.write_result(live, model, tmp_path / "result.json")
    opened = nm.read_result(tmp_path / "result.json")
    assert opened.posterior.covariance.nnz < 0.9 * live.posterior.covariance.nnz
    np.testing.assert_allclose(opened.predict(plan).error, live.predict(plan).error, rtol=1e-6)
    assert opened.decouple(20.0).trains[0].error == pytest.approx(live.decouple(20.0).trains[0].error, rel=0.05)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda document: document.pop("fitted"), "another version"),
        (lambda document: document["fitted"]["unknowns"].reverse(), "another version"),
        (lambda document: document["fitted"]["values"].pop(), "fitted.values"),
        (lambda document: document["fitted"]["values"].__setitem__(0, "x"), r"fitted.values\[0\]"),
        (lambda document: document["fitted"]["covariance"]["rows"].__setitem__(0, 10**6), "fitted.covariance"),
        (lambda document: document["fitted"].update(unit=0), "fitted.unit"),
        (lambda document: document["fitted"]["model"].pop("lattice"), "fitted.model"),
        (lambda document: document.update(fitted=None, method="series"), "by likelihood"),
    ],
)
def test_a_result_that_cannot_predict_says_why(saved, damage, message):
    damage(document := json.loads(saved.read_text(encoding="utf-8")))
    saved.write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(nm.InputError, match=message):
        nm.read_result(saved).predict(UNSEEN)


def test_the_commands_give_what_the_library_gives(result, saved, tmp_path):
    def run(*words):
        return CliRunner().invoke(main, list(map(str, words)))

    nm.write_table(UNSEEN, plan := tmp_path / "plan.csv")
    found, entries = result.predict(UNSEEN), json.loads(run("predict", saved, plan, "--json").stdout)["predictions"]
    assert len(entries) == 2 * len(UNSEEN)
    assert entries[15] == pytest.approx(
        {"circuit": 7, "qubit": 1, "value": found.value[7, 1], "error": found.error[7, 1]}, rel=1e-5
    )
    assert run("predict", saved, plan).stdout.splitlines()[16].startswith(f"7,1,{found.value[7, 1]:.6g},")
    run("predict", saved, plan, "-o", packed := tmp_path / "means.json.gz")
    assert json.loads(nm.io.text.read_text(packed))["predictions"] == entries
    best = result.decouple(30.0, max_pulses=8).trains[0]
    first = json.loads(run("decouple", saved, "--duration", 30, "--max-pulses", 8, "--json").stdout)["trains"][0]
    assert (first["pulses"], first["coherence"]) == (best.pulses, pytest.approx(best.coherence))
    assert best.pulses in run("decouple", saved, "--duration", 30, "--max-pulses", 8).stdout.splitlines()[1]
    nm.write_table(circuits([(1.0, "X", "0", "", "X")], 1), plan)
    refused = run("predict", saved, plan)
    assert refused.exit_code == 2
    assert "plan.csv" in refused.stderr
