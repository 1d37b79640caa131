"""The files that are being fitted, and the files that a fit can be saved as."""

import asyncio
import io
from dataclasses import replace
from functools import partial

import panel as pn
import panel_material_ui as pmui

from dashboard.report.page import format_report
from dashboard.screens.fit.inputs import File, dated
from dashboard.screens.fit.parts import STANDING, text
from dashboard.screens.fit.results import Result
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import note
from dashboard.shell.state import bind, follow
from dashboard.widgets.parts import button, column, row, tag
from nmcore.io.lab_table import format_csv
from nmcore.io.result_file import format_result
from nmcore.labels import count, left_out
from nmcore.model.parameters import Model

DOWNLOADS = {"Report": "report.html", "JSON": "result.json", "CSV": "result.csv", "Learned model": "learned.toml"}
_MOST_LISTED = 30


def saved_text(result: Result, model: Model | None, name: str) -> str:
    """The content of one of the `DOWNLOADS`."""
    if name == "Report":
        return format_report(replace(result.fit, workings=result.signals), result.origin)
    if model is None:
        return format_csv(result.fit, result.origin.get("model", ""), left_out(result.origin, result.fit.time_unit))
    return format_result(result.fit, model, "." + DOWNLOADS[name].partition(".")[2], origin=result.origin)


class Downloads(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._buttons = {
            name: pmui.FileDownload(
                callback=partial(self._file, name),
                filename=filename,
                label=name,
                icon="download",
                variant="text",
                color="primary",
                margin=0,
                size="small",
                sx={"whiteSpace": "nowrap"},
            )
            for name, filename in DOWNLOADS.items()
        }
        follow(store, STANDING, self._draw)

    async def _file(self, name: str) -> io.BytesIO:
        """A report takes seconds, for which the event loop must not wait."""
        content = ""
        if result := self._store.result:
            with self._buttons[name].param.update(loading=True):
                content = await asyncio.to_thread(saved_text, result, result.model_among(self._store.model), name)
        return io.BytesIO(content.encode(errors="replace"))

    def _draw(self) -> None:
        store, result = self._store, self._store.result
        for name, download in self._buttons.items():
            if result is None or result.failed or store.stale:
                download.disabled = True
            else:
                lacks = {"JSON": result.request is None, "Learned model": result.model_among(store.model) is None}
                download.disabled = lacks.get(name, False)

    def __panel__(self) -> pn.Row:
        return row(*self._buttons.values(), margin=(0, 6, 2, 6), styles={"flex-wrap": "wrap"})


class FileList(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._list = column(sizing_mode="stretch_width", margin=(8, 0))
        follow(store, ["model", "loaded", "waiting"], self._draw)

    def _line(self, kind: str, name: str, file: File | None = None) -> pn.Row:
        remove = [button("Remove", partial(self._store.remove, file), size="small", margin=0)] if file else []
        return row(text(tag("p", tag("b", f"{kind} "), name), align="center", margin=(4, 3)), *remove)

    def _draw(self) -> None:
        store, batch = self._store, self._store.batch
        size = count(store.model.structure.n_sites, "qubit")
        unread = set(batch.files) - set(store.loaded.batch.files)
        data: list[tuple[str, str, File | None]] = [
            *(("Saved result", file.name, file) for file in dated(batch.saved)),
            *(("Earlier run", file.name, file) for file in dated(batch.earlier)),
            *(("Not read" if file in unread else "Data", file.name, file) for file in dated(batch.files)),
            *(("Data", run.name, None) for run in store.loaded.runs if batch.followed),
        ]
        self._list[:] = [
            *[self._line("Model", f"{store.model.name or 'unnamed'}, {size}")] * store.has_model,
            *([self._line("Plan", batch.plan.name, batch.plan)] if batch.plan else []),
            *([text(note(f"The last {_MOST_LISTED} of {len(data):,} files:"))] if len(data) > _MOST_LISTED else []),
            *(self._line(*entry) for entry in data[-_MOST_LISTED:]),
        ]

    def __panel__(self) -> pn.Column:
        return self._list


def files(store: FitStore) -> pn.Column:
    adding = pmui.Checkbox(label="New data adds to these files", margin=(0, 14))
    bind(adding, store, "adding")
    follow(store, ["loaded", "waiting"], lambda: setattr(adding, "visible", not store.batch.followed))
    advice = note("Files that are dropped together add up. A later drop is a new run, unless you tick the box.")
    return column(FileList(store), adding, text(advice), styles={"overflow": "hidden auto"})
