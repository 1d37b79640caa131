"""Which train of pulses keeps the chip alive, the maps of a chevron, and each atom's excitation."""

from functools import partial
from itertools import islice
from typing import Any

import panel as pn

from dashboard.report import pulses
from dashboard.screens.fit import words
from dashboard.screens.fit.derived import atom_curves, chevron_curves, ranked_trains, telling_duration
from dashboard.screens.fit.store import FitStore
from dashboard.shell.runner import Answer
from dashboard.widgets.markup import Html, heading, key, note, tag, warning
from dashboard.widgets.parts import awaited, column, field, gallery, rebuilt, row, text
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.data.sequence import Sequence
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import Ranking
from nmcore.labels import measured, time_name
from nmcore.plots.selection import MOST_ATOMS


def _best_train(ranking: Ranking, fit: Fit) -> Any:
    """The winner and its pulses. The fit's own reasons stand beside the verdict already."""
    best = ranking.trains[0]
    return (
        heading(f"Best: {best.name} ", words.badge(ranking.verdict)),
        note(f"It keeps a coherence of {measured(best.coherence, best.error)}."),
        map(warning, ranking.reasons[fit.verdict != "good" :]),
        Html(pulses.picture(Sequence.parse(best.pulses, len(best.by_qubit)), most=None)),
    )


def trains_view(store: FitStore) -> pn.Column:
    """A duration that was typed holds for the results to come."""
    answer = Answer(store.session)

    def ranking() -> list[Any]:
        fit = store.shown_fit
        if (ranked := answer.of(ranked_trains, fit, store.kept_for)) is None:
            return [text(awaited(answer))]
        cell = ranked.trains[0].pulses
        return [
            text(_best_train(ranked, fit)),
            plot_pane(plots.trains(ranked, fit.time_unit)),
            text(cell and key({}, "In a plan: ", tag("span", cell, cls="cell"))),
        ]

    duration = field(
        "Keep alive for",
        lambda: store.kept_for or f"{telling_duration(store.shown_fit):g}",
        partial(setattr, store, "kept_for"),
        max_width=130,
        margin=(14, 0, 2, 3),
    )
    return column(row(duration, text(lambda: time_name(store.shown_fit.time_unit), align="end")), rebuilt(ranking))


def chevron_view(store: FitStore) -> pn.Column:
    answer = Answer(store.session)

    def plot(name: str) -> Any:
        return plot_pane(plots.chevron(answer.value[name], store.shown_fit.time_unit, name), min_height=420)

    def names() -> Any:
        return answer.of(chevron_curves, store.shown_fit) or ()

    return gallery(store, "Chevron", names, plot, partial(awaited, answer))


def atoms_view(store: FitStore) -> pn.Column:
    answer = Answer(store.session)

    def plot(atom: int | str) -> pn.Column:
        atoms = answer.value
        time_unit = store.shown_fit.time_unit
        if atom in atoms:
            drawn = plots.curve(atoms[atom], time_unit, of="P(1)")
            about = "Δ = data − fit."
        else:
            drawn = plots.excitations(dict(islice(atoms.items(), MOST_ATOMS)), time_unit)
            about = "An atom’s chance of 1 runs from its own line up to the next."
            about += f" The first {MOST_ATOMS} are drawn." * (len(atoms) > MOST_ATOMS)
        return column(plot_pane(drawn, min_height=270), text(key({}, about)))

    def names() -> Any:
        return ["all", *atoms] if (atoms := answer.of(atom_curves, store.shown_fit)) else ()

    return gallery(
        store, "Atom", names, plot, lambda: awaited(answer) if answer.value is None else note("No atom was read.")
    )
