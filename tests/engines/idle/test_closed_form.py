"""The idle engine against a dense master equation, against the hierarchy, and against its own differences."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

from nmcore.data.plan import Plan
from nmcore.data.sequence import Sequence
from nmcore.data.traces import Trace, Traces
from nmcore.engines.block import circuit_block, trace_blocks
from nmcore.engines.choice import choose
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.idle.engine import Idle
from nmcore.model.dynamics import (
    CONSTANTS,
    ZERO,
    Bath,
    Correlation,
    Dissipator,
    Dynamics,
    Field,
    Switch,
    Weight,
)
from nmcore.model.pauli import Gates, Pauli
from nmcore.model.presets import preset
from nmcore.progress import Workers

P = Pauli.parse
SIGMA = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
TRAINS = ["", "cpmg1:X", "xy4:XYX", "cpmg2:XIX periodic2:IXI", "uhrig3:YIZ", "0:XZI 1/4:ZIY 1/4:XXI 0.99:IYX"]


def chain(rng, *, gaussian, offset=0.3):
    """Three qubits with every number in a slot of its own."""
    values = [1.0]

    def new(low, high):
        values.append(rng.uniform(low, high))
        return Weight(1.0, len(values) - 1)

    found = Dynamics(3, unit=2.0, time_offset=new(offset, offset))
    found.hamiltonian = [(P(text), new(-0.6, 0.6)) for text in ["Z0", "Z1", "Z2", "Z0 Z1", "Z1 Z2", "Z0 Z1"]]
    found.switches = [Switch({P("Z0"): new(0.1, 0.4), P("Z1"): new(-0.3, 0.3)}, new(0.05, 0.5))]
    for q in range(3):
        x, y, z = (P(f"{letter}{q}") for letter in "XYZ")
        jumps = [{x: 0.5, y: 0.5j}, {x: 0.2j, y: 0.2}, {z: 0.3 + 0.4j}]
        found.dissipators += [Dissipator(jump, new(0.02, 0.2)) for jump in jumps]
        found.preparation[q], found.pulse_error[q] = new(0.01, 0.1), new(0.01, 0.1)
    if gaussian:
        found.fields = [Field({P("Z0"): new(0.1, 0.2), P("Z1"): new(0.1, 0.2)}, new(0.1, 1), new(0.5, 2))]
        found.baths = [
            found.warmed(Bath(new(-2, 2), new(0.1, 1), {P("Z2"): (new(0.1, 0.2), new(0.1, 0.2))}), Weight(0.3))
        ]
        z0, z1, both = {P("Z0"): 1.0}, {P("Z1"): 1.0}, {P("Z0"): 1.0, P("Z1"): -0.5}
        pairs = [
            (z0, z0, 0.0),
            (z0, z1, 0.0),
            (z1, z1, 0.0),
            (z1, z1, 3.0),
            (both, both, 0.4),
        ]
        found.correlations = [
            Correlation(a, b, new(0.01, 0.02) if a == b else new(0.005, 0.01), decay=decay) for a, b, decay in pairs
        ]
    return found, np.array(values)


def circuits(rng, count, durations, trains=TRAINS):
    def letters():
        return rng.integers(1, 4, (count, 3)).astype(np.uint8)

    pulses = [Sequence.parse(text, 3) for text in rng.choice(trains, count)]
    bits, gates = rng.integers(0, 2, (count, 3)).astype(np.uint8), letters() * (rng.random((count, 1)) < 0.2)
    return Plan(
        np.arange(count), rng.choice(durations, count), letters(), bits, gates, letters(), np.full(count, 10**8), pulses
    )


def on_all(matrices):
    return reduce(np.kron, matrices)


def matrix(pauli):
    return on_all(SIGMA["IXYZ".index(pauli.letter(q))] for q in range(3))


def evolved(dynamics, values, state, duration, sequence):
    """One density matrix for each sign of the telegraph."""
    one, (switch,) = np.eye(8), dynamics.switches

    def turning(terms):
        h = sum(weight.at(values) * matrix(pauli) for pauli, weight in terms)
        return -1j * (np.kron(h, one) - np.kron(one, h.T))

    common = turning(dynamics.hamiltonian)
    for operator, rate in dynamics.dissipators:
        jump = sum(value * matrix(pauli) for pauli, value in operator.items())
        square = jump.conj().T @ jump
        common += rate.at(values) * (np.kron(jump, jump.conj()) - (np.kron(square, one) + np.kron(one, square.T)) / 2)
    generator = np.kron(SIGMA[0], common) + np.kron(SIGMA[3], turning(switch.weights.items()))
    generator += switch.rate.at(values) * np.kron(SIGMA[1] - SIGMA[0], np.eye(64))
    duration, offset = duration / dynamics.unit, dynamics.time_offset.at(values)
    states, now, end = np.array([state, state]) / 2, 0.0, max(0.0, duration + offset)
    for fraction, layer in [*sequence.layers, (np.inf, "III")]:
        time = end if fraction == np.inf else np.clip(fraction * duration + offset / 2, 0, end)
        states, now = (expm(generator * (time - now)) @ states.ravel()).reshape(2, 8, 8), time
        for q, letter in enumerate(layer):
            if letter != "I":
                gate, error = matrix(P(f"{letter}{q}")), dynamics.pulse_error[q].at(values)
                mixed = sum(m @ states @ m for m in (matrix(P(f"{other}{q}")) for other in "IXYZ")) / 4
                states = (1 - error) * gate @ states @ gate + error * mixed
    return states.sum(axis=0)


@pytest.mark.parametrize("offset", [0.3, -0.2])
def test_circuits_agree_with_a_master_equation(offset):
    rng = np.random.default_rng(1)
    dynamics, values = chain(rng, gaussian=False, offset=offset)
    plan, expected = circuits(rng, 30, [0.1, 2.0, 11.0]), []
    for row in range(len(plan)):
        lengths = [(1 - 2.0 * plan.prep_bits[row, q]) * (1 - 2 * dynamics.preparation[q].at(values)) for q in range(3)]
        state = on_all((SIGMA[0] + lengths[q] * SIGMA[plan.prep_basis[row, q]]) / 2 for q in range(3))
        state = evolved(dynamics, values, state, plan.duration[row], plan.sequence(row))
        for bits in np.ndindex(2, 2, 2):
            seen = on_all((SIGMA[0] + (-1) ** bits[q] * SIGMA[plan.meas_basis[row, q]]) / 2 for q in range(3))
            expected.append(np.trace(seen @ state).real)
    whole = np.reshape(expected, (-1, 2, 2, 2))
    for sites in [(0, 1, 2), (0, 1), (0, 2), (1,), (2,)]:
        found = Idle(dynamics, values).forward(circuit_block(plan, sites, np.arange(len(plan))), 0).chances(values)
        marginal = whole.sum(axis=tuple(1 + q for q in range(3) if q not in sites)).reshape(len(plan), -1)
        np.testing.assert_allclose(found.T, marginal, atol=1e-12)


def test_traces_agree_with_a_master_equation():
    dynamics, values = chain(np.random.default_rng(2), gaussian=False)
    pairs = [("I", "Z1"), ("Z1", "Z1"), ("X0", "Y0 Z1"), ("X1 Z2", "Y1"), ("Y1 X2", "Y1 Y2"), ("X0 Z1", "X0")]
    pairs += [("X0 Z2", "X0"), ("Z0 Z1", "Z0"), ("X0 X1", "X0")]
    traces = tuple(Trace(Gates.parse(gates), P(a), P(b)) for a, b in pairs for gates in ("I", "Y1"))
    pulses = [Sequence.parse(TRAINS[row % 4], 3) for row in range(len(traces))]
    table = Traces(traces, np.full(len(traces), 5.0), np.zeros(len(traces)), np.ones(len(traces)), pulses)
    for block in trace_blocks(table, 3):
        plus, minus = Idle(dynamics, values).forward(block, 0).chances(values)
        for row, found in zip(block.rows, plus - minus, strict=True):
            state = evolved(
                dynamics, values, matrix(traces[row].prep) / 8, 5.0, table.circuits(3).timeline_of(row).pulses
            )
            assert found == pytest.approx(np.trace(matrix(traces[row].measure) @ state).real, abs=1e-12)


def test_gaussian_noise_agrees_with_the_hierarchy():
    rng = np.random.default_rng(3)
    dynamics, values = chain(rng, gaussian=True)
    dynamics = replace(dynamics, switches=[], preparation={}, pulse_error={}, time_offset=ZERO)
    dynamics.fields = [field._replace(frequency=ZERO) for field in dynamics.fields]
    plan = circuits(rng, 60, [1.0, 2.0], [""])
    plan = replace(plan, gates=plan.gates * (np.arange(60) < 25)[:, None])
    blocks = [circuit_block(plan, sites, np.arange(len(plan))) for sites in [(0, 1), (1, 2)]]
    closed, summed = (kind(dynamics, values).exact(blocks, 1e-6, Workers(1), "") for kind in (Idle, Hierarchy))
    np.testing.assert_allclose(closed, summed, atol=1e-6)


@pytest.mark.parametrize("case", ["usual", "early", "zeros", "slow"])
def test_slopes_agree_with_differences(case):
    rng = np.random.default_rng(4)
    dynamics, values = chain(rng, gaussian=True, offset=-0.2 if case == "early" else 0.3)
    values[2:] *= {"zeros": rng.random(len(values) - 2) < 0.4, "slow": 0.02}.get(case, 1)
    block = circuit_block(circuits(rng, 300, [0.1, 2.0, 11.0]), (0, 1, 2), np.arange(300))
    forward = Idle(dynamics, values).forward(block, 0)
    chances, slopes = forward.chances_and_slopes(values)
    assert list(forward.slots) == list(range(1, len(values)))
    np.testing.assert_allclose(chances, forward.chances(values), atol=1e-15)
    for column, step in enumerate(1e-6 * np.eye(len(values))[1:]):
        difference = (forward.chances(values + step) - forward.chances(values - step)) / 2e-6
        np.testing.assert_allclose(slopes[:, :, column], difference, atol=2e-6)


def test_fast_rates_at_long_durations_stay_finite():
    rng = np.random.default_rng(5)
    dynamics, values = chain(rng, gaussian=True)
    block = circuit_block(circuits(rng, 50, [0.0, 1e6]), (0, 1), np.arange(50))
    chances, slopes = Idle(dynamics, values).forward(block, 0).chances_and_slopes(values)
    assert np.isfinite(slopes).all()
    assert chances.min() > -1e-12


ONE, Z0 = Weight(1.0), {P("Z0"): 1.0}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"hamiltonian": [(P("X0"), ONE)]}, "the term X0"),
        ({"hamiltonian": [(P("Z0 Z1 Z2"), ONE)]}, "the term Z0 Z1 Z2"),
        ({"fields": [Field({P("Z0 Z1"): ONE})]}, "the noise on Z0 Z1"),
        ({"switches": [Switch({P("X1"): ONE}, ONE)]}, "the noise on X1"),
        ({"baths": [Bath(ONE, ONE, {P("Z0"): (ONE, ZERO), P("Z2"): (ZERO, ONE)})]}, "qubits 0 and 2 share a mode"),
        ({"correlations": [Correlation(Z0, Z0, ONE, order=1)]}, "derivatives"),
        ({"dissipators": [Dissipator({P("X0"): 1}, ONE)]}, "the jump on X0"),
        ({"dissipators": [Dissipator({P("Z0"): 1, P("Z1"): 1}, ONE)]}, "the jump on Z0, Z1"),
    ],
)
def test_a_refusal_names_its_cause(fields, reason):
    assert reason in Idle(Dynamics(3, **fields), CONSTANTS).refusal([])


def test_it_is_chosen_unless_a_gate_is_not_a_pauli():
    plan = circuits(np.random.default_rng(6), 5, [1.0], [""])
    dynamics = Dynamics(3, hamiltonian=[(P("Z0"), ONE), (P("X0"), ZERO)])
    assert isinstance(choose(dynamics, CONSTANTS, [circuit_block(plan, (0,), np.arange(5))]), Idle)
    turned = replace(plan, gates=np.full((5, 3), 4, np.uint8))
    assert "gate C" in Idle(dynamics, CONSTANTS).refusal([circuit_block(turned, (0,), np.arange(5))])


def test_transmons_stay_idle_under_disorder():
    assert Idle(preset("transmons", disorder=0.3).device.dynamics(3), CONSTANTS).refusal([]) is None
