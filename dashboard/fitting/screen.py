"""The Fit screen."""

from dashboard.fitting.inputs import Opening
from dashboard.state.store import Store
from dashboard.views.parts import Text, tag


def fitting(workbench: Store, opening: Opening | None = None) -> Text:
    return Text(tag("p", "Fit counts with: nmlearn fit MODEL DATA", cls="muted"))
