"""A patch of Panel's queue of messages to the browser, without which a result can stay on the server.

While a write to a tab's socket is under way, Panel marks the document as blocked, queues later messages, and starts
a task to send them. If the first write ends before that task begins, it removes the mark, and the task takes that to
mean that there is nothing to send. The queue then waits for the next change of the page, which may never come.
"""

from typing import Any

from panel.io import document

_send_if_blocked = document._dispatch_msgs


async def _send_if_queued(doc: Any) -> None:
    if doc in document._WRITE_MSGS:
        document._WRITE_BLOCK[doc] = True
    await _send_if_blocked(doc)


def install() -> None:
    document._dispatch_msgs = _send_if_queued
