"""The forward model and its gradients, against QuTiP and finite differences."""

from dataclasses import replace

import numpy as np

from nmcore import Mode, Model, Parameters, Structure, make_plan, preset, run_plan
from nmcore.data.counts import UNREAD
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.tiling import find_blocks
from nmcore.methods import Likelihood
from nmcore.model.lattice import chain
from nmcore.planning.information import blank_data
from nmcore.sources.jump import Jump
from nmcore.sources.readout import Readout
from tests.estimate.likelihood.experiments import P, ramsey, ramsey_structure
from tests.oracle import Oracle


def everything():
    """A complex coupling, static noise that two terms share, a known term, both rates and readout error."""
    structure = Structure(
        chain(2),
        (P("X0"), P("X1"), P("Z0 Z1")),
        ((P("Z0"), P("Z0")), (P("Z0"), P("Y1"))),
        order=2,
        modes=((P("Z0"), P("Y1")),),
        covariances=((P("X0"), P("X0")),),
        markovian=("relaxation", "dephasing"),
        readout=True,
        known={P("Z1"): 0.4},
        shared=((P("X0"), P("X1")),),
    )
    device = Parameters(
        {P("X0"): 0.5, P("X1"): 0.5, P("Z0 Z1"): -0.3, P("Z1"): 0.4},
        (Mode(0.9, 0.8, {P("Z0"): 0.3j, P("Y1"): 0.2 - 0.3j}),),
        fluctuations=({P("X0"): 0.3, P("X1"): 0.3},),
        jumps=({P("X0"): 0.2, P("Y0"): 0.2j}, {P("Z1"): 0.2}),
        readout=Readout((0.01, 0.03), (0.05, 0.02)),
    )
    return Model(structure, device)


def predictor_of(ansatz, theta, plan, cut=1e-6):
    (block,) = find_blocks(ansatz.structure, blank_data(ansatz.structure, plan))
    return Predictor(Hierarchy(ansatz.dynamics, values_of(theta)), block, cut)


def few_circuits(structure, longest=0.8):
    return make_plan(structure, method=Likelihood(max_duration=longest, times=2))[np.arange(30)]


def test_probabilities_match_qutip():
    model, plan = everything(), few_circuits(everything().structure)
    ansatz = Ansatz(model.structure, 0.7)
    theta = ansatz.at_device(model.device)
    expected = Oracle(model, levels=5, nodes=5).chances(plan).T
    np.testing.assert_allclose(predictor_of(ansatz, theta, plan).chances(values_of(theta)), expected, atol=2e-5)

    coarse = predictor_of(ansatz, theta, replace(plan, shots=np.full(len(plan), 10**8)), cut=0.05)
    assert abs(coarse.chances(values_of(theta)) - expected).max() > 1e-3
    coarse.forward.refine_all([coarse.forward], Hierarchy(ansatz.dynamics, values_of(theta)))
    np.testing.assert_allclose(coarse.chances(values_of(theta)), expected, atol=3e-5)


def test_free_kernels_match_qutip_at_short_times():
    model = everything()
    kernels = (*model.structure.kernels, (P("Y1"), P("Y1")))
    ansatz = Ansatz(replace(model.structure, modes=(), kernels=kernels), 0.5)
    theta, plan = ansatz.at_device(model.device), few_circuits(model.structure, 0.4)
    expected = Oracle(model, levels=4, nodes=4).chances(plan).T
    np.testing.assert_allclose(predictor_of(ansatz, theta, plan).chances(values_of(theta)), expected, atol=1e-5)


def test_markovian_rates_match_qutip():
    a, b, c = P("Z0"), P("X1"), 0.3 - 0.4j
    model = Model(Structure(chain(2), (P("Y0"),)), Parameters({P("Y0"): 0.5}, jumps=({a: 1.0, b: c},)))
    ansatz = Ansatz(model.structure, 1.0, extras=(Jump(a, a), Jump(b, b), Jump(a, b), Jump(a, b, "im")))
    theta, plan = np.array([0.5, 1, abs(c) ** 2, c.real, c.imag]), few_circuits(model.structure)
    np.testing.assert_allclose(
        predictor_of(ansatz, theta, plan).chances(values_of(theta)), Oracle(model).chances(plan).T, atol=1e-6
    )


def test_slopes_match_finite_differences():
    model = everything()
    ansatz = Ansatz(model.structure, 0.7)
    theta = ansatz.at_device(model.device) + 0.01
    predictor = predictor_of(ansatz, theta, few_circuits(model.structure), cut=1e-7)
    assert (predictor.slots - 1).tolist() == list(range(len(theta)))
    slopes, (values, report) = predictor.chances_and_slopes(values_of(theta))[1], ansatz.report(theta)
    for place, step in enumerate(1e-3 * np.eye(len(theta))):
        change = predictor.chances(values_of(theta + step)) - predictor.chances(values_of(theta - step))
        np.testing.assert_allclose(slopes[..., place], change / 2e-3, atol=2e-5)
        change = ansatz.report(theta + step)[0] - ansatz.report(theta - step)[0]
        np.testing.assert_allclose(report.toarray()[:, place], change / 2e-3, atol=1e-6)
    assert len(values) == len(model.structure.quantities)


def test_report_gives_the_devices_own_quantities():
    model = everything()
    ansatz = Ansatz(model.structure, 2.0)
    truth = [model.device.value(quantity) * 2.0**quantity.power for quantity in model.structure.quantities]
    np.testing.assert_allclose(ansatz.report(ansatz.at_device(model.device))[0], truth, atol=1e-12)


def test_no_shot_counts_twice_and_none_is_dropped():
    model = preset("ring", sites=3)
    counts = run_plan(model, make_plan(model.structure, shots=1e4, method=Likelihood(max_duration=0.1)))
    seen = np.zeros((3, len(counts.plan)))
    blocks = find_blocks(model.structure, counts)
    for block in blocks:
        seen[np.ix_(block.sites, block.rows)] += block.shots
    assert (seen == counts.plan.shots).all()
    assert {block.sites for block in blocks} >= set(model.structure.lattice.bonds)


def test_a_lost_qubit_leaves_its_partner():
    counts = ramsey([1.0, 2.0], [1, 2], 10, lambda rng, n: np.ones((n, 2)))
    counts.views[0].outcome[:, 1] = UNREAD
    (block,) = find_blocks(ramsey_structure(2), counts)
    assert block.sites == (0,)
    assert block.shots.sum() == 40
