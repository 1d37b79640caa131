"""Small devices and made-up laboratory data for the likelihood tests."""

from functools import cache

import numpy as np

from nmcore import Counts, Mode, Model, Parameters, Pauli, Plan, Structure, make_plan, preset
from nmcore.data.counts import UNREAD, View
from nmcore.methods import Likelihood
from nmcore.model.lattice import Lattice, chain
from nmcore.planning.circuits import recorded_sites
from nmcore.simulate.circuits import find_chances

P = Pauli.parse
QUICK = Likelihood(diagnose=False)


def small(hamiltonian=(), modes=None, **device):
    """Two qubits with a mode on the first. The structure lists just that, whatever else the device is given."""
    terms = {P("X0 X1"): -0.3, P("Z0"): 0.7, P("Z1"): -0.5}
    structure = Structure(chain(2), tuple(terms), ((P("Z0"), P("Z0")),), modes=((P("Z0"),),))
    modes = (Mode(0.8, 0.7, {P("Z0"): 0.6}),) if modes is None else modes
    return Model(structure, Parameters(terms | dict(hamiltonian), modes, **device))


def sampler(model, plan):
    chances = find_chances(model, plan, recorded_sites(model.structure, plan))
    return lambda seed: chances.sample(plan, np.random.default_rng(seed))


@cache
def preset_runs(name):
    model = preset(name, sites=5, disorder=0.3) if name == "chain" else preset(name)
    return model, sampler(model, make_plan(model.structure))


def pulls(model, result):
    return np.array(
        [(e.value - model.device.value(e.quantity)) / e.error for e in result.estimates if e.value is not None]
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def ramsey_structure(n_sites, markovian=("relaxation", "dephasing"), time_unit="us"):
    lattice = Lattice(tuple((q, 0) for q in range(n_sites)))
    fields = tuple(P(f"Z{q}") for q in range(n_sites))
    return Structure(lattice, fields, covariances="all", markovian=markovian, readout=True, time_unit=time_unit)


def ramsey(durations, bases, shots, draw_fields, *, rate=0.0, lost=0.0, seed=0):
    """Idling qubits from |+X⟩, shot by shot in closed form. `draw_fields(rng, n)` gives λ for n shots: (n, qubits)."""
    rng = np.random.default_rng(seed)
    duration, basis = np.repeat(durations, len(bases)), np.tile(bases, len(durations)).astype(np.uint8)
    row = np.repeat(np.arange(len(duration)), shots)
    coherence = np.exp((2j * draw_fields(rng, len(row)) - rate) * duration[row, None])
    mean = np.where(basis[row, None] == 1, coherence.real, np.where(basis[row, None] == 2, coherence.imag, 0))
    outcome = (rng.random(mean.shape) > 0.98 * (1 + mean) / 2 + 0.03 * (1 - mean) / 2).astype(np.uint8)
    outcome[rng.random(mean.shape) < lost] = UNREAD
    ones = np.ones((len(duration), mean.shape[1]), np.uint8)
    plan = Plan(
        np.arange(len(ones)), duration, ones, 0 * ones, 0 * ones, ones * basis[:, None], np.full(len(ones), shots)
    )
    return Counts(plan, (View(tuple(range(mean.shape[1])), row, outcome, np.ones(len(row))),))
