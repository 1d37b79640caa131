"""The state of a tab as the text after the # of an address.

A link is `v1.` and then JSON, deflated and in URL-safe base64. Links are kept for years, so every later release must
read this version: add keys with defaults, or add a version, but never change what a key means.
"""

import base64
import json
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dashboard.screens.workbench.editing.lattice import blank
from dashboard.screens.workbench.forecast import Target
from dashboard.screens.workbench.runs import Settings
from dashboard.screens.workbench.store import Focus, Store
from dashboard.widgets.ladder.state import Polynomial
from nmcore.errors import InputError, choice
from nmcore.estimate.series.polynomial import MAX_COEFFICIENTS
from nmcore.io import fields as read
from nmcore.io.model_file import MAX_MODEL_BYTES, format_model, parse_model
from nmcore.methods import METHODS
from nmcore.model.parameters import Model
from nmcore.model.pauli import unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import check_positive
from nmcore.model.term import parse_term

# Mail and chat programs cut longer addresses.
MAX_SHARED = 8000
_DAMAGED = "it is damaged, perhaps cut short when it was copied. Ask for it again, or for the model's file."


@dataclass(frozen=True)
class Snapshot:
    """All that a link holds. A sweep is seeded, so a link says only whether it `ran`."""

    model: Model
    settings: Settings = Settings()
    screen: str = "Workbench"
    panel: str = "Regions"
    detail: str = "Ladder"
    focus: Focus = Focus()
    quantity: Quantity | None = None
    polynomial: Polynomial = Polynomial()
    target: Target = Target()
    ran: bool = False
    opened: tuple[int, str] | None = None
    study: tuple[str, Mapping[str, str]] | None = None
    large: bool = False
    tour: "Bookmark | None" = None


@dataclass(frozen=True)
class Bookmark:
    """A step of the tour, and the user's `own` page, which comes back when the tour is left."""

    step: int
    own: Snapshot


_DIRECT = ("screen", "panel", "detail", "focus", "opened", "study", "large", "tour")


def snapshot(store: Store) -> Snapshot:
    return Snapshot(
        model=store.model,
        settings=store.settings,
        quantity=store.ladder.quantity,
        polynomial=store.ladder.polynomial,
        target=store.budget.target,
        ran=store.run is not None and store.run.state in ("running", "done") and not store.stale,
        **{name: getattr(store, name) for name in _DIRECT},
    )


def restore(store: Store, state: Snapshot) -> None:
    store.load(lambda: state.model)
    store.configure(state.settings)
    if state.ran and not snapshot(store).ran:
        store.start()
    state = replace(state, focus=state.focus.within(store.survey)) if store.survey else state
    store.param.update(**{name: getattr(state, name) for name in _DIRECT})
    store.ladder.param.update(quantity=state.quantity, polynomial=state.polynomial)
    store.budget.target = state.target


def _document(state: Snapshot) -> dict[str, Any]:
    focus = state.focus
    return {
        "model": format_model(state.model) if state.model.structure.n_sites else "",
        **vars(state.settings),
        **{name: getattr(state, name) for name in ("screen", "panel", "detail", "ran", "opened", "study", "large")},
        "pair": focus.pair and list(map(str, focus.pair)),
        "region": focus.which,
        "round": focus.round,
        "quantity": state.quantity and str(state.quantity),
        **vars(state.polynomial),
        **vars(state.target),
        "tour": state.tour and {"step": state.tour.step, "own": _document(state.tour.own)},
    }


def write_link(state: Snapshot) -> str:
    packed = zlib.compress(json.dumps(_document(state), separators=(",", ":"), default=dict).encode())
    return "v1." + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def read_link(link: str) -> Snapshot:
    found = re.fullmatch(r"v(\d{1,6})\.([\w-]*)", link, re.ASCII)
    if found is None:
        raise InputError(_DAMAGED)
    if found[1] != "1":
        raise InputError("it was made by a later release of nmlearn. Update nmlearn, or ask for the model's file.")
    try:
        inflater = zlib.decompressobj()
        text = inflater.decompress(base64.urlsafe_b64decode(found[2] + "=="), MAX_MODEL_BYTES)
        if not inflater.eof:
            raise InputError(_DAMAGED)
        return _version_1(json.loads(text))
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError, zlib.error):
        raise InputError(_DAMAGED) from None


def _version_1(document: dict[str, Any]) -> Snapshot:
    def get(key: str, reader: Any, default: Any = None) -> Any:
        return default if document.get(key) is None else reader(document[key], key)

    model = parse_model(document["model"]) if document["model"] != "" else blank()
    shots = " ".join(map(repr, get("shots", read.many(read.real), ())))
    settings = Settings().typed(shots, str(get("repeats", read.whole) or ""), str(get("seed", read.whole, 0)))
    degree, window = get("degree", read.whole), get("window", read.real)
    check_positive(window, "window")
    pair, opened, study = (document.get(key) for key in ("pair", "opened", "study"))
    region, index = get("region", read.whole, -1), read.whole(opened[0], "opened") if opened else 0
    tour = document.get("tour")
    step = read.whole(tour["step"], "tour") if tour else 0
    if region < -1 or min(index, step) < 0 or degree not in (None, *range(1, MAX_COEFFICIENTS)):
        raise InputError(_DAMAGED)
    return Snapshot(
        model=model,
        settings=replace(settings, method=choice(get("method", read.text, "series"), METHODS, "method")),
        screen=get("screen", read.text, "Workbench"),
        panel=get("panel", read.text, "Regions"),
        detail=choice(get("detail", read.text, "Ladder"), ("Ladder", "Kernels", "Σ"), "tab"),
        focus=Focus(
            unordered((parse_term(pair[0], model.named), parse_term(pair[1], model.named))) if pair else None,
            region,
            get("round", read.whole),
        ),
        quantity=next((one for one in model.structure.quantities if str(one) == document.get("quantity")), None),
        polynomial=Polynomial(degree, window),
        target=Target(*(get(key, read.real, usual) for key, usual in vars(Target()).items())),
        ran=document.get("ran") is True,
        opened=(index, str(opened[1])) if opened else None,
        study=(str(study[0]), {key: str(text) for key, text in study[1].items()}) if study else None,
        large=document.get("large") is True,
        tour=Bookmark(step, _version_1(tour["own"] | {"tour": None})) if tour else None,
    )
