"""A sweep over shots, as a value that grows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from nmcore.errors import InputError
from nmcore.io import fields as read
from nmcore.methods import METHODS
from nmcore.model.parameters import Model
from nmcore.progress import Progress
from nmcore.studies.converge import Point, check_repeats, converge


@dataclass(frozen=True)
class Settings:
    """What the user chose for a sweep. No shots, or no repeats, leaves them to suit the model."""

    method: str = "series"  # the one whose first point comes at once
    shots: tuple[float, ...] = ()
    repeats: int = 0
    seed: int = 0

    def estimator(self) -> Any:
        return METHODS[self.method]()

    def typed(self, shots: str, repeats: str, seed: str) -> "Settings":
        """These settings, with what was typed into the three fields."""
        totals = sorted({read.real(word, "shots") for word in re.findall(r"[^\s,;]+", shots)})
        if totals and not 1 <= totals[0] <= totals[-1] <= 1e18:
            raise InputError("each total must lie between 1 and 1e18. List them like 1e6 1e8 1e10.", "shots")
        times = read.whole(repeats, "repeats") if repeats.strip() else 0
        if repeats.strip():
            check_repeats(times)
        start = read.whole(seed.strip() or 0, "seed")
        if start < 0:
            raise InputError(f"found {start}. Give 0 or more.", "seed")
        return replace(self, shots=tuple(totals), repeats=times, seed=start)


@dataclass(frozen=True)
class Run:
    """`shots` and `repeats` are what the sweep really uses, and `problem` is why it failed."""

    model: Model
    settings: Settings
    shots: tuple[float, ...] = ()
    repeats: int = 0
    points: tuple[Point, ...] = ()
    state: Literal["running", "done", "stopped", "failed"] = "running"
    problem: str = ""


def sweep(run: Run, progress: Progress) -> Iterator[Run]:
    """The run after each step: planned, one point longer, and at last done."""
    settings, method = run.settings, run.settings.estimator()
    shots, repeats = method.sweep(run.model.structure)
    run = replace(run, shots=settings.shots or shots, repeats=settings.repeats or repeats)
    yield run
    for point in converge(
        run.model, shots=run.shots, method=method, repeats=run.repeats, seed=settings.seed, progress=progress
    ):
        run = replace(run, points=(*run.points, point))
        yield run
    yield replace(run, state="done")


def same_physics(one: Model, other: Model) -> bool:
    """Whether the two differ at most in their names and in where their sites are drawn."""

    def essence(model: Model) -> tuple[object, ...]:
        structure = model.structure
        learn = (getattr(structure, field.name) for field in fields(structure) if field.name != "lattice")
        return structure.n_sites, structure.lattice.bonds, model.device, *learn

    return one is other or essence(one) == essence(other)
