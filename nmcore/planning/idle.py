"""The plan of an idle chip: T1, Ramsey fringes, echoes and trains on every qubit at once, until the noise shows.

The qubits are coloured so that coupled ones differ. Mostly one colour sits on the equator and the others in Z. Each
fringe is then a single line, at a frequency that its neighbours' bits set, and those neighbours measure T1 meanwhile.
Every qubit has signs of its own, so counts that are read mirrored or inverted fit badly.
"""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints, Mask
from nmcore.data.plan import Plan, plan_of
from nmcore.data.sequence import Sequence
from nmcore.model.pauli import CODE
from nmcore.model.structure import Hardware, Structure
from nmcore.planning.durations import scale_of
from nmcore.planning.hardware import most_pulses, pulsed_durations, runnable, shortest_duration
from nmcore.tomography.rounds import qubit_colours

# In units of 1 / scale: the first fringe has not yet gone round, and the last duration outlasts a usual qubit.
# A model does not say how long its qubits live. Even steps in the logarithm serve every lifetime in this range alike.
SHORTEST = 0.3
LONGEST = 100.0
TIMES = 24
# Pulsed circuits say little about noise until they have lost some coherence, so they keep to the longest durations:
# trains to one decade, and echoes, which must also serve a chip that is worse than expected, to one and a half.
TRAIN_SPAN = 10.0
ECHO_SPAN = 30.0
T1_SPAN = 3.0  # Only durations near T1 tell it, so those have further circuits with every qubit in 1.
# The bits of a qubit and three neighbours take every pattern in 2^4 circuits.
MOST_FACTORS = 4


class CircuitGroup(NamedTuple):
    """`size` circuits that differ only in their signs, and in X or Y. Qubits off the `equator` sit in Z."""

    duration: float
    equator: Mask
    sequence: Sequence
    size: int
    excited: bool = False  # whether those in Z all start in 1


def idle_circuits(structure: Structure, max_duration: float | None, times: int | None) -> Plan:
    """Circuits of one shot each. `times` counts the Ramsey durations."""
    longest = max_duration or LONGEST / scale_of(structure)
    shortest = min(SHORTEST / (structure.rough_scale or LONGEST / longest), longest / ECHO_SPAN)
    partners = structure.partners
    factors = int(np.clip(max(map(len, partners)) + 1, 2, MOST_FACTORS))
    groups = list(_groups(structure, _colours(structure), 2**factors, shortest, longest, times or TIMES))
    rng = np.random.default_rng(0)
    labels = _labels(partners, factors, rng)
    basis, bits, measured = np.hstack([_settings(group, labels, structure.hardware, rng) for group in groups])
    rows = [group for group in groups for _ in range(group.size)]
    # A lone echo goes in the column of midpoint gates, which every reader of plans knows.
    gates = np.zeros_like(bits)
    pulses = [group.sequence for group in rows]
    for row, sequence in enumerate(pulses):
        if len(sequence.layers) == 1:
            gates[row] = [CODE[letter] for letter in sequence.layers[0][1]]
            pulses[row] = Sequence()
    return plan_of([group.duration for group in rows], basis, bits, gates, measured, pulses=pulses)


def _groups(
    structure: Structure, colours: list[Mask], size: int, shortest: float, longest: float, times: int
) -> Iterator[CircuitGroup]:
    """Each duration serves two colours. All circuits get equal shots, so the sizes are the shares of the effort."""
    hardware = structure.hardware
    half = size // 2
    everyone, free, turns = np.ones(structure.n_sites, bool), Sequence(), cycle(colours)
    # Near 0 nothing has happened yet but errors of preparation and readout, and the time offset.
    yield CircuitGroup(shortest_duration(hardware), ~everyone, free, size)
    ramsey = np.append([0, shortest / 3], np.geomspace(shortest, longest, times))
    for index, duration in enumerate(np.unique(runnable(ramsey, hardware)).tolist()):
        yield from (CircuitGroup(duration, next(turns), free, size) for _ in range(2))
        if duration > longest / T1_SPAN:
            yield CircuitGroup(duration, ~everyone, free, size, excited=True)
        elif index % 2:  # All on the equator shows correlated noise, and a model that is wrong.
            yield CircuitGroup(duration, everyone, free, half)
    counts = _pulse_counts(most_pulses(structure))
    for count in counts:
        span = TRAIN_SPAN if count > 1 else ECHO_SPAN
        share = 0.25 if len(counts) > 1 else 0.6
        wanted = np.geomspace(longest / span, longest, max(2, round(share * times)))
        # A train that is over before any noise has acted shows the error of its pulses alone.
        wanted = np.append([shortest] * (count == counts[-1]), wanted)
        for duration in pulsed_durations(wanted, count, hardware).tolist():
            for equator in (next(turns), next(turns)):
                if count == 1:
                    # An echo on all keeps ZZ, without the slow noise that hides it. An echo on one colour cancels it.
                    yield CircuitGroup(duration, equator, _train(1, everyone, ~everyone), half)
                    yield CircuitGroup(duration, equator, _train(1, equator, ~everyone), half)
                else:
                    staggered = _train(count, equator, ~equator)
                    yield CircuitGroup(duration, equator, staggered, size // 4)
                    yield CircuitGroup(duration, everyone, staggered, 3 * size // 4)


def _pulse_counts(most: int) -> list[int]:
    """The echo, and a few powers of two up to `most`, which probe the spectrum at ever higher frequencies."""
    top = most.bit_length() - 1
    return sorted({2 ** round(power) for power in (*np.linspace(0, top, 4), min(1, top))}) if most else []


def _train(count: int, leading: Mask, between: Mask) -> Sequence:
    """`count` pulses on the `leading` qubits, and on those `between` as many in the gaps, which cancels their ZZ.

    X and Y take turns, so that an error in the pulses' angle does not build up, whatever the state.
    """

    def layer(qubits: Mask, letter: str) -> str:
        return "".join(np.where(qubits, letter, "I"))

    text = f"xy{count}:{layer(leading, 'X')}"
    if between.any():
        text += f" cpmg{count // 2}:{layer(between, 'X')} periodic{count // 2}:{layer(between, 'Y')}"
    return Sequence.parse(text, len(leading))


def _colours(structure: Structure) -> list[Mask]:
    """At least two sets of qubits, no two of a set being partners. Under global control they are all and none."""
    colours = np.array(qubit_colours(structure))
    return [colours == index for index in range(max(2, colours.max() + 1))]


def _labels(partners: list[set[int]], factors: int, rng: np.random.Generator) -> Ints:
    """A vector of `factors` bits for each qubit, those of a qubit and its partners as independent as can be.

    In circuit k of a group a qubit's choice is the parity of k & label, so a neighbourhood takes every pattern.
    """
    labels = np.zeros(len(partners), int)
    spans: list[set[int]] = [{0} for _ in partners]
    for qubit, near in enumerate(partners):
        clashes = rng.random(2**factors) / 2
        for centre in (qubit, *near):
            clashes[list(spans[centre])] += 1
        labels[qubit] = label = 1 + int(clashes[1:].argmin())
        for centre in (qubit, *near):
            spans[centre] |= {label ^ other for other in spans[centre]}
    return labels


def _settings(group: CircuitGroup, labels: Ints, hardware: Hardware, rng: np.random.Generator) -> Codes:
    """prep_basis, prep_bits and meas_basis, as one array (3, circuits, qubits).

    A qubit's choice is its bit if it sits in Z, and its quadrature if it is on the equator.
    """
    width = len(labels) if hardware.control == "local" else 1
    shared = np.arange(group.size)[:, None] & labels[:width]
    choice = (np.bitwise_count(shared) + rng.integers(2, size=width)) % 2
    sign, axis = rng.integers(2, size=(2, group.size, width))

    def letters(key: str, turn: Ints) -> Floats:
        """On a machine without the wanted letter, one that it has."""
        allowed = hardware.allowed(key)
        flat = np.array([CODE[letter] for letter in allowed.replace("Z", "") or "Z"])
        return np.where(group.equator, flat[turn % len(flat)], CODE[allowed[-1]])

    reads_both = hardware.allowed("meas_basis").startswith("XY")
    axis *= reads_both and hardware.allowed("prep_basis").startswith("XY")
    prepared, measured = (axis, axis + choice) if reads_both else (choice, axis)
    allowed_bits = np.array(list(hardware.allowed("prep_bits")), int)
    bits = allowed_bits[np.where(group.equator, sign, choice | group.excited) % len(allowed_bits)]
    return np.array([letters("prep_basis", prepared), bits, letters("meas_basis", measured)])
