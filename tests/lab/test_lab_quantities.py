"""T1, T2*, T2echo, detuning and ZZ, against formulas that hold for rates and static noise."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm
from nmcore.io.lab_table import format_csv, lab_rows
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Hardware
from tests.laboratory_devices import circuits, jump, transmons, z

QUICK = nm.Likelihood().quick()


def truth(device):
    """The coherence is exp(−Γt − 2Σt²), and exp(−Γt) with an echo. Neighbours in 0 stay there."""
    found = {("ZZ", (0, 1)): 4 * device.hamiltonian[z(0, 1)] / (2 * np.pi)}
    for q in range(2):
        down, sigma = device.value(Quantity("relaxation", qubit=q)), device.covariance(z(q), z(q))
        rate = down / 2 + device.value(Quantity("dephasing", qubit=q))
        found["T1", (q,)], found["T2echo", (q,)] = 1 / down, 1 / rate
        found["T2*", (q,)] = (np.sqrt(rate**2 + 8 * sigma) - rate) / (4 * sigma)
        found["detuning", (q,)] = -(device.hamiltonian[z(q)] + device.hamiltonian[z(0, 1)]) / np.pi
    return found


def fitted(model, seed=0, plan=None):
    plan = plan or nm.make_plan(model.structure, shots=300_000)
    return nm.fit(model.structure, nm.run_plan(model, plan, seed=seed), method=QUICK, jobs=1)


def test_the_errors_are_as_large_as_the_scatter_over_random_devices():
    pulls = {}
    for seed in range(16):
        model = transmons(np.random.default_rng(seed), 2)
        expected, result = truth(model.device), fitted(model, seed)
        assert {(one.name, one.qubits) for one in result.lab} == set(expected)
        for one in result.lab:
            assert one.unit == ("us" if one.name.startswith("T") else "MHz")
            assert one.error < 0.1 * abs(one.value)
            pulls.setdefault(one.name, []).append((one.value - expected[one.name, one.qubits]) / one.error)
    for name, found in pulls.items():
        assert 0.55 < np.sqrt(np.mean(np.square(found))) < 1.5, name


def test_they_are_in_microseconds_and_megahertz_whatever_the_model_counts_in(tmp_path):
    model = transmons(np.random.default_rng(0), 2)
    first = fitted(model)
    slower = fitted(replace(model, structure=replace(model.structure, time_unit="ms")))
    for one, other in zip(first.lab, slower.lab, strict=True):
        assert other.value == pytest.approx(one.value * (1e3 if one.unit == "us" else 1e-3), rel=1e-3)
    assert not fitted(replace(model, structure=replace(model.structure, time_unit=None))).lab
    nm.write_result(first, model, tmp_path / "result.json")
    assert nm.read_result(tmp_path / "result.json").lab == first.lab
    entry = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))["lab"][0]
    assert set(entry) >= {"name", "qubits", "value", "error", "unit", "sign_known", "verdict"}


def test_they_lead_the_summary_and_close_the_csv():
    result = fitted(transmons(np.random.default_rng(0), 2))
    quoted = ["T1[0]", "T1[1]", "T2*[0]", "T2*[1]", "T2echo[0]", "T2echo[1]", "detuning[0]", "detuning[1]", "ZZ[0, 1]"]
    assert list(lab_rows(result))[:10] == [*quoted, "λ[Z0]"]
    titles = [row.title(lab=True) for row in lab_rows(result).values()]
    assert len(set(titles)) == len(titles)
    listed = [row["parameter"] for row in csv.DictReader(format_csv(result).splitlines())]
    assert (listed[0], listed[-9:]) == ("λ[Z0]", quoted)


def test_t1_counts_excitation():
    model = transmons(np.random.default_rng(1), 1)
    device = replace(model.device, jumps=(jump("relaxation", 0, 0.02), jump("excitation", 0, 0.005)))
    structure = replace(model.structure, markovian=("relaxation", "excitation", "dephasing"))
    t1 = fitted(nm.Model(structure, device)).lab[0]
    assert abs(t1.value - 40) < 4 * t1.error < 2


def test_one_quadrature_without_an_echo_leaves_the_sign_open_and_gives_no_t2echo():
    model = transmons(np.random.default_rng(2), 1)
    rows = [(delay, basis, bit, "", basis) for delay in np.arange(61) for basis, bit in ("X0", "Z1", "Z0")]
    found = {one.name: one for one in fitted(model, plan=circuits(rows, 2000)).lab}
    assert not found["detuning"].sign_known
    assert abs(found["detuning"].value) == pytest.approx(abs(model.device.hamiltonian[z(0)]) / np.pi, rel=0.01)
    assert (found["T2*"].verdict, found["T2*"].sign_known) == ("good", True)
    assert "T2echo" not in found


def test_times_beyond_the_data_are_never_good_numbers():
    model = transmons(np.random.default_rng(3), 1)
    model = replace(model, structure=replace(model.structure, hardware=Hardware(max_pulses=1)))
    plan = nm.make_plan(model.structure, shots=20_000, method=nm.Likelihood(max_duration=2.0))
    expected = 1 / model.device.value(Quantity("relaxation", qubit=0))
    t1, *times, _ = fitted(model, plan=plan).lab
    assert t1.at_least < expected if t1.value is None else abs(t1.value - expected) < 4 * t1.error
    assert all(one.at_least == 2.0 if one.value is None else one.verdict == "doubtful" for one in times)


def test_a_bad_fit_has_no_good_number():
    model = transmons(np.random.default_rng(4), 2)
    result = fitted(replace(model, structure=replace(model.structure, hamiltonian=(z(0), z(1)))))
    assert result.verdict == "bad"
    assert {one.verdict for one in result.lab} == {"bad"}


def test_a_weak_field_across_z_leaves_them():
    """Rabi oscillations about X leave ⟨X⟩ alone, so it decays at the rate of dephasing, echo or not."""
    x = nm.Pauli.parse("X0")
    structure = nm.Structure(nm.Lattice(((0, 0),)), (x,), markovian=("dephasing",), scale=1.0, time_unit="us")
    rows = [
        (delay, basis, "0", pulses, basis) for delay in np.arange(13) / 2 for basis in "XZ" for pulses in ("", "0.5:X")
    ]
    result = fitted(
        nm.Model(structure, nm.Parameters({x: 0.05}, jumps=(jump("dephasing", 0, 0.25),))), 0, circuits(rows, 4000)
    )
    assert [one.name for one in result.lab] == ["T2*", "T2echo"]
    for one in result.lab:
        assert abs(one.value - 4) < 4 * one.error < 0.3


def test_a_driven_qubit_is_given_no_coherence_time():
    structure = nm.Structure(nm.Lattice.of("chain", 1), ["X0"], markovian=["dephasing"], scale=1, time_unit="us")
    result = fitted(nm.Model(structure, nm.Parameters({"X0": 1}, jumps=[{"Z0": 0.2}])))
    assert result["X0"].value == pytest.approx(1, abs=0.02) and not result.lab


@pytest.mark.parametrize(("weight", "is_quoted"), [(0.3, True), (0.8, False)])
def test_a_coherence_that_ripples_has_a_bar_that_reaches_its_first_dip_or_no_time(weight, is_quoted):
    frequency, rate = 3.0, 0.05
    structure = nm.Structure(nm.Lattice.of("chain", 1), ["Z0"], markovian=["dephasing"], lines=["Z0"], time_unit="us")
    line = nm.Fluctuation({z(0): weight}, frequency=frequency)
    model = nm.Model(structure, nm.Parameters({z(0): 0.4}, fluctuations=[line], jumps=[{z(0): (rate / 2) ** 0.5}]))
    plan = nm.make_plan(model, shots=1e9, method=nm.Likelihood(max_duration=30))
    times = [one for one in fitted(model, plan=plan).lab if one.name == "T2*"]
    t = np.linspace(0, 30, 30_001)
    first = t[rate * t + 8 * (weight / frequency * np.sin(frequency * t / 2)) ** 2 >= 1][0]
    assert len(times) == is_quoted and all(abs(one.value - first) < 2 * one.error < first / 3 for one in times)
