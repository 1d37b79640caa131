"""Sweeps as an instrument saves them, explained with no model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import nmcore as nm
from tests.sweep_tables import Transmon, in_the_plane

QUBIT, DELAY = Transmon(t2=11, sigma=0), np.linspace(0.16, 45, 80)


def explained(*tables, **options):
    return nm.explain(nm.read_sweeps(*tables, **options), jobs=1).fit


def assert_right(number, truth):
    assert number.verdict == "good"
    assert (number.value if number.sign_known else abs(number.value)) == pytest.approx(truth, abs=3.5 * number.error)
    assert number.error < 0.1 * abs(truth)


def fringe(frequency, phase=0.0):
    return 0.5 + 0.5 * np.exp(-DELAY / QUBIT.t2) * np.cos(2 * np.pi * frequency * DELAY + phase)


def counted(p1, rng, **columns):
    return {"delay_us": DELAY, "p1": rng.binomial(1000, 0.02 + 0.92 * p1) / 1000, "shots": 1000, **columns}


@pytest.mark.parametrize(
    ("experiment", "name", "truth"),
    [("t1", "T1", 7.6), ("ramsey", "T2*", 11), ("echo", "T2echo", 11), ("advancing echo", "T2echo", 11)],
)
def test_two_channels_in_any_unit_give_the_time(experiment, name, truth):
    table = QUBIT.raw(experiment, np.random.default_rng(0))
    assert_right(number := explained(table)[name], truth)
    signal = table.pop("I (V)") + 1j * table.pop("Q (V)")
    polar = table.assign(magnitude=abs(signal), phase_deg=np.angle(signal, deg=True))
    assert explained(polar)[name].value == pytest.approx(number.value, rel=1e-3)


def test_the_magnitude_alone_serves_for_a_fringe_and_not_for_a_decay():
    rng = np.random.default_rng(1)
    decay, ramsey = (abs(1 + 1j * p1 + 0.3 * p1) + rng.normal(0, 0.01, 80) for p1 in (np.exp(-DELAY / 9), fringe(0.2)))
    with pytest.raises(nm.InputError, match="not linear"):
        explained({"delay_us": DELAY, "magnitude": decay}, experiment="t1")
    assert_right(explained({"delay_us": DELAY, "magnitude": ramsey}, experiment="ramsey")["T2*"], 11)


def test_counted_fringes_may_have_any_phase_beside_errors_of_readout():
    rng = np.random.default_rng(2)
    tables = counted(fringe(0.2, 1.6), rng, experiment="ramsey"), counted(fringe(0.09), rng, experiment="echo")
    fit = explained(QUBIT.counted("t1", rng), *tables)
    for name, truth in {"T1": 7.6, "T2*": 11, "T2echo": 11, "detuning": 0.2}.items():
        assert_right(fit[name], truth)
    assert not fit["detuning"].sign_known


def test_mitigated_chances_that_were_clipped_are_no_counts():
    p1 = (np.random.default_rng(3).binomial(500, 0.03 + 0.9 * np.exp(-DELAY / 7.6)) / 500 - 0.03) / 0.9
    assert_right(explained({"delay_us": DELAY, "p1": p1.clip(0, 1), "shots": 500}, experiment="t1")["T1"], 7.6)


@pytest.mark.parametrize(
    ("frames", "own", "is_good"), [([0.3], -0.07, True), ([0.1, 0.2], 0.45, True), ([0.05], -0.3, False)]
)
def test_the_detuning_is_free_of_what_was_added(frames, own, is_good):
    rng = np.random.default_rng(4)
    tables = [counted(fringe(frame - own, 0.5), rng, detuning_kHz=1e3 * frame) for frame in frames]
    detuning = explained(*tables, experiment="ramsey")["detuning"]
    if is_good:
        assert_right(detuning, own)
    else:
        assert "either side" in detuning.reason


def test_a_first_delay_near_zero_is_no_gap():
    delay = 0.008 + np.arange(45)
    p1 = 0.5 + 0.5 * np.exp(-delay / 11) * np.cos(0.9 * delay)
    fit = explained({"delay_us": delay, **in_the_plane(p1, np.random.default_rng(0))}, experiment="ramsey")
    assert_right(fit["detuning"], 0.9 / 2 / np.pi)


def test_a_beat_is_quoted_as_two_frequencies():
    p1 = (fringe(0.23) + fringe(0.31)) / 2
    fit = explained({"delay_us": DELAY, **in_the_plane(p1, np.random.default_rng(5), 0.01)}, experiment="ramsey")
    assert_right(fit["lower detuning"], 0.23)
    assert_right(fit["upper detuning"], 0.31)


def test_qubits_and_the_values_of_a_scan_are_explained_apart(tmp_path):
    rng = np.random.default_rng(7)
    scan = [replace(QUBIT, t1=t1).counted("t1", rng).assign(qubit="q9", flux=t1 / 10) for t1 in (4, 12)]
    spoiled = pd.DataFrame(counted(np.where(DELAY % 20 < 10, 0.2, 0.4), rng, experiment="echo"))
    other = pd.concat([QUBIT.counted("t1", rng), spoiled]).assign(qubit="q10")
    explanation = nm.explain(nm.read_sweeps(pd.concat(scan), other), jobs=1)
    fit = explanation.fit
    assert fit.labels == ("q9, flux=0.4", "q9, flux=1.2", "q10")
    for label, truth in zip(fit.labels, (4, 12, 7.6), strict=True):
        assert_right(fit[f"T1[{label}]"], truth)
    assert (fit["T2echo[q10]"].verdict, fit.verdict) == ("bad", "bad")
    assert "flux=1.2" in fit.workings.curves(fit["relaxation[1]"].quantity)[0].label
    nm.write_result(fit, nm.Model(explanation.structure), tmp_path / "fit.json")
    assert nm.read_result(tmp_path / "fit.json")["T1[q10]"] == fit["T1[2]"]


def test_the_bar_of_a_ramsey_sweep_is_that_of_its_curve():
    """Two-valued noise is a suspect here. It would move Σ and the rate by many errors, but hardly the curve."""
    qubit = Transmon.random(rng := np.random.default_rng(1))
    data = nm.read_sweeps(qubit.raw("ramsey", rng))
    fit = nm.explain(data, jobs=1).fit

    def curve(t, time, share, omega, phase, size, middle):
        return middle + size * np.exp((share - 1) * t / time - share * (t / time) ** 2) * np.cos(omega * t + phase)

    start = qubit.t2_star, 0.3, 2 * qubit.field, data.sweeps["sweep"][0].phase, -0.5, 0.5
    _, covariance = curve_fit(curve, data.duration, data.sweeps["signal"], start, data.sweeps["error"], True)
    assert fit["Sigma"].error > 2 * fit["Sigma"].statistical_error
    assert fit["T2*"].error == pytest.approx(covariance[0, 0] ** 0.5, rel=0.05)


def test_a_raw_fringe_that_is_too_slow_to_show_its_phase_is_doubtful():
    delay = np.arange(70.0)
    p1 = 0.5 + 0.5 * np.exp(-delay / 90) * np.cos(2 * np.pi * 0.0065 * delay)
    fit = explained({"delay_us": delay, **in_the_plane(p1, np.random.default_rng(0), 0.002)}, experiment="ramsey")
    assert abs(fit["detuning"].value) * fit["T2*"].value > 0.5
    assert "no clear fringe" in fit["T2*"].reason
