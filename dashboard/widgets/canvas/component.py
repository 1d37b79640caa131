"""The canvas and the strip of rounds, as Panel components.

Their state travels as JSON strings, which Bokeh passes on many times faster than nested lists.
"""

from dataclasses import dataclass
from typing import Literal

import param

from dashboard.shell.script import Script, source
from nmcore.model.pauli import Sites


@dataclass(frozen=True)
class Gesture:
    """A click on `sites`: one, the two of a bond, or none. Or a drag of the first, perhaps onto a second.

    Or a box around `sites`.
    """

    kind: Literal["click", "drag", "delete", "box"]
    sites: Sites = ()
    x: float = 0.0
    y: float = 0.0


class Canvas(Script):
    """It sends the fields of each `Gesture`, and each `key` of the `shortcuts` that is pressed outside any field."""

    drawing = param.String()
    marks = param.String()
    tool = param.String()
    shortcuts = param.String()

    _esm = source(__file__, "geometry.js", "letters.js", "canvas.js")
    _stylesheets = [source(__file__, "canvas.css")]  # noqa: RUF012


class RoundStrip(Script):
    """A small lattice for each round, whose index a click sends. `marked` is the round that stands out, or −1."""

    rounds = param.String('{"rounds": []}')
    marked = param.Integer(-1)

    _esm = source(__file__, "geometry.js", "strip.js")
    _stylesheets = [source(__file__, "strip.css")]  # noqa: RUF012
