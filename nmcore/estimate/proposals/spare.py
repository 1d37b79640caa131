"""Entries that a fit does not need."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.covariance import among, covariance_of
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals.entries import Entry, StaticNoise
from nmcore.estimate.proposals.trials import Trial, dispersion, from_near, places_of, reshaped
from nmcore.model.quantity import Quantity
from nmcore.sources.mode import ModePart


def strengths(minimum: Minimum, covariance: sparse.csr_array) -> dict[Entry, float]:
    """How far each entry is from nothing, as the χ² of one degree of freedom that is as unlikely.

    This trusts the error bars, so it is a first guess: of two entries that act alike, each seems to be spare.
    """
    spread, found = dispersion(minimum).mean(), {}
    squares = minimum.theta**2 / covariance.diagonal() / spread
    for entry, places in places_of(minimum.ansatz).items():
        sizes = [place for place in places if _is_size(minimum.ansatz.unknowns[place].key)]
        own, values = squares[sizes], minimum.theta[sizes]
        # The weights of a spectrum are each uncertain, even where their sum is not.
        is_joint = entry.sites and len(sizes) > 1
        total = values @ np.linalg.pinv(among(covariance, sizes), 1e-12) @ values / spread if is_joint else own.sum()
        chance = min(chdtrc(len(own), total), len(own) * chdtrc(1, own.max()))
        found[entry] = float(chdtri(1, chance) if chance > 1e-100 else max(total, own.max()))
    return found


def _is_size(key: object) -> bool:
    """Whether the unknown is 0 where its entry is absent. A frequency or a decay is then anything."""
    if isinstance(key, ModePart):
        return bool(key.pauli)
    return not (isinstance(key, Quantity) and key.kind in ("telegraph_rate", "line_frequency", "line_decay"))


def is_noise(entry: Entry) -> bool:
    """A shape, or a variance, which any shape can imitate."""
    return not entry.is_linear or (isinstance(entry, StaticNoise) and entry.strings[0] == entry.strings[1])


def prune(minimum: Minimum, windows: Windows, needed: Callable[[Entry], float]) -> Iterator[tuple[list[Entry], Trial]]:
    """Drop each entry without which χ² rises by less than is `needed` of it, and yield each fit that does so."""
    kept: set[Entry] = set()
    while batch := _batch(minimum, kept, needed):
        spare: list[Entry] = []
        with suppress(AccuracyError):
            trial = from_near(minimum, reshaped(minimum.ansatz, drop=batch), windows)
            spare = [entry for entry in batch if loss(trial, entry, batch) < needed(entry)]
            if spare and spare != batch:
                trial = from_near(minimum, reshaped(minimum.ansatz, drop=spare), windows)
            if -trial.gain(()) > sum(map(needed, spare)) * trial.dispersion.mean():
                spare = []
        kept.update(entry for entry in batch if entry not in spare)
        if spare:
            minimum = trial.after
            yield spare, trial


def loss(trial: Trial, entry: Entry, batch: Sequence[Entry]) -> float:
    sites = entry.sites if len(batch) > 1 else frozenset[int]()
    return -trial.gain(sites) / trial.dispersion[list(sites) or slice(None)].mean()


def _batch(minimum: Minimum, kept: set[Entry], needed: Callable[[Entry], float]) -> list[Entry]:
    """Entries on different sites that seem weak, or are one of several noises there. The weakest comes first."""
    strength = strengths(minimum, covariance_of(minimum.point.curvature))
    noises = Counter(site for entry in strength if is_noise(entry) for site in entry.sites)
    modes = Counter(minimum.ansatz.structure.modes + minimum.ansatz.structure.telegraphs)
    batch: list[Entry] = []
    busy: set[int] = set()
    for entry in sorted(strength.keys() - kept, key=lambda entry: (strength[entry] - needed(entry), str(entry))):
        is_crowded = is_noise(entry) and (modes[entry.strings] > 1 or any(noises[site] > 1 for site in entry.sites))
        sites = entry.sites or frozenset(range(minimum.ansatz.structure.n_sites))
        # The error of a weight whose square is all that shows is half of what it seems.
        is_weak = strength[entry] < needed(entry) * (2 if entry.is_linear else 8)
        if (is_weak or is_crowded) and busy.isdisjoint(sites) and len(batch) < len(strength) - 1:
            batch.append(entry)
            busy |= sites
    return batch
