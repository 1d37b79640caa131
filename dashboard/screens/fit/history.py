"""Fits from run to run, and what moved between the last two."""

from collections.abc import Iterator
from dataclasses import dataclass

from dashboard.screens.fit.results import Request, Result, fitted
from nmcore.errors import InputError
from nmcore.estimate.compare import Comparison, compare
from nmcore.estimate.fit import Fit
from nmcore.lab.choices import Choices
from nmcore.lab.fitting import MAX_RUNS
from nmcore.model.parameters import Model
from nmcore.progress import Progress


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


def fit_runs(request: Request, progress: Progress) -> Iterator[Entry | Result]:
    """The result, and an entry for each of its files."""
    yield fitted(request, progress)
    for name, sha256, fit in request.fitter.apart(request.loaded.dataset or request.dataset, progress):
        yield Entry(name, fit, sha256, request.model, request.choices)
