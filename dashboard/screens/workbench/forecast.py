"""The shots that a precision takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from dashboard.screens.workbench.runs import Settings, same_physics
from dashboard.shell.lane import Job, Post
from dashboard.shell.link import settings
from dashboard.shell.state import State, held
from dashboard.widgets.form import Mistakes, attempt, number
from nmcore.errors import InputError
from nmcore.io import fields as read
from nmcore.methods import forecast
from nmcore.methods.budget import Forecast
from nmcore.model.parameters import Model
from nmcore.tomography.constants import Constants, structure_constants


@dataclass(frozen=True)
class Target:
    """`precision` is in per cent of `learn.scale`, `confidence` in per cent, and `rate` in shots per second."""

    precision: float = 1.0
    confidence: float = 95.0
    rate: float = 10_000.0

    def __post_init__(self) -> None:
        if not 1e-9 <= self.precision <= 1e6:
            raise InputError(f"{self.precision:g} is out of range. Try 1, for 1%.", "precision")
        if not 50 <= self.confidence < 100:
            raise InputError(f"{self.confidence:g} is out of range. Give 50 to under 100, such as 95.", "confidence")
        if not 1e-9 <= self.rate <= 1e18:
            raise InputError(f"{self.rate:g} is out of range. Try 1e4.", "shots per second")


class Budget(State):
    """`constants` and `forecast` are those of the model last asked about, and None until they are known."""

    target: Target = settings(Target(), precision=read.real, confidence=read.real, rate=read.real)
    mistyped: Mistakes = held({})
    constants: Constants | None = held()
    forecast: Forecast | None = held()
    problem: str = held("")

    def __init__(self, post: Post) -> None:
        super().__init__(post)
        self._lane = self.lane()
        self._asked: tuple[Model, str] | None = None

    def enter(self, key: str, text: str) -> None:
        """Take what was typed for one field of the target."""

        def take() -> None:
            self.target = replace(self.target, **{key: number(text.strip(" %"), key)})

        self.mistyped = attempt(self.mistyped, key, text, take)

    def ask(self, model: Model, method: str) -> None:
        if self._asked and self._asked[1] == method and same_physics(self._asked[0], model):
            return
        self._asked = model, method

        def work(job: Job) -> Iterator[dict[str, object]]:
            if not model.structure.named:
                yield {"constants": structure_constants(model.structure)}
            model.structure.require_unknowns()
            job.await_compiler()
            yield {"forecast": forecast(model.structure, Settings(method).estimator(), progress=job.progress())}

        self.param.update(constants=None, forecast=None, problem="")
        self._lane.start(work, lambda found: self._receive(**found), partial(setattr, self, "problem"))

    def _receive(self, **found: object) -> None:
        self.param.update(**found)

    def close(self) -> None:
        """Give up a forecast that is not finished."""
        self._lane.cancel()
        if self.forecast is None:
            self._asked = None
