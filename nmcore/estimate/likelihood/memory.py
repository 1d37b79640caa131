"""Is there memory at all? The same data under the best Markovian model, and under static noise alone."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtri

from nmcore.errors import AccuracyError
from nmcore.estimate.fit import Memory
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.comparison import Comparison
from nmcore.estimate.likelihood.minimum import Minimum, polish, refit
from nmcore.model.pauli import Pair, unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers
from nmcore.sources.jump import Jump
from nmcore.sources.mode import ModePart

_FALSE_MEMORY = 0.005  # the chance that a richer kind of noise wins by luck
_NAMES = {"markovian": "Markovian noise", "static": "static noise", "kernel": "a memory kernel"}


def compare_memory(minimum: Minimum, workers: Workers) -> Memory | None:
    """None if the structure lists no kernel and no covariance, or another kind of noise is out of reach."""
    ansatz = minimum.ansatz
    own = "kernel" if _memory_pairs(ansatz.structure) else "static" if ansatz.structure.covariance_pairs else None
    if own is None:
        return None
    others = {"markovian": _markovian(ansatz)} | ({"static": _static(ansatz)} if own == "kernel" else {})
    try:
        fits = {kind: _fit(other, minimum, workers) for kind, other in others.items()} | {own: minimum}
    except AccuracyError:
        return None
    scatter = max(1.0, min(fit.scatter.whole.ratio[0] for fit in fits.values()))
    scores = {kind: _deviance(fit) / scatter + _allowance(fit.ansatz) for kind, fit in fits.items()}
    best = min(scores, key=scores.__getitem__)
    excess = {kind: float(score - scores[best]) for kind, score in scores.items()}
    return Memory(best, excess, _summary(best, excess, fits[best].scatter.gross))  # type: ignore[arg-type]


def _memory_pairs(structure: Structure) -> list[Pair]:
    coupled = (pair for strings in structure.modes for pair in combinations_with_replacement(strings, 2))
    return list(dict.fromkeys(map(unordered, (*structure.kernels, *coupled))))


def _noise_pairs(structure: Structure) -> tuple[Pair, ...]:
    return tuple(dict.fromkeys((*_memory_pairs(structure), *map(unordered, structure.covariance_pairs))))


def _markovian(ansatz: Ansatz) -> Ansatz:
    """All that the structure's noise becomes as its memory goes to 0, with relaxation and dephasing on every qubit."""
    structure = ansatz.structure
    crossed = [(a, b) for a, b in _memory_pairs(structure) if a != b]
    jumps = [Jump(a, b) for a, b in _noise_pairs(structure) if a != b or len(a) > 1 or a.factors[0][1] != "Z"]
    lamb_shifts = [a.times(b)[1] for a, b in crossed]
    hamiltonian = tuple(dict.fromkeys((*structure.hamiltonian, *lamb_shifts)))
    bare = replace(
        structure, hamiltonian=hamiltonian, kernels=(), modes=(), covariances=(), markovian=("relaxation", "dephasing")
    )
    return Ansatz(bare, ansatz.unit, extras=(*jumps, *(Jump(a, b, "im") for a, b in crossed)))


def _static(ansatz: Ansatz) -> Ansatz:
    structure = ansatz.structure
    return Ansatz(replace(structure, kernels=(), modes=(), covariances=_noise_pairs(structure)), ansatz.unit)


def _fit(ansatz: Ansatz, near: Minimum, workers: Workers) -> Minimum:
    theta = ansatz.adopt(near.ansatz, near.theta)
    rough = refit(ansatz, theta, near, workers, share=0.02)
    # A model that is far off needs no exact dynamics to lose.
    is_close = rough.scatter.whole.size[0] < near.scatter.whole.size[0] + 0.01
    return polish(rough, workers) if is_close and not rough.scatter.hopeless else rough


def _deviance(fit: Minimum) -> float:
    parts = zip(fit.point.blocks, fit.point.parts, strict=True)
    return sum(block.weight * Comparison(block.counts, part.chances).deviance for block, part in parts)


def _allowance(ansatz: Ansatz) -> float:
    """What its unknowns gain by chance on average, and for those of a memory, the margin by which they must win."""
    keys = [unknown.key for unknown in ansatz.unknowns]
    of_memory = sum(isinstance(k, ModePart) or (isinstance(k, Quantity) and k.power > 1) for k in keys)
    # A rate that rests on 0 gains nothing half of the time.
    usual = np.where(ansatz.table["low"] == 0, 0.5, 1).sum()
    return usual + (chdtri(of_memory, _FALSE_MEMORY) - of_memory if of_memory else 0)


def _summary(best: str, excess: dict[str, float], is_poor: bool) -> str:
    losers = " and ".join(f"{_NAMES[kind]} (by {gap:,.0f} in χ²)" for kind, gap in excess.items() if kind != best)
    margin = min(gap for kind, gap in excess.items() if kind != best)
    if is_poor:
        return f"No kind of noise describes this data. The least poor is {_NAMES[best]}, ahead of {losers}."
    lead = "The data shows no memory. It" if best == "markovian" else "The data"
    return f"{lead} {'clearly' if margin > 25 else 'slightly'} prefers {_NAMES[best]} to {losers}."
