"""Values as the HTML that Jupyter shows. All text passes through `_tag` or pandas, which escape it."""

from collections.abc import Iterable
from html import escape

import numpy as np
import pandas as pd

from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import Prediction, Ranking
from nmcore.estimate.proposals.explaining import Explanation
from nmcore.io.lab_table import lab_rows
from nmcore.io.model_file import format_model
from nmcore.labels import count, measured
from nmcore.model.parameters import Model
from nmcore.model.structure import Structure
from nmcore.views import html

MOST_ROWS = 40
_FIRST_ROWS = 6
_MOST_CHARACTERS = 3000
# These can be read on a light page and on a dark one.
_COLOURS = {"good": "#009e73", "doubtful": "#c77c00", "bad": "#d55e00"}


def _tag(name: str, text: str, style: str = "") -> str:
    return f'<{name} style="{style}">{escape(text)}</{name}>'


def _list(name: str, items: Iterable[str]) -> str:
    return f"<{name}>{''.join(_tag('li', item) for item in items)}</{name}>"


def _table(rows: pd.DataFrame, most: int = MOST_ROWS) -> str:
    rest = _tag("p", f"{len(rows) - most:,} more rows are in to_frame().") if len(rows) > most else ""
    return rows.head(most).to_html(index=False, border=0, na_rep="") + rest


def _verdict(judged: Fit | Prediction | Ranking) -> str:
    verdict = _tag("b", judged.verdict, f"color: {_COLOURS[judged.verdict]}")
    return f"<p>Verdict: {verdict}</p>{_list('ul', judged.reasons)}"


@html.register
def _fit(fit: Fit) -> str:
    rows = [
        (
            row.title(lab=False) + f" ({row.remark})" * bool(row.remark),
            row.text(lab=False),
            row.own.unit,
            row.verdict,
        )
        for row in lab_rows(fit).values()
    ]
    findings = [*([fit.memory.summary] if fit.memory else []), *(proposal.text for proposal in fit.proposals)]
    table = pd.DataFrame(rows, columns=["parameter", "value ± error", "unit", "verdict"])
    return _verdict(fit) + _table(table) + _list("ul", findings)


@html.register
def _explanation(found: Explanation) -> str:
    steps = (f"{step.text} χ² is then {step.chi2:.3g} per degree of freedom." for step in found.steps)
    return _list("ol", steps) + html(found.fit) + _tag("p", found.noise)


@html.register
def _ranking(found: Ranking) -> str:
    rows = [(train.name, train.count, measured(train.coherence, train.error)) for train in found.trains]
    columns = ["train", "pulses", f"coherence after {found.duration:g}"]
    return _verdict(found) + _table(pd.DataFrame(rows, columns=columns), 2 * _FIRST_ROWS)


@html.register
def _prediction(found: Prediction) -> str:
    return _verdict(found) + _table(found.to_frame(), _FIRST_ROWS)


@html.register
def _rows(table: Plan | Counts | Traces) -> str:
    """Only the first circuits are spelled out, since all of a large table would take seconds."""
    summary, is_first = _tag("p", repr(table).strip("<>")), np.arange(len(table.duration)) < _FIRST_ROWS
    if not is_first.any():
        return summary
    first = table[is_first].to_frame().head(_FIRST_ROWS).dropna(axis="columns", how="all")
    return summary + _table(first) + _tag("p", "These are its first rows. to_frame() has them all.")


@html.register
def _model(value: Model | Structure) -> str:
    model = value if isinstance(value, Model) else Model(value)
    lattice, text = model.structure.lattice, format_model(model)
    sizes = count(len(lattice), "qubit"), count(len(lattice.bonds), "bond")
    summary = f"{', '.join(sizes)} and {count(len(model.structure.quantities), 'parameter')} to learn"
    summary = f"{model.name or type(value).__name__}: {summary}{', with a device' * bool(model.device)}"
    text = text[:_MOST_CHARACTERS] + "\n…" * (len(text) > _MOST_CHARACTERS)
    return (
        f"<details{' open' * (text.count(chr(10)) < MOST_ROWS)}>{_tag('summary', summary)}{_tag('pre', text)}</details>"
    )
