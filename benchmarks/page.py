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
from functools import partial
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, expect, sync_playwright

from benchmarks.harness import Figure, benchmark, main, timed
from tests.dashboard.conftest import ROOT, Server, Tab
from tests.dashboard.walk import check, walk

_WINDOW = {"width": 1366, "height": 768}
_IS_ON_TOP = """(node) => {
    const {x, y, width, height} = node.getBoundingClientRect()
    return node.contains(node.getRootNode().elementFromPoint(x + width / 2, y + height / 2))
}"""


def _page_of(model: str) -> str:
    return f"from nmcore import preset; from dashboard.server import serve; serve({model}, port=0, show=False)"


@contextmanager
def _serving(code: str, root: Path = ROOT) -> Iterator[tuple[Server, Browser]]:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        server = Server(["-u", "-c", code], Path(folder) / "log", root)
        try:
            server.wait()
            yield server, playwright.chromium.launch(executable_path=shutil.which("chromium"))
        finally:
            server.stop()


def _processor_time(pid: int) -> float:
    """Of a process and all below it, in seconds."""
    try:
        ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    except OSError:
        return 0
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout.split()
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(map(_processor_time, map(int, children)))


def _until(ready: Callable[[], object]) -> None:
    """Playwright's own waits soon look only twice a second, which is too coarse to time a visit."""
    deadline = time.monotonic() + 120
    while not ready():
        assert time.monotonic() < deadline
        time.sleep(0.025)


def _first_visit(root: Path) -> tuple[float, float]:
    """Wall time, and the processor time of the server and the browser."""
    with _serving(_page_of("None"), root) as (server, browser):
        page = browser.new_page(viewport=_WINDOW)
        used, start = _processor_time(os.getpid()), time.perf_counter()
        page.goto(server.url, wait_until="commit")
        site = page.locator("[data-site='2']")
        _until(lambda: any(site.evaluate_all(f"(sites) => sites.map({_IS_ON_TOP})")))
        box = site.bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        _until(page.locator("[data-site='2'][data-role=S]").count)
        took, used = time.perf_counter() - start, _processor_time(os.getpid()) - used
        expect(page.get_by_role("button", name="Run", exact=True)).to_be_visible()
        return took, used


@benchmark
def visit() -> Iterator[Figure]:
    """A new server's first visit, until a click on a site has lit its region; the median of 7.

    If NMLEARN_RELEASE names a checkout of the first release, that is timed too, in turns with this one.
    """
    roots = {"nmlearn": ROOT}
    if release := os.environ.get("NMLEARN_RELEASE"):
        roots["the release"] = Path(release)
        compile_it = "from nmcore.dynamics.compiled import warm_up; warm_up()"
        subprocess.run([sys.executable, "-c", compile_it], cwd=release, check=True)
    turns = [[_first_visit(root) for root in roots.values()] for _ in range(7)]
    for column, measure in enumerate(("wall time", "processor time of server and browser")):
        times = [median(turn[index][column] for turn in turns) for index in range(len(roots))]
        yield from (Figure(f"{name}, {measure}", value, "s") for name, value in zip(roots, times, strict=True))
        if release:
            yield Figure(f"times faster, {measure}", times[1] / times[0], least=1.5)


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
            # The totals follow the drawing, so at first they are still those from before the last click.
            tab.totals.filter(has_text=re.compile(rf"{tab.sites.count():,} sites.*\d circuits")).wait_for()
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

        def light(tab: Tab, site: int) -> None:
            tab.button(f"site {site}").click()
            expect(tab.lit("S").first).to_have_text(str(site), timeout=300_000)

        def visit_with(count: int) -> Iterator[Figure]:
            context = browser.new_context(viewport=_WINDOW)
            opened = [Tab(context, server.url) for _ in range(count)]
            start = time.perf_counter()
            for tab in opened:
                tab.button("Run").click(timeout=120_000)
            first, *later = (timed(partial(light, opened[0], 2 + k % 2))[0] for k in range(8))
            for tab in opened:
                expect(tab.status).to_contain_text("Done", timeout=900_000)
            yield Figure("all have finished after", time.perf_counter() - start, "s")
            yield Figure("a click right after the last Run is answered in", first, "s")
            yield Figure("the median of 7 more", median(later), "s")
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
