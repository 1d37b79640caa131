"""The score test: what the data wants and the structure lacks.

A missing term hides in a χ² with thousands of degrees of freedom. The gradient of the likelihood along that one term,
with the fitted directions projected out, has a single degree of freedom.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import chdtri

from nmcore.arrays import Floats, Ints
from nmcore.estimate.fit import Suggestion
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import inverse
from nmcore.estimate.likelihood.minimum import Minimum, polish, refit
from nmcore.estimate.likelihood.misfit import FALSE_ALARMS
from nmcore.estimate.likelihood.surface import Point, Surface
from nmcore.estimate.likelihood.tiling import wanted_pairs
from nmcore.estimate.likelihood.uncertainty import chunks
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.progress import Workers
from nmcore.sources.jump import Jump
from nmcore.sources.readout import READOUT

RATES = ("relaxation", "dephasing")
_CUT = 4e-2  # Any gradient gives a valid test, and a crude one is nearly as powerful as the true one.
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Lack:
    """Hamiltonian `terms` to add, and the sites with unlisted `noise` or `readout` error, the most wanted first.

    `sites` are all that these touch. `shift` is how far the quantities move, in the fit's unit, when they are added.
    """

    terms: tuple[Suggestion, ...]
    noise: tuple[int, ...]
    readout: tuple[int, ...]
    sites: frozenset[int]
    shift: Floats


def find_lack(minimum: Minimum, workers: Workers) -> Lack | None:
    wide = _widened(minimum.ansatz, _candidates(minimum.ansatz))
    chances = [part.chances for part in minimum.point.parts]
    surface = Surface(wide, minimum.point.blocks, workers, _CUT)
    point = surface.glance(wide.adopt(minimum.ansatz, minimum.theta), "Looking for missing terms", chances)
    is_new = np.array([unknown.key not in minimum.ansatz.place for unknown in wide.unknowns])
    limit = chdtri(1, FALSE_ALARMS / max(1, is_new.sum()))
    picked = _select(point, np.flatnonzero(~is_new), np.flatnonzero(is_new), limit * _scatter(minimum))
    return _confirmed(minimum, [wide.unknowns[place].key for place in picked], limit, workers) if picked else None


def _scatter(minimum: Minimum) -> float:
    return max(1.0, minimum.scatter.whole.ratio[0])


def _candidates(ansatz: Ansatz) -> list[Hashable]:
    """Each string on a site or a bond, Markovian noise along each axis, and readout error."""
    structure = ansatz.structure
    singles = [Pauli.of({site: letter}) for site in range(structure.n_sites) for letter in "XYZ"]
    bonds = structure.lattice.bonds or wanted_pairs(replace(structure, covariances=()))
    doubles = [Pauli.of(zip(bond, letters, strict=True)) for bond in bonds for letters in product("XYZ", repeat=2)]
    listed = set(structure.terms)
    found: list[Hashable] = [Quantity("lambda", pauli) for pauli in (*singles, *doubles) if pauli not in listed]
    found += [Jump(pauli, pauli) for pauli in singles if pauli.factors[0][1] != "Z"]
    return found + [Quantity(kind) for kind in (*RATES, *READOUT)]


def _widened(ansatz: Ansatz, keys: list[Hashable]) -> Ansatz:
    """A structure lists a rate or readout error for all qubits or for none."""
    structure, quantities = ansatz.structure, [key for key in keys if isinstance(key, Quantity)]
    kinds = {quantity.kind for quantity in quantities}
    wider = replace(
        structure,
        hamiltonian=structure.hamiltonian + tuple(q.a for q in quantities if q.kind == "lambda"),
        covariances=structure.covariance_pairs,
        markovian=tuple(dict.fromkeys((*structure.markovian, *(rate for rate in RATES if rate in kinds)))),
        readout=structure.readout or not kinds.isdisjoint(READOUT),
    )
    return replace(ansatz, structure=wider, extras=tuple(key for key in keys if isinstance(key, Jump)))


def _select(point: Point, old: Ints, new: Ints, limit: float) -> list[int]:
    """The candidates that gain more than `limit` in χ², one at a time, each after those before it are projected out."""
    covariance, cross = inverse(point.curvature[old][:, old]), point.fisher[new][:, old]
    score = point.score[new] - cross @ (covariance @ point.score[old])
    own = point.fisher.diagonal()[new] * (1 + 1e-6) + point.ridge[new]
    explained = [cross[rows].multiply(cross[rows] @ covariance).sum(axis=1) for rows in chunks(len(new))]
    gain = score**2 / (own - np.concatenate([[], *map(np.ravel, explained)]))
    short = np.argsort(-gain)[: min(300, np.count_nonzero(gain > limit / 4))]
    information = point.fisher[new[short]][:, new[short]].toarray()
    np.fill_diagonal(information, own[short])
    information -= cross[short] @ (cross[short] @ covariance).T
    score, one_sided = score[short], point.ansatz.table["low"][new[short]] == 0
    picked: list[int] = []
    while len(short) and len(picked) < _MOST_NAMED:
        gain = score**2 / np.maximum(information.diagonal(), 1e-6 * own[short]) * ~(one_sided & (score < 0))
        if gain[best := np.argmax(gain)] < limit:
            break
        picked.append(int(new[short[best]]))
        share = information[best] / information[best, best]
        score, information = score - share * score[best], information - np.outer(share, information[best])
    return picked


def _confirmed(minimum: Minimum, keys: list[Hashable], limit: float, workers: Workers) -> Lack:
    """Fit again with the picked candidates, which sizes them, and drops those that only stood in for another."""
    wide = _widened(minimum.ansatz, keys)
    better = refit(wide, wide.adopt(minimum.ansatz, minimum.theta), minimum, workers)
    better = better if better.scatter.hopeless else polish(better, workers)
    errors = np.sqrt(inverse(better.point.curvature).diagonal() * _scatter(better))
    strength = {key: (better.theta[wide.place[key]] / errors[wide.place[key]]) ** 2 for key in keys}
    wanted = sorted((key for key in keys if strength[key] > limit), key=lambda key: -strength[key]) or keys[:1]
    is_cured = not better.scatter.gross
    is_eased = is_cured or better.scatter.whole.size[0] < 0.7 * minimum.scatter.whole.size[0]
    terms: list[Suggestion] = []
    noise: list[int] = []
    readout: list[int] = []
    for key in wanted:
        place = wide.place[key]
        if not isinstance(key, Quantity) or key.kind in RATES:
            noise += wide.unknowns[place].sites
        elif key.kind in READOUT:
            readout += () if noise else key.sites
        # Where a misfit is left, or noise is missing as well, a term may merely mimic something else.
        elif (is_cured and not noise) or (is_eased and not (terms or noise or readout)):
            terms.append(Suggestion(key.a, float(better.theta[place] / wide.unit), float(errors[place] / wide.unit)))
    shift = minimum.ansatz.report(minimum.ansatz.adopt(wide, better.theta))[0] - minimum.ansatz.report(minimum.theta)[0]
    sites = frozenset(site for key in wanted for site in wide.unknowns[wide.place[key]].sites)
    return Lack(tuple(terms), tuple(dict.fromkeys(noise)), tuple(dict.fromkeys(readout)), sites, shift)
