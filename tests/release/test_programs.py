"""Programs and scripts that follow the manual of release 0.1.0 keep working.

`stored/commands.json` has the flags of its commands. The manual's own examples run in `test_manual.py`.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pytest

import nmcore as nm
from dashboard.cli import main

COMMANDS = json.loads((Path(__file__).with_name("stored") / "commands.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_flags(name):
    released, parameters = COMMANDS[name], main.commands[name].params
    options = {flag: option for option in parameters if isinstance(option, click.Option) for flag in option.opts}
    assert set(released["flags"]) <= set(options)
    for flag, choices in released["choices"].items():
        assert set(choices) <= set(options[flag].type.choices)


@pytest.fixture
def model():
    structure = nm.Structure(
        nm.Lattice.of("chain", 1), hamiltonian=["Z0"], kernels=[("Z0", "Z0")], modes=[["Z0"]], scale=1, time_unit="us"
    )
    device = nm.Parameters({"Z0": 0.5}, modes=[nm.Mode(frequency=0.7, decay=0.9, couplings={"Z0": 0.8})])
    return nm.Model(structure, device, name="One")


def test_the_manuals_chip_is_built_planned_fitted_and_predicted():
    structure = nm.Structure(
        nm.Lattice.of("chain", 2),
        hamiltonian=["Z0", "Z1", "Z0 Z1"],
        covariances=[("Z0", "Z0")],
        telegraphs=[["Z1"]],
        readout=True,
        hardware=nm.Hardware(max_pulses=16),
        time_unit="us",
    )
    device = nm.Parameters(
        {"Z0": 0.3, "Z1": -0.2, "Z0 Z1": 0.02},
        fluctuations=[nm.Fluctuation({"Z0": 0.04})],
        telegraphs=[nm.Telegraph({"Z1": 0.05}, rate=0.01)],
        readout=nm.Readout(one_given_zero=0.01, zero_given_one=0.03),
    )
    chip = nm.Model(structure, device, name="two idle qubits")
    plan = nm.make_plan(chip, shots=2e5, method=nm.Likelihood(times=8, max_duration=60))
    counts = nm.run_plan(chip, plan, seed=1)
    result = nm.fit(chip, counts[counts.duration < 100], method=nm.Likelihood(diagnose=False))
    for number, truth in ((result["λ[Z0]"], 0.3), (result["Z0 Z1"], 0.02), (result["Sigma[Z0, Z0]"], 0.04**2)):
        assert number.value == pytest.approx(truth, abs=5 * number.error)
    assert {"value", "error", "unit", "sign_known", "verdict", "reason"} <= set(result.to_frame())
    assert "T2*" in {number.name for number in result.lab}
    assert result.predict(plan[:5]).value.shape == (5, 2)
    best = result.decouple(50, max_pulses=16).trains[0]
    assert best.count <= 16 and best.pulses and 0 < best.error < best.coherence <= 1
    assert result.to_model().structure == structure


def test_from_a_model_to_a_result(model, tmp_path):
    nm.write_model(model, tmp_path / "model.toml")
    assert nm.read_model(tmp_path / "model.toml") == model
    plan = nm.make_plan(model.structure, shots=1e7, method=nm.Likelihood(times=5))
    assert set(plan.to_frame()) >= {"circuit", "duration", "prep_basis", "prep_bits", "gates", "meas_basis", "shots"}
    nm.export_plan(model.structure, plan, tmp_path / "circuits", evolution=None)
    assert len(list((tmp_path / "circuits").iterdir())) == len(plan)

    counts = nm.run_plan(model, plan, seed=1, jobs=1) + nm.run_plan(model, plan, seed=2)
    nm.write_table(counts[counts.plan.shots > 0], tmp_path / "counts.csv")
    stages = []
    counts = nm.read_table(tmp_path / "counts.csv", 1, plan=None)
    fit = nm.fit(model.structure, counts, jobs=1, progress=lambda label, done, total: stages.append(label))
    assert isinstance(fit, nm.Fit) and stages and counts.plan.shots.sum() == 2 * plan.shots.sum()
    assert (fit.verdict, fit.memory.best) == ("good", "kernel")
    assert fit.chi2 < 2 and fit.misfit.size < 0.01 and all(isinstance(reason, str) for reason in fit.reasons)
    assert fit.covariance.shape == (len(fit.estimates),) * 2
    assert fit.modes[0].mode.decay == pytest.approx(0.9, abs=5 * fit.modes[0].decay_error)
    for estimate in fit.estimates:
        assert estimate.value == pytest.approx(model.device.value(estimate.quantity), abs=5 * estimate.error)
        assert (estimate.verdict, estimate.reason, estimate.sign_known) == ("good", "", True)
    last, z = fit["Im K(1)[Z0, Z0]"].quantity, model.structure.hamiltonian[0]
    assert (last.kind, last.a, last.b, last.order, last.part, last.qubit) == ("kernel", z, z, 1, "im", 0)
    assert last.group == "kernel1" and model.device.kernel(z, z, 0.0) == pytest.approx(0.64)

    nm.write_result(fit, model, tmp_path / "result.json")
    earlier = nm.read_result(tmp_path / "result.json")
    assert earlier.estimates == fit.estimates
    assert 0.98e5 < nm.make_plan(model.structure, shots=1e5, earlier=earlier).shots.sum() <= 1e5


def test_traces_and_the_series(model):
    wanted = nm.make_trace_plan(model.structure, shots=None, method=nm.Series(times=12, spacing="chebyshev"))
    exact = nm.exact_traces(model, wanted, tolerance=1e-9)
    sampled = nm.run_plan(model, replace(wanted, shots=np.full(len(wanted), 1e10)), seed=1)
    assert sampled.value == pytest.approx(exact.value, abs=1e-4)
    for method in (nm.Series(degree=5, max_duration=0.3, robust=True), nm.Paper()):
        fit = nm.fit(model.structure, (sampled + sampled)[np.arange(2 * len(sampled)) < len(sampled)], method=method)
        assert fit["Z0"].value == pytest.approx(0.5, abs=0.01)
    with pytest.raises(nm.AccuracyError):
        nm.exact_traces(nm.preset("pair"), wanted, tolerance=1e-16)
    with pytest.raises(nm.InputError) as refusal:
        replace(model.structure, order=99)
    assert refusal.value.where == "learn.order" and "99" in refusal.value.problem


def test_regions_budgets_and_studies(model, tmp_path):
    (tmp_path / "chip.json").write_text("[[0, 1], [1, 2]]")
    chip = nm.preset("chain", lattice=nm.read_coupling_map(tmp_path / "chip.json"), disorder=0.1, seed=1)
    assert len(chip.structure.lattice.sites) == len(nm.preset("chain", sites=3).structure.lattice.bonds) + 1
    schedule = nm.find_regions(chip.structure)
    assert sum(map(len, schedule.rounds)) == len(schedule.regions)
    for name in ("a", "b", "sites", "extra", "gates", "conflicts", "round"):
        assert hasattr(schedule.regions[0], name)

    need = nm.forecast(model.structure, nm.Series()).needs(0.01, 0.95)["lambda"]
    assert 0 < need.realistic < need.guaranteed
    with ThreadPoolExecutor(1) as pool:
        few, many = nm.converge(model, shots=[1e6, 1e10], method=nm.Series(), repeats=3, seed=0, executor=pool)
    error = many.errors["lambda"]
    assert (many.shots, many.fit.method) == (1e10, "series")
    assert error.low <= error.rms <= error.high < few.errors["lambda"].rms
    assert hasattr(error, "bias") and hasattr(error, "bound")
    (point,) = nm.run_study("ensemble", shots=[1e6], sites=[4], repeats=3, seed=0)
    assert (point.sites, point.shots) == (4, 1e6) and point.parameters
