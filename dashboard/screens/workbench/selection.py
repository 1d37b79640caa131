"""What can be done with the selected sites."""

from collections.abc import Iterable

from dashboard.screens.workbench.editing import lattice, pasting
from dashboard.screens.workbench.focus import Draft
from dashboard.screens.workbench.store import Store
from dashboard.widgets.canvas.scene import spacing


def select(store: Store, sites: Iterable[int]) -> None:
    store.param.update(tool="Select", draft=Draft(selected=frozenset(sites)))


def select_all(store: Store) -> None:
    select(store, range(store.structure.n_sites))


def copy(store: Store) -> None:
    if store.draft.selected:
        store.clipboard = lattice.keep_sites(store.model, store.draft.selected)


def paste(store: Store) -> None:
    """The new sites are left selected, to be dragged into place."""
    before = store.structure.lattice
    if store.clipboard and store.edit(pasting.paste, store.clipboard, spacing(before)):
        select(store, range(len(before), store.structure.n_sites))


def delete(store: Store) -> None:
    if store.draft.selected:
        store.edit(lattice.keep_sites, set(range(store.structure.n_sites)) - store.draft.selected)
