"""The checks of a fit. Each gives findings, from which all verdicts, reasons, notes and remedies follow."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from nmcore.engines.block import Block
from nmcore.estimate.findings import Finding, Verdict
from nmcore.estimate.likelihood.frequencies import mode_band
from nmcore.estimate.likelihood.misfit import Tally, scatter
from nmcore.estimate.likelihood.problem import Problem, grid_step, time_scale
from nmcore.estimate.likelihood.reach import sees_last_order, window_that_holds
from nmcore.estimate.likelihood.search.alternatives import periods
from nmcore.estimate.likelihood.search.minimise import Minima
from nmcore.estimate.likelihood.selection.select import chance_gain
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import (
    APART,
    FALSE_ALARMS,
    FEWEST_DOF,
    FEWEST_SHOTS,
    FEWEST_WAVEFORMS,
    IMPOSSIBLE,
    SCRAMBLED_SIGNAL,
    SPARSE_SHOTS,
)
from nmcore.estimate.likelihood.verdicts.intervals import Intervals
from nmcore.estimate.likelihood.verdicts.modes import is_too_fast
from nmcore.estimate.likelihood.verdicts.suspects import Suspects
from nmcore.labels import duration_text, listing, qubits_text, unit_of
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.remedies import Remedy

NO_SIGNAL = (
    "The outcomes do not depend on the circuit: they are constant, or cannot be told from noise. "
    "Check the readout and the file, or measure more shots and shorter durations."
)


@dataclass(frozen=True, eq=False)
class Solution:
    """What the checks look at: the `minima` of a `problem`, which may have used only its shorter durations."""

    problem: Problem
    minima: Minima
    intervals: Intervals
    suspects: Suspects | None
    allows_for_hidden_modes: bool

    @property
    def best(self) -> FitPoint:
        """The minimum that is reported."""
        return self.minima.best

    @property
    def structure(self) -> Structure:
        """The model of the problem as it was posed."""
        return self.problem.structure

    def duration(self, duration: float, digits: int = 3) -> str:
        """A duration in the data's unit, as words."""
        return duration_text(duration, self.structure.time_unit, digits)

    def frequency(self, value: float) -> str:
        """A frequency in the fit's own unit, as words in the data's."""
        unit = self.structure.time_unit and unit_of(Quantity("lambda"), self.structure.time_unit)
        return f"{value / self.problem.ansatz.unit:.3g} {unit or ''}".rstrip()

    def on_rows(self, severity: Verdict, applies: Iterable[object], text: str) -> list[Finding]:
        """A finding on the quantities to which it `applies`, by a flag for each, if there are any."""
        rows = [quantity for quantity, is_so in zip(self.structure.quantities, applies, strict=True) if is_so]
        return [Finding(severity, f"{listing(rows)}: {text}", only=frozenset(rows))] if rows else []


def has_signal(problem: Problem) -> bool:
    """Whether the outcomes may depend on the circuit. Single shots scatter alike either way: only a fit can tell."""
    constant = [block.observation.constant for block in problem.blocks]
    return problem.typical_shots < SPARSE_SHOTS or scatter(problem.blocks, constant, 0).significant


def fleeting_rows(best: FitPoint) -> list[bool]:
    """Which quantities are kernels of a mode that forgets within the shortest duration."""
    structure = best.structure
    fleeting = {i for i in best.ansatz.mode_places if is_too_fast(best, i)}
    return [q.kind == "kernel" and not fleeting.isdisjoint(structure.modes_of(q.a, q.b)) for q in structure.quantities]


def _is_swept(block: Block) -> bool:
    """Whether the block's drive takes enough values to follow a phase as it goes round, as many durations do."""
    return block.has_drives and len(np.unique(block.circuits.timeline[block.rows])) >= FEWEST_WAVEFORMS


def check_data(fit: Solution) -> Iterator[Finding]:
    """Whether the data is rich enough to check a model against."""
    best = fit.best
    problem = fit.best.problem
    if problem.typical_shots < SPARSE_SHOTS:
        circuits = max(len(block.rows) for block in problem.blocks)
        if problem.constant_cost - best.cost < chdtri(len(best.theta), FALSE_ALARMS / circuits):
            yield Finding("bad", NO_SIGNAL)
    if len(problem.durations) < 2 and not any(_is_swept(block) for block in problem.blocks):
        yield Finding(
            "doubtful",
            "With a single duration, a phase that has gone round looks like one that has not, and the shape of the "
            "noise cannot be checked. Measure at three or more.",
        )
    if problem.typical_shots < FEWEST_SHOTS:
        yield Finding("doubtful", "Most circuits have only a shot or two, too few to check the model against.")
    elif best.scatter.whole.dof < FEWEST_DOF:
        yield Finding("doubtful", "There are hardly more measurements than unknowns, so the model cannot be checked.")


def check_search(fit: Solution) -> Iterator[Finding]:
    """Whether the search reached an exact minimum, on all durations."""
    best = fit.best
    if best.scatter.gross:
        return
    if fit.minima.inexact:
        text = f"The dynamics cannot be computed as exactly as these shots need: {fit.minima.inexact}."
        yield Finding("bad", f"{text} Fit shorter durations.")
    elif not best.settled:
        yield Finding("bad", "The fit did not converge. Try a shorter window, or list fewer unknowns.")
    if sees_last_order(best):
        text = "The kernels vary too fast for a Taylor series. Measure shorter durations, or list learn.modes."
        yield Finding("doubtful", text)
    if best.problem.window < fit.problem.window:
        used = f"Only durations up to {fit.duration(best.problem.window)} are used"
        if fit.structure.free_kernels:
            yield Finding("good", f"{used}. With learn.modes, the fit could use them all.")
        else:
            yield Finding("doubtful", f"{used}: longer ones cannot be computed within the limits on time and memory.")


def check_misfit(fit: Solution) -> Iterator[Finding]:
    """Whether the data scatters about the model by more than its shot noise, and on which qubits."""
    misfit = fit.best.scatter
    n_sites = len(fit.problem.sites)
    if not misfit.significant:
        return
    by_site = misfit.by_site
    by_duration = misfit.by_duration
    sites = [site for site in np.argsort(-by_site.ratio).tolist() if by_site.significant[site] and n_sites > 1]
    worst = Tally(*np.array(by_site)[:, sites[0]]) if sites else misfit.whole
    where = f" on {qubits_text(sites)}" * bool(sites)
    if by_duration.significant.any() and len(misfit.durations) > 1:
        peak = misfit.durations[np.argmax(by_duration.ratio * by_duration.significant)]
        where += f", most at duration {fit.duration(peak)}"
    size = f"by about {worst.size:.1g} in probability (χ² = {worst.ratio:.3g} per degree of freedom)"
    near = fit.structure.lattice.with_neighbours(sites) or None
    if misfit.gross:
        yield Finding("bad", f"The model does not describe the data{where}: it misses {size}.", near)
    else:
        text = (
            f"The data departs from the model beyond chance{where}, {size}. The errors are widened to match, which "
            "is enough only if the residuals show no pattern."
        )
        yield Finding("doubtful", text, near)
    if sites and misfit.others.significant:
        yield Finding("doubtful", "The other qubits also scatter a little more than their shot noise allows.")


def check_window(fit: Solution) -> Iterator[Finding]:
    """After a gross misfit: whether the model holds at shorter durations, or even the shortest are too long."""
    problem = fit.best.problem
    if not fit.best.scatter.gross:
        return
    if not fit.best.explains_nothing and (window := window_that_holds(problem)):
        text = f"The model holds for durations up to {fit.duration(window, 15)}. Fit that window, or change the model."
        yield Finding("good", text, remedies=(Remedy("max_duration", window),))
    elif len(fit.problem.durations) > 1 and time_scale(problem.blocks, SCRAMBLED_SIGNAL) <= 2 * problem.durations[0]:
        yield Finding(
            "bad",
            f"The signals are already scrambled at the shortest duration, {fit.duration(problem.durations[0])}, so the "
            "fit may have lost count of their turns. The couplings may be far larger than learn.scale says. "
            "Raise it and plan again, before you change the model.",
        )


def check_bounds(fit: Solution) -> Iterator[Finding]:
    """Whether an entry that the data needs rests on a bound that is not physical. It then stands in for another."""
    bounded = (entry for entry in fit.best.ansatz.on_false_bounds(fit.best.theta) if entry.kind != "mode")
    if needed := sorted((entry for entry in bounded if fit.best.strengths[entry] > chance_gain(1)), key=str):
        text = f"The fit has run into a limit of {listing(needed)}, so the device has something else in its place."
        yield Finding("doubtful", f"{text} Try explain.", frozenset().union(*(e.sites for e in needed)) or None)


def check_rows(fit: Solution) -> Iterator[Finding]:
    """Which quantities the data does not fix, or fits with two values."""
    intervals, quantities, fleeting = fit.intervals, fit.structure.quantities, np.array(fleeting_rows(fit.best), bool)
    confounded = fit.best.ansatz.is_confounded
    is_known = intervals.fixed & ~fleeting
    is_dynamical = np.array([bool(quantity.power) for quantity in quantities], bool)
    if len(quantities) and not (is_known[is_dynamical] if is_dynamical.any() else is_known).any():
        # A combination of them may still be fixed, as the frequency of a Rabi fringe is.
        only = None if fit.best.explains_nothing else frozenset(quantities)
        yield Finding("bad", "No parameter can be learned from this data.", only=only)
    text = "Its mode forgets within the shortest duration, so it acts as a Markovian rate. Measure shorter durations."
    yield from fit.on_rows("bad", fleeting, text)
    text = "A static Σ and a free Re K(0) on the same pair cannot be told apart. Keep the pair in one of the lists."
    yield from fit.on_rows("bad", confounded, text)
    text = "The data cannot fix it: the circuits show too little of it, or do not tell it from another parameter."
    yield from fit.on_rows("bad", ~(intervals.fixed | fleeting | confounded), text)
    text = "Another value fits as well, and the error bar reaches it. Give learn.guess, or measure other durations."
    yield from fit.on_rows("doubtful", intervals.ambiguous & is_known, text)
    text = "The sign is open: the data fits as well with the opposite one. A second basis, or gates, would show it."
    yield from fit.on_rows("good", intervals.open_sign & is_known, text)


def check_positive(fit: Solution) -> list[Finding]:
    """Whether some Σ_ab or K_ab(0) is beyond √(Σ_aa Σ_bb), or some K_aa(0) is negative."""
    values, slack, quantities = fit.intervals.values, IMPOSSIBLE * fit.intervals.errors, fit.structure.quantities
    rows = {row: quantity for row, quantity in enumerate(quantities) if quantity.group in ("covariance", "kernel0")}
    most = {(q.kind, q.a): values[row] + slack[row] for row, q in rows.items() if q.a == q.b}
    impossible = np.zeros(len(values), bool)
    for row, quantity in rows.items():
        a, b = (most.get((quantity.kind, end), np.inf) for end in (quantity.a, quantity.b))
        impossible[row] = min(a, b) <= 0 or abs(values[row]) - slack[row] > np.sqrt(a * b)
    text = "It is beyond what any device can have (Σ is not positive semidefinite). A term may be missing."
    return fit.on_rows("doubtful", impossible, text)


def check_mode_frequencies(fit: Solution) -> Iterator[Finding]:
    """Whether a mode lies beyond the frequencies that the durations resolve, where it can be the alias of another."""
    best = fit.best
    for index, (frequency, *_) in best.ansatz.mode_places.items() if best.problem.window else ():
        band = max(mode_band(best.problem), np.pi * best.ansatz.unit / best.problem.durations[0])
        if abs(best.theta[frequency]) - APART * best.errors[frequency] > band:
            text = (
                f"learn.modes[{index}] lies beyond the {fit.frequency(band)} that the durations resolve, so its "
                "frequency may be an alias. Add shorter durations that lie closer together."
            )
            yield Finding("doubtful", text, frozenset(best.ansatz.unknowns[frequency].sites), frozenset(["kernel"]))


def assumptions(fit: Solution) -> Iterator[Finding]:
    """Notes on what the numbers assume or contain."""
    structure = fit.structure
    if fit.best.scatter.gross:
        return
    # Under a drive no phase just grows with the duration, so a grid hides nothing.
    if (
        not structure.controls
        and (step := grid_step(fit.best.scatter.durations))
        and (turns := periods(fit.best.ansatz, step))
    ):
        guessed = " or, with a guess, within that of it" * bool(structure.guess)
        limit = fit.frequency(min(turns.values()) / 2)
        yield Finding(
            "good",
            f"The durations lie on a grid of {fit.duration(step)}, so each |λ| is taken to be below {limit}{guessed}.",
        )
    if fit.allows_for_hidden_modes:
        yield Finding(
            "good",
            "The error bars of the kernels allow for one more weak mode, up to the highest frequency that the "
            f"durations resolve, {fit.frequency(mode_band(fit.best.problem))}. K(τ) depends on that far less than "
            "its derivatives do.",
        )
    rows = zip(structure.quantities, fit.intervals.fixed, strict=True)
    loose = [quantity.qubit for quantity, fixed in rows if quantity.kind == "preparation" and not fixed]
    if structure.readout and fit.suspects and fit.suspects.unprepared:
        yield Finding(
            "good",
            f"The readout errors of {qubits_text(fit.suspects.unprepared)} contain any preparation error, which these "
            "circuits cannot tell from them. Their bars allow for that.",
        )
    elif structure.readout and loose:
        yield Finding(
            "good",
            f"On {qubits_text(loose)} these circuits cannot tell preparation error from readout error. "
            "Without learn.preparation, the readout errors contain both.",
        )
    elif structure.preparation and not structure.readout:
        yield Finding("good", "The preparation errors contain the readout errors, which the model does not list.")


CHECKS: tuple[Callable[[Solution], Iterable[Finding]], ...] = (
    check_window,
    check_mode_frequencies,
    check_search,
    check_data,
    check_misfit,
    check_bounds,
    check_rows,
    check_positive,
    assumptions,
)
