"""Explanations that fit equally well, and the circuits that would tell them apart."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.plan import Plan
from nmcore.data.sequence import Sequence as Pulses
from nmcore.data.sequence import pulse_column
from nmcore.engines.block import circuit_block
from nmcore.engines.choice import choose
from nmcore.engines.predictor import as_read
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.thresholds import AS_GOOD, ROUT
from nmcore.estimate.likelihood.verdict import duration_text
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals import entries
from nmcore.estimate.proposals.entries import Entry
from nmcore.estimate.proposals.screening import Screen
from nmcore.estimate.proposals.spare import is_noise
from nmcore.estimate.proposals.trials import Trial, from_near, places_of, reshaped
from nmcore.model.pauli import CODE
from nmcore.model.quantity import Quantity
from nmcore.progress import Workers

_DECISIVE = 25.0  # in χ²
_AFFORDABLE = 3.0  # times the shots of the data in hand
_TRAINS = {0: "no pulse", 1: "an echo", 4: "4 CPMG pulses", 16: "16 CPMG pulses", 64: "64 CPMG pulses"}


@dataclass(frozen=True)
class Rival:
    """An `other` explanation that fits as well as what was `kept`, and the `shots` of a `circuit` that would decide."""

    kept: str
    other: str
    gain: float
    circuit: str
    shots: int
    text: str


@dataclass(frozen=True, eq=False)
class Swap:
    """The `trial` has the entry `new` in place of `old`, which lowers χ² on their sites by `gain`."""

    old: Entry
    new: Entry
    gain: float
    trial: Trial

    @property
    def is_tie(self) -> bool:
        return abs(self.gain) < AS_GOOD

    @property
    def is_better(self) -> bool:
        """It fits clearly better, or as well and is simpler."""
        if not self.is_tie:
            return self.gain > 0
        return _size(self.new, self.trial.after) < _size(self.old, self.trial.before)

    def shift(self, wanted: Sequence[Quantity]) -> Floats:
        """How far each quantity on these sites differs under the other explanation, in the fit's unit.

        The structure may have changed elsewhere since the trial, which renumbers its telegraphs and lines.
        """
        before, after = self.trial.before, self.trial.after
        quantities, shift = before.ansatz.structure.quantities, self.trial.shift.copy()
        own = {before.ansatz.unknowns[place].key for place in places_of(before.ansatz)[self.old]}
        for row, quantity in enumerate(quantities):
            if quantity in own or (quantity.sites and self.old.sites.isdisjoint(quantity.sites)):
                shift[row] = 0
            if quantity in own and quantity.kind == "covariance" and isinstance(self.new, entries.TwoValuedNoise):
                weight = after.theta[places_of(after.ansatz)[self.new][-2]]
                shift[row] = abs(weight**2 - before.theta[before.ansatz.place[quantity]])
        found: dict[Quantity, float] = defaultdict(float)
        for key, size in zip((replace(quantity, index=0) for quantity in quantities), shift, strict=True):
            found[key] = max(found[key], size)
        return np.array([found[replace(quantity, index=0)] for quantity in wanted])


def _size(entry: Entry, fit: Minimum) -> float:
    """Its unknowns. A piece of a spectrum counts for more than the whole: a peakless line, or a telegraph beside Σ."""
    places = places_of(fit.ansatz)
    if isinstance(entry, entries.SpectralLine):
        _, frequency, decay = fit.theta[places[entry]][-3:]
        is_piece = frequency < decay / 2
    else:
        is_piece = isinstance(entry, entries.TwoValuedNoise) and entries.StaticNoise(entry.strings * 2) in places
    return np.inf if is_piece else entry.unknowns


def find_swaps(
    minimum: Minimum, windows: Windows, close: Mapping[Entry, Sequence[Entry]], settled: Container[Entry]
) -> Iterator[Swap]:
    """Try each noise as every other kind, and each entry as those that came `close` to it when it was added.

    The `settled` ones are left alone.
    """
    screen, listed = Screen(minimum, windows.workers), places_of(minimum.ansatz)
    others = {entry: [*_other_noises(entry, screen.is_idle), *close.get(entry, ())] for entry in listed}
    others = {old: [new for new in dict.fromkeys(found) if new not in listed] for old, found in others.items()}
    waiting = [entry for entry, found in others.items() if found and entry not in settled]
    while waiting:
        batch, busy = [], set[int]()
        for entry in waiting:
            if busy.isdisjoint(sites := entry.sites or range(minimum.ansatz.structure.n_sites)):
                batch.append(entry)
                busy.update(sites)
        waiting = [entry for entry in waiting if entry not in batch]
        by_kind: dict[str, dict[Entry, Entry]] = defaultdict(dict)
        for old in batch:
            for new in others[old]:
                by_kind[new.kind].setdefault(old, new)
        for pairs in by_kind.values():
            if screen.can_fit(swapped(minimum.ansatz, pairs)):
                with suppress(AccuracyError):
                    yield from _tried(minimum, pairs, windows)


def _tried(minimum: Minimum, pairs: Mapping[Entry, Entry], windows: Windows) -> list[Swap]:
    """All in one fit. A routed swap drags along what it shares with the others, so those get a fit without it."""
    trial, swaps = from_near(minimum, swapped(minimum.ansatz, pairs), windows), []
    for old, new in pairs.items():
        where = list(old.sites | new.sites) if len(pairs) > 1 else []
        swaps.append(Swap(old, new, trial.gain(where) / trial.dispersion[where or slice(None)].mean(), trial))
    left = [swap for swap in swaps if swap.gain > -ROUT]
    if len(left) < len(swaps) and any(swap.gain <= -AS_GOOD for swap in left):
        return _tried(minimum, {swap.old: swap.new for swap in left}, windows)
    return swaps


def swapped(ansatz: Ansatz, pairs: Mapping[Entry, Entry]) -> Ansatz:
    """With each key replaced by its value. A spectrum on Z leaves its white part behind, as the dephasing rate."""
    is_white = any(isinstance(old, entries.NoiseSpectrum) and old.strings[0].letters == "Z" for old in pairs)
    white = [entries.MarkovianRate(name="dephasing")] * (is_white and "dephasing" not in ansatz.structure.markovian)
    return reshaped(ansatz, [*pairs.values(), *white], pairs)


def _other_noises(entry: Entry, is_idle: bool) -> list[Entry]:
    if not is_noise(entry) or len(set(entry.strings)) > 1 or isinstance(entry, entries.LossyMode):
        return []
    a = entry.strings[0]
    return [entries.StaticNoise((a, a)), entries.TwoValuedNoise((a,)), *[entries.NoiseSpectrum((a,))] * is_idle]


def rivals_of(ties: Sequence[Swap], workers: Workers) -> tuple[Rival, ...]:
    """A tie that no affordable circuit would break is one explanation in two spellings, and is not named."""
    found = []
    for swap in ties:
        circuit = _deciding_circuit(swap, workers)
        taken = max(block.shots.sum() for block in swap.trial.before.point.blocks)
        if circuit and circuit[1] < _AFFORDABLE * taken:
            shots = int(float(f"{max(circuit[1], 100):.1g}"))
            text = (
                f"In place of {swap.old}, {swap.new} fits as well (χ² differs by {abs(swap.gain):.1f}). The simpler "
                f"is kept, and the error bars cover both. About {shots:,} shots of {circuit[0]} would decide."
            )
            found.append(Rival(str(swap.old), str(swap.new), swap.gain, circuit[0], shots, text))
    return tuple(found)


def _deciding_circuit(swap: Swap, workers: Workers) -> tuple[str, float] | None:
    """The one-qubit circuit on which the two fits differ most, in words, and the shots that it needs."""
    fits, structure = (swap.trial.before, swap.trial.after), swap.trial.before.ansatz.structure
    site, longest = min(swap.old.sites | swap.new.sites, default=0), fits[0].scatter.durations[-1]
    trains = [n for n in _TRAINS if structure.hardware.max_pulses is None or n <= structure.hardware.max_pulses]
    is_idle = all(Screen(fit, workers).is_idle for fit in fits)
    durations = np.geomspace(longest / 100, 2 * longest if is_idle else longest, 24)
    rows = list(product(trains if is_idle else trains[:2], durations.tolist(), ("XX", "XY", "XZ", "ZZ")))
    upright = np.full((len(rows), structure.n_sites), CODE["Z"], np.uint8)
    prepared, measured = upright.copy(), upright.copy()
    prepared[:, site], measured[:, site] = ([CODE[bases[end]] for _, _, bases in rows] for end in (0, 1))
    layer = "".join("X" if qubit == site else "I" for qubit in range(structure.n_sites))
    pulses = {n: Pulses.parse(f"cpmg{n}:{layer}" if n else "", structure.n_sites) for n in trains}
    numbers, tables = np.arange(len(rows)), (prepared, 0 * upright, 0 * upright, measured)
    column = pulse_column([pulses[n] for n, _, _ in rows], len(rows))
    plan = Plan(numbers, np.array([t for _, t, _ in rows]), *tables, 1000 + 0 * numbers, column)
    block, chances = circuit_block(plan, (site,), numbers), []
    for fit in fits:
        dynamics, values = fit.ansatz.dynamics, values_of(fit.theta)
        try:
            exact = choose(dynamics, values, [block]).exact([block], 1e-3, workers, "Comparing explanations")[0]
        except AccuracyError:
            return None
        chances.append(np.clip(as_read(exact, dynamics, block, values)[0], 0.01, 0.99))
    information = (chances[0] - chances[1]) ** 2 / (chances[0] * (1 - chances[0]))
    n, duration, bases = rows[int(information.argmax())]
    words = f"qubit {site} prepared in {bases[0]} and read in {bases[1]} after {duration_text(duration, structure)}"
    return f"{words} with {_TRAINS[n]}", _DECISIVE / max(float(information.max()), 1e-300)
