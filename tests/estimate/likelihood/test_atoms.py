"""Driven atoms from end to end: whole strings, lost atoms, the choice of engine, and refusals."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm
from nmcore.data.counts import UNREAD, View
from nmcore.engines.block import circuit_block
from nmcore.estimate.curves import Curves, excitations, is_quench
from nmcore.estimate.likelihood.misfit import scatter
from nmcore.estimate.likelihood.problem import Problem
from nmcore.model import relabel
from nmcore.model.rydberg import atom_array, follow_positions
from nmcore.planning.driven import open_signs
from nmcore.planning.information import expected_errors
from nmcore.progress import Workers
from tests.models import quenched_atoms

QUICK = nm.Likelihood(diagnose=False)
MODEL = quenched_atoms(5)


def quench(n_sites, longest, times=16, shots=2000):
    z = np.full((times, n_sites), 3, np.uint8)
    durations = np.round(longest * (np.arange(1, times + 1) / times) ** 1.2, 4)
    return nm.Plan(np.arange(times), durations, z, 0 * z, 0 * z, z, np.full(times, shots))


def pulls(fit, device):
    return np.array([(one.value - device.value(one.quantity)) / one.error for one in fit.estimates])


@pytest.fixture(scope="module")
def counts():
    return nm.run_plan(MODEL, quench(5, 1.6), seed=1)


@pytest.fixture(scope="module")
def watched(counts):
    calls = []
    return nm.fit(MODEL.structure, counts, method=QUICK, progress=lambda *call: calls.append(call)), calls


def test_whole_strings_reach_their_bounds(counts, watched, tmp_path):
    fit, _ = watched
    assert counts.is_full
    assert (fit.verdict, fit.engine) == ("good", "dense")
    assert abs(pulls(fit, MODEL.device)).max() < 3.5
    assert all(one.sign_known for one in fit.estimates)
    bounds = expected_errors(MODEL.structure, counts.plan, MODEL.device)
    assert [one.error for one in fit.estimates[:5]] == pytest.approx(list(bounds.values())[:5], rel=0.15)
    nm.write_result(fit, MODEL, tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text("utf-8"))["engine"] == "dense"
    assert nm.read_result(tmp_path / "fit.json").engine == "dense"


def test_one_bar_covers_the_fit(watched):
    _, done, total = zip(*watched[1], strict=True)
    assert set(total) == {100}
    assert list(done) == sorted(done)
    assert (done[0], done[-1], done.count(100)) == (0, 100, 1)
    assert len(set(done)) > 10


def test_each_atoms_excitation_lies_on_its_line(watched):
    curves = excitations(watched[0])
    assert list(curves) == list(range(5))
    misses = np.concatenate([(curve.values - curve.fitted) / curve.errors for curve in curves.values()])
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.3
    assert curves[0].line.max() > 0.4 > 0.03 > curves[0].line[0]
    assert 0 < curves[0].band.max() < 0.02


def test_shots_with_unread_atoms_still_count(counts, watched):
    (view,) = counts.views
    shots = np.repeat(np.arange(len(view.row)), view.count.astype(int))
    lost = np.random.default_rng(0).random((len(shots), 5)) < 0.1
    outcome = np.where(lost, UNREAD, view.outcome[shots]).astype(np.uint8)
    lossy = nm.Counts(counts.plan, (View(view.sites, view.row[shots], outcome, np.ones(len(shots))),))
    blocks = Problem.of(MODEL.structure, lossy, Workers()).blocks
    assert sum(block.shots.sum() for block in blocks) == len(shots) - lost.all(axis=1).sum()
    fit = nm.fit(MODEL.structure, lossy, method=QUICK)
    assert fit.verdict == "good"
    assert abs(pulls(fit, MODEL.device)).max() < 3.5
    # Without the 41% of the shots that miss an atom, the errors would grow by 30%.
    assert max(a.error / b.error for a, b in zip(fit.estimates[:3], watched[0].estimates, strict=False)) < 1.2


@pytest.mark.parametrize("shots", [30, 2000])
def test_pooled_strings_have_the_chi2_that_is_claimed(shots):
    rng, plan = np.random.default_rng(0), quench(8, 1, shots=shots)
    chances = rng.dirichlet(np.full(256, 0.1), len(plan))
    found = []
    for _ in range(400):
        block = circuit_block(plan, tuple(range(8)), np.arange(len(plan)), rng.multinomial(shots, chances).T * 1.0)
        whole = scatter([block], [chances.T], 0).whole
        found.append((whole.chi2 - whole.dof) / np.sqrt(whole.variance))
    assert abs(np.mean(found)) < 0.3
    assert 0.8 < np.std(found) < 1.2


def test_a_wrong_model_is_not_good(counts):
    structure = MODEL.structure
    fit = nm.fit(replace(structure, known={structure.named["V"]: 48.0}), counts, method=QUICK)
    assert fit.verdict != "good"
    assert min(fit.misfit.by_site.values()) > 1.2


def test_what_no_engine_can_do_is_refused_with_a_window():
    model, plan = quenched_atoms(14), quench(14, 2, times=40)
    with pytest.raises(nm.AccuracyError, match=r"14 qubits interact.*Durations up to 0\.\d+ can be done"):
        nm.run_plan(model, plan)
    rng, rows = np.random.default_rng(0), np.repeat(np.arange(40), 50)
    outcome = rng.random((len(rows), 14)) < 0.4 * np.sin(8 * plan.duration[rows, None]) ** 2
    counts = nm.Counts(plan, (View(tuple(range(14)), rows, outcome.astype(np.uint8), np.full(len(rows), 40.0)),))
    fit = nm.fit(model.structure, counts)
    (remedy,) = fit.remedies
    assert (fit.verdict, remedy.kind) == ("bad", "max_duration")
    assert 0.04 < remedy.value < 0.2
    assert f"up to {remedy.value} µs can be fitted" in fit.reasons[0]


def test_short_durations_on_many_atoms_go_to_the_hierarchy():
    model = quenched_atoms(14)
    assert not nm.run_plan(model, quench(14, 0.02, times=3)).is_full


@pytest.mark.parametrize("limits", [{}, {"meas_basis": "ZX", "prep_bits": "01", "control": "local"}])
def test_a_plan_keeps_to_the_machine_and_outlasts_the_noise(limits):
    structure = replace(MODEL.structure, hardware=replace(MODEL.structure.hardware, **limits))
    plan = nm.make_plan(structure, shots=32_000)
    assert set(plan.prep_basis.ravel()) == {3}
    assert set(plan.prep_bits.ravel()) == ({0, 1} if limits else {0})
    assert set(plan.meas_basis.ravel()) == ({1, 3} if limits else {3})
    assert not plan.gates.any()
    assert plan.duration.min() == 0.05
    ours, even = (list(expected_errors(structure, one, MODEL.device).values())[:5] for one in (plan, quench(5, 2)))
    assert np.mean(np.divide(ours, even)) < 1


def test_a_plan_says_what_it_cannot_learn():
    """Read in Z from all 0, only the size of a drive shows, and not its phase."""
    across = nm.Term("Across", {f"Y{q}": 0.5 for q in range(3)})
    structure = quenched_atoms(3).structure
    structure = replace(structure, hamiltonian=(*structure.hamiltonian, across), covariances=())
    lost = nm.Likelihood().unlearnable(structure, nm.make_plan(structure))
    assert set(map(str, lost)) == {"λ[Omega]", "λ[Across]"}


@pytest.mark.parametrize(("bases", "groups"), [("Z", ["Omega", "Delta V"]), ("ZY", ["Delta V"]), ("XYZ", [])])
def test_a_plan_says_which_signs_stay_open(bases, groups):
    structure = replace(MODEL.structure, hardware=replace(MODEL.structure.hardware, meas_basis=bases))
    assert [" ".join(map(str, group)) for group in open_signs(structure, nm.make_plan(structure))] == groups


def test_the_interaction_follows_the_positions():
    before = nm.Lattice(((0, 0), (7, 0), (14, 0)))
    model = atom_array(before)
    assert model.named["V"].weights == {"n0 n1": 1, "n0 n2": 1 / 64, "n1 n2": 1}
    moved = follow_positions(before, relabel.add_site(model, 0, 8))
    assert moved.named["V"].weights["n1 n3"] == pytest.approx((7 / math.hypot(7, 8)) ** 6, rel=1e-5)
    assert moved.named["Omega"].sites == moved.named["Delta"].sites == (0, 1, 2, 3)
    assert list(moved.device.hamiltonian.values()) == list(model.device.hamiltonian.values())
    own = relabel.replace_terms(model, {model.named["V"]: nm.Term("V", {"n0 n1": 1, "n1 n2": 1})})
    assert follow_positions(before, relabel.add_site(own, 0, 8)).named["V"] == own.named["V"]


def test_errors_fall_as_the_root_of_the_shots():
    points = list(nm.converge(nm.preset("rydberg", sites=2), shots=(1e4, 1e6), repeats=8))
    assert [str(one.a) for one in points[0].named] == ["Omega", "Delta", "Offset", "V", "Omega", "Offset"]
    few, many = (point.errors for point in points)
    for group in ("lambda", "covariance"):
        assert 4 < few[group].rms / many[group].rms < 25
        assert 0.5 < many[group].rms / many[group].bound < 2


@pytest.mark.parametrize(("name", "are_atoms"), [("rydberg", True), ("spinlock", False)])
def test_only_what_starts_and_ends_in_z_is_shown_as_atoms(name, are_atoms):
    model = nm.preset(name)
    curves = Curves(model.structure, nm.run_plan(model, nm.make_plan(model)))
    assert is_quench(nm.Fit("likelihood", "us", (), "good", (), None, workings=curves)) == are_atoms
