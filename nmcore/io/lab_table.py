"""A fit as a table, in the model's units and in the lab's: MHz, T1 and T2."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter

from nmcore.caching import once_per_object
from nmcore.estimate.derived import lifetime, weighted_sum
from nmcore.estimate.fit import Estimate, Fit, Verdict, worst
from nmcore.labels import measured, named, rounded, time_name, to_the, unit
from nmcore.model.pauli import Pauli, Sites
from nmcore.model.quantity import KINDS, Quantity, length_of
from nmcore.model.rydberg import weighted_by_c6
from nmcore.model.term import Term
from nmcore.sources.source import sites_of


@dataclass(frozen=True)
class Amount:
    """A number in one system of units. `value` is None if the data does not fix it, and may be only a lower `bound`.

    Its full name is the `symbol`, then where it acts, then the `factor`: λ[Z0]/2π.
    """

    symbol: str
    value: float | None
    error: float | None
    unit: str
    factor: str = ""
    bound: bool = False


@dataclass(frozen=True)
class Row:
    """One number in the model's units, and in the lab's where those exist.

    `place` is where it acts, as written in its name, and `letters` is what it shares with its like on other `sites`.
    `shown_by` is the quantity whose signals show it: its own, if it is an estimate. `power` is that of the model's
    time unit in its unit. A `remark` keeps it from being mistaken for another number.
    """

    own: Amount
    lab: Amount | None
    place: str
    verdict: Verdict
    reason: str = ""
    sign_known: bool = True
    shown_by: Quantity | None = None
    sites: Sites = ()
    letters: str = ""
    power: int = 1
    remark: str = ""

    @property
    def name(self) -> str:
        """It tells the rows of a fit apart, and is the same in every fit."""
        return self.own.symbol + self.place

    def amount(self, lab: bool) -> Amount:
        """Without its sign, if that is open."""
        amount = self.lab if lab and self.lab else self.own
        return amount if self.sign_known or amount.value is None else replace(amount, value=abs(amount.value))

    def title(self, lab: bool) -> str:
        amount = self.amount(lab)
        bar = "" if self.sign_known else "|"
        return named(f"{bar}{amount.symbol}{self.place}{bar}{amount.factor}")

    def family(self, lab: bool = False) -> str:
        """The title without the sites. The rows of one family share a unit, and a size more or less."""
        amount = self.amount(lab)
        return named(amount.symbol + self.letters + amount.factor)

    def text(self, lab: bool) -> str:
        """The value with its error, and without its unit."""
        amount = self.amount(lab)
        if amount.value is None:
            return "unknown"
        return f"at least {rounded(amount.value, 3)}" if amount.bound else measured(amount.value, amount.error)


_CSV_HEADER = (
    "model,parameter,value,error,unit,lab_quantity,lab_value,lab_error,lab_unit,sign_known,verdict,fit_verdict,reason"
)
# The control of a sweep whose gain gives each of these numbers.
_CONTROLS = {"Rabi": "Drive", "pi amplitude": "Pulse"}


@once_per_object
def lab_rows(fit: Fit) -> Mapping[str, Row]:
    """By name: the numbers that a laboratory quotes, and then those that were fitted."""
    rows = {row.name: row for row in _quoted_rows(fit)}
    # T1 stands once, and beside excitation the relaxation is only a part of its inverse.
    has_no_t1 = fit.lab or any(quantity.kind == "excitation" for quantity in fit.places)
    for row in _fitted_rows(fit):
        rows[row.name] = replace(row, lab=None) if row.own.symbol == "relaxation" and has_no_t1 else row
    return rows


def _fitted_rows(fit: Fit) -> list[Row]:
    """A row for each estimate, then for each 1/T2, then for the numbers of each mode."""
    structure = fit.structure or (fit.posterior and fit.posterior.ansatz.structure)
    gain = weighted_by_c6(structure) if structure else None
    rows = [estimate_row(estimate, str(estimate.quantity), fit.time_unit, gain) for estimate in fit.estimates]
    rows += [_t2_row(fit, estimate) for estimate in fit.estimates if estimate.quantity.kind == "dephasing"]
    return [*rows, *_mode_rows(fit)]


def _quoted_rows(fit: Fit) -> Iterator[Row]:
    """They are in µs and MHz, whatever the model counts in."""
    gains = [quantity for quantity in fit.places if quantity.a.control]
    for number in fit.lab:
        amount = Amount(
            number.name,
            number.at_least or number.value,
            number.error,
            time_name(number.unit),
            bound=bool(number.at_least),
        )
        rate = Quantity("relaxation" if number.name == "T1" else "dephasing", qubit=number.qubits[0])
        fringe = Quantity("lambda", Pauli.of(dict.fromkeys(number.qubits, "Z")))
        signals = [rate, fringe] if number.name in ("T1", "T2echo") else [fringe, rate]
        if control := _CONTROLS.get(number.name):
            signals = [
                one for one in gains if one.sites == number.qubits and one.a.control.startswith(control)
            ] + signals
        shown_by = next((quantity for quantity in signals if quantity in fit.places), None)
        yield Row(
            amount,
            amount,
            number.place(fit.labels),
            number.verdict,
            number.reason,
            number.sign_known,
            shown_by,
            number.qubits,
            power=0,
        )


def estimate_row(estimate: Estimate, label: str, time_unit: str | None, gain: Term | None = None) -> Row:
    """The row of one estimate. `gain` is a term whose weights carry the unit, which leaves none for its λ."""
    quantity = estimate.quantity
    kind = KINDS[estimate.quantity.kind]
    symbol, bracket, place = label.partition("[")
    n_gains = min([quantity.a, quantity.b].count(gain), quantity.radians)  # type: ignore[arg-type]
    own_unit = unit(time_unit, quantity.power - n_gains, quantity.radians - n_gains)
    own = Amount(symbol, estimate.value, estimate.error, own_unit)
    lab = None
    if kind.lifetime:
        lab = _lifetime(kind.lifetime, own, time_unit)
    elif quantity.radians:
        # Where a named term's weights carry its size, as C6/r⁶ does, the frequency is that of its strongest product.
        weight = max(map(abs, quantity.a.weights.values())) if isinstance(quantity.a, Term) and not quantity.b else 1
        lab = _in_megahertz(own, quantity.radians, quantity.power, time_unit, weight if n_gains else max(weight, 1))
    strings = (string.letters for string in (quantity.a, quantity.b) if string)
    letters = f"[{', '.join(dict.fromkeys(strings))}]" if quantity.a else ""
    return Row(
        own,
        lab,
        bracket + place,
        estimate.verdict,
        estimate.reason,
        estimate.sign_known,
        quantity,
        quantity.sites,
        letters,
        quantity.power,
    )


def _in_megahertz(own: Amount, radians: int, power: int, time_unit: str | None, weight: float = 1) -> Amount | None:
    if time_unit is None:
        return None
    scale = weight / length_of(time_unit) ** power / math.tau**radians
    value, error = (None if number is None else number * scale for number in (own.value, own.error))
    in_lab = to_the("MHz", radians) + ("/" + to_the("µs", power - radians) if power > radians else "")
    return Amount(
        own.symbol, value, error, in_lab, f"×{weight:.4g}" * (weight != 1) + ("/2π" if radians == 1 else "/(2π)²")
    )


def _lifetime(symbol: str, rate: Amount, time_unit: str | None) -> Amount:
    """The inverse of a rate. One within two errors of 0 gives only a lower bound."""
    scale = length_of(time_unit)
    time = "µs" if time_unit else "time"
    value, error, at_least = lifetime((rate.value or 0) / scale, (rate.error or 0) / scale)
    return Amount(symbol, at_least or value, error, time, bound=bool(at_least))


def _t2_row(fit: Fit, dephasing: Estimate) -> Row:
    """1/T2 = dephasing + (relaxation + excitation) / 2. Noise with memory is not in it, so it can be far above T2*."""
    qubit = dephasing.quantity.qubit
    others = (Quantity(kind, qubit=qubit) for kind in ("relaxation", "excitation"))
    shares = {dephasing.quantity: 1.0} | {rate: 0.5 for rate in others if rate in fit.places}
    rates = [fit[rate] for rate in shares]
    value, error = weighted_sum(fit, shares) or (None, None)
    own = Amount("1/T2", value, error, unit(fit.time_unit, 1))
    return Row(
        own,
        _lifetime("T2", own, fit.time_unit),
        f"[{qubit}]",
        verdict=worst(rate.verdict for rate in rates),
        reason=next((rate.reason for rate in rates if rate.reason), ""),
        shown_by=dephasing.quantity,
        sites=(qubit,),
        remark="Markovian part only",
    )


def _mode_rows(fit: Fit) -> Iterator[Row]:
    for index, estimate in enumerate(fit.modes):
        mode = estimate.mode
        kernel = next((one for one in fit.places if one.kind == "kernel" and one.a in mode.couplings), None)
        numbers = [("ω", None, mode.frequency, estimate.frequency_error), ("γ", None, mode.decay, estimate.decay_error)]
        numbers += [
            (symbol, term, part, estimate.coupling_errors.get(term, math.nan))  # type: ignore[misc]
            for term, v in mode.couplings.items()
            for symbol, part in ([("Re v", v.real), ("Im v", v.imag)] if v.imag else [("v", v.real)])
        ]
        verdict = worst([fit.verdict, "good" if estimate.supported else "doubtful"])
        reason = "" if estimate.supported else "The data does not both need this mode and fix it."
        for symbol, term, value, error in numbers:
            own = Amount(symbol, value, error if math.isfinite(error) else None, unit(fit.time_unit, 1, symbol != "γ"))
            sites = sites_of([term] if term else mode.couplings)
            place = f"[mode {index}, {term}]" if term else f"[mode {index}]"
            yield Row(own, _in_megahertz(own, 1, 1, fit.time_unit), place, verdict, reason, True, kernel, sites)


def _lab_quantity(lab: Amount) -> str:
    """The CSV calls every part and derivative of a kernel K."""
    symbol = "K" if " K(" in lab.symbol else lab.symbol
    return symbol + lab.factor + " at least" * lab.bound


def format_csv(fit: Fit, name: str = "", left_out: str = "") -> str:
    """The rows as CSV, after a byte-order mark, without which spreadsheets garble λ and µ.

    If any data was `left_out`, a last column says so.
    """
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    numbers = attrgetter("value", "error", "unit")
    for row in (*_fitted_rows(fit), *_quoted_rows(fit)):
        cells = [name, row.name, *numbers(row.own)]
        cells += (_lab_quantity(row.lab), *numbers(row.lab)) if row.lab else [None] * 4
        cells += str(row.sign_known).lower(), row.verdict, fit.verdict, row.reason or row.remark
        if fit.labels:
            cells.append(" ".join(fit.labels[site] for site in row.sites))
        if left_out:
            cells.append(left_out)
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return f"\ufeff{_CSV_HEADER}{',qubit' * bool(fit.labels)}{',left_out' * bool(left_out)}\n{file.getvalue()}"


def as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    cell = " ".join(cell.split())
    # Where the semicolon separates cells, one would start a new cell.
    return ";".join("'" + part if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in cell.split(";"))
