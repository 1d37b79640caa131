"""HTML, built so that the user's text stays text."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from nmcore.labels import count

# What stands before a number of that verdict.
DOUBT_MARKS = {"good": "", "doubtful": "? ", "bad": "✗ "}


class Html(str):
    """Markup that the dashboard wrote itself. Any other string is escaped on its way to the page."""


def markup(content: Any) -> str:
    """`content` is a string, or any nesting of lists of them. What is false is left out, as in `bad and note(…)`."""
    if isinstance(content, str):
        return content if isinstance(content, Html) else html.escape(content)
    return "".join(map(markup, content or ()))


def tag(name: str, *content: Any, cls: str = "", **attributes: str) -> Html:
    listed = "".join(f' {key}="{value}"' for key, value in {"class": cls, **attributes}.items() if value)
    return Html(f"<{name}{listed}>{markup(content)}</{name}>")


heading, paragraph, bold = (partial(tag, name) for name in ("h2", "p", "b"))
note = partial(paragraph, cls="muted")
warning = partial(paragraph, cls="warning")
alert = partial(paragraph, cls="problem", role="alert")


def table(rows: Iterable[Iterable[Any]], titles: Iterable[str] = (), *, cls: str = "") -> Html:
    """The first cell of each row names it."""
    body = (tag("tr", tag("th", name), (tag("td", cell) for cell in cells)) for name, *cells in rows)
    return tag("table", titles and tag("tr", (tag("th", title) for title in titles)), body, cls=cls)


def bullets(lines: Sequence[str]) -> Html:
    return tag("ul", (tag("li", line) for line in lines))


def folded(lines: Sequence[str], noun: str) -> Any:
    return lines and tag("details", tag("summary", count(len(lines), noun)), bullets(lines))


def sub(symbol: str, index: str = "ab") -> Html:
    return tag("span", tag("i", symbol), tag("sub", index))


def swatch(name: str) -> Html:
    return tag("span", cls=f"swatch {name}")


def key(entries: Mapping[str, str], *before: Any) -> Html:
    """A plot's key, from the class of each swatch to its meaning."""
    return tag("div", before, (tag("span", swatch(name), meaning) for name, meaning in entries.items()), cls="key")


def minus(text: str) -> str:
    """With true minus signs. Hyphens in words and in exponents stay."""
    return re.sub(r"(?<!\w)-", "−", text)
