"""Formulas as plain HTML, which needs no script and no font from elsewhere."""

import re

from dashboard.widgets.markup import Html, tag

_TOKEN = re.compile(r"([_^])(?:\{([^}]*)\}|(.))|(Re|Im|Tr)|([A-Za-zα-ω])|(.)")


def _symbols(formula: str) -> list[str]:
    parts: list[str] = []
    for script, group, single, word, letter, other in _TOKEN.findall(formula):
        if script:
            parts.append(tag("sub" if script == "_" else "sup", *_symbols(group or single)))
        else:
            parts.append(tag("i", letter) if letter else word or other.replace("-", "−"))
    return parts


def typeset(text: str) -> Html:
    """Text in which `$…$` is a formula, with `_` and `^` as in TeX, and `**…**` is bold."""
    parts: list[str] = []
    for formula, bold, plain in re.findall(r"\$(.+?)\$|\*\*(.+?)\*\*|([^$*]+)", text):
        parts.append(
            tag("span", *_symbols(formula), cls="math") if formula else tag("b", typeset(bold)) if bold else plain
        )
    return tag("span", *parts)
