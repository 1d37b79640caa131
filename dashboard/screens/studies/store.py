"""The state of the Studies screen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dashboard.screens.studies.form import FIT, Setup, Texts, default_texts, read_setup
from dashboard.shell.link import setting
from dashboard.shell.runner import Runner, Task
from dashboard.shell.session import Session
from dashboard.shell.state import held
from dashboard.shell.worker import paced
from nmcore.errors import InputError
from nmcore.io import fields as read
from nmcore.studies.reproduce import STUDIES, StudyPoint

PLACES = {"K(i, i+2), mid-chain": "off", "K(1, 1), at the end": "11"}


@dataclass(frozen=True)
class StudyRun(Task):
    """The points so far of each of the two sweeps."""

    setup: Setup
    by_shots: tuple[StudyPoint, ...] = ()
    by_size: tuple[StudyPoint, ...] = ()


def _stages(run: StudyRun) -> Iterator[StudyRun]:
    """The run as its points arrive."""
    for sweep in ("by_shots", "by_size"):
        for point in getattr(run.setup, sweep).run():
            yield (run := replace(run, **{sweep: (*getattr(run, sweep), point)}))  # type: ignore[arg-type]


def _read_study(value: Any, where: str) -> tuple[str, Texts]:
    name, texts = value
    return read.one_of(STUDIES, "study")(name, where), {key: str(text) for key, text in texts.items()}


class StudyStore(Runner):
    """`study` is the name of the open study, and the texts typed over the paper's. None is the first, untouched."""

    study: tuple[str, Texts] | None = setting(None, _read_study)
    other_studies: Mapping[str, Texts] = setting({}, lambda typed, at: dict(_read_study(e, at) for e in typed.items()))
    place: str = setting("off", read.one_of(list(PLACES.values()), "kernel"))
    study_tab: str = setting("Results")
    setup: Setup | InputError = held()
    run: StudyRun | None

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._read()
        self.param.watch(self._read, "study")

    @property
    def chosen(self) -> str:
        return self.study[0] if self.study else next(iter(STUDIES))

    @property
    def texts(self) -> Texts:
        typed = self.study[1] if self.study else {}
        return {key: typed.get(key, usual) for key, usual in default_texts(self.chosen).items()}

    @property
    def recipe(self) -> str:
        """Whose settings these are: "paper", "low-bias" or "own"."""
        for name, low_bias in (("paper", False), ("low-bias", True)):
            if self.setup == read_setup(self.chosen, default_texts(self.chosen, low_bias=low_bias)):
                return name
        return "own"

    @property
    def stale(self) -> bool:
        return self.run is not None and self.run.setup != self.setup

    @property
    def last(self) -> StudyPoint | None:
        """The point with the most shots so far, unless it is out of date."""
        return self.run.by_shots[-1] if self.run and self.run.by_shots and not self.stale else None

    def _read(self, *_: object) -> None:
        """A run for other settings stops."""
        try:
            self.setup = read_setup(self.chosen, self.texts)
        except InputError as error:
            self.setup = error
        if self.stale:
            self.stop()

    def enter(self, changes: Texts) -> None:
        self.study = self.chosen, {**self.texts, **changes}

    def drop_unwanted(self) -> None:
        """Forget a run that is out of date or was stopped. The screen starts one whenever there is none."""
        if self.run and (self.stale or self.run.state == "stopped"):
            self.run = None

    def choose(self, name: str) -> None:
        """What was typed for the other study is kept."""
        self.stop()
        typed = {**self.other_studies, self.chosen: self.texts}
        self.param.update(study=(name, typed.pop(name, {})), other_studies=typed, run=None)
        self.start()

    def use_paper(self) -> None:
        self.enter(default_texts(self.chosen))
        self.start()

    def use_low_bias(self) -> None:
        """The model stays as it was typed."""
        texts = default_texts(self.chosen, low_bias=True)
        self.enter({key: texts[key] for key in FIT})
        self.start()

    def start(self) -> None:
        if isinstance(self.setup, Setup):
            run = StudyRun(self.setup)
            self.launch(run, partial(paced, _stages, run), partial(setattr, self, "run"))
