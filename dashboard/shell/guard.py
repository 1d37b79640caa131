"""An error in a callback shows a message, and breaks nothing else."""

import logging
import traceback
from collections.abc import Callable

from tornado.websocket import WebSocketClosedError

from nmcore.errors import AccuracyError, InputError

log = logging.getLogger(__name__)

_SHOWN_MS = 12_000


def _is_of_open_tab(record: logging.LogRecord) -> bool:
    """A tab that closes or reloads while messages are on their way is no error, though Bokeh prints a traceback.

    It cannot send them, or it asserts that the connection still has its `session`.
    """
    error = record.exc_info[1] if record.exc_info else None
    if isinstance(error, AssertionError) and error.__traceback__:
        return traceback.extract_tb(error.__traceback__)[-1].name != "session"
    return not isinstance(error, WebSocketClosedError)


for _name in ("asyncio", "bokeh.server.protocol_handler", "tornado.application"):
    logging.getLogger(_name).addFilter(_is_of_open_tab)


def message(error: BaseException) -> str:
    """What to tell the user. An error that is not a refusal is also logged, with its traceback."""
    if isinstance(error, InputError | AccuracyError):
        return str(error)
    log.error("A callback or a background job failed", exc_info=error)
    return f"nmlearn failed with {type(error).__name__}: {error}. The server's log has details."


def report(error: BaseException) -> None:
    """Show an error on the current page. Panel calls this for whatever a widget's callback raises."""
    import panel as pn  # A worker needs this module too, and starts seconds sooner without Panel.

    text = message(error)
    if pn.state.notifications is not None:
        pn.state.notifications.error(text, duration=_SHOWN_MS)


def guarded(callback: Callable[[], object]) -> Callable[[], None]:
    """For callbacks that go to Bokeh directly. One that raises there leaves its document current for all tabs."""

    def call() -> None:
        try:
            callback()
        except Exception as error:
            report(error)

    return call
