"""The canvas, with its tools above it, and its key and the totals below."""

import json
from functools import partial

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench import selection
from dashboard.screens.workbench.focus import Draft
from dashboard.screens.workbench.gestures import (
    ACTION_KEYS,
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
from dashboard.shell.state import bind, follow, listen
from dashboard.widgets.canvas import scene
from dashboard.widgets.canvas.component import Canvas
from dashboard.widgets.parts import Html, Later, Text, button, column, row, sub, tag
from nmcore.labels import power_of_ten

_SMALL = {
    "size": "small",
    "variant": "outlined",
    "margin": (2, 2),
    "sx": {"whiteSpace": "nowrap", "py": 0.3, "px": 0.6, "minWidth": 0, "fontSize": "13px"},
}
_WRAPPED = {"flex-wrap": "wrap"}
_REGION_KEY: dict[str, str] = {"support": sub("S"), "extra": sub("Q"), "conflict": "conflict", "gate": "gate W"}


def canvas(store: Store) -> Canvas:
    keys = (*TOOL_KEYS, *ACTION_KEYS)
    made = Canvas(partial(perform, store), partial(press, store), keys, sizing_mode="stretch_both", margin=0)

    def draw(*events: object) -> None:
        draft, focus = store.draft, store.focus
        marks = scene.region_marks(store.lit, whole_round=focus.round is not None, singled=focus.region) | {
            "paint": dict(draft.string.factors) | ({} if draft.anchor is None else {draft.anchor: "•"}),
            "partner": dict(draft.partner.factors),
            "selected": sorted(draft.selected),
        }
        changes = {"marks": json.dumps(marks), "tool": store.tool}
        if not events or any(getattr(event, "name", "") == "model" for event in events):
            changes["drawing"] = json.dumps(scene.drawing(store.model.structure) | {"name": store.model.name})
        made.param.update(**changes)

    # Unlike other views it is drawn at once, since a hand is waiting for it.
    store.param.watch(draw, ["model", "survey", "focus", "draft", "tool"])
    draw()
    return made


def _brush(store: Store) -> pn.Row:
    """What can be done with a painted string."""

    def commit(role: Role) -> None:
        add_draft(store, role, everywhere=store.everywhere)

    roles: tuple[Role, ...] = ("term", "kernel", "covariance")
    add = {role: button("Add", partial(commit, role), **_SMALL) for role in roles}
    items = [{"label": f"Add {role}", "role": role} for role in ("telegraph", "spectrum")]
    other = pmui.MenuButton(label="Other", items=items, color="primary", align="center", **_SMALL)
    other.on_click(lambda item: commit(item["role"]))  # type: ignore[index]
    pair = button("Pair with…", partial(hold, store), **_SMALL)
    clear = button("Clear", lambda: setattr(store, "draft", Draft()), **_SMALL | {"variant": "text"})

    def draw() -> None:
        draft = store.draft
        labels = ("Add kernel K", "Add covariance Σ") if draft.partner else ("Add coupling K", "Add fluctuation Σ")
        for one, label in zip(add.values(), ("Add term λ", *labels), strict=True):
            one.param.update(label=label, disabled=not draft.string)
        add["term"].visible = other.visible = pair.visible = not draft.partner
        other.disabled = pair.disabled = not draft.string
        clear.disabled = draft == Draft()

    follow(store, ["draft"], draw)
    return row(*add.values(), other, pair, clear, styles=_WRAPPED)


def _everywhere(store: Store) -> pmui.Checkbox:
    box = pmui.Checkbox(label="On every like site or bond", size="small", margin=(0, 6), sx={"py": 0})
    bind(box, store, "everywhere")
    return box


def _selecting(store: Store) -> pn.Row:
    actions = {"Copy": selection.copy, "Paste": selection.paste, "Delete": selection.delete}
    copy, paste, delete = (button(name, partial(act, store), **_SMALL) for name, act in actions.items())

    def draw() -> None:
        copy.disabled = delete.disabled = not store.draft.selected
        paste.disabled = not store.clipboard

    follow(store, ["draft", "clipboard"], draw)
    return row(copy, paste, delete)


def _hint(store: Store) -> Html:
    draft = store.draft
    if store.tool in "XYZ" and draft.partner:
        both = tag("b", f"({draft.partner}, {draft.string or '…'})")
        return tag("p", both, "" if draft.string else " Paint the second string.")
    if store.tool in "XYZ" and draft.string:
        return tag("b", str(draft.string))
    return tag("p", TOOLS[store.tool], cls="muted")


def _key(store: Store) -> Html:
    """Of the kinds of term and noise, those that the model has. Named terms have no regions."""
    structure = store.model.structure
    kinds = (
        tag("span", tag("b", "Z", cls=f"chip {kind.shape}", style=f"--kind: {kind.colour}"), kind.title)
        for kind in scene.KINDS
        if kind.pairs(structure) or any(kind.strings(structure))
    )
    regions = (tag("span", tag("span", cls=f"swatch {name}"), text) for name, text in _REGION_KEY.items())
    return tag("div", *kinds, *(() if structure.named else regions), cls="key")


def _totals(store: Store) -> Html:
    survey = store.survey
    totals = dict.fromkeys(("rounds", "circuits", "shots"), "–" if survey and survey.problem else "…")
    if survey and store.model.structure.named:
        totals["rounds"] = "–"
    elif survey and (survey.schedule.regions or not survey.problem):
        totals["rounds"] = f"{len(survey.schedule.rounds):,}"
    if survey and survey.circuits is not None:
        shots = store.settings.shots or survey.shots
        totals["circuits"] = f"{survey.circuits:,}"
        totals["shots"] = " to ".join(dict.fromkeys(map(power_of_ten, (*shots[:1], *shots[-1:])))) or "–"
    totals = {"sites": f"{store.model.structure.n_sites:,}"} | totals
    return tag("div", *(tag("p", tag("b", n), " ", noun) for noun, n in totals.items()), cls="totals")


class DrawingView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._tools = pmui.RadioButtonGroup(
            options=list(TOOLS),
            size="small",
            variant="outlined",
            sizing_mode="stretch_width",
            margin=(10, 12, 2, 12),
            sx={"& .MuiToggleButton-root": {"px": "2px"}},
        )
        self._hint = Text(align="center")
        self._everywhere = Later(partial(_everywhere, store), sizing_mode=None, align="center")
        self._brush, self._selecting = (
            Later(partial(build, store), sizing_mode="stretch_width") for build in (_brush, _selecting)
        )
        # A refusal lies over the canvas, so that the sites do not move under the pointer when one appears.
        over = {"position": "absolute", "inset": "auto 0 0 0", "z-index": "1", "pointer-events": "none"}
        self._messages, self._foot = Text(styles=over), Text(margin=(0, 12, 8, 12))
        listen(self._tools, partial(take_tool, store))
        follow(store, ["tool", "draft"], self._draw_tools)
        follow(store, ["notice", "model", "survey", "settings"], self._draw_messages)

    def _draw_tools(self) -> None:
        self._tools.value = tool = self._store.tool
        self._brush.reveal(tool in "XYZ")
        self._everywhere.reveal(tool in "XYZ")
        self._selecting.reveal(tool == "Select")
        self._hint.write(_hint(self._store))

    def _draw_messages(self) -> None:
        store = self._store
        notice, lasting = (
            tag("p", tag("b", "Problem. "), problem, cls="problem", role="alert") if problem else ""
            for problem in (store.notice, store.survey.problem if store.survey else "")
        )
        self._messages.write(notice)
        warnings = (tag("p", tag("b", "Note. "), text, cls="warning") for text in store.model.structure.warnings)
        self._foot.write(lasting, *warnings, _key(store), _totals(store))

    def __panel__(self) -> pn.Column:
        hints = row(self._hint, self._everywhere, margin=0)
        return column(
            self._tools,
            column(hints, self._brush, self._selecting, sizing_mode="stretch_width", min_height=72),
            column(canvas(self._store), self._messages, min_height=160, styles={"position": "relative"}),
            self._foot,
        )
