"""Rabi sweeps, chevrons and spin locks, against the Bloch equations and sampled noise."""

from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm
from nmcore.data.digest import digest
from nmcore.estimate.curves import chevrons, excitations
from nmcore.model.lattice import chain
from tests.lab.test_raw_sweeps import DELAY, assert_right, counted, explained, fringe
from tests.sweep_tables import Transmon, in_the_plane, spin_locks

QUBIT = Transmon(t2=11, sigma=0, field=-0.4 * np.pi)  # 0.4 MHz above its nominal frequency


def rabi(rng, edges=0.0):
    """2 MHz at amplitude 1, played at 0.5 on the nominal frequency."""
    delay = np.linspace(0.05, 6, 60)
    p1 = rng.binomial(1000, 0.02 + 0.94 * QUBIT.driven(1, 0, delay - edges)) / 1000
    return {"experiment": "rabi", "duration_us": delay, "amplitude": 0.5, "p1": p1, "shots": 1000}


@pytest.mark.parametrize("raw", [False, True])
def test_a_chevron_gives_the_rabi_frequency_and_the_detuning_with_its_sign(raw, tmp_path):
    fit = explained(table := QUBIT.chevron(2, np.random.default_rng(0), raw=raw))
    assert [number.name for number in fit.lab] == ["Rabi", "detuning"]
    assert_right(fit["Rabi"], 2)
    assert_right(fit["detuning"], 0.4)
    assert fit["detuning"].sign_known
    (curves,) = chevrons(fit).values()
    assert [curve.detuning for curve in curves] == pytest.approx(table.detuning_MHz.unique())
    assert np.std([(curve.values - curve.fitted) / curve.errors for curve in curves]) == pytest.approx(1, abs=0.15)
    assert len(fit.plot("chevron")) == 3
    if not raw:
        nm.write_table(counts := nm.read_sweeps(table), tmp_path / "again.csv")
        assert nm.read_sweeps(tmp_path / "again.csv").marginal((0,)).tolist() == counts.marginal((0,)).tolist()


def test_a_lone_rabi_fringe_gives_the_frequency_of_its_oscillation():
    fit = explained(rabi(np.random.default_rng(1), edges=0.04))
    assert [number.name for number in fit.lab] == ["Rabi"]
    assert_right(fit["Rabi"], np.hypot(1, 0.4) / 0.5)
    assert any("√(Ω² + Δ²)" in note for note in fit.notes)


def test_a_ramsey_takes_the_detuning_out_of_the_rabi_frequency_if_its_frame_is_known():
    rng = np.random.default_rng(2)
    ramsey = counted(fringe(0.6 - 0.4), rng, experiment="ramsey", detuning_MHz=0.6)
    fit = explained(rabi(rng), ramsey, QUBIT.counted("t1", rng))
    for name, truth in {"Rabi": 2, "detuning": 0.4, "T1": 7.6, "T2*": 11}.items():
        assert_right(fit[name], truth)
    del ramsey["detuning_MHz"]
    assert "on purpose" in explained(rabi(rng), ramsey)["Rabi"].reason


def test_a_sweep_of_the_amplitude_needs_no_duration_and_no_unit():
    rng, amplitude = np.random.default_rng(3), np.linspace(-30_000, 30_000, 41)
    angle = amplitude / 4000 * (1 - 0.05 * (amplitude**2 - (4000 * np.pi) ** 2) / 30_000**2)  # compressed
    power = {"experiment": "rabi", "amplitude": amplitude, **in_the_plane(np.sin(angle / 2) ** 2, rng)}
    fit = explained(power, QUBIT.counted("t1", rng))
    assert_right(fit["pi amplitude"], 4000 * np.pi)
    assert_right(fit["T1"], 7.6)
    (curve,) = fit.workings.curves(fit["λ[Pulse_0]"].quantity)
    assert (curve.x_name, list(curve.durations)) == ("amplitude", list(amplitude))
    assert digest(nm.read_sweeps(power | {"duration_ns": 40})) == digest(nm.read_sweeps(power))


def test_a_model_whose_drive_and_detuning_are_not_told_apart_gets_their_combination():
    structure = nm.Structure(chain(1), ["X0", "Z0"], readout=True, time_unit="us")
    circuits = {"prep_basis": "Z", "prep_bits": "0", "gates": "I", "meas_basis": "Z", "shots": 1000}
    plan = nm.read_table({"circuit": range(40), "duration": np.linspace(0, 4, 40), **circuits}, 1)
    counts = nm.run_plan(
        nm.Model(structure, nm.Parameters({"X0": 3, "Z0": 0.8}, readout=nm.Readout(0.02, 0.05))), plan, seed=0
    )
    (number,) = nm.fit(structure, counts).lab
    assert number.name == "Rabi"
    assert_right(number, np.hypot(3, 0.8) / np.pi)


def test_spin_locks_of_unknown_strength_each_get_their_own_time():
    rng = np.random.default_rng(4)
    locks = [counted(replace(QUBIT, t2=time).p1("echo", DELAY, 0), rng, amplitude=time / 20) for time in (6, 14)]
    fit = explained(*locks, experiment="spinlock")
    assert_right(fit["T1rho[amplitude=0.3]"], 6)
    assert_right(fit["T1rho[amplitude=0.7]"], 14)


def test_spin_locks_give_the_spectrum_of_sampled_noise():
    rng, strengths = np.random.default_rng(5), np.array([0.3, 1.2])
    fit = explained(spin_locks(strengths, 0.3, 0.25, rng, trajectories=3000), Transmon(t1=60).counted("t1", rng))
    true = 2 * 0.3**2 * 0.25 / (1 + (2 * np.pi * strengths * 0.25) ** 2)
    (spectrum,) = fit.spectra
    value, error = (np.interp(2 * np.pi * strengths, spectrum.omega, y) for y in (spectrum.value, spectrum.error))
    assert (abs(value - true) < 3.5 * error).all() and (error < 0.3 * true).all()
    for strength, height in zip(strengths, true, strict=True):
        assert_right(fit[f"T1rho[0] at {strength} MHz"], 1 / (2 * height + 0.5 / 60))


def test_waveforms_that_change_with_the_duration_make_one_curve():
    omega, durations = nm.Control("Omega", {"X0": 0.5}), np.linspace(0.3, 2, 12)
    structure = nm.Structure(chain(1), [omega])
    drives = [f"Omega(0:0 0.1:8 {duration - 0.1}:8 {duration}:0)" for duration in durations]
    circuits = {"prep_basis": "Z", "prep_bits": "0", "gates": "I", "meas_basis": "Z", "shots": 1000}
    plan = nm.read_table({"circuit": range(12), "duration": durations, "drives": drives, **circuits}, 1)
    counts = nm.run_plan(nm.Model(structure, nm.Parameters({omega: 1.05})), plan, seed=0)
    fit = nm.fit(structure, counts, method=nm.Likelihood().quick())
    (curve,) = fit.workings.curves(structure.quantities[0])
    assert curve.fitted == pytest.approx(np.cos(8.4 * (durations - 0.1)), abs=0.03)
    assert str(curve.drives) == str(nm.Drives.parse(drives[-1]))
    assert excitations(fit)[0].fitted == pytest.approx((1 - curve.fitted) / 2)
