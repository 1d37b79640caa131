"""Circuits for a driven machine with few settings, such as an array of atoms: quenches at many uneven durations."""

import math
from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.plan import Plan
from nmcore.engines.block import Block, circuit_block
from nmcore.engines.choice import choose, seconds
from nmcore.engines.engine import MOST_SECONDS
from nmcore.estimate.likelihood.ansatz import values_of
from nmcore.estimate.likelihood.tiling import has_memory
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Hardware, Structure
from nmcore.planning.circuits import nominal_ansatz, planned_dynamics, recorded_sites
from nmcore.planning.durations import scale_of, uneven_steps
from nmcore.planning.hardware import MOST_CIRCUITS, pulsed_durations, runnable, shortest_duration
from nmcore.planning.settings import circuits_of, qubit_choices, qubits_can_differ, random_settings
from nmcore.planning.short import needs_gate_c
from nmcore.planning.waveforms import is_transverse, with_pulses
from nmcore.progress import Workers

# The longest duration in units of 1 / scale. Noise is commonly a percent of the couplings, and must have time to show.
# A model that lists none is not followed for so long that any would spoil the fit.
LONGEST = 150.0
LONGEST_WITHOUT_NOISE = 40.0
TIMES = 32
# A model with memory is followed beyond this many times 1 / scale only on so few qubits, since no engine can do more.
_SHORT = 4.0
_MOST_WITH_MEMORY = 4
_AFFORDABLE = MOST_SECONDS / 5
_SHRINKING = 0.7
_FEWEST_SETTINGS = 6  # with local control
_MOST_SIGNS = 12
_SIGN_TIMES = 6
_ALIKE = 1e-9  # Mirror images differ by rounding alone, however rough the engine.


def is_quenched(structure: Structure, max_duration: float | None) -> bool:
    """Whether the model gets quenches: it has named terms or few settings, and no memory or pulse error.

    With memory it gets them if it has few qubits, and may be followed for far longer than a short plan would.
    """
    if has_memory(structure):
        longest = max_duration or structure.hardware.max_duration or 0
        return longest * scale_of(structure, np.inf) > _SHORT and structure.n_sites <= _MOST_WITH_MEMORY
    is_limited = len(qubit_choices(structure.hardware)) < len(qubit_choices(Hardware()))
    return bool(structure.named or is_limited) and not structure.pulse_error


def quench_circuits(structure: Structure, max_duration: float | None, times: int | None) -> Plan:
    """Circuits of one shot each, without gates. With memory the first few durations are also run with the gate C.

    Without `max_duration` they last as long as the noise needs and an engine can afford.
    """
    size = len(qubit_choices(structure.hardware))
    passes = math.ceil(_FEWEST_SETTINGS / size) if qubits_can_differ(structure) else 1
    settings = random_settings(structure, passes, np.random.default_rng(0))
    count = min(times or TIMES, MOST_CIRCUITS // (passes * size) - 1)

    def up_to(longest: float) -> Plan:
        durations = _durations(structure, longest, count)
        groups = [(duration, "I", settings) for duration in durations]
        if needs_gate_c(structure):
            groups += [
                (duration, "C", settings) for duration in pulsed_durations(durations[1:5], 1, structure.hardware)
            ]
        return with_pulses(circuits_of(groups), structure)

    if max_duration := max_duration or (has_memory(structure) and structure.hardware.max_duration):
        return up_to(max_duration)
    has_noise = structure.covariance_pairs or structure.markovian or structure.telegraphs
    least = max(8 * shortest_duration(structure.hardware), 1 / scale_of(structure))
    longest = max((LONGEST if has_noise else LONGEST_WITHOUT_NOISE) / scale_of(structure), least)
    longest = min(longest, structure.hardware.max_duration or longest)
    while _SHRINKING * longest >= least and not _is_affordable(structure, up_to(longest)):
        longest *= _SHRINKING
    return up_to(longest)


def open_signs(structure: Structure, plan: Plan) -> list[list[Pauli]]:
    """Groups of terms whose common sign the plan cannot show: each on its own, those along Z, or all of them."""
    if len(structure.hamiltonian) > _MOST_SIGNS or has_memory(structure):
        return []
    structure = replace(structure, covariances=(), markovian=(), telegraphs=())
    # A sign that shows at all does so within a few turns.
    plan = plan[plan.duration <= np.unique(plan.duration)[:_SIGN_TIMES].max()]
    ansatz, theta = nominal_ansatz(structure, plan)
    blocks = _recorded_blocks(structure, plan)
    terms = [term for term in structure.hamiltonian if Quantity("lambda", term) in ansatz.place]

    def chances(flipped: list[Pauli]) -> Floats:
        values = values_of(theta)
        values[[1 + ansatz.place[Quantity("lambda", term)] for term in flipped]] *= -1
        return np.concatenate(choose(ansatz.dynamics, values, blocks).exact(blocks, 1e-3, Workers(), ""), axis=None)

    along_z = [term for term in terms if not is_transverse(term)]
    groups = list[list[Pauli]]()
    plain = chances([])
    for candidate in *([term] for term in terms), along_z, terms:
        rest = [term for term in candidate if not any(term in group for group in groups)]
        if rest and abs(chances(rest) - plain).max() < _ALIKE:
            groups.append(rest)
    return groups


def _durations(structure: Structure, longest: float, count: int) -> Floats:
    """Durations that are closer at first, for a fit's first windows, and have a wobble that breaks any common period.

    The shortest that the machine can run shows the errors of readout, and the time offset.
    """
    first = min(longest / count, 1.5 / (structure.rough_scale or LONGEST / longest))
    # A mode's frequency has aliases unless many durations lie within the life of its kernel.
    first, growth = (first / 5, 1.27) if has_memory(structure) else (first, 1.5)
    steps = uneven_steps(count, 0.3)
    # Steps grow by a fixed factor until they are as long as even ones.
    spread = np.minimum(first + (longest - first) * steps, first * growth ** (steps * count))
    return np.unique(runnable(np.concatenate([[0], spread[:-1], [longest]]), structure.hardware))


def _is_affordable(structure: Structure, plan: Plan) -> bool:
    """Whether a pass through the plan is well within what a fit may take, at a nominal device."""
    taken = seconds(*planned_dynamics(structure, plan), _recorded_blocks(structure, plan))
    return taken < _AFFORDABLE * max(1, structure.n_sites / 50)


def _recorded_blocks(structure: Structure, plan: Plan) -> list[Block]:
    return [circuit_block(plan, *recorded) for recorded in recorded_sites(structure, plan).items()]
