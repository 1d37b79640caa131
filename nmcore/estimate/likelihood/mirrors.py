"""Other minima that are as good as the one found: signs and aliases that the data leaves open."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.aliases import aliases
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import covariance_of
from nmcore.estimate.likelihood.descent import descend
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.surface import Point, Surface
from nmcore.estimate.likelihood.thresholds import AS_GOOD
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.sources import SOURCES
from nmcore.sources.mode import ModePart

_CLEARLY = 1.5  # times nearer to the guesses

Mirror = Callable[[Floats], Floats]


def find_rivals(rough: Minimum, surface: Surface, others: Sequence[Point] = ()) -> tuple[Minimum, list[Point]]:
    """The best of the rough minimum, its mirror images and its aliases, and the others that fit about as well.

    With guesses, `others` from other starts compete as well, and those that the guesses rule out are left out.
    """
    best, ansatz = rough.point, rough.ansatz
    rivals: list[Point] = []
    # An alias is exact or nothing, so only a mirror image is allowed to settle first.
    moves = [(mirror, True) for mirror in _mirrors(rough, surface)]
    moves += [(partial(_with, other.theta, slice(None)), False) for other in others if ansatz.structure.guess]
    moves += [(partial(_with, value, place), False) for place, value in aliases(rough)]
    for move, may_settle in moves:
        theta = move(best.theta)
        moved = theta != best.theta
        # Beside a good fit, the best that the other could be is an equal, and the guesses would rule that out.
        if not moved.any() or (not rough.scatter.significant and guesses_prefer(ansatz, best.theta, theta)):
            continue
        try:
            other = surface.at(theta, slopes=False)
            if may_settle and abs(other.cost - best.cost) > 0.5 * best.dispersion:
                near = np.zeros(len(ansatz), bool)
                near[ansatz.places_on(site for at in np.flatnonzero(moved) for site in ansatz.unknowns[at].sites)] = (
                    True
                )
                other, _ = descend(surface, theta, enough=1, free=near, most_steps=8)
            surface.grow(best.theta)
            best = surface.at(best.theta, slopes=False)
        except AccuracyError:
            continue
        gap = (other.cost - best.cost) / best.dispersion
        if _is_preferred(other, best, gap, moved):
            rivals = [replace(r, theta=np.where(r.theta == best.theta, other.theta, r.theta)) for r in rivals]
            best, other = other, best
        if abs(gap) < AS_GOOD:
            rivals.append(other)
    return (rough if best.theta is rough.theta else replace(rough, point=surface.at(best.theta))), rivals


def _with(value: Floats | float, places: int | slice, theta: Floats) -> Floats:
    theta = theta.copy()
    theta[places] = value
    return theta


def guesses_prefer(ansatz: Ansatz, theta: Floats, other: Floats) -> bool:
    """Whether the guesses are clearly nearer to θ than to the other, in the values in which the two differ."""
    apart = ~np.isnan(ansatz.guesses) & (abs(theta - other) > 0.05 * (abs(theta) + abs(other)))
    near, far = (np.linalg.norm((x - ansatz.guesses)[apart]) for x in (theta, other))
    return bool(_CLEARLY * near < far)


def _is_preferred(other: Point, best: Point, gap: float, moved: Mask) -> bool:
    """Between equals the guesses decide, then the smaller size, and last the positive sign."""
    ansatz = best.ansatz
    if abs(gap) < AS_GOOD and (nearer := guesses_prefer(ansatz, other.theta, best.theta)) != guesses_prefer(
        ansatz, best.theta, other.theta
    ):
        return nearer
    new, old = other.theta[moved][0], best.theta[moved][0]
    is_plainer = (
        abs(new) < abs(old) if moved.sum() == 1 and abs(abs(new) - abs(old)) > 0.05 * abs(old) else new > 0 > old
    )
    return gap < -0.5 or (gap < 0.5 and is_plainer)


def _mirrors(rough: Minimum, surface: Surface) -> Iterator[Mirror]:
    """Changes of sign that no circuit shows at first order, or that other unknowns may hide."""
    ansatz, open_terms = rough.ansatz, _unsigned_terms(rough, surface)
    groups = [frozenset([term]) for term in open_terms]
    strings = {
        *ansatz.structure.terms,
        *ansatz.structure.modes_on,
        *(p for pair in ansatz.structure.noise_pairs for p in pair),
    }
    for site in sorted({site for term in open_terms for site in term.sites}):
        near = [pauli for pauli in strings if site in pauli.sites]
        for letter in "XYZ":
            turned = frozenset(pauli for pauli in near if pauli.letter(site) != letter)
            groups += [turned] if all(p in open_terms for p in turned if p in ansatz.structure.terms) else []
    for flipped in dict.fromkeys(groups):
        yield _mirror(ansatz, flipped, frozenset())
    cycled = _cycled_sites(rough.point.blocks[0].table) if ansatz.mode_places else set()
    for index, places in ansatz.mode_places.items():
        if cycled.isdisjoint(ansatz.unknowns[places[0]].sites):
            yield _mirror(ansatz, frozenset(), frozenset([index]))
    # Each string of a telegraph shows the size of its own weight, and only their correlation shows its sign.
    relative = [ansatz.place[key] for source in SOURCES for group in source.gauges(ansatz) for key in group[1:]]
    for place in (*_loose_frequencies(rough), *relative):
        yield partial(np.multiply, np.where(np.arange(len(ansatz)) == place, -1.0, 1.0))
    if len(open_terms) > 1 or (open_terms and ansatz.structure.free_kernels):
        yield _mirror(ansatz, frozenset(open_terms), None)


def _cycled_sites(table: Plan | Traces) -> set[int]:
    """The sites that ever get the gate C, which brings out the sign of Im K."""
    layers = {layer for pulses in set(table.pulses) for _, layer in pulses.layers}
    found = {site for layer in layers for site, gate in enumerate(layer) if gate == "C"}
    if isinstance(table, Plan):
        return found.union(np.flatnonzero((table.gates == CODE["C"]).any(axis=0)).tolist())
    return found | {site for gates in {t.gates for t in table.trace} for site, gate in gates.factors if gate == "C"}


def _loose_frequencies(rough: Minimum) -> list[int]:
    """The places of those ω, within 5 errors of 0, whose change of sign a mode on the same string may make up for."""
    ansatz = rough.ansatz
    shared = {index for modes in ansatz.structure.modes_on.values() if len(modes) > 1 for index in modes}
    if not shared:
        return []
    variance = covariance_of(rough.point.curvature).diagonal()
    places = (ansatz.mode_places[index][0] for index in sorted(shared))
    return [place for place in places if rough.theta[place] ** 2 < 25 * variance[place]]


def _unsigned_terms(rough: Minimum, surface: Surface) -> dict[Pauli, None]:
    """The terms in whose λ every signal is flat at λ = 0."""
    structure = rough.ansatz.structure
    structure = Structure(structure.lattice, structure.hamiltonian, known=structure.known, shared=structure.shared)
    bare = Ansatz(structure, rough.ansatz.unit)
    if not len(bare):
        return {}
    flat = Surface(bare, rough.point.blocks, surface.workers, cut=0.03).glance(np.zeros(len(bare)), "Checking signs")
    terms = (unknown.key for unknown, size in zip(bare.unknowns, flat.fisher.diagonal(), strict=True) if size < 1e-12)
    return dict.fromkeys(key.a for key in terms if isinstance(key, Quantity))


def _mirror(ansatz: Ansatz, flipped: frozenset[Pauli], conjugated: frozenset[int] | None) -> Mirror:
    """P → −P for the `flipped` strings, and K → K* for the `conjugated` modes (None for all kernels)."""

    def is_odd(key: object) -> bool:
        if isinstance(key, ModePart):
            turned = (conjugated is None or key.mode in conjugated) and key.part in ("frequency", "im")
            first = ansatz.structure.modes[key.mode][0]
            return turned ^ (bool(key.pauli) and (key.pauli in flipped) ^ (first in flipped))
        if isinstance(key, Quantity) and key.kind in ("lambda", "kernel", "covariance"):
            return (key.a in flipped) ^ (key.b in flipped) ^ (conjugated is None and key.part == "im")
        return False

    signs = np.array([-1.0 if is_odd(unknown.key) else 1.0 for unknown in ansatz.unknowns])
    return lambda theta: signs * theta
