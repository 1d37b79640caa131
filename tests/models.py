"""Models and data that several tests share."""

from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from nmcore import Mode, Model, Parameters, Pauli, Series, Structure, Term, make_plan, preset
from nmcore.model.lattice import chain
from nmcore.model.rydberg import AQUILA
from nmcore.planning.circuits import marginal_sites
from nmcore.simulate.circuits import find_chances

P = Pauli.parse


def pairs(*texts):
    """pairs("Z0, Z1", …)"""
    return tuple(tuple(map(P, text.split(","))) for text in texts)


def random_string(rng, sites):
    return Pauli.of({site: rng.choice(list("XYZ")) for site in sites})


def random_model(seed, n_sites, order):
    """Strings of weight 1 and 2 on two warm modes with complex couplings, one of which extends the other's strings."""
    rng = np.random.default_rng(seed)
    a, b = random_string(rng, [0]), random_string(rng, [rng.integers(2)])
    tail = random_string(rng, [n_sites - 1])
    groups = [list(dict.fromkeys([a, b])), list(dict.fromkeys([a.times(tail)[1], b.times(tail)[1]]))]
    modes = tuple(
        Mode(
            rng.uniform(-1, 1),
            rng.uniform(0.3, 1),
            {pauli: complex(*rng.uniform(-0.6, 0.6, 2)) for pauli in group},
            occupation=rng.uniform(0, 0.1),
        )
        for group in groups
    )
    terms = [random_string(rng, sites) for q in range(n_sites) for sites in ([q], [q, (q + 1) % n_sites])]
    kernels = tuple(pair for group in groups for pair in combinations_with_replacement(group, 2))
    structure = Structure(chain(n_sites), tuple(terms), kernels, order=order)
    return Model(structure, Parameters({term: rng.uniform(-1, 1) for term in terms}, modes))


@cache
def experiment(name, sites=None, method=Series()):  # noqa: B008
    """A preset, and a function from (shots, seed) to its counts. The slow probabilities are found once."""
    model = preset(name, sites=sites)
    plan = make_plan(model.structure, shots=1e14 if model.structure.n_sites <= 3 else 1e11, method=method)
    everything = {tuple(range(plan.n_sites)): np.arange(len(plan))}
    chances = find_chances(model, plan, everything if plan.n_sites <= 3 else marginal_sites(model.structure, plan))

    planned = cache(lambda shots: make_plan(model.structure, shots=shots, method=method))

    def counts(shots, seed=0):
        return chances.sample(planned(shots), np.random.default_rng(seed))

    return model, counts


def misses(model, fits, group):
    """The true errors and the error bars (fit, quantity) in one group."""
    rows = [
        [(e.value - model.device.value(e.quantity), e.error) for e in fit.estimates if e.quantity.group == group]
        for fit in fits
    ]
    return np.moveaxis(np.array(rows, float), 2, 0)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def quenched_atoms(lattice):
    """The preset `rydberg` without controls: Ω and Δ are constant terms. `lattice` may be the length of a chain."""
    model = preset("rydberg", lattice=chain(lattice) if isinstance(lattice, int) else lattice)
    drive, detuning = (Term(name, model.named[name].weights) for name in ("Omega", "Delta"))
    terms, hardware = (drive, detuning, model.named["V"]), replace(AQUILA, time_step=None, max_shots=None, controls={})
    structure = Structure(
        model.structure.lattice,
        terms,
        covariances=((drive, drive), (detuning, detuning)),
        readout=True,
        hardware=hardware,
        time_unit="us",
        guess=dict(zip(terms, (15, 6, 55), strict=True)),
    )
    values, noise = dict(zip(terms, (15.7, 6.3, 50.3), strict=True)), ({drive: 0.157}, {detuning: 0.38})
    return Model(structure, Parameters(values, fluctuations=noise, readout=model.device.readout))
