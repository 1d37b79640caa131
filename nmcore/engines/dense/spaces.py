"""States of a few qubits as real vectors, and operators as the real matrices that move them.

A state vector has a row for the real and the imaginary part of each amplitude. A density matrix has a row for the
mean of each Pauli string, and once more for its product with each set of flipping switches, and all that for each set
of open legs of the noise with memory.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import khatri_rao

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.counts import outcomes
from nmcore.engines.dense.loops import Qubits
from nmcore.engines.gates import GATES, ON_PAULIS, PAULIS
from nmcore.grouping import grouped, summed
from nmcore.model.dynamics import Weight
from nmcore.model.pauli import CODE, Pauli

# [letter, bit] is the eigenvector of that Pauli.
_KETS = np.array([np.eye(2), [[1, 1], [1, -1]], [[1, 1j], [1, -1j]], np.eye(2)]) / np.sqrt([1, 2, 2, 1])[:, None, None]
# P_a P_b is [a, b] times P_{a XOR b}. That is Σ_c Tr(P_c P_a P_b) / 2, since every other c gives 0.
_PHASES = np.einsum("cij,ajk,bki->ab", PAULIS, PAULIS, PAULIS) / 2
# P_a takes the ket of bit b to [a, b] times that of b, or of its opposite if a is X or Y.
_ON_BITS = PAULIS.sum(axis=1)
_IMAGINARY = np.array([[0, -1], [1, 0]])

Strings = tuple[tuple[Pauli, complex], ...]


class Action(NamedTuple):
    """One piece of a generator, at weight 1.

    A `force` is a Hamiltonian, which a flipping `switch` may multiply by its sign. A `jump` is a Lindblad operator,
    and a `flip` changes the sign of a switch. On a state vector, a `plain` action is the sum of its strings as it is.

    Of the two `legs`, the first is closed and the second opened, where they are not −1. A `drift` does only that, and
    a `force` or an `anticommutator` acts on the qubits as well.
    """

    kind: Literal["force", "jump", "flip", "plain", "anticommutator", "drift"]
    strings: Strings = ()
    switch: int | None = None
    legs: tuple[int, int] = (-1, -1)

    def under(self, control: str) -> "Action | None":
        """The part of it that this control multiplies, if there is one."""
        strings = tuple(entry for entry in self.strings if entry[0].control == control)
        return self._replace(strings=strings) if strings or not (self.strings or control) else None


def force(operator: Mapping[Pauli, float], switch: int | None = None) -> Action:
    return Action("force", tuple(sorted(operator.items())), switch)


def by_slot(weights: Iterable[tuple[Pauli, Weight]], switch: int | None = None) -> Iterator[tuple[Action, Weight]]:
    """One force for all the strings that a slot multiplies."""
    shares = grouped((weight.slot, (pauli, weight.factor)) for pauli, weight in weights)
    return ((force(summed(own), switch), Weight(1.0, slot)) for slot, own in shares.items())


@dataclass(frozen=True, eq=False)
class Legs:
    """Sets of open legs, the empty one first: the `counts` of each process, and in the `table` those of each leg."""

    counts: Ints
    table: Ints

    @cached_property
    def _hashes(self) -> tuple[Ints, Ints]:
        """Of each leg, with 0 for none at the end, and of each set."""
        keys = np.append(np.random.default_rng(0).integers(2**56, size=self.table.shape[1]), 0)
        return keys, self.table @ keys[:-1]

    def move(self, closed: int, opened: int) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and entries of a†_closed a_opened, which acts on a state as the move does on its dual."""
        keys, sets = self._hashes
        _, rows, columns = np.intersect1d(sets - keys[closed] + keys[opened], sets, True, return_indices=True)
        before, after = (
            self.table[at, leg] if leg >= 0 else 0 * at + 1 for at, leg in ((rows, closed), (columns, opened))
        )
        return rows[before > 0], columns[before > 0], np.sqrt(before * after)[before > 0]


@dataclass(frozen=True)
class Space:
    n_sites: int
    is_density: bool
    n_switches: int = 0
    legs: Legs | None = None

    @property
    def size(self) -> int:
        n_sets = len(self.legs.table) if self.legs else 1
        return n_sets * 4**self.n_sites << self.n_switches if self.is_density else 2 << self.n_sites

    def qubits(self, pulse_errors: Floats) -> Qubits:
        places = np.arange(self.n_sites)[::-1]
        if self.is_density:
            kept = 1 - np.outer(pulse_errors, [0, 1, 1, 1])  # of the means of I, X, Y and Z
            return Qubits(True, 2 * places[:, None] + [1, 0], kept[:, None, :, None] * ON_PAULIS, _TURNS)
        return Qubits(False, np.column_stack([places + 1, 0 * places]), np.array([_ON_KETS] * self.n_sites), _TURNS)

    def states(self, letters: Codes, bits: Codes, lengths: Floats | None) -> Floats:
        """Product states (starts, size) with Bloch vectors of these `lengths`. Without any, the Pauli strings."""
        if not self.is_density:
            return np.ascontiguousarray(_product_states(_KETS[letters, bits])).view(float)
        factors = np.eye(4)[letters]
        if lengths is not None:
            factors *= ((1 - 2.0 * bits) * lengths)[:, :, None]
            factors[:, :, 0] = 1
        states = np.zeros((len(letters), self.size))
        states[:, : 4**self.n_sites] = _product_states(factors)
        return states


def _product_states(factors: Floats) -> Floats:
    """For each start, the Kronecker product of its sites' `factors` (starts, sites, entries)."""
    return reduce(khatri_rao, factors.transpose(1, 2, 0)).T


def _real(matrix: Floats) -> Floats:
    """Complex matrices, as they act on the real and the imaginary part of each amplitude."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, _IMAGINARY)


_ON_KETS = _real(GATES)
_TURNS = _real(_KETS.conj())


def matrix(space: Space, action: Action) -> tuple[Ints, Ints, Floats]:
    """What the action adds to the time derivative of a state: its rows, columns and entries."""
    own = _without_legs(replace(space, legs=None), action._replace(legs=(-1, -1)))
    if not space.legs:
        return own.row, own.col, own.data
    rows, columns, entries = (part[:, None] for part in space.legs.move(*action.legs))
    return tuple(map(np.ravel, (rows * own.shape[0] + own.row, columns * own.shape[0] + own.col, entries * own.data)))  # type: ignore[return-value]


@lru_cache(512)
def _without_legs(space: Space, action: Action) -> sparse.coo_array:
    n = space.n_sites
    strings = action.strings
    if not space.is_density:
        change = _multiplied(n, strings, _ON_BITS)
        if action.kind == "force":
            # Energies count from that of |0…0⟩.
            change = -1j * (change - change[0, 0] * sparse.eye_array(2**n))
        change = sparse.kron(change.real, np.eye(2), "coo") + sparse.kron(change.imag, _IMAGINARY, "coo")
    elif action.kind in ("flip", "drift"):
        change = (-2 if action.kind == "flip" else 1) * sparse.eye_array(4**n)
    elif action.kind != "jump":
        left = 2 * _multiplied(n, strings, _PHASES)
        change = left.imag if action.kind == "force" else left.real
    else:
        left = _multiplied(n, strings, _PHASES)
        right = _multiplied(n, strings, _PHASES.T)
        change = (left @ right.conj().T - left.conj().T @ left).real
    if space.n_switches:
        signs = np.arange(2**space.n_switches)
        bit = 0 if action.switch is None else 1 << action.switch
        mixing = np.diag(1.0 * (signs & bit > 0)) if action.kind == "flip" else np.eye(len(signs))[signs ^ bit]
        change = sparse.kron(sparse.coo_array(mixing), change, "coo")
    change = sparse.coo_array(change)
    change.data[abs(change.data) < 1e-14 * abs(change.data).max(initial=0)] = 0
    change.eliminate_zeros()
    return change


def _multiplied(n_sites: int, strings: Strings, phases: Floats) -> sparse.csr_array:
    """The matrix by which the sum of the strings multiplies a ket, or a sum of Pauli strings.

    Each site is a digit of a row's number: a bit, or a letter. A letter moves it, times `phases[letter, digit]`.
    """
    base = phases.shape[1]
    parts = []
    columns = np.arange(base**n_sites)
    moves = (0, 1, 1, 0) if base == 2 else range(4)
    for pauli, weight in strings:
        entries = np.full(len(columns), complex(weight))
        rows = columns.copy()
        for site, letter in pauli.factors:
            shift = base // 2 * (n_sites - 1 - site)
            entries *= phases[CODE[letter], columns >> shift & base - 1]
            rows ^= moves[CODE[letter]] << shift
        parts.append((entries, rows, columns))
    entries, *places = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((entries, places), (len(columns),) * 2)


@lru_cache(512)
def extent(n_sites: int, action: Action) -> tuple[Floats, float, float]:
    """Bounds for Gershgorin's circles: a diagonal of energies, how far the rest can shift them, and a damping."""
    diagonal = np.zeros(2**n_sites)
    total = sum(abs(weight) for _, weight in action.strings)
    if action.kind != "force":
        return diagonal, 0.0, 2.0 if action.kind == "flip" else 2 * total**2
    signs = 1 - 2.0 * outcomes(n_sites).T
    for pauli, weight in action.strings:
        if action.switch is None and not pauli.letters.strip("Z"):
            diagonal = diagonal + weight.real * signs[list(pauli.sites)].prod(axis=0)
            total = total - abs(weight)
    return diagonal - diagonal[0], max(total, 0.0), 0.0
