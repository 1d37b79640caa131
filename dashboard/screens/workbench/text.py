"""The model as text that can be typed in."""

from collections.abc import Iterator
from functools import partial

from dashboard.screens.workbench.store import Store
from dashboard.shell.lane import Lane
from dashboard.shell.state import State, held
from nmcore.errors import InputError
from nmcore.io.model_file import format_model, parse_model
from nmcore.model.parameters import Model

# Text is read once the typing pauses.
_PAUSE = 0.4


class ModelText(State):
    """`text` and the store's model follow each other, and the later change wins.

    Typed text that the model has overtaken before it could be used is kept `aside`.
    """

    text: str = held("")
    problem: str = held("")
    aside: str = held("")

    def __init__(self, store: Store) -> None:
        super().__init__(store.session)
        self._store = store
        self._lane = Lane(store.session)
        self.discard()

    def discard(self) -> None:
        """Show the drawing's own text."""
        self._lane.cancel()
        self._model, self._typed, self._unused = self._store.model, False, False
        self.param.update(text=format_model(self._model), problem="")

    def follow_drawing(self) -> None:
        store = self._store
        if store.model is self._model:
            return
        if self._typed and store.notice and not any(self._model is one for one in (*store.past, *store.future)):
            # The store took the typed model back.
            self._model, self._typed, self._unused, self.problem = store.model, False, True, store.notice
            return
        if self._unused:
            self.aside = self.text
        self.discard()

    def bring_back(self) -> None:
        text, self.aside = self.aside, ""
        self.enter(text)

    def enter(self, text: str) -> None:
        if text == self.text:
            return
        self.text, self._unused = text, True

        def work() -> Iterator[Model]:
            if not text.strip():
                raise InputError("The text is empty. Type or paste a model file.")
            yield parse_model(text)

        self._lane.start(work, self._accept, partial(setattr, self, "problem"), _PAUSE)

    def _accept(self, model: Model) -> None:
        if self._store.model is not self._model:
            self.follow_drawing()
            return
        self._store.edit(lambda _: model)
        self._model, self._typed, self._unused, self.problem = self._store.model, True, False, ""
