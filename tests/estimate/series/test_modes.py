from dataclasses import replace

import numpy as np
import pytest

from nmcore import Fit, InputError, Mode, Model, Parameters, Series, Structure, fit, preset
from nmcore.estimate.fit import Estimate
from nmcore.estimate.series.modes import find_modes, matrix_pencil, with_modes
from nmcore.model.lattice import chain
from nmcore.sources.mode import SPECTRUM, ModePart, kernel_slopes
from tests.models import P, experiment, pairs, rms

Z = P("Z0")


def two_on_one_coupling(order):
    structure = Structure(chain(1), kernels=pairs("Z0, Z0"), order=order, modes=((Z,), (Z,)))
    return Model(structure, Parameters(modes=(Mode(1.3, 0.4, {Z: 0.5}), Mode(-0.6, 0.9, {Z: 0.8}))))


def with_ansatz(name):
    model = preset(name)
    return replace(
        model, structure=replace(model.structure, modes=tuple(tuple(m.couplings) for m in model.device.modes))
    )


def known_to(model, error, seed=None):
    noise = np.random.default_rng(seed).normal(size=len(model.structure.quantities)) * (seed is not None)
    values = [model.device.value(q) + error * n for q, n in zip(model.structure.quantities, noise, strict=True)]
    return Fit(
        "series",
        None,
        tuple(Estimate(q, v, error) for q, v in zip(model.structure.quantities, values, strict=True)),
        "good",
        (),
        None,
    )


def flat(modes):
    ordered = sorted(modes, key=lambda mode: mode.frequency)
    return [x for mode in ordered for x in (mode.frequency, mode.decay, mode.occupation, *mode.couplings.values())]


@pytest.mark.parametrize(
    "model", [two_on_one_coupling(3), two_on_one_coupling(4), preset("pair"), with_ansatz("conflict")]
)
def test_two_modes_from_exact_derivatives(model):
    found = find_modes(model.structure, known_to(model, 1e-10))
    assert flat(estimate.mode for estimate in found) == pytest.approx(flat(model.device.modes), abs=1e-6)
    assert all(estimate.supported for estimate in found)


def test_the_pencil_alone_is_exact():
    device, strings = preset("pair").device, (P("Z0"), P("Z1"))
    moments = np.array([[[device.kernel(a, b, order=m) for b in strings] for a in strings] for m in range(2)])
    z, v = matrix_pencil(moments, 2)
    order = np.argsort(z.imag)
    assert z[order] == pytest.approx([mode.exponent for mode in device.modes])
    assert abs(v[order]) == pytest.approx(np.array([[1, 0.4], [0, 0.9]]), abs=1e-9)


def test_too_few_derivatives_are_refused():
    model = two_on_one_coupling(2)
    with pytest.raises(InputError, match=r"learn.modes\[0\]: too few derivatives.*Raise learn.order"):
        find_modes(model.structure, known_to(model, 1e-10))


def test_the_errors_of_modes_are_honest():
    model, pulls = preset("pair"), []
    for seed in range(40):
        for found, true in zip(
            find_modes(model.structure, known_to(model, 0.01, seed)), model.device.modes, strict=True
        ):
            pulls += [(found.mode.frequency - true.frequency) / found.frequency_error]
            pulls += [(found.mode.decay - true.decay) / found.decay_error]
    assert 0.8 < rms(pulls) < 1.2


def test_a_mode_too_many_is_not_supported():
    model = two_on_one_coupling(4)
    single = replace(model, device=Parameters(modes=model.device.modes[:1]))
    assert not all(estimate.supported for estimate in find_modes(model.structure, known_to(single, 1e-4, seed=0)))


def test_a_series_fit_gives_modes_only_when_the_slopes_are_known():
    model, counts = experiment("pair")
    early, late = (fit(model.structure, counts(shots), method=Series()) for shots in (1e6, 1e14))
    assert not early.modes
    assert "No modes are given" in early.notes[-1]
    for found, true in zip(late.modes, model.device.modes, strict=True):
        assert abs(found.mode.frequency - true.frequency) < 4 * found.frequency_error < 0.3


def test_the_kernel_and_its_spectrum():
    model = with_ansatz("conflict")
    result = known_to(model, 1e-6)
    a, b = P("Z0 Z2"), P("X1 Z2")
    curve = next(one for one in with_modes(result, model.structure).kernels if {one.a, one.b} == {a, b})
    a, b = curve.a, curve.b
    assert curve.re + 1j * curve.im == pytest.approx(model.device.kernel(a, b, curve.tau), abs=1e-6)
    lags = np.linspace(0, 100, 20_001)
    both = model.device.kernel(a, b, lags), model.device.kernel(b, a, lags).conj()
    waves = np.exp(1j * np.outer(curve.omega[::10], lags))
    transform = np.trapezoid(both[0] * waves + both[1] * waves.conj(), lags).real
    assert curve.spectrum[::10] == pytest.approx(transform, abs=1e-4)
    assert 0.5 < curve.supported < 2 < curve.tau[-1]


@pytest.mark.parametrize("part", ["frequency", "decay"])
def test_the_slopes_of_a_warm_spectrum(part):
    mode, omega = Mode(0.8, 0.5, {Z: 0.6}, 0.3), np.linspace(-2, 2, 9)
    value, slopes = kernel_slopes(mode, 0, Z, Z, omega, SPECTRUM)
    moved = kernel_slopes(replace(mode, **{part: getattr(mode, part) + 1e-7}), 0, Z, Z, omega, SPECTRUM)[0]
    assert slopes[ModePart(0, part)] == pytest.approx((moved - value) / 1e-7, abs=1e-4)
