"""Idle qubits over many periods: the search, spectra and lines."""

from dataclasses import replace

import numpy as np
import pytest

from nmcore import Likelihood, Model, Parameters, fit, make_plan, preset, read_result, run_plan, write_result
from nmcore.engines import choice
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.model.quantity import Quantity
from nmcore.sources.telegraph import Telegraph
from tests.estimate.likelihood.idling import (
    bars_off,
    fringes,
    inner_pulls,
    one_qubit,
    random_fringes,
    three_transmons,
    true_spectrum,
)
from tests.laboratory import Laboratory
from tests.laboratory_devices import circuits, z
from tests.models import P, rms

QUICK = Likelihood(diagnose=False)


def fitted(model, plan, seed=0, **learn):
    return fit(replace(model.structure, **learn), Laboratory(model.device).run(plan, seed), method=QUICK)


def assert_right(model, found):
    assert found.verdict != "bad", found.reasons
    assert found.estimates[0].value is not None
    assert all(abs(bars_off(model, e)) < 4 for e in found.estimates if e.value is not None), found.estimates


def test_random_qubits_over_up_to_200_periods():
    pulls = []
    for seed in range(12):
        model, plan = random_fringes(np.random.default_rng(seed))
        assert_right(model, found := fitted(model, plan, seed))
        pulls.append(bars_off(model, found.estimates[0]))
    assert 0.5 < rms(pulls) < 1.6


@pytest.mark.parametrize("value", [3.0, 7.0])
def test_the_hierarchy_keeps_faint_noise_over_many_periods(value, monkeypatch):
    model = one_qubit(value, 0.0025, scale=value)
    counts = run_plan(model, fringes(np.geomspace(0.05, 20, 27)))
    exact = fit(model.structure, counts, method=QUICK).estimates[1]
    monkeypatch.setattr(choice, "ENGINES", (Hierarchy,))
    found = fit(model.structure, counts, method=QUICK).estimates[1]
    assert (found.value, found.error) == pytest.approx((exact.value, exact.error), abs=0.15 * exact.error)


def test_the_scale_allows_an_alias_and_a_guess_picks_it():
    model, plan = one_qubit(5.0, 0.002, scale=5), fringes(np.arange(16) * 0.6)
    open_alias = fitted(model, plan)
    assert open_alias.estimates[0].verdict == "doubtful"
    assert abs(bars_off(model, open_alias.estimates[0])) < 4
    assert any("learn.guess" in reason for reason in open_alias.reasons)
    picked = fitted(model, plan, guess={z(0): 4.5})
    assert picked.estimates[0].verdict == "good"
    assert picked.estimates[0].value == pytest.approx(5, abs=0.01)


def test_a_guess_settles_an_open_sign_and_does_not_overrule_the_data():
    model = one_qubit(-0.7)
    settled = fitted(model, fringes(np.linspace(0, 20, 40), "X"), guess={z(0): -0.5}).estimates[0]
    assert settled.sign_known and settled.value == pytest.approx(-0.7, abs=0.01)
    overruled = fitted(model, fringes(np.linspace(0, 20, 40), "XY"), guess={z(0): 0.7}).estimates[0]
    assert overruled.value == pytest.approx(-0.7, abs=0.01)


def test_a_lone_late_duration_does_not_fix_the_number_of_turns():
    model = one_qubit(0.3, relaxation=0, dephasing=0)
    for seed in range(3):
        found = fitted(model, fringes([*np.geomspace(0.2, 2, 8), 3000], "XY", 300), seed).estimates[0]
        assert found.verdict == "doubtful" and found.error > 5e-4


def test_a_faint_fringe():
    model = one_qubit(3.3, relaxation=0, dephasing=0.3, readout=(0.22, 0.42))
    assert_right(model, fitted(model, fringes(np.arange(1, 90) * 0.07, "X")))


def test_single_shots_have_a_signal_and_single_coin_flips_have_none():
    model, plan = one_qubit(0.4, 0.01), fringes(np.linspace(0, 8, 400), shots=1)
    assert_right(model, fitted(model, plan))
    coin = replace(
        model, device=Parameters(readout=replace(model.device.readout, one_given_zero=0.5, zero_given_one=0.5))
    )
    assert "do not depend on the circuit" in fit(model.structure, run_plan(coin, plan), method=QUICK).reasons[0]


def test_two_rates_that_cannot_be_told_apart_leave_a_rabi_frequency_fixed():
    idle = one_qubit(0, relaxation=0.2, dephasing=0.4)
    device = replace(idle.device, hamiltonian={P("X0"): 35.0})
    model = Model(replace(idle.structure, hamiltonian=(P("X0"),)), device)
    found = fitted(model, circuits([(0.004 * k, "Z", "0", "", "Z") for k in range(2, 90)], 1000))
    assert_right(model, found)
    assert found.estimates[0].error < 0.2


def test_a_scale_ten_times_too_small():
    model = one_qubit(4.0, 0.01, scale=0.4)
    assert_right(model, fitted(model, make_plan(model.structure, shots=1e5)))


@pytest.mark.parametrize("beside_sigma", [False, True])
def test_a_telegraph_that_beats_many_times(beside_sigma):
    gaussian = one_qubit(0.2, relaxation=0.005, dephasing=0.002)
    model = replace(gaussian, device=replace(gaussian.device, telegraphs=(Telegraph({z(0): 0.06}),)))
    listed = {"telegraphs": ((z(0),),), "covariances": ((z(0), z(0)),) * beside_sigma}
    found = fitted(model, fringes(np.linspace(0, 150, 70), shots=500), **listed)
    assert_right(model, found)
    assert found[Quantity("telegraph", z(0))].error < 5e-4


@pytest.fixture(scope="module")
def transmons():
    model = three_transmons(line=True)
    return model, fit(model.structure, run_plan(model, make_plan(model.structure, shots=1e6)), method=QUICK)


def test_three_transmons_with_every_source(transmons):
    model, found = transmons
    assert found.verdict == "good", found.reasons
    assert 0.6 < rms(inner_pulls(model, found)) < 1.5
    line = found[Quantity("line_frequency", z(2))]
    assert line.error < 0.08 and abs(line.value - 0.4) < 4 * line.error


def test_a_spectrum_lies_within_its_band(transmons):
    model, found = transmons
    spectrum = found.spectra[0]
    assert spectrum.omega[0] < 0.03 and spectrum.omega[-1] > 0.5
    assert abs((spectrum.value - true_spectrum(model, spectrum)) / spectrum.error).max() < 3.5
    assert (spectrum.error / spectrum.value).min() < 0.12


def test_a_spectrum_is_saved_and_becomes_a_device(transmons, tmp_path):
    model, found = transmons
    write_result(found, model, tmp_path / "fit.json")
    again = read_result(tmp_path / "fit.json")
    spectrum, device = again.spectra[0], again.to_model(model.structure).require_device()
    np.testing.assert_allclose(spectrum.error, found.spectra[0].error)
    white = device.value(Quantity("dephasing", qubit=0)) / 2
    np.testing.assert_allclose(true_spectrum(Model(model.structure, device), spectrum) + white, spectrum.value)


def test_a_chip_beyond_the_dense_solver():
    model = preset("transmons", sites=22)
    found = fit(model.structure, run_plan(model, make_plan(model.structure, shots=3e5)), method=QUICK)
    assert found.verdict != "bad", found.reasons
    assert 0.75 < rms(inner_pulls(model, found)) < 1.25


@pytest.mark.parametrize("moved", [0.002, 1.5])
def test_a_fit_that_follows_another_ends_where_a_fresh_one_does(moved):
    plan = fringes(np.geomspace(0.1, 30, 30))
    before, after = (one_qubit(1 + shift, 0.002) for shift in (0, moved))
    earlier = fit(before.structure, run_plan(before, plan), method=QUICK)
    assert earlier.verdict == "good"
    counts = run_plan(after, plan, seed=1)
    fresh, warm = (QUICK.prepare(after.structure, counts, earlier=start)(counts) for start in (None, earlier))
    assert all(abs(a.value - b.value) < 0.1 * a.error for a, b in zip(fresh.estimates, warm.estimates, strict=True))


def test_a_fringe_that_a_spectrum_ends_early_does_not_make_its_frequency_vague():
    model = preset("transmons")
    counts = run_plan(model, make_plan(model, shots=3e5))
    found = fit(model, counts, method=Likelihood(diagnose=False))["Z0"]
    assert found.verdict == "good" and found.error * counts.duration.max() > 0.25
