"""Fits that only a larger lattice reaches."""

import numpy as np

from nmcore import fit, make_plan, preset, run_plan
from nmcore.estimate.likelihood import descent
from nmcore.methods import Likelihood
from tests.estimate.likelihood.experiments import QUICK, pulls, rms


def test_the_sparse_solver_finds_the_minimum_of_the_dense_one(monkeypatch):
    model = preset("chain", sites=3, disorder=0.3)
    counts, solved, solve = run_plan(model, make_plan(model.structure)), [], descent.cg
    dense = fit(model.structure, counts, method=QUICK)
    monkeypatch.setattr(descent, "_MOST_DENSE", 0)
    monkeypatch.setattr(descent, "cg", lambda *args, **options: solved.append(1) or solve(*args, **options))
    found = fit(model.structure, counts, method=QUICK)
    assert solved
    moved = [(a.value - b.value) / a.error for a, b in zip(dense.estimates, found.estimates, strict=True)]
    assert np.abs(moved).max() < 0.01


def test_a_grid_is_learned():
    model = preset("grid", sites=6, disorder=0.3)
    assert max(map(len, model.structure.lattice.neighbours)) == 3
    plan = make_plan(model.structure, shots=4e6, method=Likelihood(max_duration=0.35))
    result = fit(model.structure, run_plan(model, plan), method=QUICK)
    assert result.verdict == "good"
    assert 0.6 < rms(pulls(model, result)) < 1.4
    assert max(e.error for e in result.estimates if e.quantity.kind == "lambda") < 0.01
