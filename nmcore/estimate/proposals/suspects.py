"""Systematic errors: how far the usual imperfections of a laboratory could move a fit without showing themselves.

An imperfection that acts almost like a parameter moves it by many error bars before it is significant. So each is
given the size that the data leaves possible, √(estimate² + error²), which a plausible size limits where the data says
little. Its share of an error bar is that size times the parameter's response.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.estimate.compare import NANOSECONDS
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.proposals.probes import Drift, TwoValued
from nmcore.estimate.proposals.scores import Scores
from nmcore.model.quantity import Quantity
from nmcore.sources.readout import READOUT

_PATCH_UNKNOWNS = 1500  # a suspect that moves more is of the whole device

# Plausible sizes. Each is about the largest that a working device has unnoticed.
PREPARATION = 0.001, 0.02  # the least and the most, which is a thermal qubit of 5 GHz at 60 mK
PULSE_ERROR = 0.005
EXCITATION = 0.05  # of the qubit's relaxation rate
OFFSET_NS = 50.0  # the uncounted part of two transmon pulses
OFFSET_SHARES = 0.01, 0.1  # the least and the most, of the longest duration: slower machines have slower pulses
DRIFT = 1.0  # radians of 2λT at the longest duration, from the first circuit to the last


@dataclass(frozen=True, eq=False)
class Systematics:
    """The suspects' part of the covariance of θ is `joint` @ `joint`.T. Each would give its matrix in `alone`.

    On the qubits `unprepared`, the data does not tell preparation error from the rest.
    """

    joint: sparse.csr_array
    alone: dict[str, sparse.csr_array]
    unprepared: frozenset[int]

    def shares(self, slopes: sparse.csr_array) -> dict[str, Floats]:
        """Each suspect's part in the errors of quantities with these derivatives by θ. They add in quadrature."""
        total, own = _squares(slopes @ self.joint), {name: _squares(slopes @ m) for name, m in self.alone.items()}
        whole = np.maximum(sum(own.values()), 1e-300)
        return {name: np.sqrt(total * part / whole) for name, part in own.items()}

    def added_to(self, covariance: sparse.csr_array) -> sparse.csr_array:
        """The whole covariance of θ, for the pairs of unknowns that the statistical one has."""
        is_wide = np.bincount(self.joint.indices, minlength=self.joint.shape[1]) > _PATCH_UNKNOWNS
        local, whole = self.joint[:, ~is_wide], sparse.coo_array(covariance, copy=True)
        for column in self.joint[:, is_wide].toarray().T:
            whole.data += column[whole.row] * column[whole.col]
        return sparse.csr_array(whole + (local @ local.T).multiply(covariance != 0))


def _squares(matrix: sparse.csr_array) -> Floats:
    return np.ravel(matrix.multiply(matrix).sum(axis=1))


def _suspect(key: Hashable, ansatz: Ansatz, theta: Floats) -> tuple[str, float] | None:
    """The name of a column's suspect, and its plausible size in the fit's own unit."""
    if isinstance(key, Drift):
        return "drift", DRIFT / 2 / ansatz.longest
    if isinstance(key, TwoValued):
        return "two_valued", 1.0
    if not isinstance(key, Quantity):
        return None

    def fitted(kind: str) -> float:
        place = ansatz.place.get(Quantity(kind, qubit=key.qubit))
        return 0.0 if place is None else float(theta[place])

    if key.kind == "time_offset":
        pulses = max(ansatz.structure.hardware.pulse_lengths)
        usual = max(2 * pulses, OFFSET_NS / NANOSECONDS[ansatz.structure.time_unit or "us"]) / ansatz.unit
        return key.kind, float(np.clip(usual, *np.multiply(OFFSET_SHARES, ansatz.longest)))
    if key.kind == "preparation":
        # It passes for both readout errors, so it is somewhere from 0 to the smaller one.
        return key.kind, float(np.clip(min(map(fitted, READOUT)) / 3**0.5, *PREPARATION))
    sizes = {"excitation": EXCITATION * fitted("relaxation"), "pulse_error": PULSE_ERROR}
    return (key.kind, sizes[key.kind]) if key.kind in sizes else None


def systematics(scores: Scores, fitted: Ansatz, dispersion: float) -> Systematics:
    """The suspects of a patch are weighed together, since two can hide behind each other."""
    rows = np.array([fitted.place.get(key, -1) for key in scores.keys])
    joint: list[tuple[Ints, Floats]] = []
    alone: dict[str, list[tuple[Ints, Floats]]] = defaultdict(list)
    unprepared: set[int] = set()
    suspects = {
        c: _suspect(scores.keys[c], scores.ansatz, scores.theta) for c in np.flatnonzero(scores.is_new).tolist()
    }
    wanted = np.array([bool(suspects.get(column)) for column in range(len(rows))])
    # The statistical errors ignore the bounds of the unknowns, and so do these.
    for patch in scores.project(wanted, holds_bounds=False):
        names, sizes = map(np.array, zip(*map(suspects.__getitem__, patch.columns), strict=True))
        # In units of the plausible sizes, where their prior is a unit Gaussian.
        strengths, axes = np.linalg.eigh(patch.information * np.outer(sizes, sizes) / dispersion)
        spread = axes / np.sqrt(1 + np.maximum(strengths, 0))
        hidden = np.column_stack([spread, spread @ spread.T @ (patch.score * sizes / dispersion)])
        qubits = [
            scores.sites[column][0] if name == "excitation" else -1
            for name, column in zip(names, patch.columns, strict=True)
        ]
        decays = np.array([fitted.place.get(Quantity("relaxation", qubit=qubit), -2) for qubit in qubits])
        # In a model without excitation, the relaxation rate is quoted as 1/T1, the sum of the rates down and up. So an
        # excitation moves it only by what the fitted rate does not take up.
        response = (patch.response - (rows[patch.old, None] == decays)) * sizes
        joint.append((rows[patch.old], response @ hidden))
        for name in set(names.tolist()):
            alone[name].append((rows[patch.old], (response * np.linalg.norm(hidden, axis=1))[:, names == name]))
        is_loose = (names == "preparation") & (np.linalg.norm(spread, axis=1) > 0.5)
        unprepared.update(scores.sites[column][0] for column in patch.columns[is_loose])
    by_name = {name: _side_by_side(parts, len(fitted)) for name, parts in sorted(alone.items())}
    return Systematics(_side_by_side(joint, len(fitted)), by_name, frozenset(unprepared))


def _side_by_side(parts: list[tuple[Ints, Floats]], height: int) -> sparse.csr_array:
    """One matrix from (rows, dense columns on those rows)."""
    pieces = [sparse.csc_array((height, 0))]
    for rows, dense in parts:
        starts = np.arange(dense.shape[1] + 1) * len(rows)
        pieces.append(
            sparse.csc_array((dense.T.ravel(), np.tile(rows, dense.shape[1]), starts), (height, dense.shape[1]))
        )
    return sparse.csr_array(sparse.hstack(pieces))
