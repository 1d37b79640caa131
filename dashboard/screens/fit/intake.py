"""The files of the Fit screen, on their way from a drop or the command line to data."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dashboard.screens.fit.inputs import Batch, File, Loaded, polls, read
from dashboard.screens.workbench.runs import same_physics
from dashboard.screens.workbench.store import Store
from dashboard.shell.lane import Lane
from dashboard.shell.runner import Runner
from dashboard.shell.state import held
from dashboard.widgets.form import Form
from nmcore.errors import InputError
from nmcore.lab.sweeps import suited
from nmcore.model.parameters import Model
from nmcore.model.presets import preset
from nmcore.model.structure import Structure

_STARTER = preset("example")


class Intake(Runner, Form):
    """The model is the `workbench`'s.

    New files are `waiting` while they are read, and stay so if they cannot be. Only once read do they replace what
    is `loaded`, so a bad file costs nothing.
    """

    loaded: Loaded = held(Loaded())
    waiting: Batch | None = held()
    reading: bool = held(False)
    problem: str = held("")
    vouched: bool = held(False)  # whether the user has chosen the model, even if it is the opening example

    def __init__(self, workbench: Store) -> None:
        super().__init__(workbench.session)
        self.workbench = workbench
        self._reader = Lane(self.session)
        self._follower = Lane(self.session)
        workbench.param.watch(self._take_model, "model")

    @property
    def model(self) -> Model:
        return self.workbench.model

    @property
    def structure(self) -> Structure:
        return self.workbench.structure

    @property
    def batch(self) -> Batch:
        return self.waiting or self.loaded.batch

    @property
    def has_model(self) -> bool:
        """The example that a page starts with is nobody's model, until it is edited or `vouched` for."""
        return bool(self.structure.n_sites) and (self.vouched or not same_physics(self.model, _STARTER))

    @property
    def awaits_bit_order(self) -> bool:
        return bool(self.problem and self.waiting and self.waiting.takes_bit_order and not self.waiting.bit_order)

    @property
    def doubts_model(self) -> bool:
        """Whether the model may be why the files that wait could not be read."""
        unread = self.problem and self.waiting and self.waiting.files
        return bool(unread and self.has_model and not self.awaits_bit_order)

    @property
    def durations(self) -> list[float]:
        """Those of the data, in ascending order and in the model's unit."""
        if self.loaded.dataset is None:
            return []
        data = self.loaded.dataset.data
        with suppress(InputError):  # The fit says why.
            data = suited(self.structure, data)[1] if self.has_model else data
        return np.unique(data.duration).tolist()

    def load(self, batch: Batch) -> None:
        n_sites = self.structure.n_sites if self.has_model or batch.followed else 0
        self.param.update(waiting=batch, reading=True, problem="")
        self._reader.start(lambda: [read(batch, n_sites)], self._accept, self._refuse)

    def remove(self, file: File) -> None:
        self.load(self.batch.without(file))

    def set_bit_order(self, bit_order: str | None) -> None:
        if bit_order != self.batch.bit_order:
            self.load(replace(self.batch, bit_order=bit_order))

    def dismiss(self) -> None:
        """Forget the problem, and the files that have not been read."""
        self._reader.cancel()
        self.param.update(waiting=None, reading=False, problem="")

    def _take_model(self, event: Any) -> None:
        if self.waiting and event.old.structure.n_sites != event.new.structure.n_sites:
            self.load(self.waiting)

    def _refuse(self, problem: str) -> None:
        self.param.update(reading=False, problem=problem)

    def _accept(self, loaded: Loaded) -> None:
        self._follower.cancel()
        self.param.update(loaded=loaded, waiting=None, reading=False)
        if loaded.batch.followed:
            self._follower.start(partial(polls, loaded), partial(setattr, self, "loaded"), self._refuse)
