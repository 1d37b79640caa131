"""A fit in plain text."""

from nmcore.estimate.fit import Fit
from nmcore.io.lab_table import Amount, lab_rows
from nmcore.labels import measured, unit_of
from nmcore.model.quantity import Quantity


def table(fit: Fit) -> list[tuple[str, ...]]:
    """The header, and a row for each number. The column in the lab's units is left out if it is empty."""
    rows: list[tuple[str, ...]] = [("parameter", "value ± error", "unit", "in lab units", "verdict")]
    for row in lab_rows(fit):
        lab = ""
        if row.lab is not None and row.lab.value is not None:
            lab = f"{row.lab.name} = {_amount(row.lab, row.sign_known)} {row.lab.unit}".replace("least =", "least")
        verdict = row.verdict + ("" if row.sign_known else ", sign unknown")
        rows.append((row.own.name, _amount(row.own, row.sign_known), row.own.unit, lab, verdict))
    return rows if any(row[3] for row in rows[1:]) else [row[:3] + row[4:] for row in rows]


def _amount(amount: Amount, sign_known: bool) -> str:
    if amount.value is None:
        return "unknown"
    value = amount.value if sign_known else abs(amount.value)
    text = f"{value:.3g}" if amount.error is None else measured(value, amount.error)
    return text if sign_known else f"±({text})"


def findings(fit: Fit) -> list[str]:
    """What the fit says beyond its parameters: the kind of noise, and terms that the model lacks."""
    found = [f"Memory: {fit.memory.summary}"] if fit.memory else []
    for suggestion in fit.suggestions:
        size = f"{measured(suggestion.value, suggestion.error)} {unit_of(Quantity('lambda'), fit.time_unit)}"
        found.append(f'Suggestion: add "{suggestion.term}" to learn.hamiltonian. The data gives it λ = {size}.')
    return found
