"""What a machine's limits do to any plan."""

from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.plan import MAX_SHOTS, Plan
from nmcore.errors import MAX_SIZE, InputError
from nmcore.model.structure import PULSED_SHARE, Hardware, Structure

DEFAULT_SHOTS = 10**6
MOST_CIRCUITS = 2000
MOST_REPEATED = 100_000  # circuits, once they are repeated for a machine's limit on shots


def runnable(durations: Floats, hardware: Hardware) -> Floats:
    """The nearest durations that the machine can run, one for each, none longer than the longest asked.

    Each half of a duration lies on the time grid.
    """
    longest = min(durations.max(), hardware.max_duration or np.inf)
    shortest = hardware.min_duration
    if hardware.time_step is None:
        snapped = np.maximum([min(float(f"{duration:.5g}"), longest) for duration in durations], shortest)
    else:
        step = 2 * hardware.time_step
        fewest = np.maximum(np.ceil(shortest / step - 1e-9), durations > 0)
        steps = np.maximum(np.minimum(np.round(durations / step), np.floor(longest / step + 1e-9)), fewest)
        snapped = np.array([float(f"{duration:.14g}") for duration in steps * step])
    if snapped.max() > longest * (1 + 1e-9):
        raise InputError(
            f"the shortest duration that the machine can run is {snapped.max():g}, and the plan's longest is "
            f"{longest:g}. Raise the longest duration, or check the units.",
            "hardware",
        )
    return snapped


def shortest_duration(hardware: Hardware) -> float:
    return float(runnable(np.array([0, MAX_SIZE]), hardware)[0])


def most_pulses(structure: Structure) -> int:
    """The most gates that a qubit may get in one circuit."""
    hardware = structure.hardware
    usual = (64 if structure.spectra or structure.telegraphs else 1) * hardware.midpoint_gates
    return usual if hardware.max_pulses is None else hardware.max_pulses


def under_pulses(hardware: Hardware, count: int) -> Hardware:
    """The limits on a duration that holds `count` evenly spread pulses on a qubit.

    They must take only a small share of it, and every multiple of 1 / (2 `count`) of it must lie on the time grid.
    """
    shortest = max(hardware.min_duration, count * max(hardware.pulse_lengths) / PULSED_SHARE)
    return replace(hardware, time_step=hardware.time_step and hardware.time_step * count, min_duration=shortest)


def pulsed_durations(durations: Floats, count: int, hardware: Hardware) -> Floats:
    """The distinct runnable durations nearest to these, for `count` pulses. There are none if the pulses do not fit."""
    try:
        return np.unique(runnable(durations, under_pulses(hardware, count)))
    except InputError:
        return np.zeros(0)


def as_played(plan: Plan, hardware: Hardware) -> Plan:
    """The circuits in a fixed random order, numbered from 0, so that slow drift does not pose as physics.

    One with more shots than the machine takes at once is repeated.
    """
    repeats = -(-plan.shots // (hardware.max_shots or MAX_SHOTS))
    if repeats.sum() > max(len(plan), MOST_REPEATED):
        raise InputError(
            f"these shots take {repeats.sum():,} circuits, and the limit is {MOST_REPEATED:,}. Ask for fewer shots.",
            "hardware.max_shots",
        )
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(plan)), repeats))
    return replace(plan[rows], circuit=np.arange(len(rows)), shots=(plan.shots // repeats)[rows])
