"""Values as HTML, for Jupyter and the report. `pages.jinja` has a macro for each kind."""

from functools import cache
from typing import Any

from nmcore import palette
from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.estimate.explanation import Explanation
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import Prediction, Ranking
from nmcore.io.model_file import format_model
from nmcore.labels import count
from nmcore.model.parameters import Model
from nmcore.model.structure import Structure
from nmcore.notebook import words
from nmcore.notebook.templates import template
from nmcore.views import html

_FIRST_ROWS = 6


@cache
def macros() -> Any:
    """The macros of `pages.jinja`, as functions that return HTML."""
    return template(__file__).make_module({"words": words, "palette": palette, "count": count})


html.register(Fit, lambda fit: macros().fit(fit))
html.register(Explanation, lambda explained: macros().explanation(explained))
html.register(Prediction | Ranking, lambda predicted: macros().prediction(predicted))
html.register(Model, lambda model: macros().model(model, format_model(model)))
html.register(Structure, lambda structure: html(Model(structure)))


@html.register
def _table(table: Plan | Counts | Traces) -> str:
    """Only the first circuits are spelled out, since all of a large table would take seconds."""
    first = table[:_FIRST_ROWS].to_frame().head(_FIRST_ROWS).dropna(axis=1, how="all") if len(table.duration) else None
    return macros().data(repr(table).strip("<>"), first)
