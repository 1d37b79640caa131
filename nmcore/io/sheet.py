"""CSV as people and spreadsheets save it, read into typed columns. An error names the line and the column."""

import csv
import io
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from nmcore.arrays import Codes, Floats, Ints, Mask
from nmcore.errors import InputError, at

T = TypeVar("T")

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100
# A spreadsheet keeps 15 digits of anything that looks like a number.
_SPREADSHEET_DIGITS = 15
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([,.'’ \u00a0\u202f])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def _column_name(text: str) -> str:
    return re.sub(r"[\s_-]+", "_", text.strip().strip("\"'#").strip().lower())


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells below a header, as text. `frame`'s index is each row's line in the file."""

    frame: pd.DataFrame
    header: list[str]
    delimiter: str

    @classmethod
    def parse(cls, text: str, known: Collection[str]) -> "Sheet":
        """The header is the first line that names three of the `known` columns."""
        line, start, delimiter, header = _find_header(text, known)
        names = [_column_name(name) for name in header]
        if twice := [name for name in known if names.count(name) > 1]:
            raise InputError(f'the column "{twice[0]}" is there twice. Remove one.', f"line {line}")
        # One spare column catches rows with a cell too many, which would otherwise shift unnoticed.
        columns = [name if name in known else f"#{place}" for place, name in enumerate([*names, ""])]
        body = io.StringIO(delimiter * len(names) + "\n" + text[start:])
        try:
            frame = pd.read_csv(
                body,
                sep=delimiter,
                names=columns,
                dtype="category",
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                index_col=False,
            )
        except pd.errors.ParserError as error:
            found = re.search(r"(line|row) (\d+)", str(error))
            raise InputError(
                "this row has more cells than the header, or an unclosed quote. Correct it.",
                f"line {line + int(found[2]) - (found[1] == 'line')}" if found else "",
            ) from None
        frame.index += line
        sheet = cls(frame, header, delimiter)
        first = columns[0]
        comment = sheet._test(first, lambda cell: cell.startswith("#")) & (first in known)
        again = np.all(
            [sheet._test(name, lambda cell: _column_name(cell) in known) for name in known if name in names], 0
        )
        empty = np.all([sheet._test(name, lambda cell: not cell) for name in columns], axis=0)
        sheet = cls(frame[~(comment | again | empty)], header, delimiter)
        sheet.refuse(
            sheet._test(columns[-1], bool),
            "",
            "this row has more cells than the header. Quote numbers that have a comma, or remove the extra cell.",
        )
        return sheet

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self]:
            raise InputError(f'the column "{missing[0]}" is missing. The header must name {", ".join(columns)}.')

    def place(self, row: int, column: str) -> str:
        return f"line {self.frame.index[row]}" + (f", {column}" if column else "")

    def refuse(self, rows: Mask, column: str, problem: str) -> None:
        """Raise for the first of `rows`, if there is one. `{}` in the problem stands for its cell."""
        if rows.any():
            row = int(rows.argmax())
            cell = self.frame[column].iloc[row] if column else ""
            raise InputError(problem.replace("{}", f'"{cell[:60]}"'), self.place(row, column))

    def distinct(self, column: str) -> tuple[list[str], Ints]:
        """The different cells of a column, stripped, in order of appearance, and each row's place among them."""
        places, cells = pd.factorize(self.frame[column])
        return [cell.strip() for cell in cells.tolist()], places

    def _test(self, column: str, test: Callable[[str], bool]) -> Mask:
        cells, places = self.distinct(column)
        return np.array([test(cell) for cell in cells], bool)[places]

    def convert(self, column: str, read: Callable[[str], T]) -> tuple[list[T], Ints]:
        """`read` applied once to each different cell, and each row's place among the results."""
        cells, places = self.distinct(column)
        found = []
        try:
            for cell in cells:
                found.append(read(cell))
        except InputError:
            with at(self.place(int(np.argmax(places == len(found))), column)):
                raise
        return found, places

    @cached_property
    def decimal_mark(self) -> str:
        """ "." or ",", or "" if no number shows which."""
        columns = [column for column in ("duration", "value", "count", "shots") if column in self]
        for cell in (cell for column in columns for cell in self.distinct(column)[0][:1000]):
            marks = re.findall("[.,]", cell)
            if marks and (len(set(marks)) == 2 or not _GROUPED.fullmatch(cell)):
                return marks[-1]
        return "." if self.delimiter == "," else ""

    def _number(self, cell: str, blank: float | None) -> float:
        if blank is not None and cell.lower() in ("", "nan", "na", "n/a", "#n/a", "null", "none"):
            return blank
        text = cell.removeprefix("'").replace("−", "-")
        if (grouped := _GROUPED.fullmatch(text)) and (grouped[1] != self.decimal_mark or text.count(grouped[1]) > 1):
            if not self.decimal_mark and len(re.findall(r"\D", text.lstrip("+-"))) == 1 and grouped[1] in ".,":
                raise InputError(f'"{cell}" may be a fraction or a number of thousands. Write it without grouping.')
            text = text.replace(grouped[1], "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = np.nan
        if np.isnan(value):
            raise InputError(f'"{cell[:60]}" is not a number. Correct it.' if cell else "the cell is empty. Fill it.")
        return value

    def numbers(self, column: str, blank: float | None = None) -> Floats:
        """With `blank`, an empty cell or a missing column is that value."""
        if blank is not None and column not in self:
            return np.full(len(self), blank)
        found, places = self.convert(column, lambda cell: self._number(cell, blank))
        return np.array(found, float)[places]

    def whole_numbers(self, column: str, most: float, blank: float | None = None) -> Floats:
        values = self.numbers(column, blank)
        valid = (values == blank) | ((values >= 0) & (values <= most) & (values == np.round(values)))
        self.refuse(~valid, column, f"{{}} is not a whole number from 0 to {most:g}. Correct it.")
        return values

    def dense(self, column: str, alphabet: str, width: int | Ints, first_code: int = 0) -> Codes:
        """Strings with one character for each qubit, as codes (rows, qubits), right-aligned if the widths differ."""
        cells, places = self.distinct(column)
        if "0" in alphabet:
            # Spreadsheets mark text with ' or ="…", and turn bit strings into numbers.
            cells = [cell if cell.isdigit() else re.sub(r"""^'|^="|"$|[.,]0$""", "", cell) for cell in cells]
        widths = np.broadcast_to(width, len(self))
        lengths = np.array([len(cell) for cell in cells], int)[places]
        short = (lengths < widths) & np.array([cell.isdigit() for cell in cells], bool)[places] & ("0" in alphabet)
        scientific = np.array([bool(re.fullmatch(r"\d(?:[.,]\d+)?[eE]\+?\d+", cell)) for cell in cells], bool)[places]
        self.refuse(
            short & (widths > _SPREADSHEET_DIGITS) | scientific,
            column,
            "{} is what a spreadsheet leaves of a long bit string: it drops leading zeros and rounds the last digits. "
            "The file is damaged; export it again with this column as text.",
        )
        if (wrong := (lengths != widths) & ~short).any():
            problem = (
                f"{{}} should have {widths[wrong.argmax()]} characters, one for each qubit. Check it and the model."
            )
            self.refuse(wrong, column, problem)
        widest = int(widths.max(initial=0))
        text = "".join(cell.rjust(widest, alphabet[0]) for cell in cells).encode("ascii", "replace")
        lookup = np.full(256, 255, np.uint8)
        for code, letter in enumerate(alphabet, first_code):
            lookup[[ord(letter), ord(letter.lower())]] = code
        codes = lookup[np.frombuffer(text, np.uint8)].reshape(len(cells), widest)
        foreign = (codes == 255).any(axis=1) | np.array([not cell.isascii() for cell in cells], bool)
        self.refuse(foreign[places], column, f"{{}} may hold only {', '.join(alphabet)}. Correct it.")
        return codes[places]

    def with_column(self, column: str, cells: list[str]) -> str:
        """The table as text again, with one column filled in or added, and all else as it was."""
        frame = self.frame.iloc[:, :-1].copy()
        header = self.header if column in self else [*self.header, column]
        frame[column] = [cell.replace(".", self.decimal_mark or ".") for cell in cells]
        return frame.to_csv(sep=self.delimiter, header=header, index=False, lineterminator="\n")


def _find_header(text: str, known: Collection[str]) -> tuple[int, int, str, list[str]]:
    """(line number, where the next line starts, delimiter, names)."""
    start = 0
    for line in range(1, _LINES_ABOVE_HEADER + 1):
        end = text.find("\n", start) + 1 or len(text)
        for delimiter in _DELIMITERS:
            names = next(
                csv.reader([text[start:end][:10_000].rstrip("\n")], delimiter=delimiter, skipinitialspace=True), []
            )
            if sum(_column_name(name) in known for name in names) >= 3:
                return line, end, delimiter, names
        start = end
    raise InputError(
        "no header was found. A table needs a line that names its columns, such as "
        "duration,prep_basis,prep_bits,gates,meas_basis,outcome,count."
    )
