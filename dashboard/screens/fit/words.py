"""What the Fit screen says, as functions of its store."""

from contextlib import suppress

from dashboard.screens.fit.history import History
from dashboard.screens.fit.results import Result
from dashboard.screens.fit.store import FitStore
from dashboard.widgets.parts import Html, tag
from nmcore.errors import InputError
from nmcore.estimate.compare import Change
from nmcore.labels import count, measured, unit_of

MARKS = {"good": "✓", "doubtful": "?", "bad": "✗"}
_MEANINGS = {"good": "Good", "doubtful": "Doubtful: use with care", "bad": "Bad: do not use the numbers"}
_MOST_MOVED = 3


def note(text: str, cls: str = "muted") -> Html:
    return tag("p", text, cls=cls)


def problems(store: FitStore) -> list[Html]:
    found = [tag("p", store.problem, cls="problem", role="alert")] if store.problem else []
    if store.problem and store.waiting and store.waiting.files:
        size = count(store.model.structure.n_sites, "qubit")
        kept = f" What is shown is still the fit of {store.result.name}." if store.result else ""
        found.append(note(f"The present model has {size}. If the files need another, or a plan, drop that too.{kept}"))
    return found + [note(f"Passed over for now: {problem}", "warning") for problem in store.loaded.problems[:3]]


def verdict(store: FitStore) -> Html:
    """The verdict and its reasons, and then what moved. A stale result gets no verdict at all."""
    result, busy = store.result, bool(store.task or store.reading)
    if result is None or store.stale:
        if busy:
            return _box("idle", "…", "Working", note("What is greyed out belongs to the fit before." * bool(result)))
        if result is None:
            return _box("idle", "–", "No fit yet", note(f"Model: {store.model.name or 'unnamed'}"))
        return _box("idle", "↻", "Out of date", note("The model, the data or a choice has changed. Press Refit."))
    fit = result.fit
    remarks = result.request.dataset.notes if result.request else ()
    return _box(
        fit.verdict,
        MARKS[fit.verdict],
        "No fit: only the data is drawn" if result.failed else _MEANINGS[fit.verdict],
        *([note("The data has grown since this fit.", "warning")] if store.behind else []),
        tag("ul", *(tag("li", line[:1].upper() + line[1:] if result.failed else line) for line in fit.reasons)),
        *(note(remark) for remark in remarks),
    )


def _box(kind: str, mark: str, title: str, *body: str) -> Html:
    return tag("div", tag("h2", tag("span", mark, cls="mark"), title), *body, cls=f"verdict {kind}")


def findings(store: FitStore) -> list[Html]:
    """What moved since the run before, and which kind of noise the data prefers."""
    if store.result is None or store.stale or store.result.failed:
        return []
    found = []
    with suppress(InputError):
        found.append(moved(store.history, _MOST_MOVED))
    if (memory := store.result.fit.memory) is not None:
        found.append(tag("p", tag("b", "Memory. "), memory.summary, cls="remark"))
    return found


def moved(history: History, most: int) -> Html:
    comparison, (before, after) = history.comparison(), history.entries[-2:]

    def told(change: Change) -> str:
        size = (
            f"{measured(change.after - change.before, change.error)} {unit_of(change.quantity, comparison.time_unit)}"
        )
        name = change.quantity if change.sign_known else f"|{change.quantity}|"
        return f"{name} by {size.strip()} ({abs(change.sigmas):.0f}σ)".replace("-", "−")

    listed = [told(change) for change in comparison.moved[:most]]
    if len(comparison.moved) > most:
        listed.append(f"and {len(comparison.moved) - most} more")
    what = ", ".join(listed) or f"no change is beyond {comparison.threshold:.1f}σ"
    span = f"since the last fit of {after.name}" if before.name == after.name else f"from {before.name} to {after.name}"
    caveats = " One of the fits is doubtful." * any(entry.fit.verdict != "good" for entry in (before, after))
    if before.name == after.name and not listed:
        caveats += " If the file grew, the two fits share shots, which hides a drift."
    if before.fit.method != after.fit.method or (before.choices and before.choices != after.choices):
        caveats += " They were fitted with different choices."
    return tag("p", tag("b", "Moved " if listed else "Steady "), f"{span}: {what}.{caveats}", cls="remark")


def status(store: FitStore) -> Html:
    """One line on what is being done, or else on what was fitted."""
    label, done, total = store.progress
    if store.reading:
        text = "Reading the files…"
    elif store.task:
        text = (
            store.task + (f": {label[:1].lower()}{label[1:]}" if label else "") + f" ({done} of {total})" * (total > 1)
        )
        text += "…"
    elif store.result and not store.stale:
        text = _source(store.result)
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
    return " · ".join(filter(None, (result.request.model.name, result.name, result.extent)))


def heading(store: FitStore) -> Html:
    """The picked parameter's value, with its own reason unless the verdict has given that already."""
    if store.result is None or store.picked not in store.result.fit.places:
        return Html()
    fit = store.result.fit
    estimate = fit[store.picked]
    name = str(estimate.quantity) if estimate.sign_known else f"|{estimate.quantity}|"
    if estimate.value is None:
        title = f"{name} is unknown"
    elif estimate.verdict == "bad":
        title = f"{name} cannot be trusted"
    else:
        size = measured(estimate.value if estimate.sign_known else abs(estimate.value), estimate.error)
        title = f"{name} = {size.replace('-', '−')} {unit_of(estimate.quantity, fit.time_unit)}"
    own = [note(estimate.reason, "warning")] if estimate.reason and estimate.reason not in fit.reasons else []
    return tag("div", tag("h2", title, " ", tag("span", estimate.verdict, cls=f"badge {estimate.verdict}")), *own)
