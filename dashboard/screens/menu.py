"""The menu in the header: a link, large type, and help."""

import panel_material_ui as pmui

from dashboard.screens.explanations import EXPLANATIONS
from dashboard.screens.file_bar import ON_BAR, save_button
from dashboard.screens.links import snapshot, write_link
from dashboard.screens.workbench.store import Store
from dashboard.shell.link import MAX_SHARED
from dashboard.shell.window import Window
from dashboard.widgets.markup import heading, note, paragraph, table
from dashboard.widgets.parts import Dialog, text, widget

_SHARED = (
    "It opens this model, screen and seed on any machine that runs nmlearn at this address. "
    "The browser’s address bar always holds it. Data files are not part of it."
)
_TOO_LARGE = "This model is too large for a link. Share its file, which Open reads. A reload still keeps it."


def more_menu(store: Store, window: Window, dialog: Dialog) -> pmui.MenuButton:
    def share() -> None:
        link = write_link(snapshot(store))
        if len(link) > MAX_SHARED:
            dialog.open("Share a link", text(_TOO_LARGE), save_button(store, "Save the model", margin=12))
        else:
            address = paragraph(f"{window.base}#{link}", cls="link")
            dialog.open("Share a link", text(["Click the link to select it, and copy it.", address, note(_SHARED)]))

    def explain() -> None:
        groups = [(heading(title), table(group.items(), cls="help")) for title, group in EXPLANATIONS.items()]
        dialog.open("Help", text(groups))

    def items() -> list[dict[str, str]]:
        labels = "Share a link", "Normal type" if store.large else "Large type", "Help"
        return [{"label": label, "icon": icon} for label, icon in zip(labels, actions, strict=True)]

    actions = {"link": share, "format_size": lambda: setattr(store, "large", not store.large), "help_outline": explain}
    menu = widget(pmui.MenuButton, label="More", items=items, **ON_BAR)
    menu.on_click(lambda item: actions[item["icon"]]())  # type: ignore[index]
    return menu
