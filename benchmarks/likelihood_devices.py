"""Devices and repeated experiments for the likelihood benchmarks."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from nmcore import Counts, Fit, Mode, Model, Parameters, Pauli, Plan, Structure
from nmcore.arrays import Floats
from nmcore.model.lattice import chain
from nmcore.model.pauli import unordered
from nmcore.planning.circuits import recorded_sites
from nmcore.simulate.circuits import find_chances

SHOTS = 1e6


def experiments(model: Model, plan: Plan, which: Iterable[int]) -> Iterator[Counts]:
    chances = find_chances(model, plan, recorded_sites(model.structure, plan))
    return (chances.sample(plan, np.random.default_rng(seed)) for seed in which)


def misses(model: Model, fits: Iterable[Fit]) -> tuple[Floats, Floats]:
    """Each estimate's distance from the truth, and its error bar: (fits, quantities). NaN where it is unknown."""
    device = model.require_device()
    table = np.array([[(e.value, e.error, device.value(e.quantity)) for e in fit.estimates] for fit in fits], float)
    return table[..., 0] - table[..., 2], table[..., 1]


def rms(values: Floats, structure: Structure | None = None, group: str = "") -> float:
    """Over everything, or over one group of the structure's quantities."""
    if structure is not None:
        values = values[..., [quantity.group == group for quantity in structure.quantities]]
    return float(np.sqrt(np.mean(values**2)))


def with_modes(structure: Structure, modes: Iterable[Iterable[Pauli]]) -> Structure:
    """The structure with this ansatz, and the kernels that go with it."""
    ansatz = tuple(map(tuple, modes))
    pairs = (unordered(pair) for strings in ansatz for pair in combinations_with_replacement(strings, 2))
    return replace(structure, modes=ansatz, kernels=tuple(dict.fromkeys(pairs)))


def random_device(seed: int) -> Model:
    """Two or three qubits with random terms, |λ| ≤ 1, and one or two modes that each couple to one or two qubits.

    |v| and γ are from 0.3 to 1, and |ω| ≤ 1.5. A mode's second coupling has a random phase.
    """
    rng = np.random.default_rng([7, seed])
    n_sites = 2 + seed % 2

    def string(*sites: int) -> Pauli:
        return Pauli.of({site: "XYZ"[rng.integers(3)] for site in sites})

    terms = [string(q) for q in range(n_sites) for _ in range(2)] + [string(q, q + 1) for q in range(n_sites - 1)]
    hamiltonian = {term: rng.uniform(-1, 1) for term in terms}
    modes, axes = [], [string(q) for q in range(n_sites)]
    for site in rng.permutation(n_sites)[: rng.integers(1, 3)].tolist():
        couplings = {axes[site]: complex(rng.uniform(0.3, 1))}
        if not modes and rng.random() < 0.5:
            couplings[axes[site - 1 if site else 1]] = rng.uniform(0.3, 1) * np.exp(2j * np.pi * rng.random())
        modes.append(Mode(rng.uniform(-1.5, 1.5), rng.uniform(0.3, 1), couplings))
    structure = with_modes(Structure(chain(n_sites), tuple(hamiltonian)), (mode.couplings for mode in modes))
    return Model(structure, Parameters(hamiltonian, tuple(modes)))
