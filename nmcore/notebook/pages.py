"""Values as HTML, for Jupyter and the report. All text passes through `tag` or pandas, which escape it."""

from collections.abc import Iterable
from html import escape

import pandas as pd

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
from nmcore.notebook.words import TextTable, chip_table, parameter_table, remarks, train_table
from nmcore.views import html

MOST_ROWS = 40
_FIRST_ROWS = 6
_MOST_CHARACTERS = 3000
_COLOURS = {"good": palette.GREEN, "doubtful": palette.ORANGE, "bad": palette.VERMILION}


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _list(items: Iterable[str], name: str = "ul") -> str:
    return f"<{name}>{''.join(tag('li', item) for item in items)}</{name}>"


def html_table(rows: pd.DataFrame | TextTable, most: int = MOST_ROWS) -> str:
    """The first `most` rows of a table, and how many more there are."""
    frame = pd.DataFrame(rows[1:], columns=rows[0]) if isinstance(rows, list) and rows else pd.DataFrame(rows)
    rest = tag("p", f"{len(frame) - most:,} more rows are in to_frame().") if len(frame) > most else ""
    return f'<div class="scroll" tabindex="0">{frame.head(most).to_html(index=False, border=0, na_rep="")}</div>{rest}'


def _verdict(verdict: str, below: str) -> str:
    edge = f"border-left: 8px solid {_COLOURS[verdict]}; padding: 4px 16px"
    return f'<div class="verdict" style="{edge}"><h2>Verdict: {verdict}</h2>{below}</div>'


@html.register
def fit_html(fit: Fit, most_rows: int = MOST_ROWS) -> str:
    """The verdict in one sentence, the numbers, and only then the remarks, of which the notes are the faintest."""
    after = (
        f'<div style="opacity: {0.7 if heading == "Notes" else 1}">{tag("h3", heading)}{_list(lines)}</div>'
        for heading, lines in remarks(fit).items()
    )
    numbers = html_table(parameter_table(fit), most_rows)
    if chip := chip_table(fit):
        numbers = f"{html_table(chip, most_rows)}<details><summary>All parameters</summary>{numbers}</details>"
    return _verdict(fit.verdict, tag("p", fit.summary)) + numbers + "".join(after)


@html.register
def _explanation(explanation: Explanation) -> str:
    steps = (f"{step.text} χ² is then {step.chi2:.3g} per degree of freedom." for step in explanation.steps)
    return _list(steps, "ol") + fit_html(explanation.fit) + tag("p", explanation.noise)


@html.register
def _prediction(predicted: Prediction | Ranking) -> str:
    rows = train_table(predicted) if isinstance(predicted, Ranking) else predicted.to_frame()
    return _verdict(predicted.verdict, _list(predicted.reasons)) + html_table(rows, 2 * _FIRST_ROWS)


@html.register
def _table(table: Plan | Counts | Traces) -> str:
    """Only the first circuits are spelled out, since all of a large table would take seconds."""
    summary = tag("p", repr(table).strip("<>"))
    if not len(table.duration):
        return summary
    first = table[:_FIRST_ROWS].to_frame().head(_FIRST_ROWS).dropna(axis="columns", how="all")
    return summary + html_table(first) + tag("p", "These are its first rows. to_frame() has them all.")


@html.register
def _structure(structure: Structure) -> str:
    return _model(Model(structure))


@html.register
def _model(model: Model) -> str:
    """Its size, above its file, which is folded away if it is long."""
    lattice, text = model.structure.lattice, format_model(model)
    summary = (
        f"{model.name or 'Model'}: {count(len(lattice), 'qubit')}, {count(len(lattice.bonds), 'bond')} and "
        f"{count(len(model.structure.quantities), 'parameter')} to learn{', with a device' * bool(model.device)}"
    )
    text = text[:_MOST_CHARACTERS] + "\n…" * (len(text) > _MOST_CHARACTERS)
    opened = " open" * (text.count("\n") < MOST_ROWS)
    return f"<details{opened}>{tag('summary', summary)}{tag('pre', text)}</details>"
