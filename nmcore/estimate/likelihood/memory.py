"""Is there memory at all? The same data under the best Markovian model, and under static noise alone."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtri

from nmcore.errors import AccuracyError
from nmcore.estimate.fit import Memory
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import covariance_of
from nmcore.estimate.likelihood.descent import descend
from nmcore.estimate.likelihood.minimum import Minimum, polish, refit
from nmcore.estimate.likelihood.surface import Point, Surface
from nmcore.estimate.likelihood.thresholds import BOUND, CLEARLY, FALSE_MEMORY, ROUT
from nmcore.labels import unit_of
from nmcore.model.pauli import Pair, unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers
from nmcore.sources.jump import Jump
from nmcore.sources.mode import ModePart

_FEWEST_SCREENED = 8  # blocks
_SCREENED_SHARE = 1 / 16
_NAMES = {"markovian": "Markovian noise", "static": "static noise", "kernel": "a memory kernel"}


def compare_memory(minimum: Minimum, workers: Workers, *, is_trusted: bool = True) -> Memory | None:
    """None if the structure lists no kernel and no covariance, or another kind of noise is out of reach."""
    ansatz = minimum.ansatz
    own = "kernel" if _memory_pairs(ansatz.structure) else "static" if ansatz.structure.covariance_pairs else None
    if own is None:
        return None
    others = {"markovian": _markovian(ansatz)} | ({"static": _static(ansatz)} if own == "kernel" else {})
    allowed = _allowances(others | {own: ansatz})
    try:
        gaps = {kind: _least_gap(other, minimum, workers) - allowed[own] for kind, other in others.items()}
        routed = {kind: gap for kind, gap in gaps.items() if gap > ROUT}
        fits = {kind: _fit(other, minimum, workers) for kind, other in others.items() if kind not in routed}
    except AccuracyError:
        return None
    fits[own] = minimum
    scatter = max(1.0, min(fit.scatter.whole.ratio[0] for fit in fits.values()))
    scores = {kind: _deviance(fit.point) / scatter + allowed[kind] for kind, fit in fits.items()}
    scores |= {kind: scores[own] + gap for kind, gap in routed.items()}
    best = min(scores, key=scores.__getitem__)
    excess = {kind: float(scores[kind] - scores[best]) for kind in (*others, own)}
    return Memory(best, excess, _summary(best, excess, fits, is_trusted))  # type: ignore[arg-type]


def _least_gap(rival: Ansatz, minimum: Minimum, workers: Workers) -> float:
    """The least that a rival is behind in χ², as a run of neighbouring blocks shows. 0 if that cannot be told.

    Where the fit is within its shot noise, the rival can gain no more on the other blocks than its own allowance.
    Unknowns beyond the run are held, since it hardly shows them. For that, and for the error of the rough dynamics,
    only half of the gap counts, less what that error adds to the fit's own deviance.
    """
    point, ansatz = minimum.point, minimum.ansatz
    size = max(_FEWEST_SCREENED, int(_SCREENED_SHARE * len(point.blocks)))
    if len(point.blocks) < 2 * size or minimum.scatter.significant:
        return 0.0
    run = slice((len(point.blocks) - size) // 2, (len(point.blocks) + size) // 2)
    blocks, exact = point.blocks[run], _deviance(replace(point, blocks=point.blocks[run], parts=point.parts[run]))
    own = Surface(ansatz, blocks, workers)
    if not own.truncates(point.theta):
        return 0.0
    own.grow(point.theta)
    roughness = max(0.0, _deviance(own.at(point.theta, slopes=False)) - exact)
    sites = {site for block in blocks for site in block.sites}
    free = np.array([not unknown.sites or not sites.isdisjoint(unknown.sites) for unknown in rival.unknowns])
    start = rival.adopt(ansatz, point.theta)
    found, _ = descend(Surface(rival, blocks, workers), start, enough=2, share=0.02, free=free, most_steps=20)
    gap = (_deviance(found) - exact) / 2 - roughness
    return gap / max(1.0, minimum.scatter.whole.ratio[0])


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


def _deviance(point: Point) -> float:
    parts = zip(point.blocks, point.parts, strict=True)
    return sum(block.weight * block.observation.cost(part.chances) for block, part in parts)


def _allowances(kinds: dict[str, Ansatz]) -> dict[str, float]:
    """What each kind's unknowns gain by chance on average, and the margin by which those of a memory must win.

    The kinds come poorest first, and each must win by its margin over the one before.
    """
    found, margin, before = {}, 0.0, 0
    for kind, ansatz in kinds.items():
        keys = [unknown.key for unknown in ansatz.unknowns]
        of_memory = sum(isinstance(k, ModePart) or (isinstance(k, Quantity) and k.power > 1) for k in keys)
        if further := max(of_memory - before, kind == "kernel"):
            margin += chdtri(further, FALSE_MEMORY) - further
        # A rate that rests on 0 gains nothing half of the time.
        found[kind], before = np.where(ansatz.table["low"] == 0, 0.5, 1).sum() + margin, of_memory
    return found


def _summary(best: str, excess: dict[str, float], fits: dict[str, Minimum], is_trusted: bool) -> str:
    """No kind is ruled out on the word of a fit that misses the data, or that is bad for another reason.

    A kind without a fit was routed on a sample, and its excess is a lower limit.
    """
    gaps = {kind: gap for kind, gap in excess.items() if kind != best}
    losers = {kind: f"{_NAMES[kind]} (by {'over ' * (kind not in fits)}{gap:,.0f} in χ²)" for kind, gap in gaps.items()}
    if fits[best].scatter.significant:
        how = "describes this data" if fits[best].scatter.gross else "quite describes this data"
        return f"No kind of noise {how}. The least poor is {_NAMES[best]}, ahead of {' and '.join(losers.values())}."
    by_adverb: dict[str, list[str]] = {}
    for kind in sorted(gaps, key=lambda kind: -gaps[kind]):
        by_adverb.setdefault("clearly" if gaps[kind] > CLEARLY else "slightly", []).append(losers[kind])
    (first, beaten), *rest = ((adverb, " and ".join(names)) for adverb, names in by_adverb.items())
    ranking = f"{first} prefers {_NAMES[best]} to {beaten}" + "".join(f", and {a} to {names}" for a, names in rest)
    if not is_trusted:
        return f"The data {ranking}, but the model itself does not fit. Change it and ask again."
    if best == "markovian":
        return f"The data shows no memory{_bound(fits['static']) if 'static' in fits else ''}. It {ranking}."
    return f"The data {ranking}."


def _bound(static: Minimum) -> str:
    """On noise that outlasts a shot. Noise that forgets fast enough can hide at any strength, as a rate."""
    ansatz = static.ansatz
    errors = np.sqrt(covariance_of(static.point.curvature).diagonal())
    variances = np.flatnonzero(ansatz.of_kinds("covariance") & (ansatz.table["low"] == 0))
    if not len(variances):
        return ""
    bound = (static.theta + BOUND * errors)[variances].max() / ansatz.unit**2
    unit = unit_of(Quantity("covariance"), ansatz.structure.time_unit)
    return f": noise that lasts through a shot has a variance below {bound:.2g} {unit} (95% confidence)"
