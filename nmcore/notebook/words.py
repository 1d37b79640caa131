"""Results in plain text. The terminal, a notebook and the report show these same tables and sentences.

A table is a list of rows, the first of which is its header.
"""

from collections import defaultdict

from nmcore.estimate.fit import Estimate, Fit
from nmcore.estimate.predictions import Ranking
from nmcore.io.lab_table import Row, lab_rows
from nmcore.labels import measured, named, rounded

_CAUSES = {"two_valued": "two-valued noise", "proposals": "proposed changes", "rival": "other explanations"}
_ABOUT_ORDERS = "K⁽⁰⁾ is the kernel at τ = 0, K⁽¹⁾ its first derivative there, and so on."
_WIDENED = 1.1  # The cause of an error is named once it is this many times the statistical one.

TextTable = list[tuple[str, ...]]


def parameter_table(fit: Fit) -> TextTable:
    """A row for each number of a fit. A column that would be empty is left out."""
    causes = {str(estimate.quantity): _largest_cause(estimate) for estimate in fit.estimates}
    rows = [
        (
            named(name) + f" ({row.remark})" * bool(row.remark),
            " ".join(fit.labels[site] for site in row.sites if len(fit.labels) > 1),
            _signed(row, lab=False),
            row.own.unit,
            _in_lab_units(row),
            row.verdict + ("" if row.sign_known else ", sign unknown"),
            causes.get(name, ""),
        )
        for name, row in lab_rows(fit).items()
    ]
    header = "parameter", "qubit", "value ± error", "unit", "in lab units", "verdict", "error from"
    return list(zip(*(column for column in zip(header, *rows, strict=True) if any(column[1:])), strict=True))


def chip_table(fit: Fit) -> TextTable:
    """A row for each labelled qubit, and a column for each kind of number that a laboratory quotes.

    It is empty unless there are several such qubits. Unless the whole fit is good, each number has its verdict.
    """
    cells: dict[str, dict[int, str]] = defaultdict(dict)
    for row in lab_rows(fit).values():
        if row.lab is row.own and len(row.sites) == 1:
            heading = row.own.symbol + row.place.rpartition("]")[2] + f" ({row.own.unit})" * bool(row.own.unit)
            cells[heading][row.sites[0]] = _signed(row, lab=True) + f", {row.verdict}" * (fit.verdict != "good")
    sites = sorted({site for quantity in fit.places for site in quantity.sites}.union(*cells.values()))
    if not (fit.labels and cells and len(sites) > 1):
        return []
    rows = ((fit.labels[site], *(cells[heading].get(site, "") for heading in sorted(cells))) for site in sites)
    return [("qubit", *sorted(cells)), *rows]


def _signed(row: Row, lab: bool) -> str:
    return row.text(lab) if row.sign_known or row.own.value is None else f"±({row.text(lab)})"


def _in_lab_units(row: Row) -> str:
    if (lab := row.lab) is None or lab is row.own or lab.value is None:
        return ""
    return f"{named(lab.symbol)}{lab.factor}{' ' if lab.bound else ' = '}{_signed(row, lab=True)} {lab.unit}"


def cause_name(cause: str) -> str:
    """A key of an estimate's `systematics`, in words."""
    return _CAUSES.get(cause, cause.replace("_", " "))


def _largest_cause(estimate: Estimate) -> str:
    """The statistical error, and the suspect that adds most to it. Empty where the suspects add next to nothing."""
    if not 0 < _WIDENED * (statistical := estimate.statistical_error or 0) <= (estimate.error or 0):
        return ""
    cause, share = estimate.systematics[0]
    return f"{rounded(statistical, 2)} statistical, {rounded(share, 2)} {cause_name(cause)}"


def remarks(fit: Fit, *advice: str) -> dict[str, list[str]]:
    """What follows a fit's numbers, by heading, the most pressing first. `advice` is what to do about its reasons."""
    proposals = (one.text + f" It gains {one.gain:,.0f} in χ²." * (one.gain > 0) for one in fit.proposals)
    # A good result of the first release has its notes among its reasons.
    reasons, notes = ((), fit.reasons + fit.notes) if fit.verdict == "good" else (fit.reasons, fit.notes)
    parts = {
        f"Why the verdict is {fit.verdict}": [*reasons, *advice],
        "Memory": [fit.memory.summary] if fit.memory else [],
        "Proposed changes of the model": [*proposals],
        "Notes": [*notes, *[_ABOUT_ORDERS] * any(quantity.order for quantity in fit.places)],
    }
    return {heading: list(map(named, lines)) for heading, lines in parts.items() if lines}


def train_table(ranking: Ranking) -> TextTable:
    """A row for each train of pulses, the best first."""
    rows = [(train.name, measured(train.coherence, train.error), train.pulses) for train in ranking.trains]
    return [("train", "coherence ± error", "pulses"), *rows]
