"""An uploaded file as a model."""

import re

from dashboard.screens.workbench.editing.lattice import blank
from nmcore.errors import at
from nmcore.io.coupling_map import parse_coupling_map
from nmcore.io.model_file import MAX_MODEL_BYTES, parse_model
from nmcore.io.text import decode
from nmcore.model.parameters import Model

# A TOML file may open with a bracket too, but a name follows it.
_JSON_START = re.compile(r"\s*(\{|\[[\s\[]*[0-9\]])")


def open_file(name: str, content: bytes) -> Model:
    """A model file's model, or a coupling map's lattice with nothing on it."""
    with at(name):
        text = decode(content, limit=MAX_MODEL_BYTES)
        if _JSON_START.match(text) or ".json" in name.lower():
            return blank(parse_coupling_map(text), name.partition(".")[0])
        return parse_model(text)
