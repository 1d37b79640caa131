"""A sweep over shots, as a value that grows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from dashboard.shell.runner import Task
from dashboard.shell.worker import Job
from dashboard.widgets.form import number, numbers, spelled
from nmcore.errors import InputError
from nmcore.io import fields as read
from nmcore.methods import METHODS
from nmcore.model.parameters import Model
from nmcore.studies.converge import Point, converge
from nmcore.studies.study import check_repeats

FIELDS = {"shots": "Total shots", "repeats": "Repeats", "seed": "Seed"}


@dataclass(frozen=True)
class Settings:
    """What the user chose for a sweep. No shots, or no repeats, leaves them to suit the model."""

    method: str = "series"  # the one whose first point comes at once
    shots: tuple[float, ...] = ()
    repeats: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        if not all(1 <= total <= 1e18 for total in self.shots):
            raise InputError("each total must lie between 1 and 1e18. List them like 1e6 1e8 1e10.", "shots")
        if self.repeats:
            check_repeats(self.repeats)
        if self.seed < 0:
            raise InputError(f"found {self.seed}. Give 0 or more.", "seed")

    def estimator(self) -> Any:
        return METHODS[self.method]()

    def or_else(self, shots: tuple[float, ...], repeats: int) -> "Settings":
        """With these shots and repeats where the user has chosen none."""
        return replace(self, shots=self.shots or tuple(shots), repeats=self.repeats or repeats)

    def texts(self) -> dict[str, str]:
        """What each of the `FIELDS` shows."""
        return {"shots": " ".join(map(spelled, self.shots)), "repeats": str(self.repeats or ""), "seed": str(self.seed)}

    def typed(self, key: str, text: str) -> "Settings":
        """These settings, with what was typed into one of the `FIELDS`."""
        text = text.strip()
        if key == "shots":
            if re.fullmatch(r"\d{1,3}(\s\d{3})+", text):
                raise InputError(f'"{text}" may be one total or several. Write each like 2.5e6.', key)
            return replace(self, shots=tuple(sorted(set(numbers(text, key)))))
        value = read.whole(number(text, key), key) if text else 0
        if key == "seed":
            return replace(self, seed=value)
        return replace(self, repeats=check_repeats(value) if text else 0)


@dataclass(frozen=True)
class Run(Task):
    """`shots` and `repeats` are what the sweep really uses."""

    model: Model
    settings: Settings
    shots: tuple[float, ...] = ()
    repeats: int = 0
    points: tuple[Point, ...] = ()

    def grown(self, step: Settings | Point) -> "Run":
        """With one more step of its `sweep`."""
        if isinstance(step, Settings):
            return replace(self, shots=step.shots, repeats=step.repeats)
        return replace(self, points=(*self.points, step))


def sweep(model: Model, settings: Settings, job: Job) -> Iterator[Settings | Point]:
    """The settings that are really used, and then each point."""
    method = settings.estimator()
    yield (used := settings.or_else(*method.sweep(model.structure)))
    yield from converge(model, shots=used.shots, method=method, repeats=used.repeats, seed=used.seed, progress=job)


def same_physics(one: Model, other: Model) -> bool:
    """Whether the two differ at most in their names and in where their sites are drawn."""

    def essence(model: Model) -> tuple[object, ...]:
        structure = model.structure
        learn = (getattr(structure, field.name) for field in fields(structure) if field.name != "lattice")
        return structure.n_sites, structure.lattice.bonds, model.device, *learn

    return one is other or essence(one) == essence(other)
