"""Patterns that are shared along a lattice, and run in teams, against patterns that are grown for each observable."""

from dataclasses import replace

import numpy as np
import pytest

from nmcore import Mode, Model, Parameters, Pauli, Plan, Structure
from nmcore.data.sequence import Sequence
from nmcore.engines.block import circuit_block
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.model.dynamics import CONSTANTS
from nmcore.model.lattice import chain
from nmcore.progress import Workers
from nmcore.sources.jump import Relaxation
from nmcore.sources.telegraph import Telegraph
from tests.models import P

N = 24


def uneven_chain():
    """Signs and sizes differ from site to site. One end has a term of its own, and the other a field far too strong."""
    rng, fields = np.random.default_rng(0), [Pauli.of({q: "Z"}) for q in range(N)]
    terms = [*fields, *(P(f"X{q} Y{q + 1}") for q in range(N - 1))]
    hamiltonian = {term: rng.choice([-1, 1]) * rng.uniform(0.3, 1) / len(term) ** 2 for term in terms}
    hamiltonian |= {P("X1"): 0.8, fields[-2]: 9.0}
    device = Parameters(
        hamiltonian,
        tuple(Mode(rng.normal(), 0.8, {z: rng.uniform(0.2, 0.5)}) for z in fields),
        jumps=tuple(Relaxation().operator(q, rng.uniform(0, 0.3)) for q in range(N)),
        telegraphs=tuple(Telegraph({z: rng.uniform(0.1, 0.3)}, 0.5) for z in fields),
        preparation=tuple(rng.uniform(0, 0.05, N).tolist()),
        pulse_error=tuple(rng.uniform(0, 0.05, N).tolist()),
        time_offset=0.05,
    )
    alone = tuple(zip(fields))
    structure = Structure(chain(N), tuple(hamiltonian), modes=alone, markovian=("relaxation",), telegraphs=alone)
    return Model(replace(structure, preparation=True, pulse_error=True, time_offset="learn"), device)


def bonds(shots):
    rng = np.random.default_rng(1)
    rows = [(duration, Sequence.parse(text, N)) for text in ("", "0.3:C 0.8:X") for duration in (0.15, 0.3)] * 10
    (duration, pulses), prepared = zip(*rows, strict=True), rng.integers(1, 4, (len(rows), N), np.uint8)
    bits, places = rng.integers(0, 2, (len(rows), N), np.uint8), np.arange(len(rows))
    measured = np.repeat(1 + places[:, None] // 4 % 2, N, axis=1).astype(np.uint8)
    plan = Plan(places, np.array(duration), prepared, bits, 0 * bits, measured, np.full(len(rows), shots), pulses)
    return [circuit_block(plan, (q, q + 1), places) for q in range(N - 1)]


# At the larger number of shots, single precision no longer suffices.
@pytest.mark.parametrize(("shots", "checked"), [(10**4, slice(None)), (10**8, slice(10, 13))])
def test_a_simulation_is_as_exact_as_its_shots_need(shots, checked):
    engine, blocks = Hierarchy(uneven_chain().device.dynamics(N), CONSTANTS), bonds(shots)
    is_shared = [bool(engine.shared(block, 2e-3)) for block in blocks]
    assert all(is_shared[8:15])
    assert not any(is_shared[:3] + is_shared[-3:])
    blocks = blocks[checked]
    within = 0.1 / shots**0.5  # a fifth of the shot noise
    found, expected = (engine.exact(blocks, tolerance, Workers(1), "") for tolerance in (None, within / 3))
    assert np.abs(np.subtract(found, expected)).max() < within


def test_the_slopes_of_a_team_are_those_of_each_block_alone(monkeypatch):
    model, blocks = uneven_chain(), bonds(10**4)[8:15]
    ansatz = Ansatz(model.structure, 0.5)
    values = values_of(ansatz.at_device(model.device))

    def slopes(in_teams):
        engine, table = Hierarchy(ansatz.dynamics, values), np.zeros((len(blocks), 4, 40, len(values)))
        predictors = [Predictor(engine, block, 1e-3) for block in blocks]
        each = (one.chances_and_slopes(values) for one in predictors)
        found = Predictor.together(predictors, values, slopes=True) if in_teams else each
        for row, one, (_, own) in zip(table, predictors, found, strict=True):
            row[..., one.slots] = own
        return table, all(engine.shared(block, 1e-3) for block in blocks)

    (together, is_shared), (alone, _) = slopes(in_teams=True), slopes(in_teams=False)
    assert is_shared
    assert 0 < np.abs(together - alone).max() < 5e-4
    monkeypatch.setattr(Hierarchy, "_shared", None)
    private, is_shared = slopes(in_teams=False)
    assert not is_shared
    assert np.linalg.norm(together - private) < 0.02 * np.linalg.norm(private)
