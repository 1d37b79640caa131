"""The state of the Fit screen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dashboard.screens.fit.chip import clicked
from dashboard.screens.fit.derived import signal_curves
from dashboard.screens.fit.inputs import Batch, File, Loaded, Told, by_kind
from dashboard.screens.fit.intake import Intake
from dashboard.screens.fit.results import Request, Result, analyse, explain, fewer_shots, most_telling
from dashboard.screens.fit.simulated import experiment
from dashboard.screens.workbench.editing.files import open_file
from dashboard.screens.workbench.editing.lattice import blank
from dashboard.screens.workbench.editing.terms import add_terms
from dashboard.screens.workbench.runs import same_physics
from dashboard.screens.workbench.store import Store
from dashboard.shell.runner import Answer, Task
from dashboard.shell.session import Receiver
from dashboard.shell.state import held
from dashboard.widgets.form import number
from dashboard.widgets.ladder.state import Ladder
from nmcore.errors import InputError
from nmcore.estimate.explanation import Step
from nmcore.estimate.fit import Curve, Fit
from nmcore.io.lab_table import Row, lab_rows
from nmcore.lab.choices import Choices
from nmcore.lab.explaining import lattice_of
from nmcore.lab.fitting import Fitter
from nmcore.lab.history import History
from nmcore.methods import METHODS
from nmcore.model.changes import remedied
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pauli, Sites
from nmcore.model.structure import Structure, check_positive
from nmcore.remedies import Remedy

_EXPLAINING = "Explaining"


def _same_chip(one: Model, other: Model) -> bool:
    """Whether data of the one may be data of the other. They may list different terms."""
    return len({(model.name, model.structure.n_sites, model.structure.time_unit) for model in (one, other)}) == 1


class FitStore(Intake):
    """New data is fitted at once, if there is a model.

    A change of the model or of the `choices` makes the result stale until `fit` or `explain`.
    """

    choices: Choices = held(Choices())
    adding: bool = held(False)
    lab: bool = held(True)  # whether numbers are in the lab's units or the model's
    result: Result | None = held()
    history: History = held(History())  # of the files that the result was made beside
    by_shots: tuple[tuple[float, Fit], ...] = held(())
    picked: Row | None = held()
    steps: tuple[Step, ...] = held(())  # of the explanation under way
    time_unit: str = held("")  # of data that has no model
    grown: Model | None = held()  # by the last explanation

    # What is open, and what is chosen there
    number_tab: str = held("Parameters")
    plot_tab: str = held("Curves")
    unfolded: bool = held(False)  # the fields that leave data out
    lens: str = held("Value")
    signal: str = held("")  # the label of a curve
    noise: str = held("")
    noise_sites: Sites = held(())
    changing: File | None = held()  # the file whose reading is being changed
    kept_for: str = held("")  # the duration after which trains are compared, as typed

    def __init__(self, workbench: Store, opening: Batch | None = None, has_model: bool = True) -> None:
        """`opening` are the files of the command line, which `has_model` if it named one."""
        super().__init__(workbench)
        self.drawing = Answer(self.session)
        self.ladder = Ladder(self.session)
        self._fitter: Fitter | None = None
        self._watched: str | None = None  # the row that the user wants to see in every result that has it
        self.param.watch(self._take_data, "loaded")
        workbench.param.watch(self._drop_work, "model")
        self.ladder.param.watch(self._follow_ladder, "quantity")
        if opening:
            self.vouched = has_model
            self.load(opening)

    def _drop_work(self, event: Any) -> None:
        if event.new is not self.grown and not same_physics(event.old, event.new):
            super().stop()

    def add(self, files: Sequence[File]) -> None:
        """Take files of any kind. Data is a new run, beside the earlier ones, unless the store is `adding`.

        Data that has no model yet adds up too.
        """
        try:
            kinds = by_kind(files, self.batch.plan is not None)
            if files and not any(kinds.values()):
                raise InputError("The folder holds no data. Tables, HDF5, netCDF, .npz, .xlsx and JSON can be read.")
            models = [open_file(file.name, file.content) for file in kinds["model"]]
            for file in kinds["result"]:
                file.saved()
        except InputError as error:
            self.problem = str(error)
            return
        batch = self.batch
        present = self.loaded.batch
        if models and not _same_chip(models[0], self.model):
            batch = Batch() if kinds["data"] else replace(batch, earlier=())
            present = Batch()
            self.choices = Choices(self.choices.method)
        if kinds["data"]:
            batch = batch.with_data(kinds["data"], present, adding=self.adding or self.unmodelled)
        if models:
            self.vouched = True
            self.workbench.load(lambda: models[0])
        if files:
            saved = tuple(dict.fromkeys((*batch.saved, *kinds["result"])))
            self.load(replace(batch, plan=next(iter(kinds["plan"]), batch.plan), saved=saved))

    def open(self, files: Sequence[File]) -> None:
        """Take files that were dropped on any screen. A model alone opens on the Workbench, and all else here."""
        if self.workbench.screen != "Fit" and [file.kind for file in files] == ["model"]:
            self.workbench.screen = "Workbench"
            self.workbench.load(partial(open_file, files[0].name, files[0].content))
        else:
            self.workbench.screen = "Fit"
            self.add(files)

    def refuse(self, problem: str) -> None:
        self.workbench.screen = "Fit"
        self.problem = problem

    def simulate(self) -> None:
        """Plan, run the plan on the model's device, and fit the counts, which replace all files.

        The seed is that of the Workbench's sweep, and so are the shots if the user has listed any: the most.
        """
        settings = self.workbench.settings
        self.workbench.screen = "Fit"
        try:
            self.workbench.require_device()
        except InputError as error:
            self.problem = str(error)
            return

        self.dismiss()
        self._accept(Loaded())
        self.vouched, self.choices = True, Choices()
        work = partial(experiment, self.model, max(settings.shots, default=None), settings.seed)
        self._start("Simulating", work, self.load)

    def reread(self, file: File, told: Told) -> None:
        """Read a file as the user has `told`. A model that was found from the former reading is given up."""
        batch = self.batch.with_told(file, told)
        if self.loaded.bare and self.model is self.grown:
            self.workbench.load(blank)
        self.load(batch)

    def forget_runs(self) -> None:
        """Remove the files that only the history holds."""
        batch = self.batch
        self.load(replace(batch, earlier=(), saved=() if batch.files or batch.followed else batch.saved[-1:]))

    def _take_data(self, event: Any) -> None:
        loaded = event.new
        before = event.old
        if loaded.dataset is None or loaded.bare:
            super().stop()
            if loaded.dataset is not None:
                self.choices = Choices(self.choices.method)
            last = loaded.saved[-1] if loaded.saved and loaded.dataset is None else None
            self._show(last and Result(last.name, last.fit, last.origin))
            self.history = History.of(loaded.saved)
        elif not (loaded.batch.followed and before.dataset):
            durations = self.choices.durations.intersection(self.durations)
            qubits = self.choices.qubits.intersection(range(loaded.n_sites))
            self.choices = replace(self.choices, durations=durations, qubits=qubits)
            self.fit()
        elif loaded.dataset is not before.dataset and not self.running:
            # A fit under way is finished first, or data that never stops growing would never be fitted.
            self.fit()

    # What is shown

    @property
    def busy(self) -> bool:
        return self.running or self.reading

    @property
    def unmodelled(self) -> bool:
        """Whether there is data that waits for a model."""
        return self.loaded.dataset is not None and self.loaded.bare and self.result is None and not self.has_model

    @property
    def suits_model(self) -> bool:
        return self.loaded.n_sites == self.structure.n_sites

    @property
    def explaining(self) -> bool:
        """Whether a model is being grown. Its fit, once it is shown, is at the end of the same run."""
        return self.running and self.run.name == _EXPLAINING and self.grown is None

    @property
    def stale(self) -> bool:
        """Whether the result is for another model, other files or other choices than those on the page."""
        if (request := self.request) is None:
            return self.result is not None and self.loaded.dataset is not None
        same = request.choices == self.choices and request.loaded.batch == self.loaded.batch
        same = same and (bool(self.loaded.batch.followed) or request.loaded.key == self.loaded.key)
        return self.reading or not (same and same_physics(request.model, self.model))

    @property
    def request(self) -> Request | None:
        """What the result was made from. A saved one does not say."""
        return self.result.request if self.result else None

    @property
    def behind(self) -> object:
        """Whether followed data has changed since the result was made."""
        return self.request and self.loaded.batch.followed and self.request.loaded.dataset is not self.loaded.dataset

    @property
    def refittable(self) -> Request | None:
        """What the result was made from, if it is a fit that holds."""
        return self.request if self.result and not (self.stale or self.result.failed) else None

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """What one click can do about the files that wait, or else about the verdict."""
        if self.awaits_bit_order:
            return Remedy("bit_order", "qiskit"), Remedy("bit_order", "left")
        return self.shown_fit.remedies if self.request and not self.stale else ()

    @property
    def shown_fit(self) -> Fit:
        """For the views that are drawn only while there is a result."""
        assert self.result is not None
        return self.result.fit

    @property
    def rows(self) -> Mapping[str, Row]:
        return lab_rows(self.result.fit) if self.result else {}

    @property
    def curves(self) -> tuple[Curve, ...] | None:
        """Those of the picked row. None while they are computed."""
        signals = self.result and self.result.signals
        return self.drawing.of(signal_curves, signals, self.picked) if signals and self.picked else ()

    def _show(self, result: Result | None) -> None:
        self.param.update(result=result, history=History(), by_shots=())
        self.picked = self.rows.get(self._watched or "") or (most_telling(result.fit) if result else None)
        self.retrace(self.ladder.usable)

    def pick(self, name: str) -> None:
        """Show the row of that name, in this result and in those to come."""
        if name in self.rows:
            self._watched, self.picked, self.signal = name, self.rows[name], ""
            self.retrace(self.ladder.usable)

    def click(self, sites: Sites) -> None:
        """Show what is on a qubit or a link of the map, in the open tab if that can."""
        if self.plot_tab == "Noise":
            self.noise, self.noise_sites = "", sites
        elif self.picked:
            self.pick(clicked(self.shown_fit, self.picked, sites).name)
            self.plot_tab = self.plot_tab if self.plot_tab in ("Shots", "Runs") else "Curves"

    def _follow_ladder(self, event: Any) -> None:
        if event.new and self.result and self.picked and event.new != self.picked.shown_by:
            self.pick(str(event.new))

    def retrace(self, wanted: bool) -> None:
        """Open or close the ladder of the picked quantity, which only a series fit has."""
        fit = self.result.fit if self.result and wanted else None
        self.ladder.param.update(quantity=self.picked and self.picked.shown_by, fit=fit)

    # Fitting

    def choose(self, **changes: Any) -> None:
        if (choices := replace(self.choices, **changes)) != self.choices:
            super().stop()
            self.choices = choices

    def tune(self, **options: Any) -> None:
        """Change options of the method."""
        self.choose(method=replace(self.choices.method, **options))

    def set_method(self, name: str) -> None:
        """Such as "likelihood", or "robust series"."""
        kind = name.removeprefix("robust ")
        self.choose(method=METHODS[kind](max_duration=self.choices.method.max_duration))
        if kind != name:
            self.tune(robust=True)

    def set_window(self, longest: float | None) -> None:
        """A duration that is typed as it was printed, to three digits or more, means that duration."""
        durations = self.durations
        meant = (one for digits in range(17, 2, -1) for one in durations if float(f"{one:.{digits}g}") == longest)
        self.tune(max_duration=longest and max(longest, next(meant, longest)))

    def type_window(self, typed: str) -> None:
        with self.typing("Max duration", typed):
            check_positive(longest := number(typed, "") if typed.strip() else None, "")
            self.set_window(longest)

    def toggle_duration(self, duration: float) -> None:
        """Leave out the data at the duration nearest to this one, or put it back."""
        if durations := self.durations:
            self._watched = self.picked.name if self.picked else None
            self.choose(durations=self.choices.durations ^ {min(durations, key=lambda one: abs(one - duration))})

    def apply(self, remedy: Remedy) -> None:
        """Make the change, and fit again."""
        if remedy.kind == "bit_order":
            self.set_bit_order(str(remedy.value))
            return
        if remedy.changes_model:
            if not self.workbench.edit(lambda model: _remedied(model, remedy)):
                self.problem = self.workbench.notice
                return
        elif remedy.kind == "method":
            self.set_method(str(remedy.value))
        elif remedy.kind == "last_run":
            self.choose(newest=True)
        else:
            self.tune(**{remedy.kind: remedy.value})
        self.fit()

    def fit(self) -> None:
        if self.loaded.dataset is None or self.mistyped:
            return
        self.vouched = self.vouched or self.suits_model
        if not self.suits_model:
            self.load(self.batch)
            return
        request = Request(self.model, self.loaded, self.choices, self._fitter)
        self._start("Fitting", partial(analyse, request), partial(self._take, request))

    def _take(self, request: Request, outcome: Any) -> None:
        """Keep what a fit or an explanation has yielded."""
        match outcome:
            case Result():
                self._show(replace(outcome, request=request))
            case (Model() as model, result):
                self.grown = model
                self.workbench.load(lambda: model)
                self._take(replace(request, model=model), result)
            case History():
                self.history = outcome
            case Step():
                self.steps += (outcome,)
            case Fitter():
                self._fitter = outcome

    def explain(self) -> None:
        """Grow the model, or one from nothing, until it describes the data. It then replaces the Workbench's."""
        if (dataset := self.loaded.dataset) is None or self.reading:
            return
        if self.has_model and self.suits_model:
            start = self.model
        else:
            unit = self.loaded.time_unit or self.time_unit or None
            start = Model(
                dataset.structure or Structure(lattice_of(dataset.data), time_unit=unit), name="Found from the data"
            )
        self.set_method("likelihood")
        self.grown, self.steps = None, ()
        request = Request(start, self.loaded, self.choices)
        self._start(_EXPLAINING, partial(explain, request), partial(self._take, request))

    def forget_model(self) -> None:
        """Empty the Workbench, so that the files that wait are read for themselves."""
        self.waiting = replace(self.batch, earlier=(), saved=())
        self.workbench.load(blank)

    def fit_fewer_shots(self) -> None:
        if request := self.refittable:
            self.by_shots = ()
            work = partial(fewer_shots, request, self.shown_fit)
            self._start("Fitting fewer shots", work, lambda fit: setattr(self, "by_shots", (fit, *self.by_shots)))

    def stop(self) -> None:
        super().stop()
        if self.reading:
            self.dismiss()

    def _start(self, name: str, work: partial, take: Receiver) -> None:
        dataset = self.loaded.dataset

        def then() -> None:
            self.problem = self.run.problem or self.problem
            if self.loaded.dataset is not dataset:
                self.fit()

        self.launch(Task(name=name), work, take, then)


def _remedied(model: Model, remedy: Remedy) -> Model:
    """A new term also gets a value in the simulated device, as one that is drawn does."""
    if remedy.kind == "term":
        return add_terms(model, [Pauli.parse(str(remedy.value))])
    return replace(model, structure=remedied(model.structure, remedy))
