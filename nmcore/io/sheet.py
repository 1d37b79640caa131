"""CSV as people and spreadsheets save it, read into typed columns. An error names the line and the column."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.circuits import BITS, CODE_BYTES
from nmcore.data.plan import Classes
from nmcore.data.rows import Rows
from nmcore.errors import InputError, at
from nmcore.labels import plural

MAX_ROWS = 10_000_000
# What programs write into a cell that holds nothing.
BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none")

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100
# A spreadsheet keeps 15 digits of anything that looks like a number.
_SPREADSHEET_DIGITS = 15
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?[eE]\+?\d+")
_TEXT_MARKS = re.compile(r"""^'|^="|"$|[.,]0$""")
_COMMENT = re.compile(r'(?m)^ *"?#(?![A-Z/0]+[!?]|N/A|##).*')  # but not a spreadsheet's #REF!
_INDEX = re.compile(r'(?m)^ *"?\d')
_WORD = re.compile(r'(?m)^ *"?[^\W\d]')
_PLAIN = re.compile(r"-?(?:0\.[0-9]+|[0-9]+)")
_UNGROUP = "Write it without grouping, and use one decimal mark throughout."
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([,.'’ \u00a0\u202f])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Header(NamedTuple):
    """The number of a `line`, the place in the text at which it ends, and its `cells` between the `delimiter`s."""

    line: int
    end: int
    delimiter: str
    cells: list[str]


def column_name(text: str) -> str:
    """A cell of a header in lower case, with _ between its words."""
    return re.sub(r"[\s_-]+", "_", text.strip().strip("\"'#").strip().lower())


def _decimal_mark(cell: str) -> str:
    """The mark that a number proves to be the decimal one. 1,234 proves nothing."""
    marks = re.findall("[.,]", cell) if re.fullmatch(r"[-+−\d.,eE]+", cell) else []
    return marks[-1] if marks and (len(set(marks)) == 2 or not _GROUPED.fullmatch(cell)) else ""


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells below a header, as text. `frame`'s index is each row's line in the file.

    `meaning` gives the column that a name in the header stands for. Messages call a column by its entry in `titles`.
    """

    frame: pd.DataFrame
    header: list[str]
    delimiter: str
    meaning: Callable[[str], str]
    titles: Mapping[str, str] = field(default_factory=dict)
    _distinct: dict[str, tuple[list[str], Ints]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def below(
        cls, text: str, header: Header, known: Collection[str], meaning: Callable[[str], str] = column_name
    ) -> "Sheet":
        """The table under a `header`. Columns whose `meaning` is not among the `known` are named #0, #1, …"""
        if text.count("\n") > MAX_ROWS + _LINES_ABOVE_HEADER:
            raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows. Split it: files add up.")
        line, start, delimiter, cells = header
        # One spare column catches rows with a cell too many, which would otherwise shift unnoticed.
        columns = [name if name in known else f"#{place}" for place, name in enumerate([*map(meaning, cells), ""])]
        named = [column for column in columns if column in known]
        if twice := [name for name in named if named.count(name) > 1]:
            raise InputError(f'the column "{twice[0]}" is there twice. Remove one.', f"line {line}")
        # In a first column of words, a # may belong to a label. Before an index it can only make a comment.
        if "#" in text and (columns[0] in known or (_INDEX.search(text, start) and not _WORD.search(text, start))):
            text = text[:start] + _COMMENT.sub("", text[start:])
        try:
            frame = pd.read_csv(
                # A first row of the full width keeps pandas from taking a short one for the rule.
                io.BytesIO(f"{delimiter * len(cells)}\n{text[start:]}".encode(errors="replace")),
                sep=delimiter,
                names=columns,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                index_col=False,
            )
        except pd.errors.ParserError as error:
            place = re.search(r"(line|row) (\d+)", str(error))
            raise InputError(
                "this row has more cells than the header, or an unclosed quote. Correct it.",
                f"line {line + int(place[2]) - (place[1] == 'line')}" if place else "",
            ) from None
        frame.index += line
        sheet = cls(frame, cells, delimiter, meaning)
        # A note may have several lines, but one with the cells of a whole row has swallowed some.
        for column in frame.columns.difference(named) if '"' in text else ():
            swallowed = sheet.each(column, lambda cell: "\n" in cell and cell.count(delimiter) >= len(named) - 1, bool)
            sheet.refuse(swallowed, "", 'a stray " joins this row and those below it into one cell. Remove the mark.')
        sheet.refuse(
            sheet.each(columns[-1], bool, bool),
            "",
            "this row has more cells than the header. Quote numbers that have a comma, or remove the extra cell.",
        )
        return sheet._without_filler(named)

    def remarks(self, used: Collection[str]) -> Iterator[str]:
        """What a reader should be told, if only the `used` columns are read."""
        if ignored := [f'"{name[:60]}"' for name in self.header if name.strip() and self.meaning(name) not in used]:
            yield f"ignored the {plural('column', ignored)}."
        first = self.frame.columns[0]
        if first not in used and (marked := self.each(first, lambda cell: cell.startswith("#"), bool)).any():
            yield f"{self.place(marked.argmax())} counts as data, since a # in a column of text is no comment."

    def _without_filler(self, named: list[str]) -> "Sheet":
        """Without blank rows, and without the headers that joining files leaves between the rows."""
        # The column with the fewest different cells narrows the search fastest.
        first = min(named, key=lambda column: self.frame[column].head(1000).nunique())
        suspects = self[self.each(first, lambda cell: not cell or self.meaning(cell) in named, bool)]
        cells = suspects.frame.map(str.strip)
        names = cells[named].map(self.meaning)
        is_header = names.isin(named).all(axis=1)
        is_shuffled = is_header & names.ne(named).any(axis=1)
        suspects.refuse(
            is_shuffled, "", "a second header lists the columns in another order. Keep the two tables apart."
        )
        return replace(self, frame=self.frame.drop(cells.index[is_header | cells.eq("").all(axis=1)]))

    def __getitem__(self, rows: Rows) -> "Sheet":
        return replace(self, frame=self.frame.iloc[rows])

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def require(self, *columns: str) -> None:
        """Refuse a table without these columns, or without rows."""
        if not len(self):
            raise InputError("the table has no rows below its header. Check that the file was saved whole.")
        if missing := [column for column in columns if column not in self]:
            near = [name for name in self.header if missing[0].rstrip("s") in column_name(name)]
            hint = f'Rename "{near[0][:60]}" if it is meant' if near else "Add it"
            raise InputError(f'the column "{missing[0]}" is missing. {hint}; the header needs {", ".join(columns)}.')

    def place(self, row: Any, column: str = "") -> str:
        """Where a cell is, as a message says it."""
        return f"line {self.frame.index[row]}" + (f", {self.titles.get(column, column)}" if column else "")

    def refuse(self, rows: Any, column: str, problem: str) -> None:
        """Raise for the first row of the mask `rows`, if there is one. `{}` in the problem stands for its cell."""
        if rows.any():
            cell = self.frame[column].iloc[rows.argmax()] if column else ""
            raise InputError(problem.replace("{}", f'"{cell:.60}"'), self.place(rows.argmax(), column))

    def distinct(self, column: str) -> tuple[list[str], Ints]:
        """The different cells of a column, stripped, in order of appearance, and each row's place among them.

        A column that is not there has none.
        """
        if column not in self._distinct:
            places, cells = pd.factorize(np.asarray(self.frame.get(column, [])))
            self._distinct[column] = list(map(str.strip, cells)), places
        return self._distinct[column]

    def spellings(self, columns: Collection[str]) -> Classes:
        """Rows with the same cells in those of these columns that there are. The classes are in order of appearance."""
        of = self.frame.groupby([column for column in columns if column in self], sort=False).ngroup().to_numpy()
        return Classes(of, np.unique(of, return_index=True)[1])

    def mentions(self, column: str, mark: str) -> bool:
        """Whether some cell of the column holds `mark`."""
        return any(mark in cell for cell in self.distinct(column)[0])

    def each(self, column: str, read: Callable[[str], object], kind: Any = object) -> Any:
        """`read` of each row's cell, as an array of that `kind`. It is called once for each different cell."""
        cells, places = self.distinct(column)
        values: list[object] = []
        try:
            values.extend(map(read, cells))
        except InputError:
            with at(self.place((places == len(values)).argmax(), column)):
                raise
        return np.fromiter(values, kind)[places]

    def _marks(self, *columns: str) -> str:
        """The decimal marks that the numbers in these columns prove."""
        cells = (cell for column in columns for cell in self.distinct(column)[0][:1000])
        return "".join(set(map(_decimal_mark, cells)))

    @cached_property
    def _shown_marks(self) -> str:
        return self._marks("duration", "delay", "count", "shots") or self._marks("value")

    @cached_property
    def decimal_mark(self) -> str:
        """The point or the comma, or nothing if the numbers show neither, or both."""
        marks = self._shown_marks or self._marks("p1", "signal", "i", "q", "magnitude") or "." * (self.delimiter == ",")
        return marks if len(marks) == 1 else ""

    def _number(self, cell: str, blank: float | None, whole: bool) -> float:
        """A cell as a number, with either decimal mark and any grouping of thousands, unless that is ambiguous."""
        if _PLAIN.fullmatch(cell):
            return float(cell)
        if blank is not None and cell.lower() in BLANKS:
            return blank
        text = cell.removeprefix("'").replace("−", "-")
        if (grouped := _GROUPED.fullmatch(text)) and (grouped[1] != self.decimal_mark or text.count(grouped[1]) > 1):
            # Beside fractions, 2.752 may be one more that was typed with the other mark, unless it is a count.
            doubtful = not self.decimal_mark or (self._shown_marks and not whole)
            if doubtful and re.sub(r"[-+\d]", "", text) in (".", ","):
                raise InputError(f'"{cell}" may be a fraction or a number of thousands. {_UNGROUP}')
            text = text.replace(grouped[1], "")
        with suppress(ValueError):
            if not math.isnan(value := float(text.replace(",", "."))):
                return value
        raise InputError(f'"{cell[:60]}" is not a number. Correct it.' if cell else "the cell is empty. Fill it.")

    def numbers(self, column: str, blank: float | None = None, *, whole: bool = False) -> Floats:
        """With `blank`, an empty cell or a missing column is that value."""
        if blank is not None and column not in self:
            return np.full(len(self), blank)
        return self.each(column, lambda cell: self._number(cell, blank, whole), float)

    def whole_numbers(self, column: str, most: float, blank: float | None = None) -> Floats:
        """`numbers` that are whole, and from 0 to `most`."""
        values = self.numbers(column, blank, whole=True)
        valid = (values == blank) | ((values >= 0) & (values <= most) & (values == np.round(values)))
        self.refuse(~valid, column, f"{{}} is not a whole number from 0 to {most:g}. Correct it.")
        return values

    def dense(self, column: str, alphabet: str, n_sites: int) -> Codes:
        """Strings with one character of the `alphabet` for each qubit, as codes (rows, qubits)."""

        def read(cell: str) -> bytes:
            text = cell.upper()
            if alphabet in BITS and not text.isdigit():
                text = _TEXT_MARKS.sub("", text)  # Spreadsheets mark text with ' or ="…".
            if alphabet in BITS and text.isdigit() and n_sites <= _SPREADSHEET_DIGITS:
                text = text.zfill(n_sites)  # They also turn bit strings into numbers.
            if len(text) == n_sites and not text.strip(alphabet):
                return text.encode().translate(CODE_BYTES)
            if _SCIENTIFIC.fullmatch(text) or (alphabet in BITS and text.isdigit() and len(text) < n_sites):
                problem = (
                    "is what a spreadsheet leaves of a long bit string: it drops leading zeros and rounds the last "
                    "digits. The file is damaged; export it again with this column as text."
                )
            elif len(text) != n_sites:
                problem = f"should have {n_sites} characters, one for each qubit. Check it and the model."
            else:
                problem = f"may hold only {', '.join(alphabet)}. Correct it."
            raise InputError(f'"{cell:.60}" {problem}')

        return self.each(column, read, f"S{n_sites}").view(np.uint8).reshape(-1, n_sites)

    def with_column(self, column: str, cells: list[str]) -> str:
        """The table as text again, with one column filled in or added, and all else as it was."""
        frame = self.frame.iloc[:, :-1].copy()
        header = self.header if column in self else [*self.header, column]
        frame[column] = [cell.replace(".", self.decimal_mark or ".") for cell in cells]
        return frame.to_csv(sep=self.delimiter, header=header, index=False, lineterminator="\n")


def header_lines(text: str) -> Iterator[Header]:
    """Each line that may be a header, as each delimiter would split it."""
    start = 0
    for line in range(1, _LINES_ABOVE_HEADER + 1):
        end = text.find("\n", start) + 1 or len(text)
        for delimiter in _DELIMITERS:
            (cells,) = csv.reader([text[start:end][:10_000].rstrip("\n")], delimiter=delimiter, skipinitialspace=True)
            yield Header(line, end, delimiter, cells)
        start = end
