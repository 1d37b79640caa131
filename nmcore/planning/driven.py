"""Circuits for a driven machine with few settings, such as an array of atoms: quenches at many uneven durations."""

from dataclasses import replace
from itertools import product

import numpy as np

from nmcore.arrays import Codes, Floats
from nmcore.data.plan import Plan
from nmcore.engines.block import circuit_block
from nmcore.engines.choice import choose, seconds
from nmcore.engines.engine import MOST_SECONDS
from nmcore.estimate.likelihood.ansatz import values_of
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import SETTING_LETTERS, Structure
from nmcore.planning.circuits import nominal_ansatz, recorded_sites
from nmcore.planning.durations import scale_of
from nmcore.planning.hardware import MOST_CIRCUITS, runnable, shortest_duration
from nmcore.progress import Workers

# The longest duration in units of 1 / scale. Noise is commonly a percent of the couplings, and must have time to show.
# A model that lists none is not followed for so long that any would spoil the fit.
LONGEST, LONGEST_WITHOUT_NOISE = 150.0, 40.0
TIMES = 32
_AFFORDABLE = MOST_SECONDS / 5
_SHRINKING = 0.7
_FEWEST_SETTINGS = 6  # with local control
_MOST_SIGNS, _SIGN_TIMES = 12, 6
_ALIKE = 1e-9  # Mirror images differ by rounding alone, however rough the engine.


def driven_circuits(structure: Structure, max_duration: float | None, times: int | None) -> Plan | None:
    """The circuits with one shot each. None unless terms are named or settings limited, and the noise has no colour.

    Without `max_duration` they last as long as the noise needs and an engine can afford.
    """
    hardware = structure.hardware
    is_limited = any(len(hardware.allowed(key)) < len(letters) for key, letters in SETTING_LETTERS.items())
    if _is_coloured(structure) or structure.pulse_error or not (structure.named or is_limited):
        return None
    has_noise = structure.covariance_pairs or structure.markovian or structure.telegraphs
    longest = max_duration or (LONGEST if has_noise else LONGEST_WITHOUT_NOISE) / scale_of(structure)
    settings, least = _settings(structure), 2 * shortest_duration(hardware)
    longest = max_duration or max(longest, least)
    while True:
        count = min(times or TIMES, MOST_CIRCUITS // len(settings) - 1)
        plan = _assembled(_durations(structure, longest, count), settings)
        if (
            max_duration
            or _SHRINKING * longest < max(least, 1 / scale_of(structure))
            or _is_affordable(structure, plan)
        ):
            return plan
        longest *= _SHRINKING


def open_signs(structure: Structure, plan: Plan) -> list[list[Pauli]]:
    """Groups of terms whose common sign the plan cannot show: each on its own, those along Z, or all of them."""
    if len(structure.hamiltonian) > _MOST_SIGNS or _is_coloured(structure):
        return []
    structure = replace(structure, covariances=(), markovian=(), telegraphs=())
    # A sign that shows at all does so within a few turns.
    plan = plan[plan.duration <= np.unique(plan.duration)[:_SIGN_TIMES].max()]
    ansatz, theta = nominal_ansatz(structure, plan)
    blocks = [circuit_block(plan, sites, rows) for sites, rows in recorded_sites(structure, plan).items()]
    terms = [term for term in structure.hamiltonian if Quantity("lambda", term) in ansatz.place]

    def chances(flipped: list[Pauli]) -> Floats:
        values = values_of(theta)
        values[[1 + ansatz.place[Quantity("lambda", term)] for term in flipped]] *= -1
        return np.concatenate(choose(ansatz.dynamics, values, blocks).exact(blocks, 1e-3, Workers(), ""), axis=None)

    along_z = [term for term in terms if not any(pauli.letters.strip("Z") for pauli in term.strings)]
    found, plain = list[list[Pauli]](), chances([])
    for group in ([term] for term in terms), [along_z], [terms]:
        left = [[term for term in one if not any(term in other for other in found)] for one in group]
        found += [one for one in left if one and abs(chances(one) - plain).max() < _ALIKE]
    return found


def _is_coloured(structure: Structure) -> bool:
    return bool(structure.kernels or structure.modes or structure.spectra or structure.lines)


def _durations(structure: Structure, longest: float, count: int) -> Floats:
    """Closer at first, for a fit to climb from, and with a wobble that breaks any common period.

    The shortest that the machine can run shows the errors of readout, and the time offset.
    """
    first = min(longest / count, 1.5 / (structure.rough_scale or LONGEST / longest))
    steps = np.linspace(0, 1, count)
    steps[1:-1] += 0.3 / count * np.sin(2.4 * np.arange(1, count - 1))
    # Steps grow by a fixed factor until they are as long as even ones.
    spread = np.minimum(first + (longest - first) * steps, first * 1.5 ** (steps * count))
    return np.unique(runnable(np.concatenate([[0], spread[:-1], [longest]]), structure.hardware))


def _settings(structure: Structure) -> Codes:
    """(settings, qubits, 3). Each qubit makes each choice that the machine allows equally often."""
    hardware = structure.hardware
    prepared, measured = ([CODE[letter] for letter in hardware.allowed(key)] for key in ("prep_basis", "meas_basis"))
    choices = np.array(list(product(prepared, map(int, hardware.allowed("prep_bits")), measured)), np.uint8)
    if hardware.control == "global" or structure.n_sites == 1 or len(choices) == 1:
        return np.repeat(choices[:, None], structure.n_sites, axis=1)
    picks = np.tile(np.arange(len(choices)), -(-_FEWEST_SETTINGS // len(choices)))
    return choices[np.random.default_rng(0).permuted(np.repeat(picks[:, None], structure.n_sites, axis=1), axis=0)]


def _assembled(durations: Floats, settings: Codes) -> Plan:
    basis, bits, measured = np.tile(settings, (len(durations), 1, 1)).transpose(2, 0, 1).copy()
    numbers = np.arange(len(basis))
    return Plan(numbers, np.repeat(durations, len(settings)), basis, bits, 0 * bits, measured, np.ones_like(numbers))


def _is_affordable(structure: Structure, plan: Plan) -> bool:
    ansatz, theta = nominal_ansatz(structure, plan)
    blocks = [circuit_block(plan, sites, rows) for sites, rows in recorded_sites(structure, plan).items()]
    return seconds(ansatz.dynamics, values_of(theta), blocks) < _AFFORDABLE * max(1, structure.n_sites / 50)
