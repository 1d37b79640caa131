"""Noise with memory in the dense engine, against QuTiP with a few levels for each mode."""

from dataclasses import replace

import numpy as np
import pytest
import qutip

import nmcore as nm
from nmcore.data.sequence import Sequence
from nmcore.engines.dense import powers
from nmcore.engines.dense.engine import Dense
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.model.dynamics import CONSTANTS
from nmcore.sources.mode import TrialMode
from tests.engines.dense.test_dense import exact, random_plan, whole
from tests.oracle import Oracle

P = nm.Pauli.parse
ONE, TWO = nm.Lattice.of("chain", 1), nm.Lattice.of("chain", 2)
DRIVE = nm.Control("Omega", {"X0": 0.5})
SHARED = nm.Mode(2.0, 0.5, {"Z0": 0.15, "X1": 0.1 + 0.1j}, 0.05)
DEVICES = {
    "a warm mode that two qubits share": (TWO, nm.Parameters({"X0": 1.1, "Z1": 0.8}, (SHARED,)), 8),
    "an ion": (ONE, nm.Parameters({"Z0": 0.2}, (nm.Mode(3.0, 0.03, {"X0": 1.0}, 0.1),)), 14),
    "a line, rates and errors": (
        ONE,
        nm.Parameters(
            {"X0": 1.0},
            fluctuations=(nm.Fluctuation({"Z0": 0.1}, 0.6, 1.8),),
            jumps=({"X0": 0.1, "Y0": 0.1j},),
            pulse_error=0.02,
            time_offset=0.1,
        ),
        4,
    ),
    "slow noise beside a telegraph": (
        ONE,
        nm.Parameters(
            {"X0": 1.0}, fluctuations=(nm.Fluctuation({"Z0": 0.2}, 0.3),), telegraphs=(nm.Telegraph({"Z0": 0.2}, 0.4),)
        ),
        8,
    ),
}


@pytest.mark.parametrize("name", DEVICES)
def test_many_periods_with_pulses(name):
    lattice, device, levels = DEVICES[name]
    plan = random_plan(np.random.default_rng(1), len(lattice.sites), size=3, longest=20)
    (chances,) = exact(device.dynamics(len(lattice.sites)), CONSTANTS, [whole(plan)], 1e-6)
    wanted = Oracle(nm.Model(nm.Structure(lattice), device), levels).chances(plan)
    assert chances == pytest.approx(wanted.T, abs=2e-6)


def test_a_ramp():
    drives = nm.Drives.parse("Omega(0:0 4:3 15:1.5)")
    plan = random_plan(np.random.default_rng(2), 1, size=2, pulsed=False)
    z = np.full((2, 1), 3, np.uint8)
    plan = replace(
        plan,
        duration=np.array([3.0, 20]),
        prep_basis=z,
        prep_bits=0 * z,
        gates=0 * z,
        meas_basis=z,
        drives=[drives] * 2,
    )
    device = nm.Parameters({DRIVE: 1.0}, (nm.Mode(2.0, 0.5, {"Z0": 0.2}),))
    b, x, z = qutip.qeye(2) & qutip.destroy(6), qutip.sigmax() & qutip.qeye(6), qutip.sigmaz() & qutip.qeye(6)
    h = [2 * b.dag() * b + 0.2 * z * (b + b.dag()), [x / 2, lambda t: np.interp(t, [0, 4, 15], [0, 3, 1.5])]]
    options = {"atol": 1e-10, "rtol": 1e-9}
    wanted = qutip.mesolve(h, qutip.basis([2, 6], [0, 0]), [0, 3, 20], [0.5**0.5 * b], e_ops=z, options=options)
    ((up, down),) = exact(device.dynamics(1), CONSTANTS, [whole(plan)], 1e-6)
    assert up - down == pytest.approx(wanted.expect[0][1:], abs=3e-6)


def slopes_and_differences(ansatz, theta, plan, cut, step=1e-5):
    values = values_of(theta)
    engine = Dense(ansatz.dynamics, values)
    fine = Predictor(engine, whole(plan), 0)
    moves = step * np.eye(len(values))[fine.slots]
    differences = np.dstack([fine.chances(values + move) - fine.chances(values - move) for move in moves]) / (2 * step)
    return Predictor(engine, whole(plan), cut).chances_and_slopes(values)[1], differences


def test_slopes_by_a_warm_mode_a_line_and_a_spectrum():
    structure = nm.Structure(ONE, ["X0"], modes=[["Z0", "Y0"]], occupations=True, lines=["Z0"], spectra=["Z0"])
    ansatz = Ansatz(structure, 1.0, 3.0, 2.0)
    plan = replace(random_plan(np.random.default_rng(3), 1, size=4, longest=3), shots=np.full(4, 10**8))
    theta = 0.3 * ansatz.nominal(1.0) * np.where(ansatz.table.power == 2, 0.01, 1)
    slopes, differences = slopes_and_differences(ansatz, theta, plan, 1e-6)
    assert slopes.shape[2] == len(ansatz)
    assert slopes == pytest.approx(differences, abs=1e-3 * abs(differences).max())


def test_faint_modes_have_their_slopes_to_first_order():
    trials = tuple(TrialMode(P("Z0"), omega, 0.7) for omega in (-2.0, 0.5, 2.0, 5.0))
    ansatz = Ansatz(nm.Structure(ONE, ["X0"], modes=[["Z0"]]), 1.0, 20.0, extras=trials)
    theta = ansatz.at_device(nm.Parameters({"X0": 1.0}, (nm.Mode(1.8, 0.6, {"Z0": 0.15}),)))
    theta[-4:] = 1e-3
    slopes, differences = slopes_and_differences(ansatz, theta, random_plan(np.random.default_rng(4), 1, 8, 20), 2e-3)
    assert (abs(slopes - differences).max(axis=(0, 1)) < 0.1 * abs(differences).max(axis=(0, 1))).all()


def test_circuits_without_drives_take_the_closed_form():
    """Over this echo the slow noise would need a hierarchy beyond the limit."""
    noise = [nm.Fluctuation({"Z0": 0.15}, decay) for decay in (1e-3, 3e-3, 0.01, 0.03, 0.1)]
    x = np.ones((3, 1), np.uint8)
    pulses, drives = [Sequence.parse(text, 1) for text in ("cpmg32:X", "", "")], ["", "", "Omega(30)"]
    plan = nm.Plan(
        np.arange(3),
        np.array([100.0, 1, 1]),
        x,
        0 * x,
        0 * x,
        x,
        np.full(3, 10**6),
        pulses,
        list(map(nm.Drives.parse, drives)),
    )
    dynamics = nm.Parameters({DRIVE: 1.0}, fluctuations=noise).dynamics(1)
    (chances,) = exact(dynamics, CONSTANTS, [whole(plan)], 1e-5)
    assert 0.51 < chances[0, 0] < 0.99
    assert chances[:, 1:] == pytest.approx(exact(dynamics, CONSTANTS, [whole(plan[1:])], 1e-5, Hierarchy)[0], abs=2e-5)


def test_many_driven_qubits_are_refused_with_what_would_fit():
    model = nm.preset("chain", sites=8)
    traces = nm.read_table({"duration": [0.5, 50], "gates": "I", "prep": "X3", "measure": "Y3"}, 8)
    with pytest.raises(nm.AccuracyError, match=r"limit for noise with memory is 4.*Durations up to 0.5 can be done"):
        nm.exact_traces(model, traces)


def test_powers_give_what_the_inner_loops_do(monkeypatch):
    structure = nm.Structure(
        ONE, ["Z0"], spectra=["Z0"], markovian=["relaxation"], controls=[DRIVE], time_offset="learn"
    )
    ansatz, plan = Ansatz(structure, 1.0, 30.0, 1.0), random_plan(np.random.default_rng(5), 1, 6, 30, pulsed=False)
    drives = [nm.Drives.of({"Omega": strength}) for strength in (2.0, 5.0, 2.0) * 2]
    block = whole(replace(plan, gates=0 * plan.gates, shots=np.full(6, 10**6), drives=drives))
    values, results = values_of(ansatz.nominal(0.3)), []
    for seconds in (0, np.inf):
        monkeypatch.setattr(powers, "seconds", lambda *_: seconds)  # noqa: B023
        results.append(Predictor(Dense(ansatz.dynamics, values), block, 2e-3).chances_and_slopes(values))
    assert results[0][0] == pytest.approx(results[1][0], abs=1e-5)
    assert (abs(results[0][1] - results[1][1]) < 0.01 * abs(results[1][1]).max(axis=(0, 1))).all()
    assert not np.array_equal(results[0][0], results[1][0])
