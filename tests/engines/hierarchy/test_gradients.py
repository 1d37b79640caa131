import numpy as np
import pytest

from nmcore import AccuracyError, Pauli
from nmcore.engines.hierarchy.evolution import amplitudes
from nmcore.engines.hierarchy.generator import Builder
from nmcore.engines.hierarchy.gradients import amplitudes_and_gradients, in_states, localised
from nmcore.engines.hierarchy.pattern import adaptive_pattern
from nmcore.model.dynamics import Weight
from nmcore.sources.jump import Dephasing, Relaxation

P = Pauli.parse


def generator():
    """Ten slots, so the lanes run past one vector. Slot 11 acts on a qubit that the observable never reaches."""
    builder = Builder(3)
    for slot, term in enumerate(("X0 X1", "Z0", "Y1"), start=1):
        builder.hamiltonian(P(term), Weight(1, slot))
    builder.hamiltonian(P("X0"), Weight(0.3))
    builder.mode(
        Weight(1, 4), Weight(1, 5), {P("Z0"): (Weight(1, 6), Weight(0)), P("Z1"): (Weight(1, 7), Weight(1, 8))}
    )
    builder.jump(Relaxation().operator(0), Weight(1, 9))
    builder.jump(Dephasing().operator(1), Weight(1, 10))
    builder.hamiltonian(P("Z2"), Weight(1, 11))
    return builder.build(np.array([1, -0.4, 0.8, 0.5, 0.7, 0.9, 0.5, 0.3, -0.2, 0.1, 0.2, 1.0]))


@pytest.mark.parametrize("layer", [[0, 0, 0], [4, 1, 0]])
def test_gradients_match_finite_differences(layer):
    g, durations = generator(), np.array([0, 0.3, 2.5])
    pattern, slots = localised(adaptive_pattern(g, P("X0 Y1"), np.array(layer, np.uint8), durations, 1e-2))
    assert slots.tolist() == list(range(11))
    values = g.values[slots]
    found = amplitudes_and_gradients(pattern, values, durations, 1e-13)
    np.testing.assert_allclose(found[..., 0], amplitudes(pattern, values, durations, 1e-13), atol=1e-10)
    for slot, step in list(enumerate(1e-5 * np.eye(len(values))))[1:]:
        up, down = (amplitudes(pattern, values + sign * step, durations, 1e-14) for sign in (1, -1))
        assert abs(up - down).max() > 1e-7
        np.testing.assert_allclose(found[..., slot], (up - down) / 2e-5, atol=1e-6)


def test_a_gradient_at_zero_is_not_lost():
    builder = Builder(1)
    builder.hamiltonian(P("Z0"), Weight(1, 1))
    pattern = adaptive_pattern(builder.build(), P("Y0"), np.zeros(1, np.uint8), np.ones(1), 1e-3)
    found = amplitudes_and_gradients(pattern, np.array([1.0, 0.0]), np.array([0.5]), 1e-9)
    assert found[0, pattern.find(builder.build().key(P("X0")))].tolist() == pytest.approx([0, 1])  # ⟨Y⟩ = sin 2λT


def test_states_pick_their_strings_and_times():
    table = np.arange(12.0).reshape(2, 3, 2)
    means, state, time = np.array([[1, 0, -1], [0, 1, 0]], np.int8), np.array([0, 1, 1]), np.array([1, 0, 1])
    np.testing.assert_array_equal(
        in_states(table, means, state, time), np.einsum("is,isl->il", means[state], table[time])
    )


def test_endless_evolution_is_refused():
    g = generator()
    pattern, slots = localised(adaptive_pattern(g, P("X0"), np.zeros(3, np.uint8), np.ones(1), 1e-2))
    with pytest.raises(AccuracyError):
        amplitudes_and_gradients(pattern, g.values[slots], np.array([1e9]), 1e-3)
