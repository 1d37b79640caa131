import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

from bokeh.document import Document
from panel.io import document as panel_document

from dashboard.shell import outbox
from tests.dashboard.conftest import awaited


def test_a_message_that_is_queued_as_a_slow_write_ends_is_sent_unprompted(monkeypatch):
    async def exchange():
        document, sent, written = Document(), [], asyncio.get_running_loop().create_future()
        connection = Mock(_socket=SimpleNamespace(), protocol=SimpleNamespace(create=lambda _, events: events[0]))
        monkeypatch.setitem(
            panel_document.extra_socket_handlers, SimpleNamespace, lambda _, msg: sent.append(msg) or [written]
        )
        panel_document.schedule_write_events(document, [connection], ["Computing…"])
        await asyncio.sleep(0)
        written.set_result(None)
        panel_document.schedule_write_events(document, [connection], ["the result"])
        await asyncio.gather(*panel_document._write_tasks[document])
        return sent

    outbox.install()
    assert awaited(exchange()) == ["Computing…", "the result"]
