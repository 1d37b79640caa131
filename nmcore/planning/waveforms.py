"""What a plan plays on a model's controls: flat pulses with edges that the machine can follow, and spin locks."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from nmcore.data.drives import Drives
from nmcore.data.plan import Plan, plan_of
from nmcore.errors import InputError
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.structure import ControlLimits, Hardware, Structure
from nmcore.planning.durations import scale_of
from nmcore.planning.hardware import runnable

# The heights of three pulses, as (drive, detuning) in units of the strongest drive. Detunings of both signs tell a gain
# from an offset, and a weaker drive tells the noise of the two apart.
_HEIGHTS = ((1.0, 0.4), (1.0, -0.6), (0.6, 1.0))
# A spin lock has this many strengths and durations. The weakest turns by this angle in the longest duration, and the
# shortest lock is this share of it.
_LOCK_STRENGTHS, _LOCK_TIMES, _WEAKEST_LOCK, _SHORTEST_LOCK = 8, 6, 20.0, 1 / 30


def is_transverse(term: Pauli) -> bool:
    """Whether it has an X or a Y, and so turns qubits out of Z."""
    return any(string.letters.strip("Z") for string in term.strings)


def drives_of(structure: Structure) -> list[Pauli]:
    """The controls that a plan may play and that turn qubits out of Z."""
    return list(filter(is_transverse, _playable(structure)))


def _playable(structure: Structure) -> dict[Pauli, ControlLimits]:
    """Each control with its limits. If the hardware lists any, only those are played."""
    listed = structure.hardware.controls
    return {
        term: listed.get(str(term), ControlLimits()) for term in structure.controls if str(term) in listed or not listed
    }


def _within(limits: ControlLimits, height: float) -> float:
    """The nearest height of three digits within the limits."""
    return float(np.clip(float(f"{height:.3g}"), -np.inf if limits.min is None else limits.min, limits.max))


def _edge(heights: Mapping[str, float], hardware: Hardware) -> float:
    """How long the controls take to reach these heights from 0, on the machine's grid. It is 0 if they can jump."""
    slopes = {name: limits.slope for name, limits in hardware.controls.items() if limits.slope}
    if not (needed := max((abs(heights.get(name, 0)) / slope for name, slope in slopes.items()), default=0)):
        return 0
    step = hardware.time_step or 10 ** np.floor(np.log10(needed) - 1)
    return float(f"{np.ceil(max(needed, hardware.min_duration) / step - 1e-9) * step:.12g}")


def _played(plan: Plan, heights: Mapping[str, float], hardware: Hardware) -> Plan:
    """The circuits under a flat pulse of these heights. They are lengthened by its edges, but the longest stays."""
    edge = _edge(heights, hardware)
    longest = plan.duration.max()
    if not edge:
        return replace(plan, drives=np.full(len(plan), Drives.of(heights), object))
    if longest < 2 * edge + hardware.min_duration:
        raise InputError(
            f"a pulse takes {edge:g} to rise and as long to fall, and the plan's longest duration is {longest:g}. "
            "Raise the longest duration, or check the units.",
            "hardware.controls",
        )
    tops = runnable(plan.duration * (1 - 2 * edge / longest), hardware)
    corners = [[float(f"{time:.12g}") for time in (0, edge, edge + top, 2 * edge + top)] for top in tops]
    drives = [
        Drives.of({name: np.column_stack([times, [0, height, height, 0]]) for name, height in heights.items()})
        for times in corners
    ]
    return replace(plan, duration=np.array(corners)[:, -1], drives=np.array(drives, object))


def with_pulses(plan: Plan, structure: Structure) -> Plan:
    """Each circuit under three flat pulses of all controls. The shortest circuits stay bare, to show readout errors."""
    if not (limits := _playable(structure)):
        return plan
    drives = drives_of(structure)
    is_bare = plan.duration == plan.duration.min()
    strongest = min([scale_of(structure), *(limits[term].max or np.inf for term in drives)])
    result = plan[is_bare]
    for across, along in _HEIGHTS:
        heights = {str(t): _within(own, strongest * (across if t in drives else along)) for t, own in limits.items()}
        result += _played(plan[~is_bare], heights, structure.hardware)
    return result


def spin_locks(idle: Plan, structure: Structure) -> Plan:
    """The `idle` circuits, and for each drive a spin lock at several strengths Ω, which decays by the spectrum at Ω.

    Its qubits start along the drive or against it, and are read along it. Two short Rabi turns at each strength fix Ω.
    """
    plan, hardware, longest = idle, structure.hardware, idle.duration.max()
    for term in drives_of(structure):
        limits = _playable(structure)[term]
        axes = np.full(structure.n_sites, CODE["Z"])
        for site, letter in (factor for string in term.strings for factor in string.factors):
            axes[site] = CODE[letter]
        strongest = limits.max or scale_of(structure)
        for strength in np.geomspace(min(_WEAKEST_LOCK / longest, strongest / 4), strongest, _LOCK_STRENGTHS):
            locks = product(np.geomspace(_SHORTEST_LOCK * longest, longest, _LOCK_TIMES), [axes], (0, 1))
            turns = product(np.minimum(np.array([1.5, 7.8]) / strength, longest), [0 * axes + CODE["Z"]], [0])
            durations, bases, bits = map(np.array, zip(*locks, *turns, strict=True))
            circuits = plan_of(runnable(durations, hardware), bases, bits[:, None], 0, bases)
            plan += _played(circuits, {str(term): _within(limits, strength)}, hardware)
    return plan
