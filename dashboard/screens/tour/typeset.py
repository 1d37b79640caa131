"""Formulas as plain HTML, which needs no script and no font from elsewhere."""

import re
from collections.abc import Iterator

from dashboard.widgets.markup import Html, tag

_TOKEN = re.compile(r"([_^])(?:\{([^}]*)\}|(.))|(Re|Im|Tr)|([A-Za-zα-ω])|(.)")


def _symbols(formula: str) -> Iterator[str]:
    for script, group, single, word, letter, other in _TOKEN.findall(formula):
        if script:
            yield tag("sub" if script == "_" else "sup", _symbols(group or single))
        else:
            yield tag("i", letter) if letter else word or other.replace("-", "−")


def typeset(text: str) -> Html:
    """Text in which `$…$` is a formula, with `_` and `^` as in TeX, and `**…**` is bold."""
    parts = (
        tag("span", _symbols(formula), cls="math") if formula else tag("b", typeset(bold)) if bold else plain
        for formula, bold, plain in re.findall(r"\$(.+?)\$|\*\*(.+?)\*\*|([^$*]+)", text)
    )
    return tag("span", parts)
