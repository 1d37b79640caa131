"""A fit in plain text."""

from nmcore.estimate.fit import Fit
from nmcore.io.lab_table import Row, lab_rows
from nmcore.labels import measured, unit_of
from nmcore.model.quantity import Quantity


def table(fit: Fit) -> list[tuple[str, ...]]:
    """The header, and a row for each number. The column in the lab's units is left out if it is empty."""
    rows: list[tuple[str, ...]] = [("parameter", "value ± error", "unit", "in lab units", "verdict")]
    for row in lab_rows(fit).values():
        lab = ""
        if row.lab is not None and row.lab.value is not None:
            name = row.lab.symbol + row.lab.factor + (" " if row.lab.bound else " = ")
            lab = f"{name}{_signed(row, True)} {row.lab.unit}"
        verdict = row.verdict + ("" if row.sign_known else ", sign unknown")
        rows.append((row.name, _signed(row, False), row.own.unit, lab, verdict))
    return rows if any(row[3] for row in rows[1:]) else [row[:3] + row[4:] for row in rows]


def _signed(row: Row, lab: bool) -> str:
    return row.text(lab) if row.sign_known or row.own.value is None else f"±({row.text(lab)})"


def findings(fit: Fit) -> list[str]:
    """What the fit says beyond its parameters: the kind of noise, and terms that the model lacks."""
    found = [f"Memory: {fit.memory.summary}"] if fit.memory else []
    for suggestion in fit.suggestions:
        size = f"{measured(suggestion.value, suggestion.error)} {unit_of(Quantity('lambda'), fit.time_unit)}"
        found.append(f'Suggestion: add "{suggestion.term}" to learn.hamiltonian. The data gives it λ = {size}.')
    return found
