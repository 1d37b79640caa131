"""Which modes of the ansatz the data supports, and the fit without those that it can spare."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from nmcore.arrays import Floats
from nmcore.estimate.fit import ModeEstimate
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import among, covariance_of
from nmcore.estimate.likelihood.minimum import Minimum, polish, refit
from nmcore.estimate.likelihood.surface import Surface
from nmcore.estimate.likelihood.thresholds import FALSE_ALARMS, FLEETING, NEEDED_MODE
from nmcore.estimate.likelihood.uncertainty import reported, sharp_cut
from nmcore.estimate.likelihood.verdict import listing
from nmcore.progress import Workers
from nmcore.sources.mode import Mode, ModePart


def _strength(minimum: Minimum, covariance: sparse.csr_array, indices: Iterable[int]) -> tuple[float, float]:
    """Σ|v|² over these modes, and its error."""
    places = [place for index in indices for place in minimum.ansatz.mode_places[index][2:]]
    v = minimum.theta[places]
    return float(v @ v), float(np.sqrt(4 * v @ among(covariance, places) @ v))


def _is_needed(minimum: Minimum, covariance: sparse.csr_array, index: int) -> bool:
    strength, error = _strength(minimum, covariance, [index])
    return strength > NEEDED_MODE * error


def is_too_fast(minimum: Minimum, index: int) -> bool:
    """Whether the kernel is over before the shortest duration is. Only its integral is then measured."""
    durations, ansatz = minimum.scatter.durations, minimum.ansatz
    places = ansatz.mode_places[index][:2]
    at_limit = (abs(minimum.theta[places]) > 0.99 * ansatz.table["high"][places]).any()
    shortest = durations[durations > 0].min(initial=durations[-1]) / ansatz.unit
    return bool(at_limit or ansatz.mode(index, minimum.theta).decay / 2 * shortest > FLEETING)


def without_spare_modes(minimum: Minimum, workers: Workers) -> Minimum:
    """Drop each mode whose work the others can take over. A spare one leaves its partners undetermined too."""
    tried: set[int] = set()
    while candidates := _candidates(minimum, tried):
        tried.update(candidates)
        reduced = _refit_without(minimum, candidates, workers)
        spare = [index for index in candidates if _loss(minimum, reduced, index) < _allowance(minimum, index)]
        if spare:
            minimum = reduced if spare == candidates else _refit_without(minimum, spare, workers)
    return minimum


def _candidates(minimum: Minimum, tried: set[int]) -> list[int]:
    """Weak modes on different sites, the weakest first, whose kernels all have another mode."""
    ansatz = minimum.ansatz
    sole = {min(modes) for pair in ansatz.structure.kernels if len(modes := ansatz.structure.modes_of(*pair)) == 1}
    shared = {index for modes in ansatz.structure.modes_on.values() if len(modes) > 1 for index in modes} - sole - tried
    if not shared:
        return []
    covariance = covariance_of(minimum.point.curvature)
    weak = [index for index in shared if not _is_needed(minimum, covariance, index)]
    found: list[int] = []
    busy: set[int] = set()
    for index in sorted(weak, key=lambda index: np.linalg.norm(minimum.theta[ansatz.mode_places[index][2:]])):
        if busy.isdisjoint(_sites(ansatz, index)):
            found.append(index)
            busy.update(_sites(ansatz, index))
    return found


def _sites(ansatz: Ansatz, index: int) -> set[int]:
    return {site for pauli in ansatz.structure.modes[index] for site in pauli.sites}


def _refit_without(minimum: Minimum, dropped: list[int], workers: Workers) -> Minimum:
    structure = minimum.ansatz.structure
    modes = tuple(() if index in dropped else strings for index, strings in enumerate(structure.modes))
    ansatz = replace(minimum.ansatz, structure=replace(structure, modes=modes))
    return polish(refit(ansatz, ansatz.adopt(minimum.ansatz, minimum.theta), minimum, workers), workers)


def _loss(full: Minimum, reduced: Minimum, index: int) -> float:
    """How much worse the blocks on the mode's sites fit without it."""
    sites = _sites(full.ansatz, index)
    changes = zip(full.point.blocks, full.point.parts, reduced.point.parts, strict=True)
    return sum(after.deviance - before.deviance for block, before, after in changes if sites & set(block.sites))


def _allowance(minimum: Minimum, index: int) -> float:
    return chdtri(len(minimum.ansatz.mode_places[index]), FALSE_ALARMS) * minimum.point.dispersion


def shapeless_errors(minimum: Minimum, covariance: sparse.csr_array, modes: Mapping[int, ModeEstimate]) -> Floats:
    """The least error of each kernel that rests on an unsupported mode, whose ω and γ mean nothing. 0 for the rest.

    Modes that the data cannot tell apart may still fix their sum, and the kernel with it.
    """
    ansatz = minimum.ansatz
    errors = np.zeros(len(ansatz.structure.quantities))
    for row, quantity in enumerate(ansatz.structure.quantities):
        sources = ansatz.structure.modes_of(quantity.a, quantity.b) if quantity.kind == "kernel" else set()
        if not all(modes[index].supported for index in sources):
            strength, error = _strength(minimum, covariance, sources)
            errors[row] = error * 2.0**quantity.order * (len(sources) == 1 or strength < NEEDED_MODE * error)
    return errors


def split_errors(full: Minimum, kept: Minimum, modes: Mapping[int, ModeEstimate], workers: Workers) -> Floats:
    """The errors of the quantities if each unsupported mode that shares a string were there, beside its partner.

    Where two modes merge, or one vanishes, the Fisher matrix loses the directions in which they would part. Its errors
    are then those of a single mode, although the data may well have come from two.
    """
    ansatz = full.ansatz
    theta = ansatz.adopt(kept.ansatz, kept.theta)
    moved: set[int] = set()
    for index in sorted(
        (index for index in modes if not modes[index].supported), key=kept.ansatz.mode_places.__contains__
    ):
        partners = (
            set().union(*(ansatz.structure.modes_on[pauli] for pauli in ansatz.structure.modes[index]))
            - {index}
            - moved
        )
        if partners:
            places, (frequency, decay) = ansatz.mode_places[index], theta[ansatz.mode_places[min(partners)][:2]]
            theta[places] = [
                frequency - np.copysign(1, frequency),
                max(decay, 0.5),
                *ansatz.table["start"][places[2:]] / 2,
            ]
            moved.add(index)
    if not moved or kept.scatter.gross:
        return np.zeros(len(ansatz.structure.quantities))
    blocks = full.point.blocks
    point = Surface(ansatz, blocks, workers, sharp_cut(ansatz, blocks, theta, workers)).glance(theta, "Weighing modes")
    return reported(point, covariance_of(point.curvature)).errors


def mode_estimates(
    full: Minimum, full_covariance: sparse.csr_array, kept: Minimum, covariance: sparse.csr_array, widening: Floats
) -> dict[int, ModeEstimate]:
    """Each mode of the `full` ansatz, in the data's unit. One that is not `kept` is reported without couplings.

    `widening` is the factor on the errors at each site.
    """
    found = {}
    for index in full.ansatz.mode_places:
        is_kept = index in kept.ansatz.mode_places
        minimum, variance = (kept, covariance.diagonal()) if is_kept else (full, full_covariance.diagonal())
        ansatz, places = minimum.ansatz, minimum.ansatz.mode_places[index][:2]
        mode, unit = ansatz.mode(index, minimum.theta), ansatz.unit
        scale = widening[list(_sites(ansatz, index))].max() / unit
        phase = np.exp(-1j * np.angle(next(iter(mode.couplings.values())))).real
        couplings = {pauli: complex(v * phase * is_kept / unit) for pauli, v in mode.couplings.items()}
        errors = {}
        for pauli in couplings:
            parts = (ansatz.place.get(ModePart(index, part, pauli)) for part in ("re", "im"))
            errors[pauli] = float(scale * sum(variance[place] for place in parts if place is not None) ** 0.5)
        is_fixed = (np.sqrt(variance[places]) < ansatz.table["prior"][places] / 2).all()
        supported = bool(is_kept and is_fixed and not is_too_fast(kept, index) and _is_needed(kept, covariance, index))
        found[index] = ModeEstimate(
            Mode(mode.frequency / unit, mode.decay / unit, couplings),
            float(scale * variance[places[0]] ** 0.5),
            float(scale * variance[places[1]] ** 0.5),
            errors,
            supported,
        )
    return found


def mode_notes(kept: Minimum, covariance: sparse.csr_array, modes: Mapping[int, ModeEstimate]) -> Iterator[str]:
    """Why some modes are unsupported. That the noise is there does not mean that its frequency and decay are known."""
    groups: dict[str, list[int]] = {}
    for index in (index for index, mode in modes.items() if not mode.supported):
        if index not in kept.ansatz.mode_places:
            reason = "The data does not need learn.modes[{}]: the other modes do its work."
        elif is_too_fast(kept, index):
            reason = "To this data, learn.modes[{}] is a Markovian rate: it forgets within the shortest duration."
        elif _is_needed(kept, covariance, index):
            reason = "The data needs the noise of learn.modes[{}], but cannot fix both its frequency and its decay."
        else:
            reason = "The data does not fix the strength of learn.modes[{}], which is within four errors of 0."
        groups.setdefault(reason, []).append(index)
    return (reason.format(listing(indices)) for reason, indices in groups.items())
