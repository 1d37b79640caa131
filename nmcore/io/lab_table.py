"""A fit as a table, in the model's units and in the lab's: MHz, T1 and T2."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from nmcore.estimate.compare import NANOSECONDS
from nmcore.estimate.fit import Estimate, Fit, Verdict, worst
from nmcore.labels import to_the, unit, unit_of
from nmcore.model.quantity import Quantity


@dataclass(frozen=True)
class Amount:
    """`name` says what the number is, factors included. `value` is None if the data does not fix it."""

    name: str
    value: float | None
    error: float | None
    unit: str


@dataclass(frozen=True)
class Row:
    """One number in the model's units, and in the lab's where those exist. 1/T2 and modes have no `quantity`."""

    own: Amount
    lab: Amount | None
    verdict: Verdict
    reason: str = ""
    sign_known: bool = True
    quantity: Quantity | None = None


def lab_rows(fit: Fit) -> list[Row]:
    """A row for each estimate, then for each 1/T2, then for the numbers of each mode."""
    rows = [_estimate_row(estimate, fit.time_unit) for estimate in fit.estimates]
    rows += [_t2_row(fit, estimate) for estimate in fit.estimates if estimate.quantity.kind == "dephasing"]
    return [*rows, *_mode_rows(fit)]


def _estimate_row(estimate: Estimate, time_unit: str | None) -> Row:
    quantity = estimate.quantity
    own = Amount(str(quantity), estimate.value, estimate.error, unit_of(quantity, time_unit))
    lab = None
    if quantity.kind in ("relaxation", "dephasing"):
        lab = _lifetime(own, time_unit)
    elif quantity.power:
        symbol = {"lambda": "λ", "kernel": "K", "covariance": "Σ"}[quantity.kind]
        lab = _in_megahertz(own, symbol, min(quantity.power, 2), quantity.power, time_unit)
    return Row(own, lab, estimate.verdict, estimate.reason, estimate.sign_known, quantity)


def _in_megahertz(own: Amount, symbol: str, radians: int, power: int, time_unit: str | None) -> Amount | None:
    if time_unit is None:
        return None
    scale = (1e3 / NANOSECONDS[time_unit]) ** power / math.tau**radians
    value, error = (None if number is None else number * scale for number in (own.value, own.error))
    in_lab = to_the("MHz", radians) + ("/" + to_the("µs", power - radians) if power > radians else "")
    return Amount(symbol + ("/2π" if radians == 1 else "/(2π)²"), value, error, in_lab)


def _lifetime(rate: Amount, time_unit: str | None) -> Amount:
    """The inverse of a rate. One within two errors of 0 gives only a lower bound."""
    name, unit = rate.name[2:].partition("[")[0], "µs" if time_unit else "time"
    scale = NANOSECONDS[time_unit] / 1e3 if time_unit else 1.0
    if rate.value is None or rate.error is None or max(rate.value, rate.error) <= 0:
        return Amount(name, None, None, unit)
    if rate.value <= 2 * rate.error:
        return Amount(f"{name} at least", scale / (max(rate.value, 0) + 2 * rate.error), None, unit)
    return Amount(name, scale / rate.value, scale * rate.error / rate.value**2, unit)


def _t2_row(fit: Fit, dephasing: Estimate) -> Row:
    """1/T2 = dephasing + relaxation / 2."""
    qubit = dephasing.quantity.qubit
    place = fit.places.get(Quantity("relaxation", qubit=qubit))
    relaxation = replace(dephasing, value=0.0, error=0.0) if place is None else fit.estimates[place]
    value = error = None
    if dephasing.value is not None and relaxation.value is not None:
        value, first, second = dephasing.value + relaxation.value / 2, dephasing.error or 0, (relaxation.error or 0) / 2
        # Without their covariance, the two errors are taken to add in the worst way.
        cross = 2 * first * second
        if fit.covariance is not None and place is not None:
            cross = min(cross, float(fit.covariance[fit.places[dephasing.quantity], place]))
        error = math.sqrt(max(first**2 + second**2 + cross, 0))
    own = Amount(f"1/T2[{qubit}]", value, error, unit(fit.time_unit, 1))
    verdict = worst([dephasing.verdict, relaxation.verdict])
    return Row(own, _lifetime(own, fit.time_unit), verdict, dephasing.reason or relaxation.reason)


def _mode_rows(fit: Fit) -> Iterator[Row]:
    for index, estimate in enumerate(fit.modes):
        mode, errors = estimate.mode, estimate.coupling_errors
        numbers = [("ω", "", mode.frequency, estimate.frequency_error), ("γ", "", mode.decay, estimate.decay_error)]
        for term, v in mode.couplings.items():
            parts = [("Re v", v.real), ("Im v", v.imag)] if v.imag else [("v", v.real)]
            numbers += [(symbol, f", {term}", part, errors.get(term, math.nan)) for symbol, part in parts]
        verdict = worst([fit.verdict, "good" if estimate.supported else "doubtful"])
        reason = "" if estimate.supported else "The data does not both need this mode and fix it."
        for symbol, term_name, value, error in numbers:
            rate = unit(fit.time_unit, 1, symbol != "γ")
            own = Amount(f"{symbol}[mode {index}{term_name}]", value, error if math.isfinite(error) else None, rate)
            yield Row(own, _in_megahertz(own, symbol, 1, 1, fit.time_unit), verdict, reason)


def format_csv(fit: Fit, name: str = "") -> str:
    """The rows as CSV, after a byte-order mark, without which spreadsheets garble λ and µ."""
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    amount = ("value", "error", "unit")
    lab_columns = (f"lab_{column}" for column in ("quantity", *amount))
    writer.writerow(["model", "parameter", *amount, *lab_columns, "sign_known", "verdict", "fit_verdict", "reason"])
    for row in lab_rows(fit):
        lab = vars(row.lab).values() if row.lab else [None] * 4
        cells = [name, *vars(row.own).values(), *lab, str(row.sign_known).lower(), row.verdict, fit.verdict, row.reason]
        writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return "\ufeff" + file.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    cell = " ".join(cell.split())
    # Where the semicolon separates cells, one would start a new cell.
    return ";".join("'" + part if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in cell.split(";"))
