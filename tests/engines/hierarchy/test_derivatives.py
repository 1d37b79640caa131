import numpy as np
import pytest

from nmcore import preset
from nmcore.data.traces import Trace
from nmcore.engines.hierarchy.assembly import assemble
from nmcore.engines.hierarchy.derivatives import Expansion
from nmcore.engines.hierarchy.pattern import exact_pattern
from nmcore.estimate.series.ladder import derivative_generator
from nmcore.model.pauli import Gates
from tests.models import P
from tests.oracle import Oracle

TRACES = [
    Trace(Gates.parse(gates), P(prep), P(measure))
    for gates in ("I", "C0 X1")
    for prep, measure in (("X0", "Y0"), ("X0", "X0"), ("I", "Z0"), ("Y0 Z1", "X0 Z1"), ("Z0 X1", "Y0 Y1"))
]


def expansion_of(generator, order):
    patterns = [exact_pattern(generator, trace.measure, generator.dense(trace.gates), order) for trace in TRACES]
    keys = [np.uint64(generator.key(trace.prep)) for trace in TRACES]
    return Expansion.of(patterns, [[(i, 1.0 * (patterns[i][0].keys == key))] for i, key in enumerate(keys)])


@pytest.mark.parametrize(("name", "levels"), [("pair", 4), ("lossy", 4), ("ensemble", 0), ("conflict", (3, 9))])
def test_derivatives_match_qutip(name, levels):
    """Both from the device's own modes, and from nothing but the kernels' derivatives."""
    model = preset(name)
    structure, oracle, everything = model.structure, Oracle(model, levels=levels, nodes=4), np.ones(len(TRACES), bool)
    top = structure.highest_power
    device = assemble(model.device.dynamics(structure.n_sites))
    truth = np.array([1, *map(model.device.value, structure.quantities)])
    expansions = (expansion_of(device, top), device.values), (expansion_of(derivative_generator(structure), top), truth)
    for order in range(top + 1):
        expected = [oracle.coefficient(trace, order) for trace in TRACES]
        assert np.any(expected)
        for expansion, values in expansions:
            assert expansion.coefficients(values, order, everything)[0] == pytest.approx(expected, abs=1e-7)


def test_gradients_match_finite_differences():
    generator = derivative_generator(preset("conflict").structure)
    expansion, everything = expansion_of(generator, 4), np.ones(len(TRACES), bool)
    values, step = np.random.default_rng(0).normal(size=(2, len(generator.values)))
    plus, minus = (expansion.coefficients(values + sign * 1e-6 * step, 4, everything)[0] for sign in (1, -1))
    assert expansion.coefficients(values, 4, everything)[1] @ step == pytest.approx((plus - minus) / 2e-6, abs=1e-6)
