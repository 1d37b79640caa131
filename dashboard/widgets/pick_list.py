"""A list to pick a row from."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import param

from dashboard.shell.script import Script, source

# Text, or chips as (text, colour).
Cell = str | Sequence[tuple[str, str]]


class PickList(Script):
    """Its cells are text, never markup. `marked` is the row that stands out, or −1.

    In a `sortable` list, clicks on a title sort by its column: up, down, and not at all. Rows keep their numbers.
    """

    titles = param.List()
    rows = param.String("[[], []]")
    sortable = param.Boolean(False)
    marked = param.Integer(-1)

    _esm = source(__file__, "pick_list.js")
    _stylesheets = [source(__file__, "pick_list.css")]  # noqa: RUF012

    def __init__(self, titles: Sequence[str], pick: Callable[[int], None], **params: Any) -> None:
        layout = {"sizing_mode": "stretch_both", "min_height": 120, "margin": (4, 12)}
        super().__init__(titles=list(titles), **layout | params)
        self._pick = pick

    def fill(self, rows: Sequence[Sequence[Cell]], looks: Sequence[str] = ()) -> None:
        """`looks` are the rows' classes, for a style sheet."""
        self.rows = json.dumps([rows, looks])

    def _handle_msg(self, row: int) -> None:
        self._pick(row)
