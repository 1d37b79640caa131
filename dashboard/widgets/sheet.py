"""A table of text fields, with a field below it for a new row.

The fields live in the browser, and no answer from the server touches one that is being typed in. So nothing is lost
however fast one types.
"""

import json
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, count, filterfalse

import param

from dashboard.shell.script import Script, source
from dashboard.shell.state import follow
from nmcore.model.schema import Document

Row = tuple[str, ...]


@dataclass(frozen=True)
class Contents:
    name: str
    titles: Sequence[str]
    rows: Sequence[Row]
    example: str  # of a new row


class Sheet(Script):
    """`table()` gives the present table, to whose rows `write(row, column, text)` and `remove(row)` refer.

    `add(text)` says whether the text was accepted.
    """

    content = param.String("{}")

    _esm = source(__file__, "sheet.js")
    _stylesheets = [source(__file__, "sheet.css")]  # noqa: RUF012

    def __init__(
        self,
        table: Callable[[], Contents],
        *,
        write: Callable[[int, int, str], object],
        add: Callable[[str], bool],
        remove: Callable[[int], object],
    ) -> None:
        super().__init__(self._edit, sizing_mode="stretch_both", min_height=160, margin=(4, 12, 10, 12))
        self._table, self._write, self._add, self._remove = table, write, add, remove
        self._name = ""
        self._known: dict[int, Row] = {}
        self._numbers = count()
        self._answered = 0
        follow(self.draw)

    def draw(self) -> None:
        table = self._identify()
        self.content = json.dumps(vars(table) | {"rows": list(self._known.items()), "answered": self._answered})

    def _identify(self) -> Contents:
        """Give each row a number that it keeps while others come and go, and while its own cells change."""
        table = self._table()
        if table.name != self._name:
            self._name, self._known = table.name, {}
        rows = table.rows
        unchanged = defaultdict[Row, deque[int]](deque)
        for number, row in self._known.items():
            unchanged[row].append(number)
        numbers = [unchanged[row].popleft() if unchanged[row] else None for row in rows]
        free = chain(filterfalse(set(numbers).__contains__, self._known), self._numbers)
        self._known = {next(free) if number is None else number: row for number, row in zip(numbers, rows, strict=True)}
        return table

    def _edit(self, message: Document) -> None:
        self._identify()
        self._answered = message["serial"]
        if message["kind"] == "add":
            if not self._add(message["text"]):
                self._send_msg(message["text"])
        elif message["row"] in self._known:
            index = list(self._known).index(message["row"])
            if message["kind"] == "write":
                self._write(index, message["column"], message["text"])
            else:
                self._remove(index)
        self.draw()
