import asyncio
import threading

from dashboard.widgets.parts import download
from tests.dashboard.conftest import awaited


def test_save_is_ready_again_after_a_double_click():
    written = threading.Semaphore(0)
    save = download("Save", "model.toml", lambda: written.acquire(timeout=10) and "text")

    async def double_click():
        presses = []
        for _ in range(2):
            presses.append(asyncio.create_task(save.callback()))
            await asyncio.sleep(0.05)
        assert save.loading
        for press in asyncio.as_completed(presses):
            written.release()
            assert (await press).read() == b"text"

    awaited(double_click())
    assert not save.loading
