import numpy as np
import pytest

from nmcore import preset
from nmcore.data.traces import Trace
from nmcore.engines.dyson import DysonSignal, Expansion
from nmcore.estimate.series.ladder import derivative_dynamics
from nmcore.model.pauli import Gates
from nmcore.progress import Workers
from tests.models import P
from tests.oracle import Oracle

TRACES = [
    Trace(Gates.parse(gates), P(prep), P(measure))
    for gates in ("I", "C0 X1")
    for prep, measure in (("X0", "Y0"), ("X0", "X0"), ("I", "Z0"), ("Y0 Z1", "X0 Z1"), ("Z0 X1", "Y0 Y1"))
]


def expansion_of(dynamics, values, order):
    signals = [DysonSignal(gates, order, [(measure, prep, 1.0)]) for gates, prep, measure in TRACES]
    return Expansion(dynamics, len(values), signals, None, Workers(1))


@pytest.mark.parametrize(("name", "levels"), [("pair", 4), ("lossy", 4), ("ensemble", 0), ("conflict", (3, 9))])
def test_derivatives_match_qutip(name, levels):
    """Both from the device's own modes, and from nothing but the kernels' derivatives."""
    model = preset(name)
    structure, oracle, everything = model.structure, Oracle(model, levels=levels, nodes=4), np.ones(len(TRACES), bool)
    top = structure.highest_power
    truth = np.array([1, *map(model.device.value, structure.quantities)])
    expansions = [
        (expansion_of(dynamics, values, top), values)
        for dynamics, values in (
            (model.device.dynamics(structure.n_sites), np.ones(1)),
            (derivative_dynamics(structure), truth),
        )
    ]
    for order in range(top + 1):
        expected = [oracle.coefficient(trace, order) for trace in TRACES]
        assert np.any(expected)
        for expansion, values in expansions:
            assert expansion.coefficients(values, order, everything)[0] == pytest.approx(expected, abs=1e-7)


def test_gradients_match_finite_differences():
    structure, everything = preset("conflict").structure, np.ones(len(TRACES), bool)
    values, step = np.random.default_rng(0).normal(size=(2, 1 + len(structure.quantities)))
    expansion = expansion_of(derivative_dynamics(structure), values, 4)
    plus, minus = (expansion.coefficients(values + sign * 1e-6 * step, 4, everything)[0] for sign in (1, -1))
    assert expansion.coefficients(values, 4, everything)[1] @ step == pytest.approx((plus - minus) / 2e-6, abs=1e-6)
