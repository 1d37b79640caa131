"""The canvas, with its tools above it, and its key and the totals below."""

import json
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard import theme
from dashboard.screens.workbench import selection
from dashboard.screens.workbench.focus import Draft
from dashboard.screens.workbench.gestures import (
    ACTION_KEYS,
    OTHER_NOISES,
    TOOL_KEYS,
    TOOLS,
    Role,
    add_draft,
    hold,
    perform,
    press,
    take_tool,
)
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.survey import Survey
from dashboard.shell.state import bound
from dashboard.widgets.canvas import scene
from dashboard.widgets.canvas.component import Canvas, Gesture
from dashboard.widgets.markup import Html, alert, bold, key, note, paragraph, sub, tag, warning
from dashboard.widgets.parts import (
    WRAPPED,
    checkbox,
    column,
    later,
    row,
    small_button,
    switch,
    text,
    toggles,
    widget,
)
from nmcore.labels import power_of_ten
from nmcore.model.structure import Structure
from nmcore.sources.source import sites_of

_REGION_KEY: dict[str, str] = {"support": sub("S"), "extra": sub("Q"), "conflict": "conflict", "gate": "gate W"}
_button = partial(small_button, margin=2, sx=theme.LOOKS["tool_button"])


def marks(store: Store) -> str:
    """JSON of what stands out on the canvas.

    A whole round has its colour, and names for its regions, of which one may be `singled` out. A single region has the
    names S and Q, and its conflicts.
    """
    regions, draft, focus = store.lit, store.draft, store.focus
    marked = {
        "regions": [region.sites for region in regions],
        "roles": {site: "Q" if site in region.extra else "S" for region in regions for site in region.sites},
        "gates": [gate for region in regions for gate in region.gates.factors],
        "paint": dict(draft.string.factors) | ({} if draft.anchor is None else {draft.anchor: "•"}),
        "partner": dict(draft.partner.factors),
        "selected": sorted(draft.selected),
    }
    if regions and focus.round is not None:
        names = list(map(scene.region_name, range(len(regions))))
        return json.dumps(
            marked
            | {"names": names, "colour": theme.round_colour(focus.round), "singled": focus.region, "conflicts": []}
        )
    conflicts = [sites_of(pair) for region in regions for pair in region.conflicts]
    return json.dumps(marked | {"names": [], "colour": "", "singled": -1, "conflicts": conflicts})


def canvas(store: Store) -> Canvas:
    def handle(message: Any) -> None:
        if "key" in message:
            press(store, message["key"])
        else:
            perform(store, Gesture(**message | {"sites": tuple(message["sites"])}))

    made = Canvas(handle, shortcuts=json.dumps([*TOOL_KEYS, *ACTION_KEYS]), sizing_mode="stretch_both", margin=0)

    def draw(*events: Any) -> None:
        changes = {"marks": marks(store), "tool": store.tool}
        if not events or any(event.name == "model" for event in events):
            changes["drawing"] = json.dumps(scene.drawing(store.structure) | {"name": store.model.name})
        made.param.update(changes)

    # Unlike other views it is drawn at once, since a hand is waiting for it.
    store.param.watch(draw, ["model", "survey", "focus", "draft", "tool"])
    draw()
    return made


def _brush(store: Store) -> pn.Row:
    """What can be done with a painted string."""

    def commit(role: Role) -> None:
        add_draft(store, role, everywhere=store.everywhere)

    def add(role: Role, alone: str, paired: str) -> pmui.Button:
        return _button(lambda: paired if store.draft.partner else alone, partial(commit, role), disabled=unpainted)

    def unpainted() -> bool:
        return not store.draft.string

    single: dict[str, Any] = {"disabled": unpainted, "visible": lambda: not store.draft.partner}
    items = [{"label": f"Add {role}", "role": role} for role in OTHER_NOISES]
    other = widget(
        pmui.MenuButton, label="Other", items=items, color="primary", align="center", **_button.keywords, **single
    )
    other.on_click(lambda item: commit(item["role"]))  # type: ignore[index]
    return row(
        _button("Add term λ", partial(commit, "term"), **single),
        add("kernel", "Add coupling K", "Add kernel K"),
        add("covariance", "Add fluctuation Σ", "Add covariance Σ"),
        other,
        _button("Pair with…", partial(hold, store), **single),
        _button("Clear", partial(press, store, "escape"), variant="text", disabled=lambda: store.draft == Draft()),
        styles=WRAPPED,
    )


def _selecting(store: Store) -> pn.Row:
    return row(
        _button("Copy", partial(selection.copy, store), disabled=lambda: not store.draft.selected),
        _button("Paste", partial(selection.paste, store), disabled=lambda: not store.clipboard),
        _button("Delete", partial(selection.delete, store), disabled=lambda: not store.draft.selected),
    )


def _hint(store: Store) -> Html:
    draft = store.draft
    if store.tool in "XYZ" and draft.partner:
        both = bold(f"({draft.partner}, {draft.string or '…'})")
        return paragraph(both, "" if draft.string else " Paint the second string.")
    return bold(str(draft.string)) if store.tool in "XYZ" and draft.string else note(TOOLS[store.tool])


def _key(structure: Structure) -> Html:
    """Of the kinds of term and noise, those that the model has. Named terms have no regions."""
    kinds = (
        tag("span", bold("Z", cls=f"chip {kind.shape}", style=f"--kind: {kind.colour}"), kind.title)
        for source, kind in scene.DRAWN.items()
        if any(source.drawn(structure))
    )
    return key({} if structure.named else _REGION_KEY, kinds)


def _totals(store: Store) -> Html:
    survey = store.survey or Survey()
    lacking = "–" if survey.problem else "…"
    shots = store.settings.shots or survey.shots
    totals = {"sites": f"{store.structure.n_sites:,}", "rounds": lacking, "circuits": lacking, "shots": lacking}
    if store.survey and (store.rounds or not survey.problem):
        totals["rounds"] = "–" if store.structure.named else f"{len(store.rounds):,}"
    if survey.circuits is not None:
        totals["circuits"] = f"{survey.circuits:,}"
        totals["shots"] = " to ".join(dict.fromkeys(map(power_of_ten, (*shots[:1], *shots[-1:])))) or "–"
    return tag("div", (paragraph(bold(n), " ", noun) for noun, n in totals.items()), cls="totals")


def _problem(problem: str) -> str:
    return problem and alert(bold("Problem. "), problem)


def drawing_view(store: Store) -> pn.Column:
    def foot() -> Any:
        structure = store.structure
        warnings = (warning(bold("Note. "), line) for line in structure.warnings)
        return store.survey and _problem(store.survey.problem), warnings, _key(structure), _totals(store)

    everywhere = partial(checkbox, "On every like site or bond", *bound(store, "everywhere"), margin=0, sx={"py": 0})
    hints = row(
        text(partial(_hint, store), align="center"),
        later(everywhere, lambda: store.tool in "XYZ", sizing_mode=None, align="center"),
        margin=(0, 6, 0, 0),
    )
    actions = dict.fromkeys("XYZ", _brush) | {"Select": _selecting}
    bar = switch(lambda: actions.get(store.tool), store, sizing_mode="stretch_width")
    # A refusal lies over the canvas, so that the sites do not move under the pointer when one appears.
    over = {"position": "absolute", "inset": "auto 0 0 0", "z-index": "1", "pointer-events": "none"}
    notice = text(lambda: _problem(store.notice), styles=over)
    return column(
        toggles(list(TOOLS), lambda: store.tool, partial(take_tool, store), margin=(10, 12, 2, 12)),
        column(hints, bar, sizing_mode="stretch_width", min_height=72),
        column(canvas(store), notice, min_height=160, styles={"position": "relative"}),
        text(foot),
    )
