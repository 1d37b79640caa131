"""The plan of any model: the same random settings at a few uneven durations, short enough for the hierarchy.

Every qubit is prepared and measured in every shot. The fit uses the actual preparations, so no pattern of signs is
needed, and the number of circuits does not depend on the lattice.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.plan import Plan
from nmcore.data.traces import Trace
from nmcore.estimate.likelihood.tiling import wanted_pairs
from nmcore.model.pauli import Gates, Pauli
from nmcore.model.structure import Structure
from nmcore.planning.durations import connectivity, scale_of, uneven_steps
from nmcore.planning.hardware import MOST_CIRCUITS, most_pulses, pulsed_durations, runnable, shortest_duration
from nmcore.planning.settings import circuits_of, qubits_can_differ, random_settings

# The most passes through a qubit's 18 choices that one duration gets. Two neighbours have then had every combination.
_MOST_PASSES = 18
# The shares of the shots for one duration, by its midpoint gate. They come from the Cramér–Rao bounds of `pair`: the
# gate C teaches most about K and as much about λ as no gate, and an echo X teaches nothing about λ.
_SHARES = {"I": 7, "C": 18, "X": 2}
# The further shares of echoes at the two shortest durations, where the noise has memory. On `pair` they halve the bar
# of K^(1), which is mostly that of a weak, fast mode. Still shorter echoes gain nothing.
_SHORT_ECHOES = (10, 5)


def short_circuits(structure: Structure, max_duration: float | None, times: int | None) -> Plan:
    """Circuits of one shot each: without gates, with the gate C if the noise has memory, and with an echo.

    Those of duration 0 show the order of the bits, and errors of preparation and readout. Long echoes tell slow noise
    from fast. Short echoes expose a weak, fast mode, which would otherwise hide in K^(1): without a gate such a mode
    only acts as a rate and a shift of λ.
    """
    hardware = structure.hardware
    rng = np.random.default_rng(0)
    durations = short_durations(structure, max_duration, times)
    by_gate = {"I": durations}
    if most_pulses(structure):
        by_gate["X"] = pulsed_durations(durations[::-3], 1, hardware)
    if needs_gate_c(structure):
        by_gate["C"] = pulsed_durations(durations[len(durations) // 4 :], 1, hardware)
    weights = Counter({(duration, gate): _SHARES[gate] for gate, each in by_gate.items() for duration in each})
    if "C" in by_gate:
        echoes = zip(pulsed_durations(durations, 1, hardware), _SHORT_ECHOES, strict=False)
        weights.update({(duration, "X"): share for duration, share in echoes})
    at_once = _SHARES["I"] if structure.readout or structure.preparation else 1
    groups = [*weights.items(), ((shortest_duration(hardware), "I"), at_once)]
    shares = [share for _, share in groups]
    most = _MOST_PASSES if qubits_can_differ(structure) else 1
    passes_per_share = min(most / max(shares), MOST_CIRCUITS / _MOST_PASSES / sum(shares))
    settings = {gate: random_settings(structure, most, rng) for gate in by_gate}
    return circuits_of(
        [
            (duration, gate, settings[gate][: max(1, int(share * passes_per_share))])
            for (duration, gate), share in groups
        ]
    )


def short_durations(structure: Structure, max_duration: float | None, times: int | None) -> Floats:
    """Ascending durations. The shortest is short enough for no phase to have gone round, and no two gaps are equal."""
    longest = max_duration or _usual_window(structure) / scale_of(structure)
    shortest = min(0.3 * longest, 0.5 / scale_of(structure, 10 / longest))
    span = np.log(longest / shortest)
    count = times or int(np.clip(np.ceil(3 * span), 6 if structure.free_kernels else 4, 24))
    steps = uneven_steps(count, 0.15)
    # Between even and geometric spacing.
    even = shortest + (longest - shortest) * steps
    geometric = longest * np.exp(span * (steps - 1))
    return np.unique(runnable(even * (geometric / even) ** np.clip(span / 3, 0.5, 1), structure.hardware))


def short_traces(structure: Structure, durations: Floats) -> Iterator[tuple[Trace, float]]:
    """Each string on a site or a wanted pair, measured after each string on the same sites, with its duration."""
    layers = [Gates(), *[Gates.of(dict.fromkeys(range(structure.n_sites), "C"))] * needs_gate_c(structure)]
    singles = [[Pauli.of({site: letter}) for letter in "XYZ"] for site in range(structure.n_sites)]
    ends = [pair for letters in singles for pair in product(letters, letters)]
    for i, j in wanted_pairs(structure):
        doubles = [a.times(b)[1] for a, b in product(singles[i], singles[j])]
        ends += [*product(doubles + singles[i] + singles[j], doubles), *product(doubles, singles[i] + singles[j])]
    return ((Trace(layer, *pair), duration) for pair, duration, layer in product(ends, durations.tolist(), layers))


def _usual_window(structure: Structure) -> float:
    """The longest duration in units of 1 / scale. Longer teaches more, but the states multiply with the partners."""
    window = {0: 1.2, 1: 1.2, 2: 0.6, 3: 0.5}.get(connectivity(structure, structure.kernels), 0.4)
    # The Taylor series of a free kernel must hold over the whole window.
    return min(window, 0.6) if structure.free_kernels else window


def needs_gate_c(structure: Structure) -> bool:
    """Whether to play C at the midpoint. It brings out Im K, which a circuit without gates hardly shows."""
    return bool((structure.kernels or structure.modes) and most_pulses(structure))
