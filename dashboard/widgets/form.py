"""Numbers in fields: how they are read and written, and how a mistake in one is kept."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from dashboard.shell.state import State, held
from nmcore.errors import InputError
from nmcore.io import fields as read

_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_POWER = re.compile(r"(?:(?<=\d)\s*[×x*·]\s*|(?<![\d.]))10(?:(?:\^|\*\*)\{?([-+]?\d+)\}?|([⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+))")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_DECIMAL_COMMA = re.compile(r"\d+,\d+[eE].*")


def numbers(text: str, where: str) -> list[float]:
    """The numbers in a list. 1e6, 10^6, 10⁶, 2.5×10^6 and 2,500,000 are each one number."""

    def exponent(power: re.Match[str]) -> str:
        return f"{'1' if power[0].startswith('10') else ''}e{power[1] or power[2].translate(_RAISED)}"

    words: list[str] = []
    for word in re.findall(r"[^\s;]+", _POWER.sub(exponent, text)):
        if _DECIMAL_COMMA.fullmatch(word := word.strip(",")):
            raise InputError(f'"{word}" may be one number or two. Write a point, or a space after the comma.', where)
        words += [word.replace(",", "")] if _THOUSANDS.fullmatch(word) else filter(None, word.split(","))
    return [read.real(word, where) for word in words]


def number(text: str, where: str) -> float:
    if len(listed := numbers(text, where)) != 1:
        raise read.wrong(text.strip() or None, "one number, such as 0.5 or 1e4", where)
    return listed[0]


def spelled(value: float) -> str:
    """Exactly, and as one would type it: 2500, 0.25 or 1e6."""
    if value >= 1e5 and float(short := f"{value:.3e}") == value:
        mantissa, _, exponent = short.partition("e")
        return f"{float(mantissa):g}e{int(exponent)}"
    return repr(value).removesuffix(".0")


@dataclass(frozen=True)
class Mistake:
    """What was typed into a field and could not be used, and why."""

    text: str
    problem: str


class Form(State):
    """A state with fields to type in. `mistyped` has those whose text could not be used, by their keys."""

    mistyped: Mapping[str, Mistake] = held({})

    @contextmanager
    def typing(self, key: str, text: str) -> Iterator[None]:
        """A block that uses the text of one field. An InputError in it becomes that field's mistake."""
        try:
            yield
            self.mistyped = {other: mistake for other, mistake in self.mistyped.items() if other != key}
        except InputError as error:
            self.mistyped = {**self.mistyped, key: Mistake(text, error.problem)}
