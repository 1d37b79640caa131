"""The files that are being fitted, and the files that a fit can be saved as."""

from functools import lru_cache, partial
from typing import Any

import panel as pn

from dashboard.screens.fit.inputs import File, dated
from dashboard.screens.fit.reading_view import reading_form
from dashboard.screens.fit.results import Result, report
from dashboard.screens.fit.store import FitStore
from dashboard.shell.pool import computed
from dashboard.shell.state import bound
from dashboard.widgets.markup import bold, note
from dashboard.widgets.parts import (
    SCROLLING,
    WRAPPED,
    checkbox,
    column,
    download,
    rebuilt,
    row,
    small_button,
    text,
)
from nmcore.io.lab_table import format_csv
from nmcore.io.result_file import format_result
from nmcore.labels import count, left_out
from nmcore.model.parameters import Model

DOWNLOADS = {"Report": "report.html", "JSON": "result.json", "CSV": "result.csv", "Learned model": "learned.toml"}
_MOST_LISTED = 30
_LOOK: Any = {
    "variant": "text",
    "color": "primary",
    "margin": 0,
    "size": "small",
    "sx": {"whiteSpace": "nowrap"},
}


def saved_text(result: Result, model: Model | None, name: str) -> str:
    """The content of one of the `DOWNLOADS`."""
    if name == "Report":
        return computed(partial(report, result.fit, result.signals, result.origin))
    if model is None:
        return format_csv(result.fit, result.origin.get("model", ""), left_out(result.origin, result.fit.time_unit))
    return format_result(result.fit, model, "." + DOWNLOADS[name].partition(".")[2], origin=result.origin)


def downloads(store: FitStore) -> pn.Row:
    def saver(name: str) -> Any:
        def unfit() -> bool:
            if (result := store.result) is None or result.failed or store.stale:
                return True
            return not {"JSON": result.request, "Learned model": result.model_among(store.model)}.get(name, True)

        def content() -> str:
            return saved_text(result, result.model_among(store.model), name) if (result := store.result) else ""

        return download(name, DOWNLOADS[name], content, disabled=unfit, **_LOOK)

    return row(*map(saver, DOWNLOADS), margin=(2, 6), styles=WRAPPED)


def file_list(store: FitStore) -> pn.Column:
    """Each file with what it was read as. Above them may stand the form that changes that for one."""

    def line(kind: str, name: str, file: File | None = None) -> pn.Row:
        buttons: list[Any] = [small_button("Remove", partial(store.remove, file), variant="text")] if file else []
        is_open = file is not None and file == store.changing
        said = file and store.loaded.read_as.get(file)
        if file and file.simulated:
            label = "Save plan" if kind == "Plan" else "Save data"
            buttons.insert(0, download(label, name, lambda: file.content, align="center", **_LOOK))
        elif file and kind in ("Data", "Not read"):
            toggle = partial(setattr, store, "changing", None if is_open else file)
            buttons.insert(0, small_button("Close" if is_open else "Read as…", toggle, variant="text"))
        about = text([bold(f"{kind} "), name, kind != "Not read" and said and note(said)], align="center", margin=3)
        return row(about, *buttons)

    def lines() -> list[Any]:
        batch = store.batch
        model = store.model
        read = {file: file.told for file in store.loaded.batch.files if file in store.loaded.read_as}
        data: list[tuple[str, str, File | None]] = [
            *(("Saved result", file.name, file) for file in dated(batch.saved)),
            *(("Earlier run", file.name, file) for file in dated(batch.earlier)),
            *(("Data" if read.get(file) == file.told else "Not read", file.name, file) for file in dated(batch.files)),
            *(("Data", run.name, None) for run in store.loaded.runs if batch.followed),
        ]
        if data[_MOST_LISTED:]:
            data.sort(key=lambda entry: entry[0] == "Not read" or entry[2] == store.changing)
        size = count(model.structure.n_sites, "qubit")
        return [
            line("Model", f"{model.name or 'unnamed'}, {size}") if store.has_model else None,
            batch.plan and line("Plan", batch.plan.name, batch.plan),
            text(note(f"The last {_MOST_LISTED} of {len(data):,} files:")) if data[_MOST_LISTED:] else None,
            *(line(*entry) for entry in data[-_MOST_LISTED:]),
        ]

    # A view is also drawn again when the reasons for showing it change, and new fields would lose an entry.
    form_of = lru_cache(maxsize=1)(partial(reading_form, store))
    form = rebuilt(lambda: [store.changing and form_of(store.changing)], sizing_mode="stretch_width")
    return column(form, rebuilt(lines, sizing_mode="stretch_width"), sizing_mode="stretch_width", margin=(8, 0))


def files_view(store: FitStore) -> pn.Column:
    adding = checkbox("New data adds to these files", *bound(store, "adding"), visible=lambda: not store.batch.followed)
    advice = note("Files that are dropped together add up. A later drop is a new run, unless you tick the box.")
    return column(file_list(store), adding, text(advice), styles=SCROLLING)
