"""How numbers, units and groups of parameters are written for people."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from nmcore.model.quantity import Quantity

_SUPERSCRIPTS = str.maketrans("0123456789-+()m", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺⁽⁾ᵐ")
_SPELLED = str.maketrans({"λ": "lambda", "Σ": "sigma", "φ": "phi", "ω": "omega", "γ": "gamma", "π": "pi", "→": " to "})


def raised(text: object) -> str:
    """As a superscript."""
    return str(text).translate(_SUPERSCRIPTS)


def number(value: complex) -> str:
    """Short, and in a form that the model's readers take back."""
    return f"{value.real:.7g}{value.imag:+.7g}j" if value.imag else f"{value.real:.7g}"


def count(n: int, noun: str) -> str:
    """1 qubit, or 1,000 qubits."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listing(names: Sequence[object], most: int = 3) -> str:
    """Z0, Z1, Z2 and 5 more."""
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def plural(noun: str, names: Sequence[object], most: int = 1000) -> str:
    """The noun and then the names: column "a", or columns "a", "b"."""
    return f"{noun}{'s' * (len(names) > 1)} {listing(names, most)}"


def qubits_text(sites: Sequence[int]) -> str:
    """qubit 3, or qubits 0, 1, 4."""
    return plural("qubit", sites, 6)


def power_of_ten(value: float) -> str:
    """10⁶, or 2.5×10⁶."""
    mantissa, exponent = f"{value:.2e}".split("e")
    return ("" if float(mantissa) == 1 else f"{float(mantissa):g}×") + f"10{raised(int(exponent))}"


def rounded(value: float, digits: int) -> str:
    """To that many significant digits, and with an exponent only where `measured` would have one."""
    short = f"{value:.{digits}g}"
    return f"{Decimal(short):f}" if 1e-6 <= abs(value) < 1e6 else short


def measured(value: float, error: float | None) -> str:
    """value ± error, both to the second digit of the error."""
    if error is None or not 0 < error < math.inf:
        return f"{value:.4g} ± " + ("?" if error is None else f"{error:g}")
    digits = 1 - math.floor(math.log10(error))
    if -3 <= digits <= 7:
        return " ± ".join(f"{round(part, digits):.{max(digits, 0)}f}" for part in (value, error))
    figures = math.floor(math.log10(max(abs(value), error))) + digits + 1
    return f"{value:.{figures}g} ± {error:.2g}"


def time_name(time_unit: str | None) -> str:
    """Empty for a model without a time unit."""
    return (time_unit or "").replace("us", "µs")


def duration_text(duration: float, time_unit: str | None, digits: int = 3) -> str:
    """12.5 µs, or just 12.5."""
    return f"{duration:.{digits}g} {time_name(time_unit)}".rstrip()


def to_the(base: str, power: int | str) -> str:
    """A unit to a power: µs², µs, or nothing for the power 0."""
    return "" if power == 0 else base if power == 1 else base + raised(power)


def unit(time_unit: str | None, power: int | str, radians: int = 0) -> str:
    """rad^radians / (time unit)^power."""
    if power == -1:
        return time_name(time_unit) or "time"
    return f"{to_the('rad', radians) or 1}/{to_the(time_name(time_unit) or 'time', power)}" if power else ""


def unit_of(quantity: Quantity, time_unit: str | None) -> str:
    return unit(time_unit, quantity.power, quantity.radians)


def left_out(origin: Mapping[str, Any] | None, time_unit: str | None) -> str:
    """A sentence on the data that a fit of this `origin` was told not to use, or nothing."""
    settings = (origin or {}).get("settings", {})
    parts = []
    if durations := settings.get("durations_left_out"):
        parts.append(f"{plural('duration', [f'{one:g}' for one in durations])} {time_name(time_unit)}".rstrip())
    if longest := settings.get("max_duration"):
        parts.append(f"durations beyond {duration_text(longest, time_unit, 6)}")
    if qubits := settings.get("qubits_left_out"):
        parts.append(plural("qubit", qubits))
    return f"Left out: {' and '.join(parts)}." if parts else ""


def named(text: object) -> str:
    """Text from the core, with its K(1) as K⁽¹⁾: the first derivative at 0, and not the value at 1."""
    return re.sub(r"(?<=K)\(\d\)(?=\[|$)", lambda order: raised(order[0]), str(text))


def group_symbol(group: str) -> str:
    """How a group of quantities is named in a plot's key: λ, Σ, K⁽¹⁾, time offset."""
    if group.startswith("kernel"):
        return "K" + raised(f"({group.removeprefix('kernel')})")
    return {"lambda": "λ", "covariance": "Σ"}.get(group, group.replace("_", " "))


def file_stem(title: str) -> str:
    """A title as a file's name without its ending, in plain letters and digits."""
    words = re.findall(r"[A-Za-z0-9]+", unicodedata.normalize("NFKD", title.translate(_SPELLED))) or ["plot"]
    return "-".join([words[0].lower(), *words[1:]])[:120]
