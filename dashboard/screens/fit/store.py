"""The state of the Fit screen."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import param

from dashboard.screens.fit.history import Entry, History, fit_runs, same_chip
from dashboard.screens.fit.inputs import Batch, File, Opening, by_kind
from dashboard.screens.fit.intake import Intake
from dashboard.screens.fit.results import Request, Result, curves, failure, most_telling
from dashboard.screens.workbench.editing.files import open_file
from dashboard.screens.workbench.editing.terms import add_terms
from dashboard.screens.workbench.runs import same_physics
from dashboard.screens.workbench.store import Store
from dashboard.shell import compiler
from dashboard.shell.lane import Job, Lane
from dashboard.shell.state import held
from dashboard.widgets.ladder.state import Ladder
from nmcore.errors import InputError
from nmcore.estimate.fit import Curve, Fit
from nmcore.lab.choices import Choices
from nmcore.lab.fitting import Fitter
from nmcore.lab.thinning import by_shots
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.progress import Progress

T = TypeVar("T")


class FitStore(Intake):
    """New data is fitted at once. A change of the model or of the `choices` makes the result stale until `fit`."""

    choices: Choices = held(Choices())
    adding: bool = held(False)
    task: str = held("")  # what is being computed
    progress: tuple[str, int, int] = held(("", 0, 0))
    result: Result | None = held()
    history: History = held(History())
    by_shots: tuple[tuple[float, Fit], ...] = held(())
    retracing: bool = held(False)
    picked: Quantity | None = held()
    curves: tuple[Curve, ...] | None = held()  # of the picked quantity; None while they are worked out

    def __init__(self, workbench: Store, opening: Opening | None = None) -> None:
        super().__init__(workbench)
        self._worker, self._drawer = Lane(self.post), Lane(self.post)
        self._fitter = Fitter(self.model.structure, self.choices)
        self.param.watch(self._take_data, "loaded")
        self.param.watch(self._drop_work, "model")
        self.ladder = Ladder(self.post)
        self.ladder.param.watch(lambda event: self.pick(event.new) if event.new != self.picked else None, "quantity")
        if opening:
            self.load(opening.batch)
            self.add(opening.results)

    def close(self) -> None:
        super().close()
        self._worker.cancel()
        self._drawer.cancel()
        self.ladder.close()

    def _drop_work(self, event: param.parameterized.Event) -> None:
        if not same_physics(event.old, event.new):
            self._rest()

    def add(self, files: Sequence[File]) -> None:
        """Take files of any kind. Data is a new run, which replaces the one before, unless the store is `adding`."""
        try:
            found = by_kind(sorted(files, key=lambda file: file.name))
            models = [open_file(file.name, file.content) for file in found["model"]]
            saved = [Result(file.name, file.result(), origin={"model": file.name}) for file in found["result"]]
        except InputError as error:
            self.problem = str(error)
            return
        batch, data = self.batch, tuple(found["data"])
        if models and not same_chip(models[0], self.model):
            batch = Batch() if data else batch
            self.choices = Choices(self.choices.method)
        if data:
            earlier = self.loaded.batch.files if self.adding else ()
            batch = replace(batch, files=tuple(dict.fromkeys((*earlier, *data))), followed=())
        if models:
            self.workbench.load(lambda: models[0])
        for result in saved:
            self.history = self.history.of_chip(self.model).with_saved(result.name, result.fit)
        if saved and not (batch.files or batch.followed):
            self._show(saved[-1])
        if models or data or found["plan"]:
            self.load(replace(batch, plan=next(iter(found["plan"]), batch.plan)))
        elif self.waiting is None:
            self.problem = ""

    def _take_data(self, event: param.parameterized.Event) -> None:
        loaded, before = event.new, event.old
        if loaded.dataset is None:
            self._rest()
            if self.result and self.result.request:
                self._show(None)
        elif not (loaded.batch.followed and before.dataset):
            durations = self.choices.durations.intersection(loaded.dataset.data.duration.tolist())
            qubits = self.choices.qubits.intersection(range(loaded.n_sites))
            self.choices = replace(self.choices, durations=durations, qubits=qubits)
            self.fit()
        elif loaded.dataset is not before.dataset and not self.task:
            # A fit under way is finished first, or data that never stops growing would never be fitted.
            self.fit()

    # What is shown

    @property
    def stale(self) -> bool:
        """Whether the result is for another model, other files or other choices than those on the page."""
        if self.result is None or (request := self.result.request) is None:
            return self.result is not None and self.loaded.dataset is not None
        same = request.choices == self.choices and request.loaded.batch == self.loaded.batch
        return self.reading or not (same and same_physics(request.model, self.model))

    @property
    def behind(self) -> bool:
        """Whether followed data has grown since the result was made."""
        request = self.result and self.result.request
        return bool(request and self.loaded.batch.followed and request.loaded.dataset is not self.loaded.dataset)

    def _show(self, result: Result | None) -> None:
        """A refit keeps the picked quantity, and other data opens on its most telling one."""
        again = result and self.result and result.name == self.result.name and self.picked in result.fit.places
        with param.parameterized.batch_call_watchers(self):
            self.param.update(result=result, by_shots=())
            self.pick(self.picked if again else most_telling(result.fit) if result else None)

    def pick(self, quantity: Quantity | None) -> None:
        self._drawer.cancel()
        self.param.update(picked=quantity, curves=None)
        self.retrace(self.retracing)
        if (result := self.result) and quantity:
            self._drawer.start(
                lambda _: iter([tuple(curves(result, quantity))]),
                partial(setattr, self, "curves"),
                self._undrawn,
            )

    def _undrawn(self, problem: str) -> None:
        self.param.update(curves=(), problem=problem)

    def retrace(self, wanted: bool) -> None:
        """Open or close the ladder of the picked quantity, which only a series fit has."""
        self.ladder.param.update(quantity=self.picked, fit=self.result.fit if self.result and wanted else None)
        self.retracing = self.ladder.usable

    def forget_runs(self) -> None:
        self.history = History(self.history.entries[-1:])

    # Fitting

    def choose(self, **changes: Any) -> None:
        if (choices := replace(self.choices, **changes)) != self.choices:
            self._rest()
            self.choices = choices

    def toggle_duration(self, duration: float) -> None:
        """Leave out the data at the duration nearest to this one, or put it back."""
        if self.loaded.dataset is not None:
            durations = self.loaded.dataset.data.duration
            self.choose(durations=self.choices.durations ^ {float(durations[abs(durations - duration).argmin()])})

    def add_term(self, term: Pauli) -> None:
        if self.workbench.edit(add_terms, [term]):
            self.fit()
        else:
            self.problem = self.workbench.notice

    def fit(self) -> None:
        if self.loaded.dataset is None:
            return
        if self.loaded.n_sites != self.model.structure.n_sites:
            self.load(self.batch)
            return
        if (self._fitter.structure, self._fitter.choices) != (self.model.structure, self.choices):
            self._fitter = Fitter(self.model.structure, self.choices)
        request = Request(self.model, self.loaded, self._fitter)
        self.history = self.history.of_chip(self.model)

        def take(found: Result | Entry) -> None:
            if isinstance(found, Result):
                self._show(found)
            else:
                self.history = self.history.with_run(found, among_others=len(request.loaded.runs) > 1)

        self._start("Fitting", partial(fit_runs, request), take, lambda why: take(failure(request, why)))

    def fit_fewer_shots(self) -> None:
        if (result := self.result) and (request := result.request) and not (self.stale or result.failed):
            data = self.choices.used(request.dataset.data)
            self.by_shots = ()
            self._start(
                "Fitting fewer shots",
                partial(by_shots, self.model.structure, data, self.choices.method, result.fit),
                lambda point: setattr(self, "by_shots", (point, *self.by_shots)),
                self.complain,
            )

    def stop(self) -> None:
        self._rest()
        if self.reading:
            self.dismiss()

    def _rest(self) -> None:
        self._worker.cancel()
        self.task = ""

    def _start(
        self, task: str, work: Callable[[Progress], Iterator[T]], take: Callable[[T], None], fail: Callable[[str], None]
    ) -> None:
        dataset = self.loaded.dataset

        def run(job: Job) -> Iterator[T]:
            job.await_compiler()
            yield from work(job.progress(partial(setattr, self, "progress")))
            job.tell(finish, "")

        def finish(problem: str) -> None:
            self.task = ""
            if problem:
                fail(problem)
            if self.loaded.dataset is not dataset:
                self.fit()

        self.param.update(task=task, progress=("" if compiler.loaded().is_set() else "starting the simulator", 0, 0))
        self._worker.start(run, take, finish)
