"""Is there memory at all? The same data under the best Markovian model, and under static noise alone."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtri, ndtri

from nmcore.errors import AccuracyError
from nmcore.estimate.fit import Memory
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.problem import Problem, middle
from nmcore.estimate.likelihood.search.descent import descend
from nmcore.estimate.likelihood.search.exact import refine
from nmcore.estimate.likelihood.selection.screening import affordable_engine
from nmcore.estimate.likelihood.surface import FitPoint, Surface
from nmcore.estimate.likelihood.thresholds import CLEAR_SIZE, DECISIVE, FALSE_ALARMS, ROUT, SAME_MINIMUM, SMALL_DEVICE
from nmcore.labels import listing, unit_of
from nmcore.model.pauli import unordered
from nmcore.model.quantity import Quantity
from nmcore.sources.jump import Jump

_NAMES = {"markovian": "Markovian noise", "static": "static noise", "kernel": "a memory kernel"}


def compare_memory(best: FitPoint, *, is_trusted: bool) -> Memory | None:
    """Which kind of noise the data prefers in place of the model's kernels and covariances.

    It is None if the model lists neither, or if another kind is out of reach.
    """
    kinds = _kinds_of_noise(best.ansatz)
    *others, own = kinds
    # Whole strings of many atoms are cheap as a state vector, and far from it under rates.
    is_whole = any(len(block.sites) > 2 for block in best.problem.blocks)
    if not others or (is_whole and not affordable_engine(best, kinds["markovian"], for_fit=True)):
        return None
    penalties = _penalties(kinds)
    try:
        gaps = {kind: _gap_on_sample(kinds[kind], best) - penalties[own] for kind in others}
        fits = {kind: _refit(kinds[kind], best) for kind in others if gaps[kind] <= ROUT} | {own: best}
    except AccuracyError:
        return None
    spread = max(1.0, min(fit.scatter.whole.ratio for fit in fits.values()))
    scores = {kind: _deviance(fit) / spread + penalties[kind] for kind, fit in fits.items()}
    scores = {kind: scores[kind] if kind in fits else scores[own] + gaps[kind] for kind in kinds}
    winner = min(scores, key=scores.__getitem__)
    excess = {kind: float(score - scores[winner]) for kind, score in scores.items()}
    return Memory(winner, excess, _summary(winner, excess, fits, is_trusted))  # type: ignore[arg-type]


def _kinds_of_noise(ansatz: Ansatz) -> dict[str, Ansatz]:
    """The model with each poorer kind of noise in place of its own, the poorest first, and then the model itself.

    The Markovian one has all that the noise becomes as its memory goes to 0, and relaxation and dephasing.
    """
    structure = ansatz.structure
    coupled = (pair for strings in structure.modes for pair in combinations_with_replacement(strings, 2))
    kernels = dict.fromkeys(map(unordered, (*structure.kernels, *coupled)))
    pairs = tuple(kernels | dict.fromkeys(map(unordered, structure.covariance_pairs)))
    crossed = [(a, b) for a, b in kernels if a != b]
    static = replace(structure, kernels=(), modes=(), covariances=pairs)
    with_lamb_shifts = tuple(dict.fromkeys((*structure.hamiltonian, *(a.times(b)[1] for a, b in crossed))))
    rates = tuple(dict.fromkeys(("relaxation", "dephasing", *structure.markovian)))
    markovian = replace(static, hamiltonian=with_lamb_shifts, covariances=(), markovian=rates)
    jumps = [Jump(a, b) for a, b in pairs if a != b or len(a) > 1 or a.factors[0][1] != "Z"]
    kinds = {"markovian": replace(ansatz, structure=markovian, extras=(*jumps, *(Jump(*p, "im") for p in crossed)))}
    if kernels:
        return kinds | {"static": replace(ansatz, structure=static), "kernel": ansatz}
    return kinds | {"static": ansatz} if pairs else kinds


def _gap_on_sample(rival: Ansatz, best: FitPoint) -> float:
    """A lower limit on how far the `rival` is behind in χ², from a few blocks of a large lattice, or else 0.

    Where the fit is within its shot noise, the rival can gain no more on the other blocks than its own penalty.
    Unknowns beyond those few are held, since they hardly show there. For that, and for the error of the rough dynamics,
    only half of the gap counts, less what that error adds to the fit's own deviance.
    """
    blocks = best.problem.blocks
    size = max(SMALL_DEVICE, len(best.parts) // 16)
    if len(blocks) < 2 * size or best.scatter.significant or not best.engine.truncates:
        return 0.0
    own = replace(best.problem, blocks=blocks[middle(blocks, size)])
    exact = sum(part.deviance for part in best.parts[middle(blocks, size)])
    roughness = max(0.0, _deviance(Surface(own, best.theta).at(best.theta, slopes=False)) - exact)
    other = replace(own, ansatz=rival, free=rival.on(own.sites) | (rival.groups < 0))
    return ((_deviance(_rough_refit(other, best)) - exact) / 2 - roughness) / best.dispersion


def _rough_refit(problem: Problem, near: FitPoint) -> FitPoint:
    """The rough minimum of another problem, from the values that it shares with the fit `near`."""
    theta = near.theta_for(problem.ansatz)
    return descend(Surface(problem, theta), theta, stalled=SAME_MINIMUM)


def _refit(ansatz: Ansatz, near: FitPoint) -> FitPoint:
    """The minimum under another kind of noise. One that is far off needs no exact dynamics to lose."""
    rough = _rough_refit(near.problem.with_ansatz(ansatz), near)
    is_close = rough.scatter.whole.size < near.scatter.whole.size + CLEAR_SIZE
    return refine(rough.problem, rough.theta) if is_close and not rough.scatter.hopeless else rough


def _deviance(point: FitPoint) -> float:
    """The cost without the priors, and without the blur of a rough point."""
    parts = zip(point.problem.blocks, point.parts, strict=True)
    return sum(block.weight * block.observation.cost(part.chances) for block, part in parts)


def _penalties(kinds: dict[str, Ansatz]) -> dict[str, float]:
    """The χ² that each kind of noise is charged, so that a richer kind does not win by chance.

    It is what its unknowns gain by chance on average, plus a margin for each step up from a poorer kind.
    """
    penalties, margin, before = {}, 0.0, 0
    for kind, ansatz in kinds.items():
        of_memory = sum(map(len, ansatz.mode_places.values())) + np.isin(ansatz.kinds, ["kernel", "covariance"]).sum()
        if further := max(of_memory - before, kind == "kernel"):
            margin += chdtri(further, FALSE_ALARMS) - further
        # A rate that rests on 0 gains nothing half of the time.
        penalties[kind] = np.where(ansatz.table.low == 0, 0.5, 1).sum() + margin
        before = of_memory
    return penalties


def _summary(winner: str, excess: dict[str, float], fits: dict[str, FitPoint], is_trusted: bool) -> str:
    """The comparison in a sentence. No kind is ruled out on the word of a fit that misses the data or is bad.

    A kind without a fit was far behind on a sample, and its excess is a lower limit.
    """
    losers = " and ".join(
        f"{'clearly' if gap > DECISIVE else 'slightly'} to {_NAMES[kind]} "
        f"(by {'over ' * (kind not in fits)}{gap:,.0f} in χ²)"
        for kind, gap in sorted(excess.items(), key=lambda pair: -pair[1])
        if kind != winner
    )
    ranking = f"prefers {_NAMES[winner]} {losers}"
    best = fits[winner]
    if best.scatter.significant:
        return f"No kind of noise {'' if best.scatter.gross else 'quite '}describes this data. It {ranking}."
    if not is_trusted:
        return f"The data {ranking}, but the model itself does not fit. Change it and ask again."
    # The comparison leaves telegraphs, spectra and lines as they are, and those have a memory of their own.
    kept = [
        entry for entry in best.ansatz.entries if entry.source.is_noise and entry.kind not in ("mode", "covariance")
    ]
    subject = f"Beside {listing(kept)}, the data" if kept else "The data"
    if winner != "markovian":
        return f"{subject} {ranking}."
    return f"{subject} shows no {'further ' * bool(kept)}memory{_variance_bound(fits.get('static'))}. It {ranking}."


def _variance_bound(static: FitPoint | None) -> str:
    """A clause with the upper bound on static noise. Noise that forgets fast can hide at any strength, as a rate."""
    if not static or not (is_variance := (static.ansatz.kinds == "covariance") & (static.ansatz.table.low == 0)).any():
        return ""
    bound = (static.theta + ndtri(0.95) * static.errors)[is_variance].max() / static.ansatz.unit**2
    unit = unit_of(Quantity("covariance"), static.structure.time_unit)
    return f": Gaussian noise that lasts through a shot has a variance below {bound:.2g} {unit} (95% confidence)"
