"""Fits from run to run, and what moved between the last two."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from dashboard.screens.fit.choices import Choices
from dashboard.screens.fit.results import Request, Result, failure, fitted
from nmcore.data.digest import digest
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.compare import Comparison, compare, drift
from nmcore.estimate.fit import Fit
from nmcore.model.parameters import Model
from nmcore.progress import Progress

MAX_RUNS = 100


@dataclass(frozen=True, eq=False)
class Entry:
    """The fit of one file, whose data has the hash `sha256`. A saved result has only a name and a fit."""

    name: str
    fit: Fit
    sha256: str = ""
    model: Model | None = None
    choices: Choices | None = None


def same_chip(one: Model, other: Model) -> bool:
    """Whether fits of the two are worth comparing. They may list different terms."""
    return len({(model.name, model.structure.n_sites, model.structure.time_unit) for model in (one, other)}) == 1


@dataclass(frozen=True)
class History:
    entries: tuple[Entry, ...] = ()

    def with_saved(self, name: str, fit: Fit) -> "History":
        """Saved results are taken to be older than what was fitted here."""
        saved = [entry for entry in self.entries if entry.model is None and entry.name != name]
        return History((*saved, Entry(name, fit), *(entry for entry in self.entries if entry.model is not None)))

    def of_chip(self, model: Model) -> "History":
        """Empty, if the runs so far were fitted for another chip."""
        return self if all(same_chip(entry.model or model, model) for entry in self.entries) else History()

    def with_run(self, new: Entry, *, among_others: bool) -> "History":
        """A refit replaces its entry. A file that has changed gets another, unless it is one run `among_others`."""
        entries = [
            new if entry.name == new.name and (among_others or entry.sha256 == new.sha256) else entry
            for entry in self.entries
        ]
        return History(tuple(dict.fromkeys((*entries, new)))[-MAX_RUNS:])

    def comparison(self) -> Comparison:
        """Of the last two runs. Raises an InputError that says why there is none."""
        if len(self.entries) < 2:
            raise InputError("Drop the next run's counts, or a saved result, to see what moved.")
        before, after = self.entries[-2:]
        for entry in (after, before):
            if entry.fit.verdict == "bad":
                raise InputError(f"The fit of {entry.name} is bad, so the last two runs are not compared.")
        return compare(before.fit, after.fit)


def fit_runs(request: Request, known: History, progress: Progress) -> Iterator[Entry | Result]:
    """The result, and an entry for each of its files. Several are first fitted one by one, unless they are `known`."""
    runs, choices = request.loaded.runs[-MAX_RUNS:], replace(request.choices, newest=False)
    if len(runs) == 1:
        yield (result := fitted(request, progress))
        yield Entry(runs[0].name, _light(result.fit), digest(runs[0].data), request.model, choices)
        return
    entries = []
    for done, run in enumerate(runs):
        key = run.name, digest(run.data), request.model, choices
        entry = next((one for one in known.entries if (one.name, one.sha256, one.model, one.choices) == key), None)
        if entry is None:
            alone = Request(request.model, replace(request.loaded, runs=(run,), dataset=None), choices)
            yield (entry := Entry(run.name, _alone(alone, partial(progress, "each file", done, len(runs))), *key[1:]))
        entries.append(entry)
    doubts = () if request.choices.newest else drift([(entry.name, entry.fit) for entry in entries])
    yield fitted(request, progress, doubts)


def _alone(request: Request, tick: Callable[[], None]) -> Fit:
    try:
        return _light(fitted(request, lambda *_: tick()).fit)
    except (InputError, AccuracyError) as error:
        return failure(request, str(error)).fit


def _light(fit: Fit) -> Fit:
    """The workings hold the data, which a long calibration would pile up."""
    return replace(fit, workings=None, covariance=None)
