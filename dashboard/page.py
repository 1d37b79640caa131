"""The page of one browser tab."""

import asyncio
import json
import threading
from functools import partial
from pkgutil import resolve_name
from typing import Any

import panel as pn
import panel_material_ui as pmui
from bokeh.themes import Theme
from panel.util import edit_readonly
from panel_material_ui.base import BASE_TEMPLATE

from dashboard import theme
from dashboard.screens.file_bar import file_bar
from dashboard.screens.fit.dropper import dropper
from dashboard.screens.fit.inputs import Batch
from dashboard.screens.fit.store import FitStore
from dashboard.screens.links import window
from dashboard.screens.menu import more_menu
from dashboard.screens.tour.guide import Guide
from dashboard.screens.tour.view import with_tour
from dashboard.screens.workbench.drawing import marks
from dashboard.screens.workbench.screen import workbench
from dashboard.screens.workbench.store import Store
from dashboard.shell import guard, memory, outbox, pool
from dashboard.shell.script import source
from dashboard.shell.session import Callback, Session
from dashboard.shell.state import follow
from dashboard.theme import LOOKS
from dashboard.widgets.canvas import scene
from dashboard.widgets.canvas.component import Canvas
from dashboard.widgets.parts import Dialog, button, tabs
from nmcore.model.parameters import Model
from nmcore.model.presets import preset

# Each is a function of its store. Unlike the workbench, it is not even imported until it is opened.
OTHER_SCREENS = {
    "Inspect": "dashboard.screens.inspect.screen:inspecting",
    "Fit": "dashboard.screens.fit.screen:fitting",
    "Studies": "dashboard.screens.studies.screen:studies",
}

_LOST = "The connection to the server is lost, so this page no longer updates. Restart the server and reload."
_TEMPLATE = BASE_TEMPLATE.environment.from_string(source(__file__, "first_look.html"), {"material": BASE_TEMPLATE})


def page(model: Model | None = None, opening: Batch | None = None) -> pmui.Page:
    """Build the page for the current session, on `model` or the example. With an `opening`, Fit comes first."""
    pn.extension(notifications=True, disconnect_notification=_LOST, exception_handler=guard.report)
    memory.share_one_heap()
    outbox.install()
    document: Any = pn.state.curdoc
    tab = _Tab(document)
    store = Store(model or preset("example"), session := Session(tab.post, tab.connected))
    pn.state.onload(tab.open)
    # Earlier, the workers' imports would slow the first visit.
    pn.state.onload(pool.start)  # type: ignore[arg-type]
    pn.state.on_session_destroyed(lambda _: session.close())
    pn.state.on_session_destroyed(lambda _: memory.release(document))
    follow(lambda: setattr(document, "theme", Theme(json={"attrs": theme.plots(store.type_size)})))

    fits = FitStore(store, opening, model is not None)

    def build(name: str, store: Store) -> Any:
        """This imports HoloViews, and must do so on the event loop: Panel takes a half-imported one for the whole."""
        return resolve_name(OTHER_SCREENS[name])(fits if name == "Fit" else store)

    pages = {"Workbench": partial(workbench, simulate=fits.simulate)}
    pages |= {name: partial(build, name) for name in OTHER_SCREENS}
    if opening:
        pages = {"Fit": pages.pop("Fit"), **pages}
        store.screen = "Fit"
    document.template_variables.update(_first_look(store))
    menu, screens = tabs(pages, store, "screen", color="light", sizing_mode=None, sx=LOOKS["screen_tabs"])
    guide, dialog, address = Guide(store), Dialog(), window(store)
    tour = button(
        "Take the tour",
        guide.begin,
        visible=lambda: not store.tour,
        variant="contained",
        margin=(0, 12),
        sx=LOOKS["tour_button"],
    )
    built = pmui.Page(
        title="nmlearn",
        site_url="",  # As a link, the title would lead to a new page, without the drawing.
        header=[menu, tour, pn.layout.HSpacer(), file_bar(store, dialog), more_menu(store, address, dialog)],
        main=[with_tour(store, screens, guide), dialog.place, address, dropper(fits.open, fits.refuse)],
        theme_config=LOOKS["material"],
        theme_toggle=False,
        busy_indicator=None,
        sx=theme.CSS_VARIABLES | LOOKS["layout"],
        template=_TEMPLATE,
    )
    # `busy` starts out tied to a flag of the whole server. Left so, every click in any tab updates the pages of all
    # tabs, and no closed tab's page is ever freed.
    with edit_readonly(built):
        built.busy = False
    return built


def _first_look(store: Store) -> dict[str, Any]:
    """What first_look.html needs to draw the model's lattice."""
    return {
        "paper": theme.PAPER,
        "colours": ";".join(f"{name}: {value}" for name, value in theme.CSS_VARIABLES.items()),
        "script": Canvas._esm.replace("export function", "function"),
        "style": Canvas._stylesheets[0],
        "drawing": store.screen == "Workbench" and json.dumps(scene.drawing(store.structure)),
        "marks": marks(store),
    }


class _Tab:
    """The way to one browser tab's event loop."""

    def __init__(self, document: Any) -> None:
        self._document = document
        self._lock = threading.Lock()
        self._early: list[Callback] | None = []

    def post(self, callback: Callback) -> None:
        """Callbacks wait until the page has loaded, because a change made while it loads may never reach it."""
        callback = guard.guarded(callback)
        with self._lock:
            if self._early is not None:
                self._early.append(callback)
            elif not self._loop.is_closed():
                self._loop.call_soon_threadsafe(self._schedule, callback)

    def _schedule(self, callback: Callback) -> None:
        """On the loop itself: a callback that another thread adds while the document is held can be lost."""
        if self._document.session_context is not None:
            self._document.add_next_tick_callback(callback)

    def open(self) -> None:
        with self._lock:
            self._loop = asyncio.get_running_loop()
            for callback in self._early or ():
                self._document.add_next_tick_callback(callback)
            self._early = None

    def connected(self) -> bool:
        """Bokeh keeps a closed tab's session for half a minute, which is long for a run that nobody watches."""
        session = getattr(self._document.session_context, "session", None)
        return session is not None and session.connection_count > 0
