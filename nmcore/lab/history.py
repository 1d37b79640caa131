"""Fits from run to run. A history is a function of the files that are there, and nothing accumulates in it."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
from natsort import natsorted

from nmcore.data.digest import digest
from nmcore.errors import InputError
from nmcore.estimate.compare import Comparison, compare
from nmcore.estimate.fit import Fit
from nmcore.io.datasets import Run
from nmcore.io.tables import add_up
from nmcore.io.text import StrPath

T = TypeVar("T")

# Files that are copied together are dated moments apart, in an order that means nothing.
_SAME_DATE = 0.5  # seconds


def date_of(path: StrPath) -> float:
    """When the file was last changed, in seconds since 1970, or 0 if it cannot be looked at."""
    try:
        return os.stat(path).st_mtime
    except (OSError, ValueError):
        return 0.0


def in_order(files: Iterable[T], date: Callable[[T], float], name: Callable[[T], str]) -> list[T]:
    """Oldest first, and those of one date by name, with run9 before run10."""
    by_date = sorted(files, key=date)
    batch = np.cumsum(np.diff([0, *map(date, by_date)]) > _SAME_DATE)
    ranked = natsorted(zip(batch, by_date, strict=True), lambda pair: (pair[0], name(pair[1]).casefold()))
    return [file for _, file in ranked]


@dataclass(frozen=True, eq=False)
class NamedFit:
    """The fit of one file of data, or a saved result. `origin` is what `Choices.origin` records, or a part of it."""

    name: str
    fit: Fit
    origin: Mapping[str, Any]

    @property
    def sha256(self) -> str | None:
        """The digest of the data that was fitted, if the origin records it."""
        return self.origin.get("data", {}).get("sha256")

    def other_chip(self, reference: "NamedFit") -> str:
        """A sentence on how the two chips differ, or nothing. The models may list different terms."""
        names, qubits = ([entry.origin.get(key) for entry in (self, reference)] for key in ("model", "qubits"))
        if None not in names and names[0] != names[1]:
            difference = f'its model is "{names[0]}", not "{names[1]}"'
        elif None not in qubits and qubits[0] != qubits[1]:
            difference = "it was measured on other qubits"
        elif None in qubits and self._last_site != reference._last_site:
            difference = "it has another number of sites"
        else:
            return ""
        return f"{self.name} is of another chip than {reference.name}: {difference}."

    def same_shots(self, other: "NamedFit") -> str:
        """A sentence that both were fitted to the same data, or nothing."""
        alike = self.sha256 is not None and self.sha256 == other.sha256
        return f"{self.name} holds the very same shots as {other.name}." if alike else ""

    @property
    def _last_site(self) -> int:
        return max((site for quantity in self.fit.places for site in quantity.sites), default=0)


@dataclass(frozen=True, eq=False)
class History:
    """Independent fits of one chip, oldest first. `remarks` name what was passed over, and why."""

    entries: tuple[NamedFit, ...] = ()
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, saved: Sequence[NamedFit], fitted: Sequence[NamedFit] = (), runs: Sequence[Run] = ()) -> "History":
        """The `saved` results, and after them the `fitted` files, whose data is in `runs`. The last sets the chip."""
        if not (every := [*fitted, *reversed(saved)]):
            return cls()
        reference, kept, remarks = (fitted or saved)[-1], list[NamedFit](), []
        for entry in every:
            twins = (entry.same_shots(other) for other in kept)
            if remark := entry.other_chip(reference) or next(filter(None, twins), "") or _sum_of(entry, runs):
                remarks.append(f"{remark} It is not compared.")
            else:
                kept.append(entry)
        return cls(tuple(entry for entry in (*saved, *fitted) if entry in kept), tuple(remarks))

    @property
    def compared(self) -> tuple[NamedFit, ...]:
        """The entries whose fits are not bad."""
        return tuple(entry for entry in self.entries if entry.fit.verdict != "bad")

    @cached_property
    def comparison(self) -> Comparison | None:
        """Of all that are `compared`. None unless two of them have a parameter in common."""
        with suppress(InputError):
            return compare(*(entry.fit for entry in self.compared))
        return None


def _sum_of(entry: NamedFit, runs: Sequence[Run]) -> str:
    """A sentence, if the entry is a saved fit of several of the runs together."""
    names = {PurePath(name).name for name in entry.origin.get("data", {}).get("files", ())}
    if len(names) > 1:
        for parts in ([run.data for run in runs if run.name in names], [run.data for run in runs]):
            if len(parts) == len(names) and len(set(map(type, parts))) == 1 and digest(add_up(parts)) == entry.sha256:
                return f"{entry.name} holds the very same shots as {len(parts)} of the files together."
    return ""
