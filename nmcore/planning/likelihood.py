"""The plan of a likelihood fit: the same random settings at a few long, uneven durations.

Every qubit is prepared and measured in every shot. The fit uses the actual preparations, so no pattern of signs is
needed, and the number of circuits does not depend on the lattice.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from nmcore.arrays import Codes, Floats
from nmcore.data.plan import Plan, share_shots
from nmcore.data.traces import Trace
from nmcore.estimate.likelihood.tiling import wanted_pairs
from nmcore.model.parameters import Parameters
from nmcore.model.pauli import CODE, LETTERS, Gates, Pauli
from nmcore.model.structure import Structure
from nmcore.planning.durations import connectivity, scale_of
from nmcore.planning.hardware import MOST_CIRCUITS, most_pulses, pulsed_durations, runnable
from nmcore.planning.information import best_weights

_SPREAD_SHARE = 0.1
# What one qubit can do in a circuit: (prep_basis, prep_bit, meas_basis).
_CHOICES = np.array(list(product((1, 2, 3), (0, 1), (1, 2, 3))), np.uint8)


def usual_window(structure: Structure) -> float:
    """The longest duration in units of 1 / scale. Longer teaches more, but the states multiply with the neighbours."""
    partners = connectivity(structure)
    window = 1.2 if partners == 0 or structure.n_sites == 2 else {1: 1.2, 2: 0.6, 3: 0.5}.get(partners, 0.4)
    if structure.free_kernels:
        return min(window, 0.6)  # A Taylor series of the kernel must hold over the whole window.
    return window


def likelihood_durations(structure: Structure, max_duration: float | None, times: int | None) -> Floats:
    """Ascending. The shortest is short enough for no phase to have gone round, and no two gaps are equal."""
    longest = max_duration or usual_window(structure) / scale_of(structure)
    known_scale = structure.rough_scale or (1.0 if structure.time_unit is None else 10 / longest)
    shortest = min(0.3 * longest, 0.5 / known_scale)
    fewest = 6 if structure.free_kernels else 4
    count = times or int(np.clip(np.ceil(3 * np.log(longest / shortest)), fewest, 24))
    steps = np.linspace(0, 1, count)
    # Between even and geometric spacing, with a wobble that breaks any common period.
    steps[1:-1] += 0.15 / count * np.sin(2.4 * np.arange(1, count - 1))
    even, geometric = shortest + (longest - shortest) * steps, shortest * (longest / shortest) ** steps
    durations = even * (geometric / even) ** np.clip(np.log(longest / shortest) / 3, 0.5, 1)
    return np.unique(runnable(np.append([0.0] * structure.readout, durations), structure.hardware))


def gate_layers(structure: Structure) -> list[int]:
    """The gate that every qubit gets, in each layer. C brings out Im K, which a mere idle hardly shows."""
    has_memory = structure.kernels or structure.modes
    return [CODE["I"], CODE["C"]] if has_memory and most_pulses(structure) else [CODE["I"]]


def n_settings(structure: Structure, n_groups: int, most: int = MOST_CIRCUITS) -> int:
    """How many settings each of `n_groups` pairs of duration and layer gets."""
    distinct = len(_CHOICES) ** (1 if structure.hardware.control == "global" else min(structure.n_sites, 3))
    return min(distinct, len(_CHOICES) * max(1, min(most // n_groups, 324) // len(_CHOICES)))


def likelihood_plan(structure: Structure, durations: Floats, shots: float, device: Parameters | None) -> Plan:
    """Equal shots for all circuits, or, with a `device` from an earlier fit, the shots where they teach most."""
    layers = gate_layers(structure)
    if device is None:
        plan = _circuits(structure, durations, layers)
        return replace(plan, shots=share_shots(shots, np.ones(len(plan))))
    if structure.hardware.midpoint_gates and (len(layers) > 1 or structure.covariance_pairs):
        layers += [CODE["X"], CODE["Y"]]  # echoes
    pool = _circuits(structure, durations, layers, 4 * MOST_CIRCUITS if structure.n_sites <= 20 else MOST_CIRCUITS)
    weights = best_weights(structure, replace(pool, shots=pool.shots * max(1, int(shots / len(pool)))), device)
    # Some shots stay spread over all kinds of circuit: the best ones alone could not show that the model is wrong.
    checks = np.random.default_rng(0).permutation(len(pool))[: MOST_CIRCUITS // 10]
    weights[checks] += _SPREAD_SHARE / len(checks)
    kept = np.argsort(-weights, kind="stable")[: int(min(MOST_CIRCUITS, max(shots / 20, 1)))]
    kept = kept[weights[kept] > min(0.1 / MOST_CIRCUITS, weights.max() / 2)]
    return replace(pool[kept], shots=share_shots(shots, weights[kept]))


def echoed_circuits(structure: Structure, max_duration: float | None, times: int | None) -> Plan:
    """The modern circuits of any structure, at the durations that the hierarchy can afford.

    Those of duration 0 show the order of the bits, and errors of preparation and readout. Echoes tell slow noise from
    fast, and get half as many circuits as the rest.
    """
    hardware, rng = structure.hardware, np.random.default_rng(0)
    durations = likelihood_durations(replace(structure, readout=True), max_duration, times)
    gated = pulsed_durations(durations[1:] if len(durations) > 1 else durations, 1, hardware).tolist()
    groups = [(duration, CODE["I"]) for duration in durations.tolist()]
    groups += [(duration, gate) for gate in gate_layers(structure)[1:] for duration in gated]
    groups += [(duration, CODE["X"]) for duration in gated[::-2] if duration and most_pulses(structure)]
    count = n_settings(structure, len(groups))
    settings = {gate: _settings(structure, count, rng) for gate in sorted({gate for _, gate in groups})}
    plan = _assembled(groups, settings)
    # A letter that the machine lacks becomes one that it has.
    for key, alphabet in (("prep_basis", LETTERS), ("prep_bits", "01"), ("meas_basis", LETTERS)):
        table, allowed = getattr(plan, key), [alphabet.index(letter) for letter in hardware.allowed(key)]
        drawn = rng.choice(allowed, (len(plan), structure.n_sites if hardware.control == "local" else 1))
        table[:] = np.where(np.isin(table, allowed), table, drawn)
    return plan[np.sort(rng.permutation(len(plan))[:MOST_CIRCUITS])]


def likelihood_traces(structure: Structure, durations: Floats) -> Iterator[tuple[Trace, float]]:
    """Each string on a site or a wanted pair, measured after each string on the same sites."""
    groups = _groups(durations, gate_layers(structure))
    layers = {gate: Gates.of((site, LETTERS[gate]) for site in range(structure.n_sites)) for _, gate in groups}
    singles = [[Pauli.of({site: letter}) for letter in "XYZ"] for site in range(structure.n_sites)]
    ends = [pair for letters in singles for pair in product(letters, letters)]
    for i, j in wanted_pairs(structure):
        doubles = [a.times(b)[1] for a, b in product(singles[i], singles[j])]
        ends += [*product(doubles, doubles), *product(singles[i] + singles[j], doubles)]
        ends += product(doubles, singles[i] + singles[j])
    return ((Trace(layers[gate], *pair), duration) for pair in ends for duration, gate in groups)


def _circuits(structure: Structure, durations: Floats, layers: list[int], most: int = MOST_CIRCUITS) -> Plan:
    """Each setting at each duration under each layer, with one shot each."""
    groups = _groups(durations, layers)
    count, rng = n_settings(structure, len(groups), most), np.random.default_rng(0)
    return _assembled(groups, {gate: _settings(structure, count, rng) for gate in layers})


def _assembled(groups: list[tuple[float, int]], settings: dict[int, Codes]) -> Plan:
    """For each pair of duration and gate, all the settings of that gate."""
    count, n_sites, _ = settings[CODE["I"]].shape
    basis, bits, measured = np.concatenate([settings[gate] for _, gate in groups]).transpose(2, 0, 1).copy()
    duration, gate = (np.repeat(column, count) for column in zip(*groups, strict=True))
    gates = np.repeat(gate.astype(np.uint8)[:, None], n_sites, axis=1)
    return Plan(np.arange(len(duration)), duration, basis, bits, gates, measured, np.ones(len(duration), np.int64))


def _groups(durations: Floats, layers: list[int]) -> list[tuple[float, int]]:
    return [(duration, gate) for duration in durations.tolist() for gate in layers if duration or not gate]


def _settings(structure: Structure, count: int, rng: np.random.Generator) -> Codes:
    """(count, qubits, 3). Each qubit makes each choice equally often, and no two settings are the same."""
    size = len(_CHOICES)
    if structure.hardware.control == "global":
        return np.repeat(_CHOICES[:, None], structure.n_sites, axis=1)
    neighbours = structure.lattice.neighbours
    shifts = np.zeros((structure.n_sites, count // size), int)
    for site in range(structure.n_sites):
        # In each round a qubit runs through its choices, at another shift against a neighbour.
        earlier = next((other for other in neighbours[site] if other < site), site - 1)
        shifts[site] = shifts[earlier] + rng.permutation(size)[: count // size]
    labels = np.array([rng.permutation(size) for _ in range(structure.n_sites)])
    picks = (np.arange(size) + shifts[:, :, None]).reshape(structure.n_sites, count) % size
    return _CHOICES[np.take_along_axis(labels, picks, axis=1).T]
