"""The laboratory simulator judges the verdicts, so it is itself held to closed forms and to an engine."""

import numpy as np
import pytest

from nmcore import Model, Parameters, Pauli, Structure, make_plan
from nmcore.model.lattice import chain
from nmcore.simulate.circuits import find_chances
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph
from tests.laboratory import Laboratory
from tests.laboratory_devices import circuits

P, T = Pauli.parse, np.linspace(0, 8, 9)
Z = P("Z0")


def chi2(counts, chances):
    expected = chances * counts.sum(axis=0)
    return ((counts - expected) ** 2 / np.maximum(expected, 1e-9)).sum() / (counts.size - counts.shape[1])


def test_a_driven_pair_with_gates_agrees_with_an_engine():
    terms = {P("Z0"): 0.7, P("X1"): -0.5, P("Z0 Z1"): 0.3, P("X0 Y1"): 0.4}
    jumps = ({P("X0"): 0.3, P("Y0"): 0.3j}, {P("X1"): 0.2, P("Y1"): -0.2j}, {P("Z1"): 0.3})
    device = Parameters(terms, fluctuations=({Z: 0.3, P("Z1"): 0.2},), jumps=jumps, readout=Readout(0.02, 0.05))
    structure = Structure(chain(2), tuple(terms), ((Z, Z),), modes=((Z,),))
    plan = make_plan(structure, shots=1e5)
    chances = find_chances(Model(structure, device), plan, {(0, 1): np.arange(len(plan))}).tables[0, 1][1].T
    assert 0.85 < chi2(Laboratory(device).run(plan).marginal((0, 1)), chances) < 1.15


LINE = -0.3 + 1.1j
CASES = {
    "telegraph": (
        Laboratory(Parameters(telegraphs=(Telegraph({Z: 0.25}, 0.3),))),
        "",
        np.exp(-0.3 * T) * (np.cos(0.4 * T) + 0.75 * np.sin(0.4 * T)),
    ),
    "line": (
        Laboratory(Parameters(fluctuations=(Fluctuation({Z: 0.3}, 0.6, 1.1),))),
        "",
        np.exp(-4 * 0.09 * ((np.exp(LINE * T) - 1 - LINE * T) / LINE**2).real),
    ),
    "pulse and preparation errors": (
        Laboratory(Parameters({Z: 0.4}, pulse_error=0.05, preparation=0.1, time_offset=0.2)),
        "cpmg4:X",
        np.full(9, 0.8 * 0.95**4),
    ),
    "finite pulses": (Laboratory(Parameters({Z: 0.5}), pulse_duration=0.1), "", np.cos(T + 0.4 / np.pi)),
    "detuned pulses": (Laboratory(Parameters({Z: 0.5}), pulse_detuning=0.03), "", np.cos(T + 0.06)),
    "over-rotation": (Laboratory(Parameters(), over_rotation=0.05), "cpmg4:Y", np.full(9, np.cos(0.2 * np.pi))),
    "leakage": (Laboratory(Parameters(), leakage=0.04), "cpmg4:X", np.full(9, 2 * 0.96**4 * 0.99**2 - 1)),
    "drift": (Laboratory(Parameters(), drift=0.4), "", np.cos(0.8 * (T / 8 - 0.5) * T)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_fringe_has_its_closed_form(name):
    laboratory, pulses, mean = CASES[name]
    counts = laboratory.run(circuits([(t, "X", "0", pulses, "X") for t in T], 20_000)).marginal((0,))
    assert abs((counts[0] - counts[1]) / 20_000 - mean).max() < 0.02
