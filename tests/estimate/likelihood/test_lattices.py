"""Fits that only a larger lattice reaches."""


from nmcore import fit, make_plan, preset, run_plan
from nmcore.methods import Likelihood
from tests.estimate.likelihood.experiments import QUICK, pulls, rms


def test_a_grid_is_learned():
    model = preset("grid", sites=6, disorder=0.3)
    assert max(map(len, model.structure.lattice.neighbours)) == 3
    plan = make_plan(model.structure, shots=4e6, method=Likelihood(max_duration=0.35))
    result = fit(model.structure, run_plan(model, plan), method=QUICK)
    assert result.verdict == "good"
    assert 0.6 < rms(pulls(model, result)) < 1.4
    assert max(e.error for e in result.estimates if e.quantity.kind == "lambda") < 0.01
