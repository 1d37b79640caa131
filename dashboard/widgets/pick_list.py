"""A list to pick a row from."""

import json
from collections.abc import Sequence
from typing import Any

import param

from dashboard.shell.script import Script, source
from dashboard.shell.session import Receiver
from dashboard.shell.state import follow
from dashboard.widgets.parts import Read, widget


class PickList(Script):
    """A cell is text, never markup, or chips as (text, colour). `marked` is the row that stands out, or −1.

    In a `sortable` list, clicks on a title sort by its column: up, down, and not at all. Rows keep their numbers.
    """

    titles = param.List()
    rows = param.String("[]")
    sortable = param.Boolean(False)
    marked = param.Integer(-1)

    _esm = source(__file__, "pick_list.js")
    _stylesheets = [source(__file__, "pick_list.css")]  # noqa: RUF012


def pick_list(titles: Sequence[str], rows: Read, pick: Receiver, marked: Read = object, **params: Any) -> PickList:
    """`rows()` maps a value to its cells, and `pick` gets the value of a clicked row. That of `marked()` stands out.

    A cell beyond the titles is the row's class, for a style sheet.
    """
    layout = {"sizing_mode": "stretch_both", "min_height": 120, "margin": (4, 12)} | params
    values: list[Any] = []
    made = widget(PickList, lambda index: index < len(values) and pick(values[index]), titles=list(titles), **layout)

    @follow
    def fill() -> None:
        values[:] = listed = rows()
        made.rows = json.dumps(list(listed.values()))
        made.marked = values.index(marked()) if marked() in values else -1

    return made
