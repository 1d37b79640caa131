"""Where else a minimum may lie, given one: at opposite signs, at aliases, and on other fringes."""

from collections.abc import Collection, Iterator

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.problem import Problem, grid_step, wide_gaps
from nmcore.estimate.likelihood.surface import FitPoint, Surface
from nmcore.estimate.likelihood.thresholds import APART, ROUGHLY, SCREENING_CUT
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.sources.mode import ModePart


def periods(ansatz: Ansatz, duration: float) -> dict[int, float]:
    """For the place of each λ, the change that adds a whole turn to its phase within `duration`."""
    period = np.pi * ansatz.unit / duration
    return {place: period / max(map(abs, term.strings.values())) for place, term in ansatz.terms.items()}


def _unaliased(point: FitPoint) -> Iterator[tuple[int, float, float, float]]:
    """(place, period, centre, limit) for the range in which each λ is taken to lie, if the durations are on a grid.

    A grid of step s cannot tell values that differ by the period π/s. So λ is taken to lie within the limit of the
    centre: within half a period of its guess, or else of 0, unless `learn.scale` allows more.
    """
    ansatz = point.ansatz
    step = grid_step(point.scatter.durations)
    for place, period in periods(ansatz, step).items() if step else ():
        if np.isnan(guess := ansatz.guesses[place]):
            yield place, period, 0.0, max(ROUGHLY * (ansatz.structure.scale or 0) * ansatz.unit, period / 2)
        else:
            yield place, period, guess, period / 2


def aliases(point: FitPoint) -> Iterator[tuple[int, float]]:
    """(place, value) of the aliases of each λ and of −λ on a grid of durations, near the centre and the limits."""
    for place, period, centre, limit in _unaliased(point):
        own = point.theta[place]
        targets = centre + np.array([0, 1, -1]) * limit / ROUGHLY
        # With one quadrature the sign is open as well.
        values = (value + period * round((target - value) / period) for value in (own, -own) for target in targets)
        yield from ((place, x) for x in dict.fromkeys(values) if abs(x) != abs(own) and abs(x - centre) <= limit)


def is_aliased(point: FitPoint, theta: Floats) -> bool:
    """Whether θ has a λ beyond the limit that the grid of durations imposes, where the point has not."""
    return any(
        abs(theta[at] - centre) > limit >= abs(point.theta[at] - centre) for at, _, centre, limit in _unaliased(point)
    )


def fringes(point: FitPoint) -> Iterator[tuple[int, float]]:
    """(place, value) of other λ that differ by whole turns at the first duration beyond a wide gap.

    They are the neighbouring ones, and those that span the error of the durations before the gap.
    """
    durations = point.problem.durations
    for gap in wide_gaps(durations)[-1:]:
        before = Surface(point.problem.up_to(durations[gap]), point.theta).first_point("Counting turns")
        offsets = before.covariance @ before.score
        for place, turn in periods(point.ansatz, durations[gap + 1]).items():
            if turn < APART * 2 * before.errors[place]:
                spread = np.round((offsets[place] + np.arange(-2, 3) * min(before.errors[place], 1)) / turn)
                yield from ((place, point.theta[place] + count * turn) for count in {*spread, -1, 1} - {0})


def sign_changes(point: FitPoint) -> Iterator[Floats]:
    """Factors of ±1 on θ that may give another minimum, and so are worth trying.

    They flip signs that no circuit shows in first order, or that other unknowns may make up for.
    """
    ansatz, structure, unsigned = point.ansatz, point.structure, _unsigned_terms(point.problem)
    groups = [frozenset([term]) for term in unsigned]
    strings = {*structure.terms, *structure.modes_on, *(pauli for pair in structure.noise_pairs for pauli in pair)}
    # A half turn of one qubit about an axis changes the sign of each string with another letter there.
    for site in sorted({site for term in unsigned for site in term.sites}):
        near = [pauli for pauli in strings if site in pauli.sites]
        for letter in "XYZ":
            turned = frozenset(pauli for pauli in near if pauli.letter(site) != letter)
            groups += [turned] if all(p in unsigned for p in turned if p in structure.terms) else []
    yield from (_signs(ansatz, flipped, ()) for flipped in dict.fromkeys(groups))
    # Each string of a telegraph shows the size of its own weight, and only their correlation shows its sign.
    alone = [place for places in ansatz.gauges for place in places[1:]]
    # Only the gate C brings out the sign of Im K.
    timelines = point.problem.blocks[0].circuits.timelines if structure.modes else ()
    cycled = {site for one in timelines for site in np.nonzero(one.layers.gates == CODE["C"])[1].tolist()}
    for index, (frequency, *_) in ansatz.mode_places.items():
        if cycled.isdisjoint(ansatz.unknowns[frequency].sites):
            yield _signs(ansatz, (), [index])
        # Another mode on the same string may make up for the sign of a frequency that is near 0.
        is_shared = any(len(structure.modes_on[pauli]) > 1 for pauli in structure.modes[index])
        alone += [frequency] if is_shared and abs(point.theta[frequency]) < 5 * point.errors[frequency] else []
    yield from (np.where(np.arange(len(ansatz)) == place, -1.0, 1.0) for place in alone)
    if len(unsigned) > 1 or (unsigned and structure.free_kernels):
        yield _signs(ansatz, unsigned, None)


def _unsigned_terms(problem: Problem) -> dict[Pauli, None]:
    """The terms whose sign no circuit shows in first order: every signal is flat in their λ when all λ are 0."""
    full = problem.structure
    structure = Structure(full.lattice, full.hamiltonian, known=full.known, shared=full.shared, controls=full.controls)
    if not len(bare := Ansatz(structure, problem.ansatz.unit)):
        return {}
    zero = np.zeros(len(bare))
    information = Surface(problem.with_ansatz(bare), zero, SCREENING_CUT).first_point("Checking signs").fisher
    return {term: None for place, term in bare.terms.items() if information[place, place] < 1e-12}


def _signs(ansatz: Ansatz, flipped: Collection[Pauli], conjugated: Collection[int] | None) -> Floats:
    """The factors on θ for P → −P on the `flipped` strings, and K → K* for the `conjugated` modes, or else for all."""

    def is_odd(key: object) -> bool:
        """Whether the unknown with this key changes its sign."""
        if isinstance(key, ModePart):
            turned = (conjugated is None or key.mode in conjugated) and key.part in ("frequency", "im")
            first = ansatz.structure.modes[key.mode][0]
            return turned ^ (bool(key.pauli) and (key.pauli in flipped) ^ (first in flipped))
        if isinstance(key, Quantity) and key.kind in ("lambda", "kernel", "covariance"):
            return (key.a in flipped) ^ (key.b in flipped) ^ (conjugated is None and key.part == "im")
        return False

    return np.array([-1.0 if is_odd(unknown.key) else 1.0 for unknown in ansatz.unknowns])
