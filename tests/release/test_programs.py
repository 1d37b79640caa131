"""A program or script written against release 0.1.0 keeps working.

`stored/names.json` has that release's signatures: `*` marks an argument given by keyword only, and `=` a default.
"""

import inspect
import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pytest

import nmcore as nm
from dashboard.cli import main

STORED = Path(__file__).with_name("stored")
NAMES = json.loads((STORED / "names.json").read_text(encoding="utf-8"))
COMMANDS = json.loads((STORED / "commands.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_arguments_and_flags(name):
    released, parameters = COMMANDS[name], main.commands[name].params
    options = {flag: option for option in parameters if isinstance(option, click.Option) for flag in option.opts}
    assert [one.nargs for one in parameters if isinstance(one, click.Argument)] == released["arguments"]
    assert set(released["flags"]) <= set(options)
    for flag, choices in released["choices"].items():
        assert set(choices) <= set(options[flag].type.choices)


def test_panel_serve_keeps_its_target():
    assert ".servable(" in (Path(nm.__file__).parents[1] / "dashboard" / "app.py").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name, arguments in NAMES.items() if arguments])
def test_a_name_keeps_its_arguments(name):
    signature = inspect.signature(getattr(nm, name))
    in_order = [word.strip("=") for word in NAMES[name] if not word.startswith("*")]
    assert list(signature.bind_partial(*in_order).arguments) == in_order
    signature.bind(**dict.fromkeys(word.strip("*=") for word in NAMES[name]))
    signature.bind(**dict.fromkeys(word.strip("*") for word in NAMES[name] if not word.endswith("=")))


def test_the_programs_below_use_every_name():
    assert set(re.findall(r"\bnm\.(\w+)", Path(__file__).read_text(encoding="utf-8"))) >= set(NAMES) <= set(nm.__all__)


@pytest.fixture
def model():
    z = nm.Pauli.parse("Z0")
    structure = nm.Structure(nm.Lattice(((0.0, 0.0),), ()), (z,), ((z, z),), 1, ((z,),), scale=1.0, time_unit="us")
    return nm.Model(structure, nm.Parameters({nm.Pauli.of({0: "Z"}): 0.5}, (nm.Mode(0.7, 0.9, {z: 0.8}, 0.0),)), "One")


def test_from_a_model_to_a_result(model, tmp_path):
    nm.write_model(model, tmp_path / "model.toml")
    assert nm.read_model(tmp_path / "model.toml") == model
    plan = nm.make_plan(model.structure, shots=1e7, method=nm.Likelihood(times=5))
    plan = nm.Plan(
        plan.circuit, plan.duration, plan.prep_basis, plan.prep_bits, plan.gates, plan.meas_basis, plan.shots
    )
    nm.export_plan(model.structure, plan, tmp_path / "circuits", evolution=None)
    assert len(list((tmp_path / "circuits").iterdir())) == len(plan)

    counts = nm.run_plan(model, plan, seed=1, jobs=1) + nm.run_plan(model, plan, seed=2)
    nm.write_table(nm.Counts(counts.plan, counts.views)[counts.plan.shots > 0], tmp_path / "counts.csv")
    stages = []
    counts = nm.read_table(tmp_path / "counts.csv", 1, plan=None)
    fit = nm.fit(model.structure, counts, jobs=1, progress=lambda label, done, total: stages.append(label))
    assert isinstance(fit, nm.Fit) and stages and counts.plan.shots.sum() == 2e7
    assert (fit.verdict, fit.memory.best, fit.suggestions) == ("good", "kernel", ())
    assert fit.chi2 < 2 and fit.misfit.size < 0.01 and all(isinstance(reason, str) for reason in fit.reasons)
    assert fit.covariance.shape == (len(fit.estimates),) * 2
    assert fit.modes[0].mode.decay == pytest.approx(0.9, abs=5 * fit.modes[0].decay_error)
    for estimate in fit.estimates:
        assert estimate.value == pytest.approx(model.device.value(estimate.quantity), abs=5 * estimate.error)
        assert (estimate.verdict, estimate.reason, estimate.sign_known) == ("good", "", True)
    last, z = fit.estimates[3].quantity, model.structure.hamiltonian[0]
    assert (last.kind, last.a, last.b, last.order, last.part, last.qubit) == ("kernel", z, z, 1, "im", 0)
    assert last.group == "kernel1" and model.device.kernel(z, z, 0.0) == pytest.approx(0.64)

    nm.write_result(fit, model, tmp_path / "result.json")
    earlier = nm.read_result(tmp_path / "result.json")
    assert earlier.estimates == fit.estimates
    assert nm.make_plan(model.structure, shots=1e5, earlier=earlier).shots.sum() == 1e5


def test_traces_and_the_series(model):
    wanted = nm.make_trace_plan(model.structure, shots=None, method=nm.Series(times=12, spacing="chebyshev"))
    exact = nm.exact_traces(model, nm.Traces(wanted.trace, wanted.duration, wanted.value, wanted.shots), tolerance=1e-9)
    sampled = nm.run_plan(model, replace(wanted, shots=np.full(len(wanted), 1e10)), seed=1)
    assert sampled.value == pytest.approx(exact.value, abs=1e-4)
    for method in (nm.Series(degree=5, max_duration=0.3, robust=True), nm.Paper()):
        fit = nm.fit(model.structure, (sampled + sampled)[np.arange(2 * len(sampled)) < len(sampled)], method=method)
        assert fit.estimates[0].value == pytest.approx(0.5, abs=0.01)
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
