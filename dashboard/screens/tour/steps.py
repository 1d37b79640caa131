"""What the tour says and shows, as read from `steps.toml`."""

import tomllib
from dataclasses import dataclass, replace

from dashboard.screens.studies.form import default_texts
from dashboard.screens.workbench.store import SETTINGS
from dashboard.shell.link import Document, Snapshot, from_document, setting
from dashboard.shell.script import source
from nmcore.model.document import model_of
from nmcore.model.presets import preset

_TOUR = tomllib.loads(source(__file__, "steps.toml"))
MODELS = {key: model_of(tables) for key, tables in _TOUR["models"].items()}
MODELS |= {key: replace(preset(**one["preset"]), name=one["name"]) for key, one in _TOUR["presets"].items()}
# A scene is read as a link is, but it only names its model, and the settings of its study.
_SETTINGS = SETTINGS | {
    "model": setting(None, lambda key, _: MODELS[key]),
    "study": setting(None, lambda recipe, _: ("fermions", default_texts("fermions", low_bias=recipe == "low-bias"))),
}


@dataclass(frozen=True)
class Step:
    """The page's settings `before` the step's `action`, and the changes `after` it. `cases` names the two scenes.

    The step without a `finding` runs the echo, which no screen has. One that `pins` keeps its first run in the plots.
    """

    title: str
    text: str
    action: str
    cases: list[str]
    before: Document
    after: Document
    finding: tuple[str, ...] = ()
    pins: bool = False

    def scene(self, acted: bool = False) -> Snapshot:
        """All settings of the page, before the action or after it."""
        return from_document(_SETTINGS, {**self.before, **self.after} if acted else self.before)


STEPS = [Step(**step) for step in _TOUR["steps"]]
