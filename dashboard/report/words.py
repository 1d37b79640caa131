"""A fit in plain text."""

import math
from collections.abc import Iterable

from nmcore.estimate.fit import Estimate, Fit
from nmcore.estimate.proposals.explaining import Step
from nmcore.io.lab_table import Row, lab_rows
from nmcore.labels import rounded

CAUSES = {"two_valued": "two-valued noise", "proposals": "proposed changes", "rival": "other explanations"}
_WIDENED = 1.1
_MOST_CAUSES = 3
_LEAST_SHARE = 0.01


def table(fit: Fit) -> list[tuple[str, ...]]:
    """The header, and a row for each number. A column is left out if it is empty."""
    rows: list[tuple[str, ...]] = [("parameter", "value ± error", "unit", "in lab units", "verdict", "error from")]
    budgets = {fit.label(estimate.quantity): error_budget(estimate) for estimate in fit.estimates}
    for row in lab_rows(fit).values():
        lab = ""
        if row.lab is not None and row.lab is not row.own and row.lab.value is not None:
            name = row.lab.symbol + row.lab.factor + (" " if row.lab.bound else " = ")
            lab = f"{name}{_signed(row, True)} {row.lab.unit}"
        verdict = row.verdict + ("" if row.sign_known else ", sign unknown")
        title = row.name + f" ({row.remark})" * bool(row.remark)
        rows.append((title, _signed(row, False), row.own.unit, lab, verdict, budgets.get(row.name, "")))
    empty = {column for column in (3, 5) if not any(row[column] for row in rows[1:])}
    return [tuple(cell for column, cell in enumerate(row) if column not in empty) for row in rows]


def _signed(row: Row, lab: bool) -> str:
    return row.text(lab) if row.sign_known or row.own.value is None else f"±({row.text(lab)})"


def findings(fit: Fit) -> list[str]:
    """What the fit says beyond its parameters: the kind of noise, and the changes of the model that it proposes."""
    found = [f"Memory: {fit.memory.summary}"] if fit.memory else []
    return found + [f"Proposal: {p.text}" + f" It gains {p.gain:,.0f} in χ²." * (p.gain > 0) for p in fit.proposals]


def _cause(name: str) -> str:
    return CAUSES.get(name, name.replace("_", " "))


def error_shares(estimate: Estimate) -> str:
    """The shares of the variance that are statistical and that each suspect gives. Empty without an error."""
    if not estimate.error or not math.isfinite(estimate.error):
        return ""
    shares = ((cause, (share / estimate.error) ** 2) for cause, share in estimate.systematics[:_MOST_CAUSES])
    suspects = [f"{share:.0%} {_cause(cause)}" for cause, share in shares if share >= _LEAST_SHARE]
    return ", ".join([f"{((estimate.statistical_error or 0) / estimate.error) ** 2:.0%} statistical", *suspects])


def step_rows(steps: Iterable[Step]) -> list[tuple[str, str, str]]:
    """The header, and a row for each step of an explanation."""
    rows = [(step.text, "" if step.kind == "start" else f"{round(step.gain):,}", f"{step.chi2:,.2f}") for step in steps]
    return [("Step", "Gain in χ²", "χ² per dof"), *rows]


def error_budget(estimate: Estimate) -> str:
    """The statistical error, and the suspect that adds most to it. Empty where they add next to nothing."""
    statistical = estimate.statistical_error
    if not estimate.systematics or not statistical or (estimate.error or 0) < _WIDENED * statistical:
        return ""
    cause, share = estimate.systematics[0]
    return f"{rounded(statistical, 2)} statistical, {rounded(share, 2)} {_cause(cause)}"
