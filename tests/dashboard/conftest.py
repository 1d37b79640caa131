"""A store on a hand-cranked event loop, and a browser on a real server."""

import asyncio
import os
import queue
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from dashboard.screens.links import read_link, write_link
from dashboard.screens.workbench.store import Store
from dashboard.shell.session import Session

ROOT = Path(__file__).parents[2]
PATIENCE_S = 90
WINDOW = {"width": 1366, "height": 768}
# A part of a live plot, each of which has a document of its own.
NAMED = "(name) => Bokeh.documents.flatMap((one) => [...one.all_models]).findLast((model) => model.name === name)"


def awaited(coroutine):
    """Run it in a thread of its own: once a test has opened the browser, Playwright's event loop holds this one."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


class Loop:
    """Stands in for the server's event loop."""

    def __init__(self):
        self._callbacks = queue.Queue()
        self.post = self._callbacks.put
        self.session = Session(self.post)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            self._callbacks.get(timeout=max(0, deadline - time.monotonic()))()


@pytest.fixture
def loop():
    made = Loop()
    yield made
    made.session.close()


@pytest.fixture
def open_store(loop):
    return lambda model: Store(model, loop.session)


@pytest.fixture(scope="session")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        refuse = pytest.fail if os.environ.get("NMLEARN_REQUIRE_BROWSER") == "1" else pytest.skip
        refuse("browser tests need Chromium or Chrome on PATH, and there is none")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


class Server:
    """A server process on a free loopback port."""

    def __init__(self, arguments, log, root=ROOT):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen([sys.executable, *arguments], cwd=root, stdout=output, stderr=output)

    def wait(self):
        deadline = time.monotonic() + PATIENCE_S
        while not (found := re.search(r"http://[\w.]+:\d+/\w*", self.output)):
            assert self.process.poll() is None and time.monotonic() < deadline, self.output
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(0.05)
        self.url = found[0].replace("localhost", "127.0.0.1")

    @property
    def output(self):
        return self._log.read_text()

    def check_output(self):
        """No traceback passes through our code."""
        assert not re.search(r'File ".*[/\\](dashboard|nmcore)[/\\]', self.output), self.output

    def stop(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture(scope="session")
def serving(tmp_path_factory):
    """`with serving(*arguments of python) as server`."""

    @contextmanager
    def run(*arguments):
        server = Server(arguments, tmp_path_factory.mktemp("server") / "log")
        try:
            server.wait()
            yield server
        finally:
            server.stop()
        server.check_output()

    return run


@pytest.fixture(scope="session")
def server(browser, serving):
    with serving("-c", "from dashboard.server import serve; serve(None, port=0, show=False)") as running:
        yield running


class Tab:
    """The page, driven as a person would. `faults` collects console errors and requests off the machine."""

    def __init__(self, context, url, wait=True):
        self.page = page = context.new_page()
        page.set_default_timeout(20_000)
        self.faults = []
        local = ("http://127.0.0.1:", "data:", "blob:")
        page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith(local) or self.faults.append(request.url))
        page.goto(url, wait_until="commit")
        self.canvas = page.get_by_role("group", name="lattice")
        self.sites = self.canvas.get_by_role("button")
        self.status = page.get_by_role("status")
        self.problem = page.locator(".problem[role=alert]").first
        self.totals = page.locator(".totals")
        if wait:
            self.wait()

    def wait(self, timeout=60_000):
        self.totals.filter(has_text=re.compile(r"\d circuits")).wait_for(timeout=timeout)

    def open(self, model, **settings):
        """Put a link in the address bar, which is much quicker than a new page."""
        link = write_link({"model": model, **settings})
        # The server echoes the link and soon replaces it, which polling could miss.
        watch = """(link) => {
            const model = [...Bokeh.documents[0].all_models].find((one) => "fragment" in one.properties)
            window.echoed = model.fragment === link && link
            model.properties.fragment.change.connect(() => model.fragment === link && (window.echoed = link))}"""
        self.page.evaluate(watch, link)
        self.page.goto(f"{self.page.url.partition('#')[0]}#{link}")
        self.page.wait_for_function("link => window.echoed === link", arg=link)

    def linked(self, condition):
        """Wait until the settings in the address meet `condition`; then return them."""
        deadline = time.monotonic() + 60
        while not condition(state := read_link(self.page.evaluate("history.state.link"))):
            assert time.monotonic() < deadline, state
            self.page.wait_for_timeout(50)
        return state

    def saved(self, label):
        with self.page.expect_download() as download:
            self.button(label).locator("visible=true").first.click()
        return download.value

    def type(self, label, *lines):
        """Click a field, and type over what it holds. Each line ends with Enter."""
        self.page.get_by_label(label, exact=True).click()
        for line in lines:
            self.page.keyboard.press("Control+a")
            self.page.keyboard.type(f"{line}\n")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, *names):
        for name in names:
            self.button(name).click()

    def tool(self, name):
        self.press(name)
        self.canvas.and_(self.page.locator(f"[data-tool={name}]")).wait_for()

    def panel(self, name):
        self.page.get_by_role("tab", name=name, exact=True).click()

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=re.compile(rf"^{re.escape(label)}(?!\w)")).click()
        self.page.get_by_role("listbox").get_by_text(option, exact=True).click()

    def enter(self, label, text):
        field = self.page.get_by_label(label, exact=True)
        field.fill(text)
        field.press("Enter")

    def upload(self, name, text):
        file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
        self.page.locator("input[type=file]").first.set_input_files(file)

    def drop(self, *paths):
        """Drag files or folders from outside the window, by the browser's own handling of a drag."""
        session = self.page.context.new_cdp_session(self.page)
        data = {"items": [], "files": [str(path) for path in paths], "dragOperationsMask": 1}
        for kind in ("dragEnter", "dragOver", "drop"):
            session.send("Input.dispatchDragEvent", {"type": kind, "x": 600, "y": 400, "data": data})
        session.detach()

    def spot(self, x, y):
        """Where the point (x, y) of a lattice with unit spacing is on the screen."""
        script = """(svg, [x, y]) => {
            const point = new DOMPoint(100 * x, 100 * y).matrixTransform(svg.getScreenCTM())
            return [point.x, point.y]}"""
        return self.canvas.evaluate(script, [x, y])

    def drag(self, start, end):
        self.page.mouse.move(*self.spot(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.spot(*end), steps=3)
        self.page.mouse.up()

    def lit(self, role):
        """The sites drawn as part of S or of Q."""
        return self.canvas.locator(f"[data-role={role}]")

    def plotted(self, family, condition="data.x.length > 0"):
        """Wait until the points of one plot, as the browser holds them, meet `condition`; then return them."""
        script = f"""() => {{
            const data = ({NAMED})("{family} points")?.data
            return data && ({condition}) && Object.fromEntries(Object.entries(data).map(([k, v]) => [k, [...v]]))}}"""
        return self.page.wait_for_function(script, timeout=1000 * PATIENCE_S).json_value()

    def point(self, family, row):
        """Where a plotted point is on the screen."""
        script = """([name, row]) => {
            const source = (NAMED)(name)
            const view = [...Bokeh.index.all_views()].find((v) => v.model.data_source === source)
            const box = view.plot_view.el.getBoundingClientRect(), {x_scale, y_scale} = view.coordinates
            return [box.left + x_scale.compute(source.data.x[row]), box.top + y_scale.compute(source.data.y[row])]}"""
        return self.settled(script.replace("NAMED", NAMED), [f"{family} points", row])

    def settled(self, script, argument):
        """What the script gives once that stops changing. A new plot is resized a few times before it rests."""
        seen = []
        while len(seen) < 4 or seen[-4:] != seen[-1:] * 4:
            seen.append(self.page.wait_for_function(script, arg=argument).json_value())
            self.page.evaluate("new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve, 200)))")
        return seen[-1]


@pytest.fixture
def open_tab(browser):
    context = browser.new_context(viewport=WINDOW)
    yield lambda url: Tab(context, url)
    context.close()


@pytest.fixture(scope="session")
def _shared_tab(browser, server):
    return Tab(browser.new_context(viewport=WINDOW), server.url)


@pytest.fixture
def used_tab(_shared_tab):
    """Like `tab`, but other tests have used it. Start with its `open`."""
    yield _shared_tab
    _shared_tab.page.set_viewport_size(WINDOW)
    faults, _shared_tab.faults[:] = list(_shared_tab.faults), []
    assert faults == []


@pytest.fixture
def tab(open_tab, server):
    """A tab on the opening example. The test fails if it logs an error or asks the network for anything."""
    opened = open_tab(server.url)
    yield opened
    assert opened.faults == []
