"""Warm and shared modes: learned where the model lists them, and otherwise proposed or allowed for."""

from dataclasses import replace

import numpy as np

import nmcore as nm
from nmcore.io.results import fit_document, to_json
from nmcore.io.saved_fit import parse_result
from tests.estimate.likelihood.experiments import QUICK, pulls, rms

COLD = nm.Structure(nm.Lattice.of("chain", 1), ["X0", "Z0"], [("Z0", "Z0")], modes=[["Z0"]])
WARM = replace(COLD, occupations=True)


def measured(occupation, seed, shots=1e8):
    rng = np.random.default_rng(seed)
    mode = nm.Mode(rng.uniform(0.7, 1.3), rng.uniform(0.4, 0.9), {"Z0": rng.uniform(0.4, 0.7)}, occupation)
    model = nm.Model(WARM, nm.Parameters({"X0": rng.uniform(0.5, 0.9), "Z0": rng.uniform(0.1, 0.4)}, [mode]))
    return model, nm.run_plan(model, nm.make_plan(model, shots=shots), seed=seed)


def test_the_errors_of_learned_occupations_and_their_kernels_are_right():
    every = []
    for seed in range(20):
        model, counts = measured(0.3, seed)
        result = nm.fit(WARM, counts, method=QUICK)
        (mode,) = parse_result(to_json(fit_document(result))).modes
        every.append([(mode.mode.occupation - 0.3) / mode.occupation_error, *pulls(model, result)])
    assert all(0.55 < rms(column) < 1.5 for column in np.transpose(every))


def test_clear_warmth_is_proposed_and_one_step_mends_it():
    _, counts = measured(0.3, 0)
    result = nm.fit(COLD, counts)
    assert result.verdict != "good" and result.proposals[0].apply(COLD) == WARM
    assert nm.fit(WARM, counts).verdict == "good"


def test_faint_warmth_is_inside_the_bars_and_leaves_that_of_the_kernels_size_small():
    """Warmth moves the fitted v² by 2n̄, but the true K(0) = (2n̄ + 1) v² moves along."""
    model, counts = measured(0.1, 0, shots=1e6)
    result = nm.fit(COLD, counts)
    (mode,), size, (curve,) = result.modes, result["Re K(0)"], result.kernels
    assert result.verdict == "good" and abs(pulls(replace(model, structure=COLD), result)).max() < 3
    assert abs(mode.mode.frequency - model.device.modes[0].frequency) < 2 * mode.frequency_error
    assert max(size.error, curve.re_error[0]) < 0.06 * size.value


def test_a_mode_that_reaches_a_neighbour_is_proposed_to_do_so():
    model = nm.preset("pair")
    apart = replace(model.structure, modes=[["Z0"], ["Z1"]], kernels=model.structure.kernels[:2])
    result = nm.fit(apart, nm.run_plan(model, nm.make_plan(model)))
    assert result.verdict != "good"
    assert model.structure in [proposal.apply(apart) for proposal in result.proposals]
