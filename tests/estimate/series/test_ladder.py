"""The ladder, fed with exact derivatives from the device's own modes."""

import math
from dataclasses import replace

import numpy as np
import pytest

from nmcore import Mode, Model, Parameters, Series, Structure, make_plan, make_trace_plan, preset
from nmcore.data.counts import Counts, View, outcomes
from nmcore.estimate.series.ladder import expand
from nmcore.estimate.series.layout import lay_out
from nmcore.estimate.series.slopes import PolynomialRule
from nmcore.model.lattice import chain
from nmcore.model.structure import Hardware
from nmcore.progress import Workers
from tests.models import P, pairs, random_model

METHOD = Series(max_duration=1.0, times=8)


def layout_and_coefficients(model, structure=None, circuits=False):
    structure = structure or model.structure
    if circuits:
        plan, every = make_plan(structure, method=METHOD), outcomes(structure.n_sites)[:1]
        rows = np.arange(len(plan))
        data = Counts(plan, (View(tuple(range(plan.n_sites)), rows, every[0 * rows], 1.0 * plan.shots),))
    else:
        data = make_trace_plan(structure, method=METHOD)
        data = replace(data, value=np.zeros(len(data)))
    layout = lay_out(structure, data, PolynomialRule(), Workers(1), diagnose=False)
    device = model.device.dynamics(structure.n_sites)
    truth = expand(device, 1, layout.gauges, [rung.orders[-1] for rung in layout.rungs], data, Workers(1))
    orders = range(layout.used.shape[1])
    return layout, np.array([truth.coefficients(np.ones(1), m, layout.used[:, m].copy())[0] for m in orders]).T


def worst_error(model, layout, values):
    return abs(values[1:] - [model.device.value(q) for q in layout.structure.quantities]).max()


@pytest.mark.parametrize(("seed", "n_sites"), [(0, 3), (1, 3), (2, 4), (3, 5)])
def test_every_order_to_four_is_exact(seed, n_sites):
    model = random_model(seed, n_sites, order=4)
    layout, coefficients = layout_and_coefficients(model)
    assert any(rung.region.extra for rung in layout.rungs)
    assert layout.ladder.fixed.all()
    assert worst_error(model, layout, layout.ladder.solve(coefficients).values) < 1e-8


@pytest.mark.parametrize(
    "model",
    [
        random_model(4, 4, order=2),
        preset("chain", sites=6, disorder=0.3),
        preset("example"),
        preset("ensemble", sites=5),
    ],
    ids=["random", "chain", "example", "ensemble"],
)
def test_real_circuits_are_exact_too(model):
    """Now rounds share their gates, and neighbours are in pure states."""
    layout, coefficients = layout_and_coefficients(model, circuits=True)
    assert worst_error(model, layout, layout.ladder.solve(coefficients).values) < 1e-8


@pytest.mark.parametrize(("name", "sites"), [("chain", 12), ("grid", 9), ("ring", 7)])
def test_no_lambda_aliases_onto_another(name, sites):
    """Aliasing is solved exactly, but it would pass errors along the lattice."""
    layout, _ = layout_and_coefficients(preset(name, sites=sites), circuits=True)
    assert layout.ladder.inverses[1].nnz == len(layout.structure.hamiltonian)


def test_without_the_offsets_the_answer_is_wrong():
    model = preset("conflict")
    layout, coefficients = layout_and_coefficients(model)
    bare = sum(inverse @ coefficients[:, order] for order, inverse in layout.ladder.inverses.items())
    assert worst_error(model, layout, bare) > 0.5


def test_without_the_extra_sites_the_answer_is_wrong():
    """Unaware of the conflicting pair, tomography on S_ab alone returns the sum of both kernels."""
    device = Parameters(modes=(Mode(0.7, 0.9, {P("Z0"): 1.0}), Mode(-0.5, 0.6, {P("Z0 Z1"): 0.8})))
    model = Model(Structure(chain(2), kernels=pairs("Z0, Z0", "Z0 Z1, Z0 Z1"), order=0), device)
    for kernels, expected in ((model.structure.kernels, 1.0), (pairs("Z0, Z0"), 1.64)):
        layout, coefficients = layout_and_coefficients(model, replace(model.structure, kernels=kernels))
        assert layout.ladder.solve(coefficients).values[1] == pytest.approx(expected)


def test_without_the_gate_the_answer_is_wrong_and_known_to_be():
    model = preset("pair")
    layout, coefficients = layout_and_coefficients(
        model, replace(model.structure, hardware=Hardware(midpoint_gates=False))
    )
    assert worst_error(model, layout, layout.ladder.solve(coefficients).values) > 0.3
    fixed = {str(q) for q, known in zip(layout.structure.quantities, layout.ladder.fixed[1:], strict=True) if known}
    assert {name for name in fixed if "K(1)" in name} == {"Re K(1)[Z0, Z0]", "Re K(1)[Z1, Z1]"}


@pytest.mark.parametrize("m", [3, 4])
def test_the_linear_maps_are_those_of_the_manual(m):
    """Cases 1 and 2 for (a, b) = (Z0, X1), and case 3 for a = Z0, whose images are ã = Y0 and ā = X0."""
    rng = np.random.default_rng(m)
    kernels = pairs("Z0, X1", "Z0, Z0", "Y0, X0", "Z0, Y0", "X0, Z0")
    layout, _ = layout_and_coefficients(Model(Structure(chain(2), kernels=kernels, order=m - 2), Parameters()))
    quantities = layout.structure.quantities
    values = np.array([1, *(rng.normal() * (q.order == m - 2) for q in quantities)])
    found = layout.ladder.expansion.coefficients(values, m, layout.used[:, m].copy())[0] * math.factorial(m) * 2**m

    def k(a, b):
        return sum(
            v * 1j ** (q.part == "im")
            for q, v in zip(quantities, values[1:], strict=True)
            if (q.a, q.b) == (P(a), P(b))
        )

    def xi(a, b, case):
        own = (
            (r, x)
            for r, x in zip(layout.rungs, found, strict=True)
            if not r.is_check and (r.region.a, r.region.b, r.region.case) == (P(a), P(b), case)
        )
        return sum(x * 1j ** rung.name.startswith("Im") for rung, x in own)

    def d(p, q):
        return np.conj(k(p, q)) + k(q, p)

    g = 2**m - 2
    assert xi("Z0", "X1", 1) == pytest.approx(2**m * d("Z0", "X1"))
    assert xi("Z0", "X1", 2) == pytest.approx(g * (np.conj(k("Z0", "X1")) - k("X1", "Z0")))
    third = g * (np.conj(k("Z0", "Z0")) + k("Y0", "X0")) + d("Z0", "Y0") + d("X0", "Z0")
    assert xi("Z0", "Z0", 3).imag == pytest.approx(third.imag)
