"""What the Fit screen says, as functions of its store."""

from collections.abc import Sequence

from dashboard.report.words import error_shares, step_rows
from dashboard.screens.fit.results import Result
from dashboard.screens.fit.store import FitStore
from dashboard.shell import compiler
from dashboard.widgets.parts import Html, tag
from nmcore.estimate.compare import Change
from nmcore.estimate.fit import Estimate, Fit
from nmcore.estimate.proposals.entries import title_of
from nmcore.estimate.proposals.explaining import Step
from nmcore.io.lab_table import Row, estimate_row
from nmcore.lab.history import History
from nmcore.labels import count, left_out, measured, named, time_name
from nmcore.remedies import Remedy

MARKS = {"good": "✓", "doubtful": "?", "bad": "✗"}
_MEANINGS = {"good": "Good", "doubtful": "Doubtful: use with care", "bad": "Bad: do not use the numbers"}
_MOST_MOVED = 3
_MOST_REMARKS = 3
_OPEN_REASONS = 2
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


def note(text: str, cls: str = "muted") -> Html:
    return tag("p", text, cls=cls)


def remedy(one: Remedy, time_unit: str | None) -> str:
    if one.kind not in _REMEDIES:
        return f"{title_of(one)} and refit"
    return _REMEDIES[one.kind].format(value=one.value, time=time_name(time_unit)).strip()


def problems(store: FitStore) -> list[Html]:
    found = [tag("p", store.problem, cls="problem", role="alert")] if store.problem else []
    if store.doubts_model:
        size = count(store.model.structure.n_sites, "qubit")
        kept = f" What is shown is still the fit of {store.result.name}." if store.result else ""
        found.append(note(f"The present model has {size}. If the files need another, or a plan, drop that too.{kept}"))
    return found + [note(f"Passed over for now: {problem}", "warning") for problem in store.loaded.problems[:3]]


def verdict(store: FitStore) -> Html:
    """The verdict and its reasons, and then what moved. A stale result gets no verdict at all."""
    result, busy = store.result, store.busy
    if result is None or store.stale:
        if busy:
            return _box("idle", "…", "Working", note("What is greyed out belongs to the fit before." * bool(result)))
        if store.unmodelled:
            return _box("idle", "–", "No model yet", note("The data has been read."))
        if result is None:
            return _box("idle", "–", "No fit yet", note(f"Model: {store.model.name or 'unnamed'}"))
        return _box("idle", "↻", "Out of date", note("The model, the data or a choice has changed. Press Refit."))
    fit = result.fit
    remarks = left_out(result.origin, fit.time_unit), *(result.request.dataset.notes if result.request else ())
    return _box(
        fit.verdict,
        MARKS[fit.verdict],
        "No fit: only the data is drawn" if result.failed else _MEANINGS[fit.verdict],
        *([note("The data has changed since this fit.", "warning")] if store.behind else []),
        *_reasons([line[:1].upper() + line[1:] if result.failed else line for line in fit.reasons]),
        *(note(remark) for remark in remarks if remark),
    )


def _reasons(lines: Sequence[str]) -> list[Html]:
    """The most pressing come first. Many more would push the remedies out of sight, so they are folded."""
    items = [tag("li", line) for line in lines]
    if len(items) <= _OPEN_REASONS + 1:
        return [tag("ul", *items)]
    folded = tag("summary", f"{len(items) - _OPEN_REASONS} more remarks"), tag("ul", *items[_OPEN_REASONS:])
    return [tag("ul", *items[:_OPEN_REASONS]), tag("details", *folded)]


def _box(kind: str, mark: str, title: str, *body: str) -> Html:
    return tag("div", tag("h2", tag("span", mark, cls="mark"), title), *body, cls=f"verdict {kind}")


def findings(store: FitStore) -> list[Html]:
    """What moved over the runs, and which kind of noise the data prefers."""
    if store.result is None or store.stale or store.result.failed:
        return []
    found = moved(store.history, store.lab, _MOST_MOVED)
    if (memory := store.result.fit.memory) is not None:
        found.append(tag("p", tag("b", "Memory. "), memory.summary, cls="remark"))
    return found


def moved(history: History, lab: bool, most: int) -> list[Html]:
    """What moved over all runs, and which files were not compared."""
    bad = [entry.name for entry in history.entries if entry.fit.verdict == "bad" and len(history.entries) > 1]
    remarks = [*history.remarks, *(f"The fit of {name} is bad, so it is not compared." for name in reversed(bad))]
    found = [note(remark, "warning remark") for remark in remarks[:_MOST_REMARKS]]
    if len(remarks) > _MOST_REMARKS:
        found.append(note(f"Nor are {len(remarks) - _MOST_REMARKS} more.", "warning"))
    if (comparison := history.comparison) is None:
        lacking = "The runs have no parameter in common, or only some have a time unit."
        return [note(lacking, "remark"), *found] if len(history.compared) > 1 else found
    entries, names = history.compared, [entry.name for entry in history.compared]
    listed = [
        _change(change, entries[-1].fit.label(change.quantity), comparison.time_unit, lab)
        + f" {change.span(names)}" * (len(names) > 2)
        for change in comparison.moved[:most]
    ]
    if len(comparison.moved) > most:
        listed.append(f"and {len(comparison.moved) - most} more")
    what = ", ".join(listed) or f"no change is beyond {comparison.threshold:.1f}σ"
    span = f"from {names[0]} to {names[1]}" if len(names) == 2 else f"over {len(names)} runs"
    caveats = " Not all of the fits are good." * any(entry.fit.verdict != "good" for entry in entries)
    if len({(entry.fit.method, left_out(entry.origin, None)) for entry in entries}) > 1:
        caveats += " They were fitted with different choices."
    return [tag("p", tag("b", "Moved " if listed else "Steady "), f"{span}: {what}.{caveats}", cls="remark"), *found]


def _change(change: Change, label: str, time_unit: str | None, lab: bool) -> str:
    before, after = (
        estimate_row(Estimate(change.quantity, value, 0.0, sign_known=change.sign_known), label, time_unit)
        for value in (change.before, change.after)
    )
    # A rate of 0 has no lifetime.
    lab = lab and None not in (before.amount(lab).value, after.amount(lab).value)
    size = (after.amount(lab).value or 0) - (before.amount(lab).value or 0)
    amount = f"{measured(size, abs(size / change.sigmas))} {after.amount(lab).unit}".strip()
    return f"{after.title(lab)} by {_minus(amount)} ({abs(change.sigmas):.0f}σ)"


def _minus(number: str) -> str:
    return "−" + number[1:] if number.startswith("-") else number


def status(store: FitStore) -> Html:
    """One line on what is being done, or else on what was fitted."""
    label, done, total = store.progress
    if store.reading:
        text = "Reading the files…"
    elif store.running:
        label = label if compiler.loaded().is_set() else "starting the simulator"
        text = (
            store.run.name
            + (f": {label[:1].lower()}{label[1:]}" if label else "")
            + (f" ({done}%)" if total == 100 else f" ({done} of {total})" * (total > 1))
        )
        text += "…"
    elif store.result and not store.stale:
        text = _source(store.result)
    elif store.unmodelled:
        text = "Press Explain to find a model."
    elif store.loaded.dataset:
        text = "Press Refit to fit the data."
    else:
        text = "Waiting for data."
    if followed := store.loaded.batch.followed:
        text = f"Following {', '.join(path.resolve().name for path in followed)}. {text}"
    return tag("p", text, cls="muted line", role="status")


def _source(result: Result) -> str:
    if result.request is None:
        return f"Saved result {result.name}, made by the {result.fit.method} method."
    engine = result.fit.engine and f"{result.fit.engine} engine"
    return " · ".join(filter(None, (result.request.model.name, result.name, result.extent, engine)))


def steps(taken: Sequence[Step]) -> Html:
    titles, *rows = step_rows(taken)
    head = tag("tr", *(tag("th", title) for title in titles))
    body = (tag("tr", *(tag("td", _minus(cell)) for cell in row)) for row in rows)
    return tag("table", head, *body, cls="numbers taken") if rows else Html()


def budget(fit: Fit, row: Row) -> str:
    """Where the row's error comes from. A lab's number speaks of the estimate that it is mostly made of, if any."""
    if row.shown_by is None or row.own.error is None or not (shares := error_shares(fit[row.shown_by])):
        return ""
    if row.name == (label := fit.label(row.shown_by)):
        return f"Error: {shares}."
    return f"Error of {named(label)}: {shares}." if row.own.symbol in _LINEAR else ""


def heading(store: FitStore) -> Html:
    """The picked parameter's value, with its own reason unless the verdict has given that already."""
    if store.result is None or (row := store.picked) is None:
        return Html()
    name, amount = row.title(store.lab), row.amount(store.lab)
    if amount.value is None:
        title = f"{name} is unknown"
    elif row.verdict == "bad":
        title = f"{name} cannot be trusted"
    else:
        title = f"{name} {'is' if amount.bound else '='} {_minus(row.text(store.lab))} {amount.unit}"
    given = any(row.reason in reason for reason in store.result.fit.reasons[:_OPEN_REASONS])
    own = [note(row.reason, "warning")] if row.reason and not given else []
    own += [note(f"{row.remark}.")] * bool(row.remark)
    return tag("div", tag("h2", title, " ", tag("span", row.verdict, cls=f"badge {row.verdict}")), *own)
