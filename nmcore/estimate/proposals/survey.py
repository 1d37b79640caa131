"""What the data wants at one minimum: screen the candidates, try the promising ones, and let them compete.

Whatever a model lacks makes many other things look useful. So on each site only the best of the trials is believed.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.lines import scan
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.thresholds import AS_GOOD, WORTHWHILE
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals import entries
from nmcore.estimate.proposals.entries import Entry, owner
from nmcore.estimate.proposals.probes import Drift, TwoValued
from nmcore.estimate.proposals.scores import Scores
from nmcore.estimate.proposals.screening import Screen, Screening
from nmcore.estimate.proposals.trials import (
    SMALL,
    Trial,
    allowance,
    dispersion,
    from_near,
    from_seeds,
    places_of,
    reshaped,
)
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.sources.jump import Jump
from nmcore.sources.mode import ModePart
from nmcore.sources.spectrum import Lorentzian

_HINT = 0.5  # of the allowance: a shape gains more in a fit than its nearest column does in the score test
_AHEAD = 2.0  # in χ²: by so much a trial must beat an earlier one, which is of a commoner kind
_COUPLED = 9.0  # in χ²: a mode this far from 0 has earned its sites' gain itself, and not through a neighbour


@dataclass(frozen=True, eq=False)
class Finding:
    """Something that the data wants on `sites`. Its unknown `key`, if one is telling, has this `value` and `error`.

    It has no `trial` if no fit could confirm it, and then all its numbers are the score test's.
    """

    what: Entry | Drift | Jump
    gain: float
    sites: frozenset[int]
    trial: Trial | None = None
    key: Hashable = None
    value: float = 0.0
    error: float = 0.0


class _Attempt(NamedTuple):
    """Findings that were tried together, and their `net` gain on each site, after the allowance for chance."""

    findings: list[Finding]
    net: Floats


class _Pick(NamedTuple):
    key: Hashable
    sites: tuple[int, ...]
    gain: float
    value: float


@dataclass(frozen=True, eq=False)
class Survey:
    """The `findings` that won, the greatest gain first, and the `screening` that they came from.

    `close` has, for a linear entry that won, those that would have done about as well in its place.
    """

    findings: list[Finding]
    screening: Screening
    close: dict[Entry, list[Entry]]


def survey(minimum: Minimum, windows: Windows, *, is_wide: bool, listable: bool = False) -> Survey:
    """`is_wide` adds the imperfections and the noises of a laboratory. `listable` keeps to what a model can list."""
    return _Surveyor(minimum, windows, is_wide, listable).run()


class _Surveyor:
    def __init__(self, minimum: Minimum, windows: Windows, is_wide: bool, listable: bool) -> None:
        self.minimum, self.windows, self.is_wide, self.listable = minimum, windows, is_wide, listable
        self.n_sites, self.screen = minimum.ansatz.structure.n_sites, Screen(minimum, windows.workers)
        # On a large chip, no fit could follow up what only short circuits can test.
        self.screening = self.screen.run(is_wide, briefly=not listable or self.n_sites <= SMALL)
        self.every = (self.screening.main, *self.screening.others)
        self.tried = sum(len(patch.columns) for scores in self.every for patch in scores.patches)
        self.limit, self.dispersion = allowance(self.tried), dispersion(minimum)

    def run(self) -> Survey:
        attempts = [attempt for scores in self.every if (attempt := self._linear(scores))]
        for added, allowances in self._shapes(attempts):
            if self.screen.can_fit(reshaped(self.minimum.ansatz, added)):
                with suppress(AccuracyError):
                    attempts.append(self._shaped(added, allowances, _unmended(self.minimum, attempts, "gross")))
        won = sorted(_winners(attempts), key=lambda finding: -finding.gain)
        lost = [finding for attempt in attempts for finding in attempt.findings if finding not in won]
        close = {finding.what: _close_to(finding, lost) for finding in won if isinstance(finding.what, Entry)}
        return Survey(won, self.screening, close)

    def _picks(self, scores: Scores, limit: float, *, with_shapes: bool) -> Iterator[_Pick]:
        for patch in scores.patches:
            allowed = [with_shapes or not isinstance(scores.keys[c], Lorentzian | TwoValued) for c in patch.columns]
            sites = list({site for column in patch.columns for site in scores.sites[column]})
            spread = self.dispersion[sites or slice(None)].mean()
            for column, gain, value in patch.select(np.array(allowed), limit * spread):
                yield _Pick(scores.keys[column], scores.sites[column], gain, value)

    def _linear(self, scores: Scores) -> _Attempt | None:
        """Fit with all that the score test picks, which sizes them, and drops those that only stood in for another."""
        picks = list(self._picks(scores, self.limit, with_shapes=False))
        picks = [pick for pick in picks if not (self.listable and isinstance(pick.key, Drift | Jump))]
        fitted = [pick for pick in picks if not isinstance(pick.key, Drift)]
        what = {pick.key: _wanted(pick.key, scores) for pick in picks}
        trial = self._refit(scores, fitted, what) if fitted else None
        findings, net = self._confirmed(trial, fitted, what) if trial else ([], np.zeros(self.n_sites))
        for pick in picks:
            if isinstance(pick.key, Drift) or not (trial or self.listable):
                place = scores.ansatz.place.get(pick.key)
                value = pick.value / scores.ansatz.unit ** (1 if place is None else scores.ansatz.unknowns[place].power)
                sized = pick.key, value, abs(value) / pick.gain**0.5
                findings.append(Finding(what[pick.key], pick.gain, frozenset(pick.sites), None, *sized))
                _spread(net, pick.sites, pick.gain - self.limit)
        return _Attempt(findings, net) if findings else None

    def _refit(
        self, scores: Scores, picks: Sequence[_Pick], what: dict[Hashable, Entry | Drift | Jump]
    ) -> Trial | None:
        wanted = list(dict.fromkeys(what[pick.key] for pick in picks))
        added, jumps = [one for one in wanted if isinstance(one, Entry)], [j for j in wanted if isinstance(j, Jump)]
        if not self.screen.can_fit(ansatz := reshaped(self.minimum.ansatz, added, extras=jumps)):
            return None
        # A term that was nudged away from 0 has the score of its square.
        nudges = ((pick, scores.theta[scores.ansatz.place[pick.key]]) for pick in picks if _is_term(pick.key))
        starts = {pick.key: (at**2 + 2 * at * max(pick.value, 0)) ** 0.5 for pick, at in nudges if at}
        try:
            trial = from_near(self.minimum, ansatz, self.windows, starts)
            terms = [entry for entry in added if isinstance(entry, entries.HamiltonianTerm)]
            # A term that turns many times within the window is out of the reach of a descent from 0.
            if terms and trial.after.scatter.gross and self.screen.is_idle:
                sites = frozenset().union(*(entry.sites for entry in terms))
                again = from_seeds(self.minimum, ansatz, self.windows, sites)
                trial = max(trial, again, key=lambda found: found.gain(()))
        except AccuracyError:
            return None
        return trial

    def _confirmed(self, trial: Trial, picks: Sequence[_Pick], what: dict[Hashable, Entry | Drift | Jump]) -> _Attempt:
        place, net = trial.after.ansatz.place, trial.gains.copy()
        picks = [pick for pick in picks if pick.key in place]
        strength = {pick.key: trial.strength(pick.key) for pick in picks}
        kept = sorted((pick for pick in picks if strength[pick.key] > self.limit), key=lambda p: -strength[p.key])
        kept = kept or picks[: int(trial.gain(()) > self.limit * trial.dispersion.mean())]
        findings = []
        for wanted in dict.fromkeys(what[pick.key] for pick in kept):
            own = [pick for pick in kept if what[pick.key] == wanted]
            sites = frozenset(site for pick in own for site in pick.sites)
            gain = trial.gain(())
            if len(set(what.values())) > 1:
                gain = min(gain, max(self.limit, sum(strength[pick.key] for pick in own)))
            findings.append(Finding(wanted, gain, sites, trial, own[0].key, *trial.estimate(own[0].key)))
        for pick in picks:
            _spread(net, pick.sites, -self.limit)
        return _Attempt([finding for finding in findings if self._is_worthwhile(trial, finding.sites)], net)

    def _is_worthwhile(self, trial: Trial, sites: frozenset[int]) -> bool:
        before, where = self.minimum.scatter.by_site, list(sites) or slice(None)
        excess = (before.chi2 - before.dof)[where].sum()
        left = (trial.after.scatter.by_site.chi2 - before.dof)[where].sum()
        return not trial.after.scatter.by_site.gross[where].any() or left < (1 - WORTHWHILE) * excess

    def _noisy(self, attempts: Sequence[_Attempt]) -> list[Pauli]:
        """For each site that shows noise, or a misfit that nothing linear mends, the string that it acts through."""
        main, found = self.screening.main, dict[tuple[int, ...], Pauli]()
        for pick in self._picks(main, self.limit * (_HINT if self.screen.is_idle else 1), with_shapes=True):
            if string := _axis(pick.key):
                found.setdefault(string.sites, string)
        # Two-valued noise has the variance of a Gaussian wrong, and with it the rates, which may then rest on 0.
        for patch in main.project(np.array([isinstance(key, TwoValued) for key in main.keys]), holds_bounds=False):
            for column in patch.columns[patch.gains > _HINT * allowance(self.n_sites)]:
                if string := _axis(main.keys[column]):
                    found.setdefault(string.sites, string)
        unmended = _unmended(self.minimum, attempts, "significant")
        gains = ((gain, main.keys[c]) for p in main.patches for gain, c in zip(p.gains, p.columns, strict=True))
        for _, key in sorted(gains, key=lambda entry: -entry[0]) if unmended.any() else ():
            if (string := _axis(key)) and unmended[string.sites[0]]:
                found.setdefault(string.sites, string)
        if self.screen.is_idle:
            return [Pauli.of({site: "Z"}) for site in sorted({site for sites in found for site in sites})]
        return list(found.values())

    def _shapes(self, attempts: Sequence[_Attempt]) -> Iterator[tuple[list[Entry], list[float]]]:
        """Each kind of noise on the strings where it may be, with the gain that each must reach."""
        structure, noisy = self.minimum.ansatz.structure, self._noisy(attempts)
        static = {a for a, b in structure.noise_pairs if a == b}
        kinds: list[Sequence[Entry]] = []
        if not self.is_wide:
            kinds += [[entries.StaticNoise((a, a)) for a in noisy if a not in static]]
        if not self.screen.is_idle:
            kinds += [[entries.LossyMode((a,)) for a in noisy if a in a.strings]]
        elif self.is_wide:
            kinds += [[entries.NoiseSpectrum((a,)) for a in noisy if a not in structure.spectra]]
        if self.is_wide:
            kinds += [[entries.TwoValuedNoise((a,)) for a in noisy]]
        tried = self.n_sites if self.screen.is_idle else self.tried
        yield from ((list(kind), [allowance(tried, kind[0].unknowns)] * len(kind)) for kind in kinds if kind)
        if self.is_wide and self.screen.is_idle:
            peaks = scan(self.minimum, [Pauli.of({site: "Z"}) for site in range(self.n_sites)], self.windows.workers)
            least = allowance(self.n_sites, entries.SpectralLine.unknowns)
            needed = {a: max(least, allowance(self.n_sites * peak.trials)) for a, peak in peaks.items()}
            clear = [a for a, peak in peaks.items() if peak.gain > 0.7 * needed[a] * self.dispersion[a.sites[0]]]
            if clear:
                yield [entries.SpectralLine((a,)) for a in clear], [needed[a] for a in clear]

    def _shaped(self, added: Sequence[Entry], allowances: Sequence[float], is_poor: Mask) -> _Attempt:
        """A fresh search is dear, so it is made only on the sites that nothing has mended so far."""
        sites = frozenset(site for entry in added for site in entry.sites if is_poor[site])
        trial = from_seeds(self.minimum, reshaped(self.minimum.ansatz, added), self.windows, sites)
        ansatz, findings, net = trial.after.ansatz, [], trial.gains.copy()
        places = places_of(ansatz)
        for entry, needed in zip(added, allowances, strict=True):
            # Alone, it has earned what its neighbours gain as well.
            gain = trial.gain(entry.sites if len(added) > 1 else ())
            keys = (ansatz.unknowns[place].key for place in places.get(entry, ()))
            key = next((key for key in keys if key not in self.minimum.ansatz.place and _is_telling(key)), None)
            is_own = len(added) == 1 or self.screen.is_idle or not key or trial.strength(key) > _COUPLED
            is_clear = gain > needed * trial.dispersion[list(entry.sites)].max()
            if is_clear and is_own and self._is_worthwhile(trial, entry.sites):
                sized = (key, *trial.estimate(key)) if isinstance(key, Quantity) else ()
                findings.append(Finding(entry, gain, entry.sites, trial, *sized))
            _spread(net, entry.sites, -needed)
        return _Attempt(findings, net)


def _unmended(minimum: Minimum, attempts: Sequence[_Attempt], misfit: Literal["significant", "gross"]) -> Mask:
    """The sites that have such a misfit under every attempt."""
    trials = [finding.trial.after for attempt in attempts for finding in attempt.findings[:1] if finding.trial]
    return np.logical_and.reduce([getattr(fit.scatter.by_site, misfit) for fit in (minimum, *trials)])


def _close_to(winner: Finding, lost: Sequence[Finding]) -> list[Entry]:
    alike = (other.what for other in lost if other.sites == winner.sites and abs(other.gain - winner.gain) < AS_GOOD)
    return [entry for entry in alike if isinstance(entry, Entry) and entry.is_linear]


def _wanted(key: Hashable, scores: Scores) -> Entry | Drift | Jump:
    if isinstance(key, Drift | Jump):
        return key
    structure = scores.ansatz.structure
    if isinstance(key, ModePart):
        strings = structure.modes[key.mode]
        old = [a for a in strings if not scores.is_new[scores.ansatz.place[ModePart(key.mode, "re", a)]]]
        return entries.ModeCoupling((*old, key.pauli))
    found = owner(key, structure)
    assert found is not None
    return found


def _is_term(key: Hashable) -> bool:
    return isinstance(key, Quantity) and key.kind == "lambda"


def _is_telling(key: Hashable) -> bool:
    """Whether it is the one number by which its shape is best described."""
    if isinstance(key, ModePart):
        return key.part == "re"
    return isinstance(key, Quantity) and key.kind in ("covariance", "telegraph", "line_frequency")


def _axis(key: Hashable) -> Pauli | None:
    """The string through which a column's noise acts, if it is noise."""
    if isinstance(key, Jump | Lorentzian | TwoValued):
        return key.a
    if isinstance(key, Quantity) and key.kind in ("dephasing", "relaxation"):
        return Pauli.of({key.qubit: "Z" if key.kind == "dephasing" else "X"})
    return key.a if isinstance(key, Quantity) and key.kind == "covariance" and key.a == key.b else None


def _spread(net: Floats, sites: Sequence[int] | frozenset[int], amount: float) -> None:
    net[list(sites) or slice(None)] += amount / (len(sites) or len(net))


def _winners(attempts: Sequence[_Attempt]) -> list[Finding]:
    """The findings whose attempt beats the best of the others on their sites, or else all of the best attempt."""
    if not (attempts := [attempt for attempt in attempts if attempt.findings]):
        return []
    nets, won = np.array([attempt.net for attempt in attempts]), []
    for index, attempt in enumerate(attempts):
        handicap = _AHEAD * np.sign(index - np.arange(len(attempts)))[:, None]
        others = np.delete(nets + handicap, index, axis=0).max(axis=0, initial=0)
        lead = attempt.net - others
        is_alone = len(attempts) == 1
        won += [f for f in attempt.findings if is_alone or lead[list(f.sites) or slice(None)].sum() > 0]
    return won or attempts[int(nets.sum(axis=1).argmax())].findings
