"""An error in a callback shows a message, and breaks nothing else."""

import logging
from collections.abc import Callable

import panel as pn

from nmcore.errors import AccuracyError, InputError

log = logging.getLogger(__name__)

_SHOWN_MS = 12_000


def message(error: BaseException) -> str:
    """What to tell the user. An error that is not a refusal is also logged, with its traceback."""
    if isinstance(error, InputError | AccuracyError):
        return str(error)
    log.error("A callback or a background job failed", exc_info=error)
    return f"nmlearn failed with {type(error).__name__}: {error}. The server's log has details."


def report(error: BaseException) -> None:
    """Show an error on the current page. Panel calls this for whatever a widget's callback raises."""
    text = message(error)
    if pn.state.notifications is not None:
        pn.state.notifications.error(text, duration=_SHOWN_MS)


def guarded(callback: Callable[[], None]) -> Callable[[], None]:
    """For callbacks that go to Bokeh directly. One that raises there leaves its document current for all tabs."""

    def call() -> None:
        try:
            callback()
        except Exception as error:
            report(error)

    return call
