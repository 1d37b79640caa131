"""How data is compared with probabilities: as counted outcomes, or as an averaged signal.

Throughout, a *cell* is one circuit. `chances` are the probabilities of its outcomes as they are read, with the shape
(outcomes, cells), and `slopes` are their derivatives by some unknowns, (outcomes, cells, unknowns).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.counts import parities
from nmcore.data.sweep import POWER_RABI, Sweep

_FEWEST_EXPECTED = 5.0  # shots in a pool of rare strings, from which its χ² has about the usual spread

# How far a signal's offset and scale may be from those of p1. That matters only where a curve is flat and has no
# calibration points. A raw signal was scaled by its own outline, which says next to nothing.
_SPREAD_OF_P1 = 0.5
_SPREAD_OF_RAW = 10.0


class Observation(ABC):
    """What was measured in some cells, with its likelihood.

    A `blur` is the error of probabilities that are not yet exact. It keeps an outcome that they forbid from weighing
    too much.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(outcomes, cells) of the probabilities that it is compared with."""

    @property
    @abstractmethod
    def shots(self) -> Floats:
        """The shots of each cell. For a signal, as many as would give its error where p1 is ½."""

    @property
    @abstractmethod
    def means(self) -> Floats:
        """The measured mean of the product of the ±1 results, for each subset of the qubits: (subsets, cells)."""

    @property
    @abstractmethod
    def dof(self) -> float:
        """How many independent numbers were measured, less the offsets and scales that are fitted to them."""

    @property
    @abstractmethod
    def constant(self) -> Floats:
        """The best probabilities that are the same in every cell."""

    @abstractmethod
    def take(self, cells: Ints) -> "Observation":
        """Only these cells."""

    @abstractmethod
    def cost(self, chances: Floats, blur: float = 0.0) -> float:
        """−2 log likelihood, counted from a perfect fit."""

    @abstractmethod
    def whitened(self, chances: Floats, slopes: Floats, blur: float = 0.0) -> tuple[Floats, Floats]:
        """Data minus model (n,), and the derivatives of the model (n, unknowns), both in standard errors."""

    @abstractmethod
    def tally(self, chances: Floats) -> Floats:
        """For each cell (5, cells): Pearson's χ², its mean, its variance, shots × misfit², and shots.

        The misfit is the difference between the true probability and that of the model, without the noise.
        """

    def score_and_information(self, chances: Floats, slopes: Floats, blur: float = 0.0) -> tuple[Floats, Floats]:
        """The gradient of the log likelihood (unknowns,), and the Fisher information (unknowns, unknowns)."""
        residuals, jacobian = self.whitened(chances, slopes, blur)
        return residuals @ jacobian, jacobian.T @ jacobian


@dataclass(frozen=True, eq=False)
class CountedOutcomes(Observation):
    """Multinomial `counts` (outcomes, cells).

    Counts and expected counts both gain part of a shot, so that an outcome which the model forbids has a finite
    weight. That leaves the mean of the score at 0.
    """

    counts: Floats

    @classmethod
    def blank(cls, n_outcomes: int, shots: Floats) -> "CountedOutcomes":
        """Shots that are yet to be taken, spread evenly over the outcomes."""
        return cls(np.broadcast_to(shots / n_outcomes, (n_outcomes, len(shots))))

    @property
    def shape(self) -> tuple[int, int]:
        return self.counts.shape

    @cached_property
    def shots(self) -> Floats:
        return self.counts.sum(axis=0)

    @property
    def means(self) -> Floats:
        return parities(len(self.counts).bit_length() - 1) @ self.counts / self.shots

    @property
    def dof(self) -> float:
        return self.counts.size - len(self.shots)

    @property
    def constant(self) -> Floats:
        return np.broadcast_to(self.counts.sum(axis=1, keepdims=True) / self.counts.sum(), self.shape)

    def take(self, cells: Ints) -> "CountedOutcomes":
        return CountedOutcomes(self.counts[:, cells])

    def _pad(self, blur: float) -> Floats:
        # Whole strings have so many outcomes that their pads would add up to a good share of the shots.
        share = min(1, 4 / len(self.counts))
        return np.minimum(0.5, self.shots / 100) * share**0.5 + blur * share * self.shots

    def variance(self, chances: Floats, blur: float = 0.0) -> Floats:
        """The expected counts with their pad, which weigh the residuals: (outcomes, cells)."""
        return np.maximum(chances, 0) * self.shots + self._pad(blur)

    def cost(self, chances: Floats, blur: float = 0.0) -> float:
        """The deviance. It goes on as a parabola where a truncated model gives a negative probability."""
        pad = self._pad(blur)
        expected = self.variance(chances, blur)
        seen = self.counts + pad
        below = np.minimum(chances, 0) * self.shots
        gap = seen - expected
        return float((2 * (seen * np.log1p(gap / expected) - gap) + below * (below - 2 * self.counts) / pad).sum())

    def whitened(self, chances: Floats, slopes: Floats, blur: float = 0.0) -> tuple[Floats, Floats]:
        errors = np.sqrt(self.variance(chances, blur))
        jacobian = slopes * (self.shots / errors)[:, :, None]
        return ((self.counts - chances * self.shots) / errors).ravel(), jacobian.reshape(errors.size, -1)

    def shot_scores(self, chances: Floats, slopes: Floats) -> Floats:
        """What a single shot adds to the score, by its outcome and cell: (outcomes, cells, unknowns)."""
        scores = slopes * (self.shots / self.variance(chances))[:, :, None]
        return scores - (scores * chances[:, :, None]).sum(axis=0)

    def tally(self, chances: Floats) -> Floats:
        """Rare strings of more than two qubits are pooled. Where few shots are expected, χ² has a heavier tail."""
        is_wide = len(chances) > 4
        pooled, chances = self._pooled(chances) if is_wide else (self, chances)
        shots = self.shots
        variance = pooled.variance(chances)
        p = np.clip(chances, 0, 1)
        squares = (pooled.counts - chances * shots) ** 2
        noise = shots * p * (1 - p)
        dof = (noise / variance).sum(axis=0)
        k = (p > 0).sum(axis=0) if is_wide else len(p)
        heavy_tail = np.maximum((shots * p / variance**2).sum(axis=0) - (k**2 + 2 * k - 2) / shots, 0)
        misfit = (squares - noise).sum(axis=0) / shots / 2
        return np.array([(squares / variance).sum(axis=0), dof, 2 * dof + heavy_tail, misfit, shots])

    def _pooled(self, chances: Floats) -> tuple["CountedOutcomes", Floats]:
        """Counts and chances with the rare strings of each cell joined, rarest first. That leaves some rows empty."""
        order = np.argsort(chances, axis=0, kind="stable")
        n_cells = len(self.shots)
        counts, chances = (np.take_along_axis(table, order, axis=0) for table in (self.counts, chances))
        least = np.minimum(_FEWEST_EXPECTED / self.shots, 0.25)
        pool = np.floor(np.cumsum(np.maximum(chances, 0), axis=0) / least)
        opens = (np.diff(pool, axis=0, prepend=0) > 0) | (chances >= least)
        place = ((np.cumsum(opens, axis=0) - opens[0]) * n_cells + np.arange(n_cells)).ravel()
        counts, chances = (np.bincount(place, t.ravel(), t.size).reshape(t.shape) for t in (counts, chances))
        return CountedOutcomes(counts), chances


@dataclass(frozen=True, eq=False)
class AveragedSignal(Observation):
    """One `sweep`'s `values` ± `errors` at its `delays`, which are offset + scale · P(1) with Gaussian noise.

    For a power Rabi, `delays` holds the amplitudes.

    If the last pulse has a phase θ, the mean that is read is cos θ ⟨X⟩ − sin θ ⟨Y⟩. A point of such a fringe takes two
    cells in a row, which hold the same value. The second `is_quadrature`: it measures Y.

    The signal is linear in its offset and in scale × (cos θ, sin θ), so for any dynamics their best values have a
    closed form, and the fit need not search them. The derivatives lose the part that those would absorb, so every
    error bar and every test allows for them. This is variable projection with Kaufman's Jacobian, whose score is exact.
    """

    sweep: Sweep
    delays: Floats
    values: Floats
    errors: Floats
    is_quadrature: Mask

    @property
    def shape(self) -> tuple[int, int]:
        return 2, len(self.values)

    @property
    def shots(self) -> Floats:
        return 0.25 / self.errors**2

    @property
    def means(self) -> Floats:
        """With a free phase neither ⟨X⟩ nor ⟨Y⟩ is measured, and these are those of the sweep's outline."""
        means = 1 - 2 * self.values
        sweep = self.sweep
        if sweep.phase is not None:
            coherence = np.exp((sweep.pole.real - 1j * sum(sweep.frequencies[:1])) * self.delays)
            means = np.where(self.is_quadrature, coherence.imag, coherence.real)
        return np.array([np.ones(len(means)), means])

    @property
    def dof(self) -> float:
        return max(len(self._points) - self._backgrounds.shape[1] - self._carriers.shape[1], 0)

    @property
    def constant(self) -> Floats:
        return np.full(self.shape, 0.5)

    def take(self, cells: Ints) -> "AveragedSignal":
        columns = self.delays, self.values, self.errors, self.is_quadrature
        return AveragedSignal(self.sweep, *(column[cells] for column in columns))

    @cached_property
    def _points(self) -> Ints:
        """The first cell of each point."""
        return np.flatnonzero(~self.is_quadrature)

    @cached_property
    def _carriers(self) -> Floats:
        """What each cell's P(1) − ½ is multiplied by, for each amplitude that is fitted: (cells, amplitudes).

        The advance of an echo's phase is known only from its outline. A third amplitude corrects it to first order.
        """
        if (sweep := self.sweep).phase is None:
            return np.ones((len(self.values), 1))
        angle = sweep.advance * self.delays + np.pi / 2 * self.is_quadrature
        correction = [np.sin(angle + sweep.phase) * self.delays * sweep.advance] * (sweep.experiment != "ramsey")
        return np.column_stack([np.cos(angle), np.sin(angle), *correction])

    @cached_property
    def _backgrounds(self) -> Floats:
        """What is added to the signal, in any amount: the offset, and for a magnitude the square of the outline.

        An amplifier compresses a power Rabi. That adds the first order of a cubic term which is 0 at the π amplitude.
        """
        sweep = self.sweep
        angle = self.sweep.pole.imag * self.delays
        outline = np.exp(1j * (sweep.phase or 0) + sweep.pole * abs(self.delays)).real
        squares = [outline**2] * (sweep.signal == "magnitude")
        cubic = [np.sin(angle) * angle * (angle**2 - np.pi**2)] * (sweep.experiment == POWER_RABI)
        return np.column_stack([*squares, *cubic, np.ones(len(angle))]) * ~self.is_quadrature[:, None]

    def _whitened_by_point(self, by_cell: Floats) -> Floats:
        return np.add.reduceat(by_cell, self._points) / self.errors[self._points, None]

    def _calibrate(self, chances: Floats) -> tuple[Floats, Floats, Floats]:
        """Fit the amplitudes and the backgrounds by least squares, in which their usual values are further points.

        Returns the factor by which each cell's P(1) enters, the whitened residuals, and an orthonormal basis of the
        changes that amplitudes and backgrounds can make to those residuals.
        """
        columns = np.hstack([self._carriers * (chances[1, :, None] - 0.5), self._backgrounds])
        # A free phase gets no usual amplitudes, since they would prefer one sign of the frequency.
        usual = np.zeros(columns.shape[1])
        is_plain = self.sweep.phase is None
        usual[[0, -1]] = is_plain, 0.5
        spread = _SPREAD_OF_P1 if is_plain and self.sweep.signal == "p1" else _SPREAD_OF_RAW
        design = np.vstack([self._whitened_by_point(columns), np.eye(len(usual)) / spread])
        target = np.append((self.values / self.errors)[self._points], usual / spread)
        basis, triangle = np.linalg.qr(design)
        best = np.linalg.solve(triangle, target @ basis)
        return self._carriers @ best[: self._carriers.shape[1]], target - design @ best, basis

    def cost(self, chances: Floats, blur: float = 0.0) -> float:
        return float((self._calibrate(chances)[1] ** 2).sum())

    def whitened(self, chances: Floats, slopes: Floats, blur: float = 0.0) -> tuple[Floats, Floats]:
        factors, residuals, basis = self._calibrate(chances)
        jacobian = np.zeros((len(residuals), slopes.shape[2]))
        jacobian[: len(self._points)] = self._whitened_by_point(factors[:, None] * slopes[1])
        return residuals, jacobian - basis @ (basis.T @ jacobian)

    def _leverage(self, chances: Floats) -> tuple[Floats, Floats]:
        """Each point's whitened residual, and the share of its variance that offset and amplitudes take up."""
        _, residuals, basis = self._calibrate(chances)
        return residuals[: len(self._points)], (basis[: len(self._points)] ** 2).sum(axis=1)

    def tally(self, chances: Floats) -> Floats:
        residuals, leverage = self._leverage(chances)
        table = np.zeros((5, len(self.values)))
        dof = 1 - leverage
        table[:, self._points] = residuals**2, dof, 2 * dof, (residuals**2 - dof) / 4, self.shots[self._points]
        return table

    def fitted(self, chances: Floats, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """The model's signal at each point, its slopes (points, unknowns), and the error from offset and amplitudes."""
        residuals, leverage = self._leverage(chances)
        errors = self.errors[self._points]
        jacobian = self.whitened(chances, slopes)[1][: len(errors)]
        return self.values[self._points] - residuals * errors, jacobian * errors[:, None], np.sqrt(leverage) * errors
