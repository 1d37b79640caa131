"""HTML and SVG are kept in Jinja templates, which escape all the text that they are given."""

from functools import cache
from pathlib import Path

import jinja2


@cache
def template(module: str) -> jinja2.Template:
    """The template in the `.jinja` file beside a `module`'s own."""
    text = Path(module).with_suffix(".jinja").read_text(encoding="utf-8")
    return jinja2.Template(text, autoescape=True, trim_blocks=True, lstrip_blocks=True)
