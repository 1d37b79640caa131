"""The settings of a whole page: taken, brought back, and kept in the browser's address."""

import json
from collections import ChainMap
from functools import partial

from dashboard.screens.explanations import EXPLANATIONS
from dashboard.screens.workbench.store import SETTINGS, Store
from dashboard.shell.lane import Lane
from dashboard.shell.link import Snapshot, declared, pack, unpack
from dashboard.shell.state import follow
from dashboard.shell.window import Window
from dashboard.widgets.parts import widget
from nmcore.errors import InputError

_DELAY_S = 0.1  # A burst of edits is written to the address once.

write_link = partial(pack, SETTINGS)
read_link = partial(unpack, SETTINGS)


def snapshot(store: Store) -> Snapshot:
    return {name: getattr(part, name) for part in store.parts for name in declared(type(part))}


def restore(store: Store, state: Snapshot) -> None:
    """A sweep is seeded, so a snapshot says only whether it `ran`, and it is then run again."""
    left = {name: state.get(name, one.default) for name, one in SETTINGS.items()}
    store.load(partial(left.pop, "model"))
    store.configure(left.pop("settings"))
    store.mistyped = store.budget.mistyped = {}
    if left.pop("ran") and not store.ran:
        store.start()
    if store.survey:
        left["focus"] = left["focus"].within(store.survey)
    for part in reversed(store.parts):
        part.param.update({name: left[name] for name in declared(type(part)) if name in left})
    store.studies.drop_unwanted()


def window(store: Store) -> Window:
    """The window restores the state in its address, and from then on keeps the address up to date."""

    def arrive(address: dict[str, str]) -> None:
        made.base = address["base"]
        made.fragment = address["link"]
        try:
            if made.fragment:
                restore(store, read_link(made.fragment))
        except InputError as error:
            store.param.update(screen="Workbench", notice=f"This link cannot be opened: {error}")
        keep()

    def keep() -> None:
        """Nothing is written until the address has been read."""
        state = snapshot(store)
        if made.base:
            lane.start(
                lambda: [write_link(state)],
                receive=partial(setattr, made, "fragment"),
                fail=partial(setattr, store, "notice"),
                delay=_DELAY_S,
            )

    lane = Lane(store.session)
    explanations = json.dumps(dict(ChainMap(*reversed(EXPLANATIONS.values()))))
    made = widget(
        Window, arrive, explanations=explanations, type_size=lambda: store.type_size, margin=0, width=0, height=0
    )
    follow(keep)
    store.session.post(partial(setattr, made, "ready", True))
    return made
