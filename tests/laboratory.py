"""A laboratory of one to three qubits, shot by shot. It shares no method with the engines.

Each shot is one quantum trajectory of a state vector, under its own draw of every noise. Qubits start in 0, and are
prepared and turned for measurement by real pulses, so the faults of the pulses reach those steps too.
"""

from dataclasses import dataclass
from functools import reduce

import numba
import numpy as np
from scipy.linalg import expm

from nmcore import Counts, Parameters
from nmcore.data.counts import View, outcomes
from nmcore.model.quantity import Quantity

PAULIS = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
# The axis and angle of each pulse: the gates X, Y, Z and C, then quarter turns about +Y, −Y, −X and +X.
PULSES = [((1, 0, 0), np.pi), ((0, 1, 0), np.pi), ((0, 0, 1), np.pi), ((3**-0.5,) * 3, -2 * np.pi / 3)]
PULSES += [(axis, np.pi / 2) for axis in ((0, 1, 0), (0, -1, 0), (-1, 0, 0), (1, 0, 0))]
NONE, Z_GATE, QUARTER = -1, 2, 4
PREPARE = np.array([[NONE, NONE], [4, 5], [6, 7], [NONE, 0]])  # by the letter's code and the bit
MEASURE = np.array([NONE, 5, 7, NONE])


@dataclass(frozen=True)
class Laboratory:
    """A `device` without modes, whose noise acts on single Z's, and the faults that no model can list.

    A pulse lasts `pulse_duration`. Those that prepare and measure lie outside the listed duration, and the gates are
    centred on their times. Each turns too far by the share `over_rotation`, about an axis that `pulse_detuning` (a
    share of the Rabi frequency) tilts towards Z. A π pulse leaks with the chance `leakage`: the qubit then stays in 1.
    Z gates are exact. `drift` is how far each λ_Z moves from the first circuit to the last, through the device's value.
    """

    device: Parameters
    pulse_duration: float = 0.0
    over_rotation: float = 0.0
    pulse_detuning: float = 0.0
    leakage: float = 0.0
    drift: float | tuple[float, ...] = 0.0

    def run(self, plan, seed=0):
        n, device, rng = plan.n_sites, self.device, np.random.default_rng(seed)
        assert n <= 3 and not device.modes
        hamiltonian = sum((v * _matrix(term, n) for term, v in device.hamiltonian.items()), np.zeros((2**n, 2**n)))
        energies, signs = hamiltonian.diagonal().real, 1.0 - 2 * outcomes(n)
        levels, vectors = np.linalg.eigh(hamiltonian - np.diag(energies) + 0j)
        kinds = ("relaxation", "excitation", "dephasing", "preparation", "pulse_error")
        per_qubit = np.array([[device.value(Quantity(kind, qubit=q)) for q in range(n)] for kind in kinds])
        colours = device.fluctuations
        exponents = np.array([complex(noise.decay / 2, -noise.frequency) for noise in colours], complex)
        weights = [_weights([noise.weights for noise in noises], n) for noises in (colours, device.telegraphs)]
        rates = np.array([telegraph.rate for telegraph in device.telegraphs], float)
        losses = ((1 - signs) * per_qubit[0] + (1 + signs) * per_qubit[1]).sum(axis=1) / 4
        # Terms off the diagonal are split from the rest, in steps that are short against both.
        pace = np.ptp(energies) + per_qubit[:3].sum() + 2 * sum(abs(table).sum() for table in weights)
        step = 0.1 / np.sqrt(pace * (pace + np.ptp(levels)) + 1e-30) if levels.any() else np.inf
        pulses, misread = self._pulses(energies, n), np.array([device.readout.errors(q) for q in range(n)], float)
        position = np.argsort(np.argsort(plan.circuit)) / max(len(plan) - 1, 1) - 0.5
        table = np.zeros((len(plan), 2**n))
        for row in range(len(plan)):
            exponent = -1j * (energies + signs @ (np.broadcast_to(self.drift, n) * position[row])) - losses
            waits, layers = self._schedule(plan, row, step)
            halves = np.exp(-0.5j * np.outer(waits if levels.any() else [], levels))
            driven = (vectors * halves[:, None]) @ vectors.conj().T
            evolution = exponent, np.exp(np.outer(waits, exponent)), driven
            noise = weights[0], _colour_steps(waits[:, None], exponents), weights[1], rates
            faults = per_qubit, float(self.leakage), misread
            _shoot(rng, table[row], int(plan.shots[row]), waits, layers, pulses, evolution, noise, faults)
        row, outcome = np.nonzero(table)
        return Counts(plan, (View(tuple(range(n)), row, outcomes(n)[outcome], table[row, outcome]),))

    def _schedule(self, plan, row, step):
        """Waits, and the pulses that follow each. The first and last layers prepare and measure."""
        duration, offset, n = plan.duration[row], self.device.time_offset, plan.n_sites
        total, gates = max(0.0, duration + offset), plan.sequence(row).layers
        times = [min(max(fraction * duration + offset / 2, 0), total) for fraction, _ in gates]
        waits = np.diff([0, 0, *times, total])
        layers = [PREPARE[plan.prep_basis[row], plan.prep_bits[row]]]
        layers += [["IXYZC".index(letter) - 1 for letter in letters] for _, letters in gates]
        layers = np.array([*layers, MEASURE[plan.meas_basis[row]]], np.int64)
        waits[1] += self.pulse_duration / 2
        waits[-1] += self.pulse_duration / 2
        pieces = np.maximum(np.ceil(waits / step), 1).astype(int)
        spread = np.full((pieces.sum(), n), NONE, np.int64)
        spread[np.cumsum(pieces) - 1] = layers
        return np.repeat(waits / pieces, pieces), spread

    def _pulses(self, energies, n):
        """Each pulse on each qubit as an instant one at its centre: (pulse, qubit, state, 2), for the bit 0 or 1."""
        found = np.zeros((len(PULSES), n, 2**n, 2), complex)
        for index, (axis, angle) in enumerate(PULSES):
            turn = sum(share * PAULIS[letter] for share, letter in zip(axis, "XYZ", strict=True))
            if index != Z_GATE:
                turn = (1 + self.over_rotation) * turn + self.pulse_detuning * PAULIS["Z"]
            for qubit, state in np.ndindex(n, 2**n):
                bit = 1 << (n - 1 - qubit)
                idle = np.diag(energies[[state & ~bit, state | bit]]) * self.pulse_duration * (index != Z_GATE)
                back = expm(0.5j * idle)
                found[index, qubit, state] = (back @ expm(-1j * (idle + angle / 2 * turn)) @ back)[int(state & bit > 0)]
        return found


def _matrix(term, n):
    strings = term.strings.items()
    return sum(share * reduce(np.kron, [PAULIS[pauli.letter(q)] for q in range(n)]) for pauli, share in strings)


def _weights(noises, n):
    found = np.zeros((len(noises), n))
    for index, weights in enumerate(noises):
        for pauli, weight in weights.items():
            ((qubit, letter),) = pauli.factors
            assert letter == "Z"
            found[index, qubit] = weight
    return found


def _colour_steps(t, k):
    """For a complex Ornstein–Uhlenbeck z over each wait t: how z and ∫z follow from the z before and two new draws."""
    k = np.where(k == 0, 1e-30, k)
    decay, mean = 2 * k.real, -np.expm1(-k * t) / k
    fresh, changes = -np.expm1(-decay * t), decay * t > 1e-7
    shared = (decay * mean.conj() - fresh) / k / np.sqrt(fresh + 1e-300) * changes
    own = ((decay * (t - 2 * mean.real) + fresh) / abs(k) ** 2 - abs(shared) ** 2) * changes
    return np.stack([np.exp(-k * t), mean, np.sqrt(fresh) * changes, shared, np.sqrt(np.maximum(own, 0))], axis=2)


@numba.njit(cache=True)
def _draw(rng):
    return complex(rng.standard_normal(), rng.standard_normal())


@numba.njit(cache=True)
def _norm(state):
    total = 0.0
    for amplitude in state:
        total += amplitude.real**2 + amplitude.imag**2
    return total


@numba.njit(cache=True)
def _project(state, bit, was_one, becomes_one, norm):
    """Keep the part in which a qubit `was_one`, set that qubit, and bring the state to this `norm`."""
    for low in range(len(state)):
        if not low & bit:
            kept = state[low | bit] if was_one else state[low]
            state[low], state[low | bit] = (0j, kept) if becomes_one else (kept, 0j)
    scale = np.sqrt(norm / _norm(state))
    for index in range(len(state)):
        state[index] *= scale


@numba.njit(cache=True)
def _chance_of_one(state, bit):
    total = 0.0
    for index in range(len(state)):
        total += abs(state[index]) ** 2 if index & bit else 0.0
    return total / _norm(state)


@numba.njit(cache=True)
def _jump_through(rng, state, left, exponent, threshold, down, up):
    """A wait in which the norm falls to `threshold`: find when, jump, and go on. Returns the next threshold."""
    n = len(down)
    while True:
        early, late = (0.0, left) if _norm_after(state, exponent, left) < threshold else (left, left)
        while late - early > 1e-5 * left:
            middle = (early + late) / 2
            early, late = (middle, late) if _norm_after(state, exponent, middle) > threshold else (early, middle)
        for index in range(len(state)):
            state[index] *= np.exp(exponent[index] * early)
        if early == left:
            return threshold
        # The jumps race each other.
        first, soonest = 0, np.inf
        for which in range(2 * n):
            one = _chance_of_one(state, 1 << (n - 1 - which % n))
            flow = down[which] * one if which < n else up[which - n] * (1 - one)
            time = rng.standard_exponential() / (flow + 1e-300)
            first, soonest = (which, time) if 0 < time < soonest else (first, soonest)
        _project(state, 1 << (n - 1 - first % n), first < n, first >= n, 1.0)
        left, threshold = left - early, rng.random()


@numba.njit(cache=True)
def _norm_after(state, exponent, time):
    total = 0.0
    for index in range(len(state)):
        total += (state[index].real ** 2 + state[index].imag ** 2) * np.exp(2 * exponent[index].real * time)
    return total


@numba.njit(cache=True)
def _turn(state, bit, rows):
    for low in range(len(state)):
        if not low & bit:
            zero, one = state[low], state[low | bit]
            state[low] = rows[low, 0] * zero + rows[low, 1] * one
            state[low | bit] = rows[low | bit, 0] * zero + rows[low | bit, 1] * one


@numba.njit(cache=True)
def _shoot(rng, counts, shots, waits, layers, pulses, evolution, noise, faults):
    exponent, free, driven = evolution
    colour_weights, colours, switch_weights, switch_rates = noise
    per_qubit, leakage, misread = faults
    size, n, is_driven = len(counts), len(misread), len(driven) > 0
    down, up, dephasing, preparation, pulse_error = per_qubit[0], per_qubit[1], per_qubit[2], per_qubit[3], per_qubit[4]
    state, trial, phases = np.empty(size, np.complex128), np.empty(size, np.complex128), np.empty(n)
    z = np.empty(len(colour_weights), np.complex128)
    switch, until = np.empty(len(switch_rates)), np.empty(len(switch_rates))
    for _ in range(shots):
        start, leaked, threshold = 0, 0, rng.random()
        for q in range(n):
            start = 2 * start + (rng.random() < preparation[q])
        for index in range(size):
            state[index] = index == start
        for j in range(len(z)):
            z[j] = _draw(rng)
        for j in range(len(switch)):
            switch[j], until[j] = 1 - 2 * (rng.random() < 0.5), rng.standard_exponential() / (switch_rates[j] + 1e-300)
        for s, wait in enumerate(waits):
            for q in range(n):
                phases[q] = np.sqrt(dephasing[q] * wait / 2) * rng.standard_normal()
            for j in range(len(z)):
                area, z[j] = colours[s, j, 1] * z[j], colours[s, j, 0] * z[j]
                if colours[s, j, 2] != 0:
                    fresh = _draw(rng)
                    z[j] += colours[s, j, 2] * fresh
                    area += colours[s, j, 3] * fresh + colours[s, j, 4] * rng.standard_normal()
                for q in range(n):
                    phases[q] += colour_weights[j, q] * area.real
            for j in range(len(switch)):
                held, left = 0.0, wait
                while until[j] < left:
                    held, left, switch[j] = held + switch[j] * until[j], left - until[j], -switch[j]
                    until[j] = rng.standard_exponential() / switch_rates[j]
                until[j] -= left
                for q in range(n):
                    phases[q] += switch_weights[j, q] * (held + switch[j] * left)
            if is_driven:
                _apply(driven[s], state, trial)
            for index in range(size):
                trial[index] = state[index] * free[s, index]
            if _norm(trial) < threshold:
                threshold = _jump_through(rng, state, wait, exponent, threshold, down, up)
            else:
                for index in range(size):
                    state[index] = trial[index]
            for q in range(n):
                turn = complex(np.cos(2 * phases[q]), np.sin(2 * phases[q]))
                for index in range(size):
                    if index >> (n - 1 - q) & 1:
                        state[index] *= turn
            if is_driven:
                _apply(driven[s], state, trial)
            for q in range(n):
                pulse, bit = layers[s, q], 1 << (n - 1 - q)
                if pulse == NONE or leaked & bit:
                    continue
                _turn(state, bit, pulses[pulse, q])
                if pulse_error[q] and 0 < s < len(waits) - 1 and rng.random() < 0.75 * pulse_error[q]:
                    _scramble(state, bit, 1 + int(3 * rng.random()))
                if leakage and pulse != Z_GATE and rng.random() < leakage / (4 if pulse >= QUARTER else 1):
                    _project(state, bit, rng.random() < _chance_of_one(state, bit), True, _norm(state))
                    leaked |= bit
        outcome, rest = -1, rng.random() * _norm(state)
        while rest >= 0 and outcome < size - 1:
            outcome += 1
            rest -= state[outcome].real ** 2 + state[outcome].imag ** 2
        for q in range(n):
            outcome ^= (rng.random() < misread[q, outcome >> (n - 1 - q) & 1]) << (n - 1 - q)
        counts[outcome] += 1


@numba.njit(cache=True)
def _apply(matrix, state, scratch):
    for row in range(len(state)):
        scratch[row] = 0
        for column in range(len(state)):
            scratch[row] += matrix[row, column] * state[column]
    for row in range(len(state)):
        state[row] = scratch[row]


@numba.njit(cache=True)
def _scramble(state, bit, pauli):
    """Apply X (1), Z (2) or both (3) to a qubit."""
    for low in range(len(state)):
        if not low & bit:
            zero, one = state[low], state[low | bit] * (-1 if pauli & 2 else 1)
            state[low], state[low | bit] = (one, zero) if pauli & 1 else (zero, one)
