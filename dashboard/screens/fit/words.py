"""What the Fit screen says, as functions of its store."""

from collections.abc import Sequence
from typing import Any

from dashboard.report.words import error_shares, step_rows
from dashboard.screens.fit.results import Result
from dashboard.screens.fit.store import FitStore
from dashboard.widgets.markup import (
    DOUBT_MARKS,
    Html,
    alert,
    bold,
    bullets,
    folded,
    heading,
    minus,
    note,
    table,
    tag,
    warning,
)
from nmcore.estimate.compare import Change
from nmcore.estimate.explanation import Step
from nmcore.estimate.fit import Estimate, Fit
from nmcore.io.lab_table import Row, estimate_row
from nmcore.lab.history import History
from nmcore.labels import count, left_out, measured, named, time_name
from nmcore.model.changes import title_of
from nmcore.remedies import Remedy

MARKS = {"good": "✓", "doubtful": "?", "bad": "✗"}
_MEANINGS = {"good": "Good", "doubtful": "Doubtful: use with care", "bad": "Bad: do not use the numbers"}
_MOST_MOVED = 3
_MOST_REMARKS = 3
_OPEN_REASONS = 2
_MOST_QUOTED = 4
_LINEAR = ("T1", "detuning", "ZZ")
_REMEDIES = {
    "max_duration": "Fit up to {value:g} {time}",
    "method": "Fit by {value}",
    "robust": "Replace outliers and refit",
    "bit_order": "Read in bit order {value}",
    "term": "Add {value} and refit",
    "readout": "Learn the readout and refit",
    "last_run": "Refit the last file alone",
}


def badge(verdict: str) -> Html:
    return tag("span", verdict, cls=f"badge {verdict}")


def remedy(one: Remedy, time_unit: str | None) -> str:
    if one.kind not in _REMEDIES:
        return f"{title_of(one)} and refit"
    return _REMEDIES[one.kind].format(value=one.value, time=time_name(time_unit)).strip()


def problems(store: FitStore) -> list[Html]:
    said = [alert(f"{name}: {mistake.problem}") for name, mistake in store.mistyped.items()]
    said += [alert(store.problem)] if store.problem else []
    if store.doubts_model:
        size = count(store.structure.n_sites, "qubit")
        kept = f" What is shown is still the fit of {store.result.name}." if store.result else ""
        said.append(note(f"The present model has {size}. If the files need another, or a plan, drop that too.{kept}"))
    return said + [warning(f"Passed over for now: {problem}") for problem in store.loaded.problems[:3]]


def verdict(store: FitStore) -> Html:
    """The numbers of the picked qubits and one plain sentence, and then any reasons. A stale result gets no verdict."""
    result = store.result
    if result is None or store.stale:
        if store.busy:
            return _box("idle", "…", "Working", result and note("What is greyed out belongs to the fit before."))
        if store.unmodelled:
            return _box("idle", "–", "No model yet", note("The data has been read."))
        if result is None:
            return _box("idle", "–", "No fit yet", note(f"Model: {store.model.name or 'unnamed'}"))
        return _box("idle", "↻", "Out of date", note("The model, the data or a choice has changed. Press Refit."))
    fit = result.fit
    quotable = (row for row in store.rows.values() if row.verdict != "bad" and row.own.value is not None)
    quoted = [
        DOUBT_MARKS[row.verdict] + equation(row, store.lab)
        for row in quotable
        if store.picked and row.sites == store.picked.sites
    ]
    reasons = [line[:1].upper() + line[1:] if result.failed else line for line in fit.reasons]
    return _box(
        fit.verdict,
        MARKS[fit.verdict],
        "No fit: only the data is drawn" if result.failed else _MEANINGS[fit.verdict],
        tag("div", map(bold, quoted[:_MOST_QUOTED]), cls="quoted"),
        not result.failed and note(fit.summary, cls="remark"),
        store.behind and warning("The data has changed since this fit."),
        # The most pressing come first. Many more would push the remedies out of sight.
        fit.verdict != "good" and [bullets(reasons[:_OPEN_REASONS]), folded(reasons[_OPEN_REASONS:], "more reason")],
        note(left_out(result.origin, fit.time_unit)),
    )


def _box(kind: str, mark: str, title: str, *body: Any) -> Html:
    return tag("div", heading(tag("span", mark, cls="mark"), title), body, cls=f"verdict {kind}")


def findings(store: FitStore) -> Any:
    """What moved over the runs, which kind of noise the data prefers, and last the notes."""
    if store.result is None or store.stale or store.result.failed:
        return []
    fit = store.result.fit
    memory = fit.memory and note(bold("Memory. "), fit.memory.summary, cls="remark")
    return moved(store.history, store.lab, _MOST_MOVED), memory, folded(fit.notes, "note")


def moved(history: History, lab: bool, most: int) -> list[Html]:
    """What moved over all runs, and which files were not compared."""
    bad = [entry.name for entry in history.entries if entry.fit.verdict == "bad" and len(history.entries) > 1]
    remarks = [*history.remarks, *(f"The fit of {name} is bad, so it is not compared." for name in reversed(bad))]
    passed_over = [warning(remark) for remark in remarks[:_MOST_REMARKS]]
    if len(remarks) > _MOST_REMARKS:
        passed_over.append(warning(f"Nor are {len(remarks) - _MOST_REMARKS} more."))
    if (comparison := history.comparison) is None:
        lacking = "The runs have no parameter in common, or only some have a time unit."
        return [note(lacking), *passed_over] if len(history.compared) > 1 else passed_over
    entries = history.compared
    names = [entry.name for entry in history.compared]
    listed = [
        _change(change, comparison.time_unit, lab) + f" {change.span(names)}" * (len(names) > 2)
        for change in comparison.moved[:most]
    ]
    if len(comparison.moved) > most:
        listed.append(f"and {len(comparison.moved) - most} more")
    what = ", ".join(listed) or f"no change is beyond {comparison.threshold:.1f}σ"
    span = f"from {names[0]} to {names[1]}" if len(names) == 2 else f"over {len(names)} runs"
    caveats = " Not all of the fits are good." * any(entry.fit.verdict != "good" for entry in entries)
    if len({(entry.fit.method, left_out(entry.origin, None)) for entry in entries}) > 1:
        caveats += " They were fitted with different choices."
    return [note(bold("Moved " if listed else "Steady "), f"{span}: {what}.{caveats}", cls="remark"), *passed_over]


def _change(change: Change, time_unit: str | None, lab: bool) -> str:
    before, after = (
        estimate_row(
            Estimate(change.quantity, value, 0.0, sign_known=change.sign_known), str(change.quantity), time_unit
        )
        for value in (change.before, change.after)
    )
    # A rate of 0 has no lifetime.
    lab = lab and None not in (before.amount(lab).value, after.amount(lab).value)
    size = (after.amount(lab).value or 0) - (before.amount(lab).value or 0)
    amount = f"{measured(size, abs(size / change.sigmas))} {after.amount(lab).unit}".strip()
    return f"{after.title(lab)} by {minus(amount)} ({abs(change.sigmas):.0f}σ)"


def status(store: FitStore) -> Html:
    """One line on what is being done, or else on what was fitted."""
    if store.reading:
        said = "Reading the files…"
    elif store.running:
        said = f"{store.run.name}. {store.progress}".removesuffix(". ") + "…"
    elif store.result and not store.stale:
        said = _source(store.result)
    elif store.unmodelled:
        said = "Press Explain to find a model."
    else:
        said = "Press Refit to fit the data." if store.loaded.dataset else "Waiting for data."
    if followed := store.loaded.batch.followed:
        said = f"Following {', '.join(path.resolve().name for path in followed)}. {said}"
    return note(said, cls="muted line", role="status")


def _source(result: Result) -> str:
    if result.request is None:
        return f"Saved result {result.name}, made by the {result.fit.method} method."
    engine = result.fit.engine and f"{result.fit.engine} engine"
    return " · ".join(filter(None, (result.request.model.name, result.name, result.extent, engine)))


def steps(taken: Sequence[Step]) -> Any:
    titles, *rows = step_rows(taken)
    return rows and table((map(minus, cells) for cells in rows), titles, cls="numbers taken")


def budget(fit: Fit, row: Row) -> str:
    """Where the row's error comes from. A lab's number speaks of the estimate that it is mostly made of, if any."""
    if row.shown_by is None or row.own.error is None or not (shares := error_shares(fit[row.shown_by])):
        return ""
    if row.name == (label := str(row.shown_by)):
        return f"Error: {shares}."
    return f"Error of {named(label)}: {shares}." if row.own.symbol in _LINEAR else ""


def equation(row: Row, lab: bool) -> str:
    amount = row.amount(lab)
    return f"{row.title(lab)} {'is' if amount.bound else '='} {minus(row.text(lab))} {amount.unit}"


def picked_value(store: FitStore) -> Any:
    """The picked parameter's value, with its own reason unless the verdict has given that already."""
    if (row := store.picked) is None:
        return ""
    if row.amount(store.lab).value is None:
        title = f"{row.title(store.lab)} is unknown"
    else:
        title = f"{row.title(store.lab)} cannot be trusted" if row.verdict == "bad" else equation(row, store.lab)
    given = any(row.reason in reason for reason in store.shown_fit.reasons[:_OPEN_REASONS])
    return (
        heading(title, " ", badge(row.verdict)),
        row.reason and not given and warning(row.reason),
        row.remark and note(row.remark, "."),
    )
