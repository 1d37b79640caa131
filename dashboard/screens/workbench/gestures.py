"""What a gesture on the canvas means, given the tool in hand."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from dashboard.screens.workbench import selection
from dashboard.screens.workbench.editing import lattice, noise, terms
from dashboard.screens.workbench.focus import Draft
from dashboard.screens.workbench.store import Store
from dashboard.widgets.canvas.component import Gesture
from dashboard.widgets.canvas.scene import centre, spacing
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pair, Pauli, Sites, unordered
from nmcore.sources import SOURCES
from nmcore.sources.source import sites_of

TOOLS: Mapping[str, str] = {
    "Pick": "Click a site or bond to light its region. Drag a site to move it.",
    "Select": "Drag a box around sites, or click them. Drag one to move them all.",
    "Site": "Click a free spot to add a site. Drag a site to move it.",
    "Bond": "Drag from one site to another, or click the two in turn.",
    **{letter: f"Click sites or bonds to paint {letter} on them." for letter in "XYZ"},
    "Erase": "Click a site or a bond to delete it.",
}

# What a painted string is added as: "term", one of `_ON_PAIRS`, or one of `OTHER_NOISES`.
Role = str
OTHER_NOISES = {source.kind: source for source in SOURCES if source.look and source.table and source.n_strings != 2}
_ON_PAIRS = {"kernel": terms.add_kernels, "covariance": terms.add_covariances}


def perform(store: Store, gesture: Gesture) -> None:
    tool = store.tool
    sites = gesture.sites
    if any(site >= store.structure.n_sites for site in sites):
        return  # The site was deleted while the gesture was on its way.
    selected = store.draft.selected
    if gesture.kind == "box":
        selection.select(store, sites)
    elif gesture.kind == "delete" and selected:
        selection.delete(store)
    elif gesture.kind == "drag":
        if tool != "Bond":
            store.edit(lattice.move_site, sites[0], gesture.x, gesture.y, selected if sites[0] in selected else ())
        elif len(sites) == 2:
            store.edit(lattice.add_bond, *sites)
    elif gesture.kind == "delete" or tool == "Erase":
        if sites:
            store.edit(lattice.remove_site if len(sites) == 1 else lattice.remove_bond, *sites)
    elif tool == "Select":
        selection.select(store, selected ^ set(sites) if sites else ())
    elif tool == "Site":
        if not sites:
            store.edit(lattice.add_site, gesture.x, gesture.y)
    elif tool == "Bond":
        _join(store, sites[0] if len(sites) == 1 else None)
    elif tool == "Pick":
        _pick(store, gesture)
    else:
        _paint(store, sites, tool)


def take_tool(store: Store, tool: str) -> None:
    """A selection lasts only as long as its tool is in hand."""
    if tool != store.tool:
        store.param.update(tool=tool, notice="", draft=replace(store.draft, selected=frozenset()))


def press(store: Store, key: str) -> None:
    """Do what a key stands for, if anything."""
    if key in TOOL_KEYS:
        take_tool(store, TOOL_KEYS[key])
    elif key in ACTION_KEYS:
        ACTION_KEYS[key](store)


def _add_next_site(store: Store) -> None:
    shape = store.structure.lattice
    x, y = max(shape.sites, default=(0.0, 2.0))
    store.edit(lattice.add_site, x + spacing(shape), y)


TOOL_KEYS = dict(zip("pvsbxyze", TOOLS, strict=True))
ACTION_KEYS: Mapping[str, Callable[[Store], None]] = {
    "n": _add_next_site,
    "escape": lambda store: setattr(store, "draft", Draft()),
    "delete": selection.delete,
    "backspace": selection.delete,
    "ctrl+enter": Store.start,
    "ctrl+a": selection.select_all,
    "ctrl+c": selection.copy,
    "ctrl+v": selection.paste,
    "ctrl+z": Store.undo,
    "ctrl+shift+z": Store.redo,
    "ctrl+y": Store.redo,
}


def hold(store: Store) -> None:
    """Keep the painted string as the first of a pair."""
    store.draft = Draft(partner=store.draft.string)


def add_draft(store: Store, role: Role, *, everywhere: bool) -> None:
    """Add what is painted to the model, once or at every like place."""
    pair = (store.draft.partner or store.draft.string, store.draft.string)

    def add(model: Model) -> Model:
        pairs = lattice.copies(model.structure.lattice, pair) if everywhere else [pair]
        if role in OTHER_NOISES:
            return noise.add_noise(OTHER_NOISES[role], model, [[string] for _, string in pairs])
        return terms.add_terms(model, [b for _, b in pairs]) if role == "term" else _ON_PAIRS[role](model, pairs)

    if store.draft.string and store.edit(add):
        store.draft = Draft()
        if role in _ON_PAIRS:
            store.pick(pair)


def _join(store: Store, site: int | None) -> None:
    first = store.draft.anchor
    store.draft = replace(store.draft, anchor=site if first is None else None)
    if first is not None and site not in (None, first):
        store.edit(lattice.add_bond, first, site)


def _paint(store: Store, sites: Sites, letter: str) -> None:
    string = store.draft.string
    again = all(string.letter(site) == letter for site in sites)
    painted = Pauli.of(dict(string.factors) | dict.fromkeys(sites, "I" if again else letter))
    store.param.update(draft=replace(store.draft, string=painted), notice="")


def _pick(store: Store, gesture: Gesture) -> None:
    """Light the smallest pair at the spot. Another click there lights the next. Without one, pick the term there."""
    structure = store.structure
    reach = 0.45 * spacing(structure.lattice)
    ranks: dict[Pair, float] = {}
    for pair in map(unordered, structure.noise_pairs):
        sites = sites_of(pair)
        if gesture.sites:
            if set(gesture.sites) <= set(sites):
                ranks[pair] = len(sites)
        elif (distance := math.dist(centre(structure.lattice, sites), (gesture.x, gesture.y))) < reach:
            ranks[pair] = distance
    there = sorted(ranks, key=ranks.__getitem__)
    if store.focus.pair in there:
        there = there[there.index(store.focus.pair) + 1 :] + there
    store.pick(next(iter(there), None))
    if not there:
        on_spot = (one for one in structure.quantities if one.kind == "lambda" and one.sites == gesture.sites)
        store.ladder.quantity = next(on_spot, store.ladder.quantity)
