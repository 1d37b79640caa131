"""The browser's window: its address, its size of type, and the explanation of a control under the pointer."""

import param

from dashboard.shell.link import MAX_SHARED
from dashboard.shell.script import Script, source


class Window(Script):
    """Draws nothing. Once `ready`, and whenever the user changes the address, it sends its `base` and its `link`.

    `fragment` is the link to put in the address. `explanations` is JSON, by the label of a control. A … in one of
    these labels stands for any text.
    """

    fragment = param.String()
    longest = param.Integer(MAX_SHARED)
    ready = param.Boolean()
    type_size = param.Number(1)
    explanations = param.String()
    base = ""

    _esm = source(__file__, "races.js", "tooltips.js", "window.js")
