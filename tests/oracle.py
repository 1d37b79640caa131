"""Slow answers that share no method with nmcore: QuTiP's master equation for the qubits together with their modes."""

import itertools
from functools import cache, reduce

import numpy as np
import qutip
from scipy.sparse.linalg import expm_multiply

from nmcore.data.counts import Counts, View, outcomes
from nmcore.model.pauli import LETTERS, Gates
from nmcore.sources.mode import Mode

MATRICES = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "C": np.diag([1, 1j]) @ np.array([[1, 1], [1, -1]]) / np.sqrt(2),
}


def matrix(word, n_sites):
    """A Pauli string, a named sum of them or a gate layer, with qubit 0 leftmost."""
    if getattr(word, "strings", {word: 1}) != {word: 1}:
        return sum(share * matrix(pauli, n_sites) for pauli, share in word.strings.items())
    return reduce(np.kron, [MATRICES[word.letter(q)] for q in range(n_sites)]).astype(complex)


def projector(basis, bits, errors=0.0):
    """With a chance of `errors`, a qubit is in the opposite state."""
    lengths = (1 - 2 * np.asarray(bits, int)) * (1 - 2 * np.asarray(errors))
    return reduce(np.kron, [(np.eye(2) + r * MATRICES[LETTERS[b]]) / 2 for b, r in zip(basis, lengths, strict=True)])


def _as_modes(noise):
    """Cold modes at ±ω have a real kernel together, so they act as classical noise."""
    frequencies = {noise.frequency, -noise.frequency}
    couplings = {term: w / len(frequencies) ** 0.5 for term, w in noise.weights.items()}
    return [Mode(frequency, noise.decay, couplings) for frequency in frequencies]


class Oracle:
    """Each mode keeps `levels` levels, and static noise is averaged on a Gauss-Hermite grid of `nodes` per factor.

    A coloured fluctuation is one or two more modes, and a telegraph one more qubit, which flips at random.
    """

    def __init__(self, model, levels=6, nodes=12):
        self.device, self.n = model.device, model.structure.n_sites
        self.static = [noise.weights for noise in self.device.fluctuations if not (noise.decay or noise.frequency)]
        moving = [noise for noise in self.device.fluctuations if noise.decay or noise.frequency]
        self.modes = [*self.device.modes, *(mode for noise in moving for mode in _as_modes(noise))]
        levels = np.broadcast_to(levels, len(self.modes)).tolist()
        states = [qutip.thermal_dm(k, m.occupation, "analytic").unit() for k, m in zip(levels, self.modes, strict=True)]
        self.levels = levels + [2] * len(self.device.telegraphs)
        states += [qutip.maximally_mixed_dm(2)] * len(self.device.telegraphs)
        self.bath = reduce(np.kron, [state.full() for state in states], np.eye(1))
        z, w = np.polynomial.hermite_e.hermegauss(nodes)
        grid = itertools.product(zip(z, w / w.sum(), strict=True), repeat=len(self.static))
        self.draws = [(np.prod([w for _, w in draw]), self._liouvillian([z for z, _ in draw])) for draw in grid]

    def _on_qubits(self, terms):
        system = sum((c * matrix(pauli, self.n) for pauli, c in terms.items()), np.zeros((2**self.n,) * 2))
        return qutip.Qobj(np.kron(system, np.eye(len(self.bath)))).to("csr")

    def _on_bath(self, index, operator):
        factors = [operator.full() if i == index else np.eye(k) for i, k in enumerate(self.levels)]
        return qutip.Qobj(reduce(np.kron, factors, np.eye(2**self.n))).to("csr")

    def _liouvillian(self, draw):
        h = self._on_qubits(self.device.hamiltonian)
        for z, weights in zip(draw, self.static, strict=True):
            h += float(z) * self._on_qubits(weights)
        jumps = [self._on_qubits(jump) for jump in self.device.jumps]
        for index, mode in enumerate(self.modes):
            b = self._on_bath(index, qutip.destroy(self.levels[index]))
            emission = self._on_qubits(mode.couplings) * b.dag()
            h += mode.frequency * b.dag() * b + emission + emission.dag()
            jumps += [np.sqrt(mode.decay * (mode.occupation + 1)) * b, np.sqrt(mode.decay * mode.occupation) * b.dag()]
        for index, telegraph in enumerate(self.device.telegraphs, len(self.modes)):
            h += self._on_qubits(telegraph.weights) * self._on_bath(index, qutip.sigmaz())
            jumps.append(np.sqrt(telegraph.rate) * self._on_bath(index, qutip.sigmax()))
        return qutip.liouvillian(h, jumps).to("csr").data_as("csr_matrix")

    def _lift(self, operators):
        return np.stack([np.kron(operator, self.bath).ravel(order="F") for operator in operators], axis=1)

    def _conjugate(self, columns, gates):
        w = np.kron(matrix(gates, self.n), np.eye(len(self.bath)))
        return np.stack([(w @ c.reshape(w.shape, order="F") @ w.conj().T).ravel(order="F") for c in columns.T], axis=1)

    def _gate(self, columns, gates):
        """After its gate, a qubit gets a random one of the four Paulis with the chance of its pulse error."""
        columns, errors = self._conjugate(columns, gates), np.broadcast_to(self.device.pulse_error, self.n)
        for q in (q for q in gates.sites if errors[q]):
            twirled = sum(self._conjugate(columns, Gates.of({q: letter})) for letter in "IXYZ") / 4
            columns = (1 - errors[q]) * columns + errors[q] * twirled
        return columns

    def _reduce(self, columns):
        shape = (2**self.n, len(self.bath)) * 2
        return np.array([np.einsum("aibi->ba", column.reshape(shape)) for column in columns.T])

    def channel(self, operators, sequence, duration):
        """What the circuit makes of each operator on the qubits."""
        offset, total = self.device.time_offset, 0
        end = max(0, duration + offset)
        events = [(np.clip(offset / 2 + f * duration, 0, end), layer) for f, layer in sequence.layers]
        for weight, generator in self.draws:
            state, now = self._lift(operators), 0
            for time, layer in [*events, (end, "")]:
                state = expm_multiply(generator * (time - now), state) if time > now else state
                state, now = self._gate(state, Gates.of(enumerate(layer))), time
            total += weight * self._reduce(state)
        return total

    def coefficient(self, trace, order):
        """The coefficient of duration^order in a trace."""
        total = 0
        for weight, generator in self.draws:
            for before in range(order + 1):
                state = self._lift([matrix(trace.prep, self.n)])
                for k in range(before):
                    state = generator @ state / (2 * (k + 1))
                state = self._gate(state, trace.gates)
                for k in range(order - before):
                    state = generator @ state / (2 * (k + 1))
                total += weight * self._reduce(state)[0]
        return np.trace(matrix(trace.measure, self.n) @ total).real / 2**self.n

    def traces(self, table):
        """The value of each row of a `Traces`."""

        sequences = [table.circuits(self.n).timeline_of(row).pulses for row in range(len(table))]

        @cache
        def evolved(sequence, duration):
            preps = list({trace.prep for trace, own in zip(table.trace, sequences, strict=True) if own == sequence})
            return dict(zip(preps, self.channel([matrix(p, self.n) for p in preps], sequence, duration), strict=True))

        return np.array(
            [
                np.trace(matrix(trace.measure, self.n) @ evolved(sequence, duration)[trace.prep]).real / 2**self.n
                for trace, sequence, duration in zip(table.trace, sequences, table.duration, strict=True)
            ]
        )

    def chances(self, plan):
        """The probability of each outcome of each circuit, with all errors: (circuits, 2^n)."""
        found = np.zeros((len(plan), 2**self.n))
        groups = {}
        for row in range(len(plan)):
            groups.setdefault((plan.sequence(row), plan.duration[row]), []).append(row)
        measured = cache(lambda basis: np.array([projector(basis, bits) for bits in outcomes(self.n)]))
        for (sequence, duration), rows in groups.items():
            settings = zip(plan.prep_basis[rows], plan.prep_bits[rows], strict=True)
            preps = np.array([projector(*setting, self.device.preparation).ravel() for setting in settings])
            # The channel is linear, so a basis of the preparations is enough.
            _, sizes, span = np.linalg.svd(preps, full_matrices=False)
            span = span[sizes > 1e-9]
            images = self.channel(span.reshape(-1, 2**self.n, 2**self.n), sequence, duration)
            for row, state in zip(rows, np.tensordot(preps @ span.conj().T, images, 1), strict=True):
                found[row] = np.einsum("oab,ba->o", measured(tuple(plan.meas_basis[row])), state).real
        flips = [[[1 - e0, e0], [e1, 1 - e1]] for e0, e1 in map(self.device.readout.errors, range(self.n))]
        return np.maximum(found, 0) @ reduce(np.kron, map(np.array, flips))


def sampled(plan, chances, seed):
    """Full counts drawn from a table of probabilities."""
    table = np.random.default_rng(seed).multinomial(plan.shots, chances / chances.sum(axis=1, keepdims=True))
    rows, columns = np.nonzero(table)
    view = View(tuple(range(plan.n_sites)), rows, outcomes(plan.n_sites)[columns], table[rows, columns].astype(float))
    return Counts(plan, (view,))
