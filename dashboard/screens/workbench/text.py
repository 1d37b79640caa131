"""The model as text that can be typed in."""

from collections.abc import Iterator
from functools import partial

import param

from dashboard.screens.workbench.store import Store
from dashboard.shell.lane import Job, Lane
from dashboard.shell.state import held
from nmcore.errors import InputError
from nmcore.io.model_file import format_model, parse_model
from nmcore.model.parameters import Model

# Text is read once the typing pauses.
_PAUSE = 0.4


class ModelText(param.Parameterized):
    """`text` and the store's model follow each other. While the text has a `problem`, neither replaces the other."""

    text: str = held("")
    problem: str = held("")

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.post = store.post
        self._store, self._lane = store, Lane(store.post)
        self.discard()

    def discard(self) -> None:
        """Show the drawing's own text."""
        self._lane.cancel()
        self._model, self._typed = self._store.model, False
        self.param.update(text=format_model(self._model), problem="")

    def follow_drawing(self) -> None:
        store = self._store
        if store.model is self._model or self.problem:
            return
        if self._typed and store.notice and not any(self._model is one for one in (*store.past, *store.future)):
            self.problem = store.notice  # The store took the typed model back.
        else:
            self.discard()

    def enter(self, text: str) -> None:
        if text == self.text:
            return
        self.text = text

        def work(job: Job) -> Iterator[Model]:
            job.cancelled.wait(_PAUSE)
            job.check()
            if not text.strip():
                raise InputError("The text is empty. Type or paste a model file.")
            yield parse_model(text)

        self._lane.start(work, self._accept, partial(setattr, self, "problem"))

    def _accept(self, model: Model) -> None:
        self._store.edit(lambda _: model)
        self._model, self._typed, self.problem = self._store.model, True, ""
