"""Fits from run to run, and what moved between the last two."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dashboard.fitting.choices import Choices
from dashboard.fitting.results import Request, Result, failure, fitted
from nmcore.data.digest import digest
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.compare import Comparison, compare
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
        return History(tuple(entry for entry in self.entries if entry.model is None or same_chip(entry.model, model)))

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


def each_run(result: Result, known: History, progress: Progress | None = None) -> Iterator[Entry]:
    """An entry for each file of a result. Where there are several, those that are not `known` are fitted alone."""
    request = result.request
    if request is None:
        return
    model, choices = request.model, replace(request.choices, newest=False)
    for run in request.loaded.runs[-MAX_RUNS:]:
        entry = Entry(run.name, result.fit, digest(run.data), model, choices)
        if any(_essence(entry) == _essence(other) for other in known.entries):
            continue
        if result.name != run.name:
            alone = Request(model, replace(request.loaded, runs=(run,), dataset=None), choices)
            try:
                entry = replace(entry, fit=fitted(alone, progress).fit)
            except (InputError, AccuracyError) as error:
                entry = replace(entry, fit=failure(alone, str(error)).fit)
        # The workings hold the data, which a long calibration would pile up.
        yield replace(entry, fit=replace(entry.fit, workings=None, covariance=None))


def _essence(entry: Entry) -> tuple[object, ...]:
    return entry.name, entry.sha256, entry.model, entry.choices
