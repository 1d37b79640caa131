"""The shots that a precision takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dashboard.shell.link import settings
from dashboard.shell.worker import Job
from dashboard.widgets.form import Form, number
from nmcore.errors import InputError
from nmcore.methods import METHODS, forecast
from nmcore.methods.budget import Forecast
from nmcore.model.structure import Structure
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


class Budget(Form):
    target: Target = settings(Target())

    def enter(self, key: str, text: str) -> None:
        """Take what was typed for one field of the target."""
        with self.typing(key, text):
            self.target = replace(self.target, **{key: number(text.strip(" %"), key)})


def costs(structure: Structure, method: str, job: Job) -> Iterator[tuple[Constants | None, Forecast | None]]:
    """The paper’s structure constants, which named terms do not have, and then the forecast beside them."""
    constants = None if structure.named else structure_constants(structure)
    yield constants, None
    structure.require_unknowns()
    yield constants, forecast(structure, METHODS[method](), progress=job)
