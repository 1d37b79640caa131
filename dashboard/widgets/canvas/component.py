"""The canvas and the strip of rounds, as Panel components.

Their state travels as JSON strings, which Bokeh passes on many times faster than nested lists.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import param

from dashboard import theme
from dashboard.shell.script import Script, source
from dashboard.widgets.canvas import scene
from nmcore.model.lattice import Lattice
from nmcore.tomography.rounds import Schedule


@dataclass(frozen=True)
class Gesture:
    """A click on `sites`: one, the two of a bond, or none. Or a drag of the first, perhaps onto a second.

    Or a box around `sites`.
    """

    kind: Literal["click", "drag", "delete", "box"]
    sites: tuple[int, ...] = ()
    x: float = 0.0
    y: float = 0.0


class Canvas(Script):
    """It reports gestures to `perform`, and those of the `keys` that are pressed outside any field to `press`."""

    drawing = param.String()
    marks = param.String()
    tool = param.String()
    shortcuts = param.String()

    _esm = source(__file__, "geometry.js", "letters.js", "canvas.js")
    _stylesheets = [source(__file__, "canvas.css")]  # noqa: RUF012

    def __init__(
        self, perform: Callable[[Gesture], None], press: Callable[[str], None], keys: Iterable[str], **params: Any
    ) -> None:
        super().__init__(shortcuts=json.dumps(list(keys)), **params)
        self._perform, self._press = perform, press

    def _handle_msg(self, message: dict[str, Any]) -> None:
        if "key" in message:
            self._press(message["key"])
        else:
            self._perform(Gesture(message["kind"], tuple(message["sites"]), message["x"], message["y"]))


class RoundStrip(Script):
    """A small lattice for each round, in its colour. `marked` is the round that stands out, or −1."""

    rounds = param.String('{"rounds": []}')
    marked = param.Integer(-1)

    _esm = source(__file__, "geometry.js", "strip.js")
    _stylesheets = [source(__file__, "strip.css")]  # noqa: RUF012

    def __init__(self, pick: Callable[[int], None], **params: Any) -> None:
        super().__init__(**params)
        self._pick = pick

    def fill(self, lattice: Lattice, schedule: Schedule) -> None:
        rounds = [
            {"colour": theme.round_colour(index), "regions": [region.sites for region in regions]}
            for index, regions in enumerate(schedule.rounds)
        ]
        self.rounds = json.dumps(scene.outline(lattice) | {"rounds": rounds})

    def _handle_msg(self, index: int) -> None:
        self._pick(index)
