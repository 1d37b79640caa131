"""Pulses and imperfections together, in values and slopes. The contract test has each source on its own."""

from dataclasses import replace

import numpy as np
import pytest

from nmcore import AccuracyError, Mode, Model, Parameters, Plan, Structure
from nmcore.data.sequence import Sequence
from nmcore.engines.block import circuit_block
from nmcore.engines.hierarchy.engine import Hierarchy
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.model.dynamics import CONSTANTS
from nmcore.model.lattice import chain
from nmcore.progress import Workers
from nmcore.sources.telegraph import Telegraph
from tests.models import P
from tests.oracle import Oracle

# Among them are two layers at one time, and pulses that a negative offset pushes to either edge.
PULSES = ("", "0.5:CY", "xy4:X 0.5:IC", "0:CX 0.03:YC 0.6:CI 0.6:XC 1:ZC", "0.01:IC")


def circuits(durations=(0.0, 0.05, 0.9), each=3):
    rng = np.random.default_rng(0)
    rows = [(duration, Sequence.parse(text, 2)) for text in PULSES for duration in durations] * each
    (prepared, measured), bits = (
        rng.integers(1, 4, (2, len(rows), 2), np.uint8),
        rng.integers(0, 2, (len(rows), 2), np.uint8),
    )
    duration, pulses = zip(*rows, strict=True)
    return Plan(
        np.arange(len(rows)), np.array(duration), prepared, bits, 0 * bits, measured, np.full(len(rows), 100), pulses
    )


def flawed(offset, error=0.04):
    hamiltonian = {P("X0 X1"): -0.4, P("Z0"): 0.8, P("Y1"): 0.5}
    structure = Structure(chain(2), tuple(hamiltonian), modes=((P("Z0"),),), telegraphs=((P("Z1"), P("X0")),))
    device = Parameters(
        hamiltonian,
        (Mode(0.7, 0.9, {P("Z0"): 0.3}),),
        telegraphs=(Telegraph({P("Z1"): 0.6, P("X0"): -0.3}, 0.7),),
        preparation=(error, error / 2),
        pulse_error=(2 * error, error),
        time_offset=offset,
    )
    return Model(replace(structure, preparation=True, pulse_error=True, time_offset="learn"), device)


@pytest.mark.parametrize("offset", [0.2, -0.08])
def test_pulses_match_qutip(offset):
    model, plan = flawed(offset), circuits()
    block = circuit_block(plan, (0, 1), np.arange(len(plan)))
    (found,) = Hierarchy(model.device.dynamics(2), CONSTANTS).exact([block], 1e-6, Workers(1), "")
    np.testing.assert_allclose(found.T, Oracle(model, levels=5).chances(plan), atol=3e-6)


@pytest.mark.parametrize(("offset", "error"), [(0.2, 0.04), (-0.08, 0.04), (0.0, 0.0)])
def test_slopes_match_differences_from_the_right(offset, error):
    model, plan = flawed(offset, error), circuits()
    ansatz = Ansatz(model.structure, 0.7)
    values = values_of(ansatz.at_device(model.device))
    forward = Hierarchy(ansatz.dynamics, values).forward(circuit_block(plan, (0, 1), np.arange(len(plan))), 1e-10)
    assert forward.slots.tolist() == list(range(1, len(values)))
    chances, slopes = forward.chances_and_slopes(values)
    np.testing.assert_allclose(chances, forward.chances(values), atol=1e-9)
    for column, step in enumerate(1e-5 * np.eye(len(values))[1:]):
        change = (forward.chances(values + step) - chances) / 1e-5
        assert abs(change).max() > 1e-4
        np.testing.assert_allclose(slopes[..., column], change, atol=1e-4)


def test_endless_evolution_is_refused():
    model, plan = flawed(0.0), circuits()
    ansatz = Ansatz(model.structure, 1.0)
    values = values_of(ansatz.at_device(model.device))
    forward = Hierarchy(ansatz.dynamics, values).forward(circuit_block(plan, (0, 1), np.arange(len(plan))), 1e-2)
    with pytest.raises(AccuracyError, match="time steps"):
        forward.chances_and_slopes(1e9 * values)


def test_a_stiff_spectrum_is_refused_with_its_reason():
    structure = Structure(chain(2), (P("X0"),), spectra=(P("Z0"),))
    short = circuits((0.9,))
    trains = replace(short, pulses=[Sequence.parse("cpmg256:X", 2)] * len(short))
    for plan, is_refused in ((short, False), (trains, True)):
        ansatz = Ansatz.of(structure, 1.0, plan)
        engine = Hierarchy(ansatz.dynamics, values_of(ansatz.table.start))
        assert (
            "fastest noise" in (engine.refusal([circuit_block(plan, (0, 1), np.arange(len(plan)))]) or "")
        ) == is_refused
