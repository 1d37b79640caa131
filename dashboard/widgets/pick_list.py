"""A list to pick a row from."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import param
from panel.custom import JSComponent

# Text, or chips as (text, colour).
Cell = str | Sequence[tuple[str, str]]


class PickList(JSComponent):
    """Its cells are text, never markup. `marked` is the row that stands out, or −1."""

    titles = param.List()
    rows = param.String("[]")
    marked = param.Integer(-1)

    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    _stylesheets = [Path(__file__).with_suffix(".css").read_text(encoding="utf-8")]  # noqa: RUF012

    def __init__(self, titles: Sequence[str], pick: Callable[[int], None]) -> None:
        super().__init__(titles=list(titles), sizing_mode="stretch_both", min_height=120, margin=(4, 12))
        self._pick = pick

    def fill(self, rows: Sequence[Sequence[Cell]]) -> None:
        self.rows = json.dumps(rows)

    def _handle_msg(self, row: int) -> None:
        self._pick(row)
