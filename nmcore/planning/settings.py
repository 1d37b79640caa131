"""Random settings of preparation and measurement, and circuits made of them."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from nmcore.arrays import Codes
from nmcore.data.plan import Plan, plan_of
from nmcore.model.pauli import CODE
from nmcore.model.structure import Hardware, Structure


def qubit_choices(hardware: Hardware) -> Codes:
    """All that the machine lets one qubit do, as rows (prep_basis, prep_bit, meas_basis): at most 18."""
    prepared, measured = ([CODE[letter] for letter in hardware.allowed(key)] for key in ("prep_basis", "meas_basis"))
    return np.array(list(product(prepared, map(int, hardware.allowed("prep_bits")), measured)), np.uint8)


def qubits_can_differ(structure: Structure) -> bool:
    """Whether one pass through a qubit's choices leaves settings of the whole device untried."""
    return (
        structure.hardware.control == "local" and structure.n_sites > 1 and len(qubit_choices(structure.hardware)) > 1
    )


def random_settings(structure: Structure, passes: int, rng: np.random.Generator) -> Codes:
    """Settings (pass, choice, qubit, 3), whose last axis is that of `qubit_choices`.

    In each pass every qubit makes each of its choices once, at another shift against a neighbour. So as many passes as
    there are choices give two neighbours every combination.
    """
    choices = qubit_choices(structure.hardware)
    size = len(choices)
    n_sites = structure.n_sites
    shifts = np.zeros((n_sites, passes), int)
    labels = np.tile(np.arange(size), (n_sites, 1))
    for site in range(n_sites) if qubits_can_differ(structure) else ():
        earlier = next((other for other in structure.lattice.neighbours[site] if other < site), site - 1)
        shifts[site] = shifts[earlier] + rng.permutation(max(size, passes))[:passes]
        rng.shuffle(labels[site])
    return choices[labels[np.arange(n_sites), (np.arange(size)[:, None] + shifts.T[:, None]) % size]]


def circuits_of(groups: Sequence[tuple[float, str, Codes]]) -> Plan:
    """Circuits of one shot each. A group is a duration, the midpoint gate of all qubits, and `random_settings`."""
    durations, letters, settings = zip(*groups, strict=True)
    flat = [np.concatenate(passes) for passes in settings]
    basis, bits, measured = np.concatenate(flat).transpose(2, 0, 1)
    sizes = list(map(len, flat))
    gates = np.repeat([[CODE[letter]] for letter in letters], sizes, axis=0)
    return plan_of(np.repeat(durations, sizes), basis, bits, gates, measured)
