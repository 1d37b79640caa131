"""Weak baths under a drive, measured over many periods."""

from dataclasses import replace

import numpy as np
import pytest

import nmcore as nm

ONE, Z0 = nm.Lattice.of("chain", 1), nm.Pauli.parse("Z0")
FREE = nm.Structure(ONE, ["X0"], [["Z0", "Z0"]], guess={"X0": 1.0})
TWO_MODES = nm.Parameters({"X0": 1.05}, [nm.Mode(2.1, 1.1, {Z0: 0.17}), nm.Mode(0.1, 0.6, {Z0: 0.18})])


def counts_of(device, structure=FREE, longest=30):
    plan = nm.make_plan(structure, shots=1e6, method=nm.Likelihood(max_duration=longest))
    return nm.run_plan(nm.Model(structure, device), plan, seed=3)


def covered(curve, device):
    true = device.kernel(Z0, Z0, curve.tau)
    return np.mean([abs(curve.re - true.real) <= 2 * curve.re_error, abs(curve.im - true.imag) <= 2 * curve.im_error])


def test_explain_finds_the_kernel_and_its_asymmetry_with_no_modes_given():
    fit = nm.explain(counts_of(TWO_MODES), nm.Structure(ONE, ["X0"], guess={"X0": 1.0})).fit
    (curve,) = fit.kernels
    assert (fit.verdict, len(fit.modes), curve.tau[-1]) == ("good", 2, 30)
    assert covered(curve, TWO_MODES) > 0.9
    assert curve.re_error.mean() < 0.15 * curve.re[0]
    lines = (
        abs(m.couplings[Z0]) ** 2 * m.decay / ((curve.omega - m.frequency) ** 2 + m.decay**2 / 4)
        for m in TWO_MODES.modes
    )
    assert np.mean(abs(curve.spectrum - sum(lines)) < 2 * curve.spectrum_error) > 0.9
    assert any("quantum bath" in note for note in fit.notes)


def test_a_free_kernel_uses_every_duration():
    fit = nm.fit(FREE, counts_of(TWO_MODES))
    estimate = fit.estimates[1]
    assert (fit.verdict, max(fit.misfit.by_duration), estimate.quantity.kind) == ("good", 30, "kernel")
    assert abs(estimate.value - TWO_MODES.value(estimate.quantity)) < 3 * estimate.error < estimate.value


def test_classical_noise_shows_no_asymmetry():
    device = nm.Parameters({"X0": 1.05}, fluctuations=[nm.Fluctuation({Z0: 0.2}, 1.5)])
    fit = nm.fit(FREE, counts_of(device))
    assert covered(fit.kernels[0], device) > 0.9
    assert any("may be classical noise" in note for note in fit.notes)


def test_warmth_is_proposed_and_then_learned():
    device = nm.Parameters({"X0": 1.05}, [nm.Mode(2.0, 0.6, {Z0: 0.15}, 0.1)])
    cold = replace(FREE, modes=[["Z0"]])
    counts = counts_of(device, cold)
    assert "occupation" in [proposal.kind for proposal in nm.fit(cold, counts).proposals]
    (warm,) = nm.fit(replace(cold, occupations=True), counts).modes
    assert warm.mode.occupation == pytest.approx(0.1, abs=min(3 * warm.occupation_error, 0.01))
