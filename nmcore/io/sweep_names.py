"""What the names that laboratories give to files and columns say about a sweep."""

import re
from pathlib import PurePath
from typing import NamedTuple

from nmcore.data.sequence import TRAINS

_SHORT_UNITS = {"micro": "u", "nano": "n", "milli": "m", "seconds": "s", "second": "s", "sec": "s", "μ": "u"}
_DELAY = re.compile(r"(?:total|free|evolution|idle)*(?:(delay|duration|wait)(?:time)?|time|t|(tau|τ))(?:in)?([mun]?s)?")
_TIME_WORD = re.compile("delay|duration|wait|time|tau|τ|idle")

_DATE = re.compile(r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_T ]?\d\d[-_.:]?\d\d(?:[-_.:]?\d\d)?)?")
_EXPERIMENT = re.compile(
    rf"""(?<![a-z])(?:
        (?P<other>t1[ ]?(?:rho|ρ)|rabi|spin[ ]?lock|ef\b(?<!\Sef)|(?:non?|not|without|wo)[ ]?(?:echo|ramsey|dd)\b)
        |(?P<t1>t1(?!\d))
        |(?P<ramsey>ramsey|t2[ ]?(?:\*|star|r(?![a-z])))
        |(?P<echo>(?:spin)?echo|hahn|t2[ ]?e(?![a-z]))
        |(?P<train>{"|".join(TRAINS)})(?P<gap>[ ]?)n?[ ]?(?P<pulses>\d*)(?P<more>[ ]\d)?
    )""",
    re.VERBOSE,
)
_MOST_PULSES_IN_NAME = 1024  # Beyond, a number that is no power of 2 is more likely a year or a run.


class TimeColumn(NamedTuple):
    """What a header says of a column of times.

    `is_plain` means that it can only be the delay, unlike "time", which may be a clock's. A "tau" `may_be_half` of the
    delay. One that `is_known` by none of the usual names is a time only by its unit, or by a part of its name.
    """

    unit: str | None
    is_known: bool = False
    is_plain: bool = False
    may_be_half: bool = False


def _words(header: str) -> list[str]:
    """In lower case, with a unit of time in its shortest spelling. The s of "delays" is a plural, and goes."""
    header = re.sub("|".join(_SHORT_UNITS), lambda unit: _SHORT_UNITS[unit[0]], header.casefold())
    return re.findall(r"[^\W_]+", re.sub(r"(delay|duration|time|tau|wait)s(?![a-z])", r"\1", header))


def bare(header: str) -> str:
    """A header without its case, spaces and brackets."""
    return "".join(_words(header))


def time_column(header: str) -> TimeColumn | None:
    """None unless the header speaks of a time."""
    if match := _DELAY.fullmatch(bare(header)):
        return TimeColumn(match[3], True, bool(match[1]), bool(match[2]))
    unit = next((word for word in _words(header)[1:][-1:] if re.fullmatch("[mun]?s", word)), None)
    return TimeColumn(unit) if unit or _TIME_WORD.search(bare(header)) else None


def experiment_in(name: str) -> str | None:
    """The one experiment that a name speaks of, such as T2_star, cpmg-16 or RamseyQ3. None if there is any doubt."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", _DATE.sub(" ", name))
    named = set()
    for match in _EXPERIMENT.finditer(re.sub(r"(?:[^\w*]|_)+", " ", spaced.lower())):
        if not match["train"]:
            named.add(match.lastgroup)
            continue
        # XY8-4 usually means 32 pulses, and cpmg_03_01 is a day.
        pulses = int(match["pulses"][:9] or 0) * (not match["pulses"].startswith("0"))
        is_clear = not (match["more"] and (match["gap"] or match["train"] == "xy"))
        is_clear &= 0 < pulses <= _MOST_PULSES_IN_NAME or pulses.bit_count() == 1
        named.add(f"{match['train']}{pulses}" if is_clear else "other")
    return named.pop() if len(named) == 1 and named != {"other"} else None


def file_name(path: str) -> str:
    """Without its folders, whichever system wrote the path."""
    return PurePath(path.replace("\\", "/")).name
