"""Systematic errors: how far the usual imperfections of a laboratory could move a fit without showing themselves.

An imperfection that acts almost like a parameter moves it by many error bars before it is significant. So each is
given the size that the data leaves possible, √(estimate² + error²), which a plausible size limits where the data says
little. Its share of an error bar is that size times the parameter's response.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.frequencies import scan, trial_modes
from nmcore.estimate.likelihood.problem import middle
from nmcore.estimate.likelihood.scores import Scores
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import SAMPLED_STRINGS
from nmcore.model.pauli import Pauli
from nmcore.sources.mode import wave


@dataclass(frozen=True, eq=False)
class Suspects:
    """Their part of the covariance of θ is `joint` @ `joint`.T. Each would give its matrix in `alone`.

    Their rows are those of `ansatz` and `theta`: the fit's, and then an occupation of 0 for each mode that it takes as
    cold. Warmth moves the fitted couplings, but the true kernels move along. It leaves predictions as they are, so
    those take `cold` in place of `joint`.
    On the qubits `unprepared`, the data does not tell preparation error from the rest.
    """

    ansatz: Ansatz
    theta: Floats
    cold: sparse.csr_array
    joint: sparse.csr_array
    alone: dict[str, sparse.csr_array]
    unprepared: list[int]

    @classmethod
    def of(cls, scores: Scores, fitted: FitPoint) -> "Suspects":
        """The suspects among the new unknowns of a score test, with how far each could move the fit.

        Those of a region are weighed together, as two can hide each other.
        """
        wide = scores.point.ansatz
        sizes = _plausible_sizes(scores)
        is_warmth = scores.is_new & (wide.kinds == "occupation")
        ansatz = replace(fitted.ansatz, probes=tuple(compress(wide.unknowns, is_warmth)))
        rows, joint, cold, alone, unprepared = wide.places_in(ansatz), [], [], defaultdict(list), []
        # The statistical errors ignore the bounds of the unknowns, and so do these.
        for region in scores.project(sizes > 0):
            names, size, spread = wide.kinds[region.new], sizes[region.new], fitted.scatter.dispersion.mean()
            # In units of the plausible sizes, where their prior is a unit Gaussian.
            information, axes = np.linalg.eigh(region.information * np.outer(size, size) / spread)
            unseen = axes / np.sqrt(1 + np.maximum(information, 0))
            possible = np.column_stack([unseen, unseen @ unseen.T @ (region.score * size / spread)])
            # Without excitation in the model, its relaxation rate is quoted as 1/T1, the sum of the rates down and up.
            is_same_qubit = wide.groups[region.old, None] == wide.groups[region.new]
            is_summed = is_same_qubit & np.outer(wide.kinds[region.old] == "relaxation", names == "excitation")
            response = (region.response - is_summed) * size
            warm = is_warmth[region.new]
            cold.append((rows[region.old], response * ~warm @ possible))
            moved = rows[[*region.old, *region.new[warm]]]
            response = np.vstack([response, -np.diag(size)[warm]])
            joint.append((moved, response @ possible))
            for name in set(names.tolist()):
                alone[name].append((moved, (response * np.linalg.norm(possible, axis=1))[:, names == name]))
            is_loose = (names == "preparation") & (np.linalg.norm(unseen, axis=1) > 0.5)
            unprepared += wide.groups[region.new[is_loose]].tolist()
        by_name = {name: _side_by_side(parts, len(ansatz)) for name, parts in sorted(alone.items())}
        matrices = _side_by_side(cold, len(fitted.theta)), _side_by_side(joint, len(ansatz))
        return cls(ansatz, fitted.theta_for(ansatz), *matrices, by_name, unprepared)

    def shares(self) -> dict[str, Floats]:
        """The part of each kind of suspect in the errors of the quantities. The parts add in quadrature."""
        slopes = self.ansatz.report(self.theta)[1]
        total, *own = ((slopes @ matrix).power(2).sum(axis=1) for matrix in (self.joint, *self.alone.values()))
        return {name: np.sqrt(total * part / (sum(own) + 1e-300)) for name, part in zip(self.alone, own, strict=True)}

    def kernel_variances(self, a: Pauli, b: Pauli, times: Floats, order: int) -> Floats:
        """The suspects' part in the variances of the real and the imaginary part of K_ab^(order): (2, times)."""
        slopes = self.ansatz.kernel(self.theta, a, b, times, order)[1]
        own = self.joint[list(slopes)]
        shifts = own[:, np.unique(own.indices)].T @ np.array(list(slopes.values()))
        return np.square([shifts.real, shifts.imag]).sum(axis=1)

    def added_to(self, covariance: sparse.csr_array) -> sparse.csr_array:
        """The statistical covariance of θ plus the suspects' part, for predictions. It gains no new entries."""
        # A suspect of the whole device moves every unknown, and its own product would be a dense matrix.
        is_wide = np.bincount(self.cold.indices, minlength=self.cold.shape[1]) > 1500
        local = self.cold[:, ~is_wide]
        whole = sparse.coo_array(covariance, copy=True)
        for column in self.cold[:, is_wide].toarray().T:
            whole.data += column[whole.row] * column[whole.col]
        return sparse.csr_array(whole + (local @ local.T).multiply(covariance != 0))


def _plausible_sizes(scores: Scores) -> Floats:
    """About the largest value that each new unknown has unnoticed in a working device, or 0 if it is no suspect."""
    wide = scores.point.ansatz
    sizes = np.zeros(len(scores.is_new))
    for place in np.flatnonzero(scores.is_new):
        if entry := (unknown := wide.unknowns[place]).entry:
            sizes[place] = (
                entry.source.plausible_size(unknown.key, wide, partial(wide.value_of, scores.point.theta)) or 0
            )
    sizes[len(wide) - len(wide.probes) :] = [probe.scale for probe in wide.probes]
    return sizes


def _side_by_side(parts: list[tuple[Ints, Floats]], height: int) -> sparse.csr_array:
    """A sparse matrix of `height` rows, with the columns of each part in turn. A part is (rows, values on them)."""
    rows, tiles = zip((np.zeros(0, int), sparse.coo_array((0, 0))), *parts, strict=True)
    return sparse.eye_array(height, format="csr")[:, np.concatenate(rows)] @ sparse.block_diag(tiles)


@dataclass(frozen=True, eq=False)
class HiddenModes:
    """The suspect of one more mode on a string, at any frequency that the durations resolve.

    K^(m) weighs a mode by ω^m, so a weak, fast one can hide from the data and still dominate the derivatives. Trial
    mode i is on `strings[i]`, and has the exponent z = −iω − γ/2 and the largest strength |v|² that the data leaves
    possible. At that strength it moves θ by column i of `shifts` (unknowns, trials).
    """

    ansatz: Ansatz
    theta: Floats
    strings: list[Pauli]
    exponents: Floats
    strengths: Floats
    shifts: Floats

    @classmethod
    def of(cls, fitted: FitPoint) -> "HiddenModes":
        """The hidden modes that the fit leaves possible, from a scan over frequency on the strings that have modes.

        On a large lattice only a few of the strings are scanned.
        """
        strings = list(fitted.structure.modes_on)
        scores = scan(fitted, strings[middle(strings, SAMPLED_STRINGS)], trial_modes)
        wide = scores.point.ansatz
        rows = wide.places_in(fitted.ansatz)
        # The scan sees only the blocks on its strings. An unknown at their edge is held in place by the other blocks.
        seen = np.minimum(scores.point.curvature.diagonal() / fitted.curvature.diagonal()[rows], 1)
        trials, strengths, shifts = list[Any](), [], []
        for region in scores.project(scores.is_new):
            # The slopes were taken by v a little way from 0, where a change of v is one of |v|² over 2v.
            per_step = 2 * scores.point.theta[region.new]
            variance = fitted.scatter.dispersion.mean() / region.information.diagonal()
            possible = np.hypot(np.maximum(region.score, 0) / region.information.diagonal(), variance**0.5)
            # A mode whose effect within the unit of time is of order 1 is no longer weak.
            possible = np.minimum(possible, 1 / per_step)
            shifts.append((rows[region.old], region.response * np.outer(seen[region.old], possible)))
            trials += [wide.unknowns[place].key for place in region.new]
            strengths += list(possible * per_step)
        return cls(
            fitted.ansatz,
            fitted.theta,
            [trial.a for trial in trials],
            np.array([complex(-trial.decay / 2, -trial.frequency) for trial in trials]),
            np.array(strengths),
            _side_by_side(shifts, len(fitted.theta)).toarray(),
        )

    @property
    def largest_shifts(self) -> Floats:
        """The most that a hidden mode moves each unknown."""
        return abs(self.shifts).max(axis=1, initial=0)

    def kernel_share(self, a: Pauli, b: Pauli, times: Floats, order: int = 0) -> Floats:
        """The most by which a hidden mode puts the real and the imaginary part of K_ab^(order) off: (2, times).

        A string that was not scanned is taken to be like the worst that was. A mode on two strings adds to K_ab at
        most the geometric mean of what it adds to K_aa and K_bb, in either part.
        """
        if a != b:
            sizes = (np.linalg.norm(self.kernel_share(end, end, times, order), axis=0) for end in (a, b))
            return np.tile(np.sqrt(np.multiply(*sizes)), (2, 1))
        strings = [a] if a in self.strings else dict.fromkeys(self.strings)
        return np.max([np.zeros((2, len(times))), *(self._own_share(one, tuple(times), order) for one in strings)], 0)

    @lru_cache(4 * SAMPLED_STRINGS)  # noqa: B019
    def _own_share(self, a: Pauli, points: tuple[float, ...], order: int) -> Floats:
        """The share in K_aa of a string that was scanned: its hidden mode's own kernel, less what the fit takes up."""
        own = np.array([other == a for other in self.strings])
        times = np.array(points)
        slopes = self.ansatz.kernel(self.theta, a, a, times, order)[1]
        missed = self.strengths[own] * wave(self.exponents[own], times[:, None], order)[0]
        missed = missed - sum(np.outer(slope, self.shifts[place, own]) for place, slope in slopes.items())
        return abs(np.array([missed.real, missed.imag])).max(axis=2)
