"""The page in a headless Chromium, which shares the cores with the server. Needs Linux, for the server's memory."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, expect, sync_playwright

from benchmarks.harness import Figure, benchmark, main, seeds, timed
from dashboard.screens.tour.steps import STEPS
from dashboard.screens.workbench.runs import Settings
from nmcore import preset
from tests.dashboard.conftest import Server, Tab
from tests.dashboard.screens.tour.test_browser import Walk
from tests.dashboard.walk import check, walk

_WINDOW = {"width": 1366, "height": 768}
_IS_ON_TOP = """(node) => {
    const {x, y, width, height} = node.getBoundingClientRect()
    return node.contains(node.getRootNode().elementFromPoint(x + width / 2, y + height / 2))
}"""
# Timed in the browser, from the button's release to the first change of the kind wanted.
_TIME_CLICK = """(svg, selector) => {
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
_PAINTED = "new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))"
_PRESS_AT = """(button, [instant, status]) => {
    const root = status.getRootNode()
    window.firstPoint = new Promise((resolve) => {
        setTimeout(() => {
            button.click()
            const look = () => /Running: [1-9]|Done/.test(root.textContent) && resolve(Date.now())
            new MutationObserver(look).observe(root, {subtree: true, childList: true})
        }, instant - Date.now())
    })
}"""
_BARE = """
import panel as pn
from panel.io.server import get_server
server = get_server({"/": lambda: pn.widgets.Button(name="Run")}, port=0, address="127.0.0.1", websocket_origin="*")
server.start()
print(f"http://127.0.0.1:{server.port}/")
server.io_loop.start()
"""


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


def _until(ready: Callable[[], object]) -> None:
    """Playwright's own waits soon look only twice a second, which is too coarse to time a visit."""
    deadline = time.monotonic() + 120
    while not ready():
        assert time.monotonic() < deadline
        time.sleep(0.025)


def _first_visit() -> tuple[float, float]:
    """The seconds until the lattice is on the screen, and until a click on a site has lit its region."""
    with _serving(_page_of("None")) as (server, browser):
        page = browser.new_page(viewport=_WINDOW)
        start = time.perf_counter()
        page.goto(server.url, wait_until="commit")
        _until(page.locator("[data-site='2']").filter(visible=True).count)
        page.evaluate(_PAINTED)
        shown = time.perf_counter() - start
        site = page.get_by_role("button", name="site 2")
        _until(lambda: any(site.evaluate_all(f"(sites) => sites.map({_IS_ON_TOP})")))
        box = site.bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        _until(page.locator("[data-site='2'][data-role=S]").count)
        return shown, time.perf_counter() - start


def _bare_visit() -> float:
    """The seconds until a Panel page with one button shows it."""
    with _serving(_BARE) as (server, browser):
        page = browser.new_page(viewport=_WINDOW)
        start = time.perf_counter()
        page.goto(server.url, wait_until="commit")
        _until(page.get_by_role("button").count)
        page.evaluate(_PAINTED)
        return time.perf_counter() - start


@benchmark
def visit() -> Iterator[Figure]:
    """A new server's first visit, in turns with that of a bare Panel page; the median of 5."""
    bare, shown, usable = map(median, zip(*((_bare_visit(), *_first_visit()) for _ in seeds(5)), strict=True))
    yield Figure("a bare Panel page shows its button after", bare, "s")
    yield Figure("the lattice is shown after", shown, "s", most=round(2 * bare, 2))
    yield Figure("a click on a site has lit its region after", usable, "s")


@benchmark
def walks() -> Iterator[Figure]:
    """A seeded random walk of 300 real actions, after which the page, its saved file and its link must agree."""
    with _serving(_page_of("None")) as (server, browser):
        expect.set_options(timeout=120_000)
        tab = Tab(browser.new_context(viewport=_WINDOW), server.url)
        try:
            used = walk(tab, seed=int(os.environ.get("NMLEARN_SEED", 1)), steps=300)
            check(tab)
        finally:
            print(*server.output.splitlines()[1:], *tab.faults, sep="\n", end="")
        yield Figure("different controls and keys used", len(used))
        yield Figure("errors in the server", server.output.count("Traceback"), most=0)
        yield Figure("errors in the browser", len(tab.faults), most=0)


@benchmark
def example() -> Iterator[Figure]:
    """From pressing Run on the opening example of a new server, as soon as it is there: with no cache, and with one."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        for case, most in (("empty cache", 20), ("filled cache", None)):
            with _serving(_page_of("None")) as (server, browser):
                tab = Tab(browser.new_context(viewport=_WINDOW), server.url)
                start = time.perf_counter()
                tab.press("Run")
                tab.plotted("lambda")
                yield Figure(f"{case}: first point", time.perf_counter() - start, "s", most=most)
                expect(tab.status).to_contain_text("Done", timeout=120_000)
                yield Figure(f"{case}: whole sweep", time.perf_counter() - start, "s")


@benchmark
def tours() -> Iterator[Figure]:
    """The whole tour 20 times in a row, beside a busy process on each core. A step that takes 90 s is a stall."""
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)]
    waits = []
    try:
        with _serving(_page_of("None")) as (server, browser):
            tab = Tab(browser.new_context(viewport=_WINDOW), server.url)
            expect.set_options(timeout=90_000)
            for _ in seeds(20):
                tour = Walk(tab)
                waits += [timed(reach)[0] for _ in STEPS for reach in (tour.arrive, tour.act)]
                tab.press("Finish")
    finally:
        for process in busy:
            process.kill()
    yield Figure("results that arrived unprompted", len(waits), least=2 * len(STEPS) * len(seeds(20)))
    yield Figure("the longest wait for one", max(waits), "s", most=90)


@benchmark
def clicks() -> Iterator[Figure]:
    """From a click to the change in the drawing, on a 1,000-site grid; the median of 9."""
    with _serving(_page_of("preset('grid', sites=1000)")) as (server, browser):
        tab = Tab(browser.new_context(viewport=_WINDOW), server.url)

        def latency(selector: str, click: Callable[[], None]) -> float:
            # The totals follow the drawing, so at first they are still those from before the last click.
            tab.totals.filter(has_text=re.compile(rf"{tab.sites.count():,} sites.*\d circuits")).wait_for()
            tab.canvas.evaluate(_TIME_CLICK, selector)
            click()
            return tab.page.evaluate("window.took")

        lit = [latency("[data-role=S]", lambda k=k: tab.press(f"site {100 + 40 * k}")) for k in range(9)]
        yield Figure("light a region", median(lit), "ms", most=150)
        tab.tool("Site")
        added = [
            latency("[role=button]", lambda k=k: tab.page.mouse.click(*tab.spot(12 + 2 * k, 31))) for k in range(9)
        ]
        yield Figure("add a site", median(added), "ms", most=150)


def _memory(pid: int) -> float:
    """What a process holds, in MB."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1024


def _class_presses_run(watched: Tab, others: list[Tab], own_seeds: list[int]) -> tuple[float, float, float]:
    """Each tab presses Run with its seed, 0.1 s after the one before. `watched` is last, and then clicks for 10 s.

    Returns the seconds that its first click took, the median of its clicks, and the longest wait for a first point.
    """
    tabs = [*others, watched]
    for tab, seed in zip(tabs, own_seeds, strict=True):
        tab.open(preset("example"), settings=Settings(seed=seed))
    instants = [time.time() + 2 + 0.5 * len(tabs) + 0.1 * place for place in range(len(tabs))]
    for tab, instant in zip(tabs, instants, strict=True):
        tab.button("Run").evaluate(_PRESS_AT, [1000 * instant, tab.status.element_handle()])
    time.sleep(max(instant + 0.1 - time.time(), 0))
    clicks: list[float] = []
    while time.time() < instant + 10:
        watched.canvas.evaluate(_TIME_CLICK, "[data-role=S]")
        watched.button(f"site {2 + len(clicks) % 2}").click(force=True, timeout=120_000)
        clicks.append(watched.page.evaluate("window.took") / 1000)
        time.sleep(0.3)
    first_points = [tab.page.evaluate("window.firstPoint") / 1000 - at for tab, at in zip(tabs, instants, strict=True)]
    return clicks[0], median(clicks), max(first_points)


@benchmark
def tabs() -> Iterator[Figure]:
    """30 tabs press Run on the opening example: all with one seed, and then each with its own.

    The 29 that are not being clicked in belong to a browser of the lowest priority, as tabs in the background do.
    """
    with _serving(_page_of("None")) as (server, browser), tempfile.TemporaryDirectory() as folder:
        launcher = Path(folder) / "chromium"
        launcher.write_text(f'#!/bin/sh\nexec nice -n 19 {shutil.which("chromium")} "$@"\n')
        launcher.chmod(0o700)
        foreground = browser.new_context(viewport=_WINDOW)

        def press_run(others: list[Tab], own_seeds: list[int]) -> tuple[float, float, float]:
            with (watched := Tab(foreground, server.url)).page:
                return _class_presses_run(watched, others, own_seeds)

        press_run([], [100])  # Imports and compiled loops are no part of the comparison.
        first, usual, point = press_run([], [101])
        yield Figure("alone: the click right after Run is answered in", first, "s")
        yield Figure("alone: the median click", usual, "s")
        yield Figure("alone: the first point", point, "s")
        before = _memory(server.process.pid)

        background = browser.browser_type.launch(executable_path=launcher)
        context = background.new_context(viewport=_WINDOW)
        others = [Tab(context, server.url, wait=False) for _ in seeds(29)]
        for tab in others:
            tab.wait(timeout=600_000)
        for case, step in (("one seed", 0), ("30 seeds", 1)):
            times = press_run(others, [102 + step * (1 + n) for n in range(1 + len(others))])
            yield Figure(f"{case}: the click right after Run is answered in", times[0], "s", most=round(2 * first, 3))
            yield Figure(f"{case}: the median click", times[1], "s", most=round(2 * usual, 3))
            yield Figure(f"{case}: every tab has its first point after", times[2], "s", most=30)
        yield Figure("the server holds", _memory(server.process.pid), "MB")
        background.close()
        deadline, most = time.monotonic() + 60, round(1.25 * before)
        while (held := _memory(server.process.pid)) > most and time.monotonic() < deadline:
            time.sleep(1)
        yield Figure("within a minute of closing the 29", held, "MB", most=most)


if __name__ == "__main__":
    main(__spec__.name)
