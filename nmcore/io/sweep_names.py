"""What the names that laboratories give to files and columns say about a sweep."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from nmcore.data.sequence import TRAINS

# The variable that each column of a sweep is, as in {"delay": "x0"}, or with its unit {"delay_ns": "x0"}.
Columns = Mapping[str, str] | None

_SHORT_UNITS = {"micro": "u", "nano": "n", "milli": "m", "seconds": "s", "second": "s", "sec": "s", "μ": "u"}
_DELAY = re.compile(r"(?:total|free|evolution|idle)*(?:(delay|duration|wait)(?:time)?|time|t|(tau|τ))(?:in)?([mun]?s)?")
_TIME_WORD = re.compile("delay|duration|wait|time|tau|τ|idle")

_DATE = re.compile(r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_T ]?\d\d[-_.:]?\d\d(?:[-_.:]?\d\d)?)?")
_EXPERIMENT = re.compile(
    rf"""(?<![a-z])(?:
        (?P<other>rabi[ ]?n[ ]?(?!1\b)\d|ef\b(?<!\Sef)|(?:non?|not|without|wo)[ ]?(?:echo|ramsey|dd)\b)
        |(?P<spinlock>t1[ ]?(?:rho|ρ)|spin[ ]?lock)
        |(?P<t1>t1(?!\d))
        |(?P<rabi>rabi|chevron)
        |(?P<ramsey>ramsey|t2[ ]?(?:\*|star|r\b))
        |(?P<echo>(?:spin)?echo|hahn|t2[ ]?e\b)
        |(?P<train>{"|".join(TRAINS)})(?P<gap>[ ]?)n?[ ]?(?P<pulses>\d*)(?P<more>[ ]\d|[a-z])?
    )""",
    re.VERBOSE,
)
_QUBIT = re.compile(r"(?i)(?<![a-z])(?:q|qb|qubit[ _-]?)\d{1,4}(?![a-z\d])")
_UNIT = re.compile(
    r"[(\[].*|%|(?<=[ _/])(?:in[ _])?(?:[kmg]?hz|[mµμu]?v|dbm?|deg|degrees|rad|percent)\s*$", re.IGNORECASE
)
_MEANINGS = {
    "p1": "p1|pe|pexcited|(?:excited(?:state)?)?(?:population|probability|prob|pop)1?",
    "p1_error": "(?:p1|pe|population|probability)(?:error|err)",
    "i": "(?:voltage|signal|raw)?(?:i|real)",
    "q": "(?:voltage|signal|raw)?(?:q|imag)",
    "magnitude": "magnitude|magn?",
    "amplitude": "(?:drive)?amp(?:litude)?s?|rabi(?:frequency)?",
    "detuning": "detunings?",
    "qubit": "qubit(?:id|name|label)?",
    **{name: name for name in ("phase", "signal", "experiment", "shots")},
}
COLUMNS = ("delay", *_MEANINGS)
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


def time_unit_in(header: str) -> str | None:
    """The unit of a column of times, if its header gives one."""
    return getattr(time_column(header), "unit", None)


def meaning_of(header: str) -> str | None:
    """Which of `COLUMNS` a header names, whatever its unit."""
    if (time := time_column(header)) and time.is_known:
        return "delay"
    spellings = bare(header), bare(_UNIT.sub("", header))  # P(1) has brackets, but no unit.
    return next((name for one in spellings for name, words in _MEANINGS.items() if re.fullmatch(words, one)), None)


def unit_in(header: str) -> str:
    """The unit that a header ends with, in lower case: "mhz" for detuning_MHz, and "%" for P(1) [%]."""
    return "%" if re.search("%|percent", header) else "".join(_words(header)[-1:]) if _UNIT.search(header) else ""


def qubit_in(name: str) -> str:
    """The one qubit that the name of a file or of a column speaks of, such as q3. It is empty if there is any doubt."""
    named = {match.lower(): match for match in _QUBIT.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))}
    return named.popitem()[1] if len(named) == 1 else ""


def experiment_in(*names: str) -> str | None:
    """The one experiment that a name speaks of, such as T2_star, cpmg-16 or RamseyQ3. None if there is any doubt.

    The first name that mentions any decides, even if it leaves a doubt, as a bare T2 does.
    """
    for name in names:
        if (named := _experiments_in(name)) or re.search(r"(?i)(?<![a-z])t2(?!\d)", name):
            return named.pop() if len(named) == 1 and named != {"other"} else None
    return None


def _experiments_in(name: str) -> set[str | None]:
    """Those that are unclear or unknown are "other"."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", _DATE.sub(" ", name))
    named = set()
    for match in _EXPERIMENT.finditer(re.sub(r"(?:[^\w*]|_)+", " ", spaced.lower())):
        if not match["train"]:
            named.add(match.lastgroup)
            continue
        # XY8-4 usually means 32 pulses, cpmg_03_01 is a day, and cpmg_70a986 is a run.
        pulses = int(match["pulses"][:9] or 0) * (not match["pulses"].startswith("0"))
        is_clear = not (match["more"] and (match["gap"] or match["train"] == "xy"))
        is_clear &= 0 < pulses <= _MOST_PULSES_IN_NAME or pulses.bit_count() == 1
        named.add(f"{match['train']}{pulses}" if is_clear else "other")
    return named
