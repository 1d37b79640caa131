"""The life of one `panel serve`. Its stages share a test, since a server takes many seconds to start."""

import re
import socket
import time

from playwright.sync_api import expect

from tests.dashboard.conftest import Server

# Two callbacks are broken. A census of objects holds the server up, so it is taken only while a file exists.
# It runs on the event loop: in a thread, its list would keep alive whatever the server collects meanwhile.
SERVER = """
import gc, os
from bokeh.document import Document
from panel.command import main
from panel_material_ui import Page
from tornado.ioloop import PeriodicCallback
from dashboard.screens.workbench import regions
from dashboard.screens.workbench.store import Store
from dashboard.shell import pool

def count():
    if os.path.exists(ASKED):
        alive = [type(o).__name__ for o in gc.get_objects() if type(o) in (Document, Page, Store)]
        print("alive:", *sorted(alive), flush=True)

pool.WORKERS = 1
Store.pick_largest = lambda self: [][0]
regions.describe = lambda region, sound=regions.describe: {}["gone"] if region.sites == (3,) else sound(region)
PeriodicCallback(count, 700).start()
main()
"""


def check_that_closed_tabs_are_freed(server, open_tab, asked):
    def await_census(condition):
        deadline = time.monotonic() + 60
        while not any(map(condition, re.findall("alive:(.*)\n", server.output)[-1:])):
            assert time.monotonic() < deadline, server.output
            time.sleep(0.2)

    tabs = [open_tab(server.url) for _ in range(2)]
    asked.touch()
    await_census(lambda alive: "Page Page Store Store" in alive)
    for tab in tabs:
        expect(tab.lit("Q")).to_have_text(["1"])
        assert tab.faults == []
        tab.page.close()
    # Bokeh has a default document, and `panel serve` keeps the newest one, emptied.
    await_census(lambda alive: alive.split() in (["Document"], ["Document"] * 2))
    asked.unlink()
    server.check_output()


def check_that_an_error_in_a_callback_shows_a_message_and_breaks_nothing_else(server, tab):
    for control, error in (("Largest region", "IndexError"), ("site 3", "KeyError")):
        tab.press(control)
        expect(tab.page.get_by_text(re.compile(f"nmlearn failed with {error}"))).to_be_visible()
    tab.press("site 2")
    expect(tab.page.get_by_role("row", name="Support")).to_contain_text("{2}")
    assert "gone" in server.output


def test_panel_serve_frees_closed_tabs_outlives_errors_and_is_missed_when_it_ends(open_tab, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        place = "--address", "127.0.0.1", "--port", str(free.getsockname()[1])
    soon = "--unused-session-lifetime", "5000", "--check-unused-sessions", "500"
    code = SERVER.replace("ASKED", repr(str(asked := tmp_path / "asked")))
    server = Server(["-c", code, "serve", "dashboard/app.py", *place, *soon], tmp_path / "log")
    try:
        server.wait()
        check_that_closed_tabs_are_freed(server, open_tab, asked)
        check_that_an_error_in_a_callback_shows_a_message_and_breaks_nothing_else(server, tab := open_tab(server.url))
    finally:
        server.stop()
    expect(tab.page.get_by_text("The connection to the server is lost")).to_be_visible()
