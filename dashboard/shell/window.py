"""The browser's window: its address, its size of type, and the explanation of a control under the pointer."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import param

from dashboard.shell.guard import report
from dashboard.shell.lane import Job, Lane, Post
from dashboard.shell.link import MAX_SHARED
from dashboard.shell.script import Script, source
from nmcore.errors import InputError

# A burst of edits is written to the address once.
_DELAY = 0.1


class Window(Script):
    """Draws nothing. `arrive` gets the link in the address, or "", at first and whenever the user changes it.

    `explanations` go by the label of a control. A … in one of these labels stands for any text.
    """

    fragment = param.String()
    longest = param.Integer(MAX_SHARED)
    ready = param.Boolean()
    type_size = param.Number(1)
    explanations = param.String()

    _esm = source(__file__, "races.js", "tooltips.js", "window.js")

    def __init__(self, post: Post, arrive: Callable[[str], None], explanations: Mapping[str, str]) -> None:
        super().__init__(explanations=json.dumps(explanations), margin=0, width=0, height=0)
        self._arrive, self._lane = arrive, Lane(post)
        self.base = ""
        post(lambda: setattr(self, "ready", True))

    def _handle_msg(self, message: dict[str, Any]) -> None:
        self.base = message["base"]
        self.fragment = message["link"]
        self._arrive(message["link"])

    def keep(self, link: Callable[[], str]) -> None:
        """Put `link()`, which is called in a thread, in the address. Nothing is written until the address is read."""

        def work(job: Job) -> Iterator[str]:
            job.cancelled.wait(_DELAY)
            job.check()
            yield link()

        if self.base:
            self._lane.start(work, partial(setattr, self, "fragment"), lambda problem: report(InputError(problem)))
