"""Fits that only a larger lattice reaches."""

import numpy as np
import pytest

from nmcore import Lattice, Model, Parameters, Structure, fit, make_plan, preset, run_plan
from nmcore.engines.dense.engine import Dense
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.surface import Surface
from nmcore.methods import Likelihood
from nmcore.progress import Workers
from nmcore.sources.excitation import Excitation
from nmcore.sources.jump import Dephasing, Relaxation
from tests.estimate.likelihood.experiments import QUICK, pulls, rms


def test_a_chip_with_hundreds_of_unknowns_gets_the_right_numbers_and_errors():
    rng, sites = np.random.default_rng(0), range(80)
    terms = {f"Z{q}": rng.uniform(0.1, 0.25) for q in sites} | {f"Z{q - 1} Z{q}": 0.04 for q in sites[1:]}
    jumps = [rate.operator(q, rng.uniform(0.01, 0.03)) for q in sites for rate in (Relaxation(), Dephasing())]
    structure = Structure(Lattice.of("chain", 80), list(terms), markovian=["relaxation", "dephasing"], scale=0.3)
    model, plan = (
        Model(structure, Parameters(terms, jumps=jumps)),
        make_plan(structure, method=Likelihood(max_duration=30)),
    )
    result = fit(structure, run_plan(model, plan), method=QUICK)
    assert len(result.estimates) == 319 and result.verdict == "good"
    assert 0.85 < rms(pulls(model, result)) < 1.15


def test_a_grid_is_learned():
    model = preset("grid", sites=6, disorder=0.3)
    assert max(map(len, model.structure.lattice.neighbours)) == 3
    plan = make_plan(model.structure, shots=4e6, method=Likelihood(max_duration=0.35))
    result = fit(model.structure, run_plan(model, plan), method=QUICK)
    assert result.verdict == "good"
    assert 0.6 < rms(pulls(model, result)) < 1.4
    assert max(e.error for e in result.estimates if e.quantity.kind == "lambda") < 0.01


def test_a_term_at_the_edge_of_the_scan_for_hidden_modes_keeps_its_bar():
    model = preset("chain", sites=14, disorder=0.3)
    result = fit(model, run_plan(model, make_plan(model, shots=1e6)), jobs=1)
    terms = [one for one in result.estimates if one.quantity.kind == "lambda"]
    assert all(1 <= one.error / one.statistical_error < 1.5 for one in terms)


def test_weak_rates_down_and_up_are_told_apart_by_an_engine_that_prunes_states():
    structure = Structure(Lattice.of("chain", 2), ["X1", "Z0", "Z1", "Z0 Z1"], markovian=["relaxation", "excitation"])
    jumps = [rate.operator(q, size) for q in (0, 1) for rate, size in ((Relaxation(), 0.03), (Excitation(), 0.003))]
    model = Model(structure, Parameters({"X1": 0.3, "Z0": 0.6, "Z1": -0.4, "Z0 Z1": 0.2}, jumps=jumps))
    counts = run_plan(model, make_plan(model, shots=1e7, method=Likelihood(max_duration=1)))
    problem = Problem.of(structure, counts, Workers(1))
    zero = np.where(problem.ansatz.kinds == "lambda", 0.3, 0)
    pruned, exact = (Surface(problem, zero, kind=kind).at(zero).score for kind in (Hierarchy, Dense))
    is_rate = problem.ansatz.kinds != "lambda"
    assert pruned[is_rate] == pytest.approx(exact[is_rate], abs=0.05 * abs(exact[is_rate]).max())
