"""The page in a headless Chromium, which shares the cores with the server. Needs Linux, for the server's memory."""

import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, expect, sync_playwright

from benchmarks.harness import Figure, benchmark, main, timed
from tests.dashboard.conftest import Server, Tab

_WINDOW = {"width": 1366, "height": 768}
_BARE = """
import socket
import panel as pn
%s
from panel.io.server import get_server
with socket.create_server(("127.0.0.1", 0)) as trial:
    port = trial.getsockname()[1]
page = {"/": lambda: %s}
server = get_server(page, address="127.0.0.1", port=port, websocket_origin=f"127.0.0.1:{port}", show=False)
server.start()
print(f"http://127.0.0.1:{port}/")
server.io_loop.start()
"""
_PANEL = _BARE % ("", 'pn.widgets.Button(name="Run")')
_MATERIAL = _BARE % ("import panel_material_ui as pmui", 'pmui.Page(main=[pmui.Button(label="Run")])')


def _page_of(model: str) -> str:
    return f"from nmcore import preset; from dashboard.server import serve; serve({model}, port=0, show=False)"


@contextmanager
def _serving(code: str) -> Iterator[tuple[Server, Browser]]:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        server = Server(["-u", "-c", code], Path(folder) / "log")
        try:
            server.wait()
            yield server, playwright.chromium.launch(executable_path=shutil.which("chromium"))
        finally:
            server.stop()


@benchmark
def visit() -> Iterator[Figure]:
    """A new server's first visit, until its button can be pressed; the best of 3."""

    def first_visit(code: str) -> float:
        with _serving(code) as (server, browser):
            page, start = browser.new_page(viewport=_WINDOW), time.perf_counter()
            page.goto(server.url)
            page.get_by_role("button", name="Run", exact=True).wait_for()
            if code not in (_PANEL, _MATERIAL):
                page.get_by_role("button", name="site 0", exact=True).wait_for()
            return time.perf_counter() - start

    bare, material, ours = (min(first_visit(code) for _ in range(3)) for code in (_PANEL, _MATERIAL, _page_of("None")))
    yield Figure("a bare Panel page", bare, "s")
    yield Figure("a Material page with one button", material, "s")
    yield Figure("nmlearn", ours, "s", most=round(2 * bare, 2))


@benchmark
def example() -> Iterator[Figure]:
    """From pressing Run on the opening example."""
    with _serving(_page_of("None")) as (server, browser):
        tab = Tab(browser.new_context(viewport=_WINDOW), server.url)
        start = time.perf_counter()
        tab.press("Run")
        tab.plotted("lambda")
        yield Figure("first point", time.perf_counter() - start, "s", most=3)
        expect(tab.status).to_contain_text("Done", timeout=120_000)
        yield Figure("whole sweep", time.perf_counter() - start, "s", most=20)


@benchmark
def clicks() -> Iterator[Figure]:
    """From a click to the change in the drawing, on a 1,000-site grid; the median of 9."""
    # Timed in the browser, from the button's release to the first change of the kind wanted.
    watch = """(svg, selector) => {
        window.took = new Promise((resolve) => {
            let clicked
            const before = [...svg.querySelectorAll(selector)].map((node) => node.ariaLabel).join()
            addEventListener("pointerup", () => (clicked = performance.now()), {capture: true, once: true})
            new MutationObserver((_, observer) => {
                if ([...svg.querySelectorAll(selector)].map((node) => node.ariaLabel).join() === before) return
                observer.disconnect()
                resolve(performance.now() - clicked)
            }).observe(svg, {subtree: true, childList: true, attributes: true})
        })}"""
    with _serving(_page_of("preset('grid', sites=1000)")) as (server, browser):
        tab = Tab(browser.new_context(viewport=_WINDOW), server.url)

        def latency(selector: str, click: Callable[[], None]) -> float:
            tab.totals.filter(has_text=re.compile(r"\d circuits")).wait_for()
            tab.canvas.evaluate(watch, selector)
            click()
            return tab.page.evaluate("window.took")

        lit = [latency("[data-role=S]", lambda k=k: tab.press(f"site {100 + 40 * k}")) for k in range(9)]
        yield Figure("light a region", median(lit), "ms", most=150)
        tab.tool("Site")
        added = [
            latency("[role=button]", lambda k=k: tab.page.mouse.click(*tab.spot(12 + 2 * k, 31))) for k in range(9)
        ]
        yield Figure("add a site", median(added), "ms", most=150)


@benchmark
def tabs() -> Iterator[Figure]:
    """30 tabs on one server, each running the opening example."""
    with _serving(_page_of("None")) as (server, browser):

        def memory() -> float:
            status = Path(f"/proc/{server.process.pid}/status").read_text()
            return int(status.partition("VmRSS:")[2].split()[0]) / 1024

        def light(tab: Tab) -> None:
            tab.button("site 2").click()
            expect(tab.lit("S").first).to_have_text("2", timeout=300_000)

        def visit_with(count: int) -> Iterator[Figure]:
            context = browser.new_context(viewport=_WINDOW)
            opened = [Tab(context, server.url) for _ in range(count)]
            start = time.perf_counter()
            for tab in opened:
                tab.button("Run").click(timeout=120_000)
            other = timed(partial(light, opened[0]))
            for tab in opened:
                expect(tab.status).to_contain_text("Done", timeout=900_000)
            yield Figure("all have finished after", time.perf_counter() - start, "s")
            yield Figure("a click is answered meanwhile in", other[0], "s")
            yield Figure("the server holds", memory(), "MB")
            context.close()

        # One visit first, so that imports and compiled loops are part of the baseline.
        list(visit_with(1))
        time.sleep(60)
        yield Figure("before, the server holds", before := memory(), "MB")
        yield from visit_with(30)
        time.sleep(60)
        yield Figure("a minute after closing them", memory(), "MB", most=round(1.25 * before))


if __name__ == "__main__":
    main(__spec__.name)
