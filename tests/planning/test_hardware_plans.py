from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from nmcore import (
    InputError,
    Lattice,
    Likelihood,
    Model,
    Paper,
    Parameters,
    Series,
    Structure,
    converge,
    find_regions,
    fit,
    forecast,
    make_plan,
    preset,
    run_plan,
)
from nmcore.data.readings import Reading, recall
from nmcore.io.qasm import programs
from nmcore.model.lattice import ring
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Hardware
from nmcore.planning.information import expected_errors
from nmcore.sources import RATES, SOURCE_OF
from tests.estimate.likelihood.experiments import P, pulls

GRID = Hardware(time_step=0.0035555555555555553, pulse_duration=0.05688888888888889, min_duration=0.02)


def transmons(sites=3, **changes):
    return replace(preset("transmons", sites=sites).structure, **changes)


def pulses_on(plan, row):
    """The most pulses that any qubit gets."""
    letters = np.array([list(layer) for _, layer in plan.sequence(row).layers] or [["I"]])
    return (letters != "I").sum(axis=0).max()


@pytest.mark.parametrize(
    "structure",
    [
        transmons(1),
        transmons(133),
        preset("transmons", lattice=ring(5)).structure,
        preset("transmons", lattice=Lattice(ring(7).sites, [(i, j) for i in range(7) for j in range(i)])).structure,
        preset("lossy").structure,
        preset("grid").structure,
    ],
)
@pytest.mark.parametrize("times", [None, 2, 200])
def test_a_plan_has_equal_shots_and_at_most_2000_circuits(structure, times):
    plan = make_plan(structure, shots=1_234_567, method=Likelihood(times=times))
    assert len(plan) <= 2000
    assert set(plan.shots.tolist()) == {1_234_567 // len(plan)}
    assert (plan.gates == 1).any(axis=0).all()
    assert plan.duration.min() == 0


@pytest.mark.parametrize(
    "hardware",
    [
        GRID,
        replace(GRID, max_pulses=1),
        replace(GRID, max_pulses=11, control="global"),
        replace(GRID, max_pulses=1024),
        replace(GRID, midpoint_gates=False),
        replace(GRID, prep_basis="ZX", prep_bits="0", meas_basis="ZX"),
        replace(GRID, prep_basis="Z", meas_basis="Z", control="global"),
    ],
)
@pytest.mark.parametrize("name", ["transmons", "lossy"])
def test_the_machine_can_run_every_circuit(name, hardware):
    structure = replace(preset(name).structure, hardware=hardware, time_unit="us")
    plan = make_plan(structure, method=Likelihood(max_duration=300 if name == "transmons" else 1.2))
    programs(structure, plan)  # It refuses a plan that breaks any limit.
    most = np.array([pulses_on(plan, row) for row in plan.layers.first])[plan.layers.of]
    assert (most * hardware.pulse_duration <= 0.1000001 * plan.duration).all()
    if name == "transmons":
        assert most.max() == {None: 64 * hardware.midpoint_gates, 1: 1, 11: 8, 1024: 128}[hardware.max_pulses]
    assert plan.has_pulses == (most.max() > 1)


def test_every_fringe_is_seen_with_every_pattern_of_its_neighbours_in_both_quadratures():
    structure = transmons(40)
    plan = make_plan(structure)
    free = plan[~plan.gates.any(axis=1) & ~plan.pulses.astype(bool) & (plan.prep_basis == 3).any(axis=1)]
    durations = np.unique(free.duration)
    assert (len(durations), durations[-1]) == (26, pytest.approx(100 / 0.3, rel=1e-4))
    for qubit, near in enumerate(map(list, structure.lattice.neighbours)):
        own = free[free.prep_basis[:, qubit] != 3]
        assert (own.prep_basis[:, near] == 3).all()
        turned = own.prep_basis[:, qubit] != own.meas_basis[:, qubit]
        seen = set(map(tuple, np.column_stack([own.duration, turned, own.prep_bits[:, near]])))
        assert seen == set(product(durations, *[(0, 1)] * (1 + len(near))))


@pytest.mark.parametrize("name", ["idle", "lossy", "ensemble", "rydberg"])
def test_a_harmless_key_leaves_the_plan_as_it_is(name):
    idle = Structure(Lattice.of("chain", 1), hamiltonian=["Z0"], markovian=["relaxation"], readout=True, scale=0.3)
    structure = idle if name == "idle" else preset(name, sites=None if name == "lossy" else 3).structure
    structure = replace(structure, scale=structure.rough_scale or 1)
    plain = make_plan(structure).to_frame()
    for change in (
        {"time_offset": 0.0},
        {"guess": {structure.hamiltonian[0]: 0.3, **structure.guess}},
        {"hardware": replace(structure.hardware, max_pulses=int(structure.hardware.midpoint_gates))},
    ):
        assert make_plan(replace(structure, **change)).to_frame().equals(plain)


@pytest.mark.parametrize("method", [Likelihood(), Series()])
@pytest.mark.parametrize("sites", [2, 3])
def test_a_misreading_shows_even_on_a_symmetric_device(method, sites):
    model = preset("ensemble", sites=sites)
    counts = run_plan(model, make_plan(model.structure, method=method, shots=1e6))
    assert len(set(counts.plan.shots.tolist())) <= len(find_regions(model.structure).rounds)
    assert recall(counts, 0) == 1
    assert recall(Reading(True, False).of(counts), 0) < 0.6
    assert recall(Reading(False, True).of(counts), 0) == -1


@pytest.mark.parametrize("rates", [("excitation",), ("excitation", "relaxation"), RATES])
def test_the_series_learns_any_rates(rates):
    jumps = tuple(SOURCE_OF[name].operator(q, 0.1 * (1 + i + q)) for i, name in enumerate(rates) for q in (0, 1))
    lossy = preset("lossy")
    structure = replace(lossy.structure, kernels=(), modes=(), markovian=rates)
    model = Model(structure, replace(lossy.device, modes=(), jumps=jumps))
    result = fit(structure, run_plan(model, make_plan(structure, shots=1e9, method=Series())), method=Series())
    assert result.verdict == "good", result.reasons
    assert abs(pulls(model, result)).max() < 4
    assert max(estimate.error for estimate in result.estimates) < 0.01


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("spectra", (P("Z0"),)),
        ("lines", (P("Z0"),)),
        ("telegraphs", ((P("Z0"),),)),
        ("preparation", True),
        ("pulse_error", True),
        ("time_offset", "learn"),
        ("time_offset", 0.01),
    ],
)
def test_the_series_refuses_what_it_cannot_learn(key, value):
    plain = Structure(Lattice(((0, 0),)), (P("Z0"),), time_offset=0.0)
    counts = run_plan(Model(plain, Parameters({P("Z0"): 0.5})), make_plan(plain, method=Series()))
    assert fit(plain, counts, method=Series()).verdict == "good"
    structure = replace(plain, **{key: value})
    assert find_regions(structure).rounds
    for method in (Series(), Paper()):
        with pytest.raises(InputError, match=rf"learn\.{key}: .* likelihood"):
            fit(structure, counts, method=method)
        with pytest.raises(InputError, match=rf"learn\.{key}"):
            make_plan(structure, method=method)


def test_an_idle_plan_reaches_t1_and_zz_and_its_forecast_is_near():
    model = preset("transmons")
    plan = make_plan(model.structure)
    errors = expected_errors(model.structure, plan, model.device)
    assert errors[Quantity("lambda", P("Z0 Z1"))] * 4e3 / (2 * np.pi) < 0.15  # kHz
    assert all(error < 0.01 * model.device.value(q) for q, error in errors.items() if q.kind == "relaxation")
    expected = forecast(model.structure, Likelihood())
    assert expected.rounds == 0
    for group in ("lambda", "relaxation", "telegraph"):
        true = max(error for quantity, error in errors.items() if quantity.group == group)
        assert 1 / 3 < expected.error[group][expected.shots == 1e6] * expected.scale / true < 3


def test_transmons_converge_and_a_second_plan_is_better_and_still_one_job():
    model = preset("transmons", sites=2, disorder=0.2)
    few, many = converge(model, shots=[1e5, 1e7], repeats=2)
    for group in ("lambda", "relaxation"):
        assert many.errors[group].rms < few.errors[group].rms / 2.5
        assert many.errors[group].rms < 3 * many.errors[group].bound
    first, second = make_plan(model.structure), make_plan(model.structure, earlier=many.fit)
    assert len(set(second.shots.tolist())) == 1
    before, after = (np.array([*expected_errors(model.structure, p, model.device).values()]) for p in (first, second))
    assert np.log(after / before).mean() < -0.1
