"""The layout of a table of text: the lines above it, its columns, and its rows of cells."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from pixelyard.drivers.formats.tables.dates import CLOCK, SPACED_DATE
from pixelyard.drivers.formats.text_files import NamedFileError

MAX_LINE = 10_000
MAX_LINES_ABOVE = 1000
_SAMPLE_BYTES = 20_000
_BLOCK_BYTES = 1 << 19
# A spreadsheet's error, such as #REF!, is a bad value and no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_WORD = re.compile(rf'"[^"]*"|{SPACED_DATE}|{CLOCK}(?!\S)|\S+(?: [(\[][^)\]]*[)\]])?')
_IN_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:([\s'.,])\d{3})(?:\1\d{3})*(?!\1)([.,]\d+)?")


@dataclass(frozen=True)
class Column:
    """A heading, in lower-case words, and what is said of it in brackets or in the row below."""

    name: str
    note: str = ""

    @classmethod
    def of(cls, cell: str) -> "Column":
        name, *note = re.split(r"[(\[]", cell, maxsplit=1)
        words = re.sub(r"[\W_]+|(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().strip()
        if offset := re.search(r"(?i)(utc|gmt) ?[-+]\d.*", name):
            return cls(cls.of(name[: offset.start()]).name, offset[0])
        return cls(words, re.sub(r"[()\[\]]", " ", "".join(note)).strip())


@dataclass(frozen=True)
class Dialect:
    """How a table's cells are divided, and what a comma in a number means."""

    delimiter: str
    has_decimal_commas: bool

    def cells(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return [word.strip('"') for word in _WORD.findall(line)]
        if '"' not in line:
            return line.split(self.delimiter)
        return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])

    def number(self, word: str) -> float:
        """Return a cell's number, or NaN if it holds none."""
        try:
            return float(word)
        except ValueError:
            word = word.strip().replace("\N{MINUS SIGN}", "-")
        if grouped := _IN_THOUSANDS.fullmatch(word):
            mark = grouped[1]
            is_ambiguous = mark in ".," and word.count(mark) == 1 and not grouped[2]
            if not is_ambiguous or (mark == "," and not self.has_decimal_commas):
                word = word.replace(mark, "")
        try:
            return float(word.replace(",", "."))
        except ValueError:
            return math.nan


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table. `where` is FILE:LINE."""

    where: str
    cells: list[str]
    dialect: Dialect

    def error(self, problem: str) -> NamedFileError:
        return NamedFileError(f"{self.where}: {problem}")

    def cell(self, column: int) -> str:
        if column < len(self.cells):
            return self.cells[column]
        return ""

    def is_number(self, column: int) -> bool:
        return math.isfinite(self.dialect.number(self.cell(column)))

    def number(self, column: int, what: str) -> float:
        """Return a cell's number, or refuse the cell, which the message calls `what`."""
        number = self.dialect.number(self.cell(column))
        if not abs(number) < 1e15:
            raise self.error(f"{what} is {self.cell(column)[:40]!r}, which is not a number")
        return number

    def check_width(self, columns: int) -> None:
        """Refuse a row with more values than the table has columns.

        A decimal comma among commas would move every later value along.
        """
        if any(self.cells[columns:]):
            raise self.error(f"has {len(self.cells)} values, and the table has {columns} columns")


@dataclass(frozen=True)
class Block:
    """Whole lines of a table's data. The first has the number `line`."""

    source: str
    dialect: Dialect
    line: int
    text: str

    def cells(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and cells of each line but comments. Cells may have outer spaces."""
        for number, line in enumerate(self.text.split("\n"), self.line):
            if len(line) > MAX_LINE:
                raise self.row(number, []).error(f"longer than the limit of {MAX_LINE} characters")
            if line[:1].isdigit() or not _COMMENT.match(line):
                yield number, self.dialect.cells(line)

    def row(self, number: int, cells: list[str]) -> Row:
        return Row(f"{self.source}:{number}", [cell.strip() for cell in cells], self.dialect)


class Table:
    """A table whose cells are divided by tabs, semicolons, commas, bars or spaces.

    Its data begin at the `first` row that `is_data`; with none, that is None. Its `header` is the
    last line before them that `is_header`, even if that is a comment. A row of units may follow it.
    """

    def __init__(
        self,
        text: str,
        source: str,
        is_data: Callable[[Row], bool],
        is_header: Callable[[list[Column]], bool],
    ) -> None:
        self.source = source
        self.dialect = _dialect_of(text)
        self.first: Row | None = None
        self.header: Row | None = None
        self.above: list[tuple[str, str]] = []  # FILE:LINE and text of other lines before the data
        self._units: Row | None = None
        self._last_before: Row | None = None
        self._text = text
        self._start, self._start_line = 0, 1
        self._find_data(is_data, is_header)

    @cached_property
    def columns(self) -> list[Column]:
        """The header's columns, or none."""
        if self.header is None:
            return []
        columns = list(map(Column.of, self.header.cells))
        if self._units is None:
            return columns
        notes = [self._units.cell(at).strip("()[]") for at in range(len(columns))]
        return [
            replace(each, note=f"{each.note} {note}".strip())
            for each, note in zip(columns, notes, strict=True)
        ]

    @cached_property
    def remarks(self) -> list[tuple[str, str]]:
        """The lines `above`, and the comments that follow the last row."""
        remarks, number = list(self.above), self._text.count("\n") + 1
        ending = self._text[max(self._start, len(self._text) - _SAMPLE_BYTES) :]
        for line in reversed(ending.split("\n")):
            if _COMMENT.match(line):
                remarks.append((f"{self.source}:{number}", line))
            elif line.strip():
                break
            number -= 1
        return remarks

    def take_foreign_header(self) -> None:
        """With no header, take the last row before the data if it is titles, some with brackets."""
        if self.header or not self.first or not self._last_before:
            return
        row = self._last_before
        columns = list(map(Column.of, row.cells))
        are_titles = all(re.fullmatch(r"[^\W\d]+( [^\W\d]+){0,2}", each.name) for each in columns)
        if are_titles and len(columns) == len(self.first.cells) and any(c.note for c in columns):
            self.header = row
            self.above.pop()

    def blocks(self) -> Iterator[Block]:
        """Yield the data in pieces. Lines that are added to the table change only the last."""
        text, start, line = self._text, self._start, self._start_line
        while start < len(text):
            end = text.find("\n", start + _BLOCK_BYTES) + 1 or len(text)
            yield Block(self.source, self.dialect, line, text[start:end])
            start, line = end, line + text.count("\n", start, end)

    def rows(self) -> Iterator[Row]:
        """Yield the rows of data, without empty ones."""
        for block in self.blocks():
            rows = (block.row(number, cells) for number, cells in block.cells())
            yield from (row for row in rows if any(row.cells))

    def _find_data(
        self, is_data: Callable[[Row], bool], is_header: Callable[[list[Column]], bool]
    ) -> None:
        before: list[tuple[Row, str]] = []
        for match in re.finditer(r"(?m)^.+", self._text):
            self._start_line += self._text.count("\n", self._start, match.start())
            self._start, line = match.start(), match[0]
            block = Block(self.source, self.dialect, self._start_line, line.lstrip("#% "))
            row = block.row(*next(block.cells(), (block.line, [])))
            if not _COMMENT.match(line) and is_data(row):
                self.first = row
                break
            if len(before) >= MAX_LINES_ABOVE:
                raise row.error(f"no row of data in the first {MAX_LINES_ABOVE} lines")
            if any(row.cells):
                before.append((row, line))
        else:
            self._start = len(self._text)
        self._find_header(before, is_header)

    def _find_header(
        self, before: list[tuple[Row, str]], is_header: Callable[[list[Column]], bool]
    ) -> None:
        width = len(self.first.cells) if self.first else 0
        self._last_before = before[-1][0] if before else None
        for at, (row, line) in reversed(list(enumerate(before))):
            row = self._aligned(row, line, width)
            is_remark = _COMMENT.match(line) and len(row.cells) != width
            if not is_remark and is_header(list(map(Column.of, row.cells))):
                self.header = row
                del before[at]
                if at < len(before) and len(before[at][0].cells) == len(row.cells):
                    self._units, _ = before.pop(at)
                break
        self.above = [(row.where, line) for row, line in before]

    def _aligned(self, header: Row, line: str, width: int) -> Row:
        """Divide a header at its wide spaces, if that fits the data where single spaces do not."""
        cells = re.split(r"\s{2,}", line.strip("#% "))
        if self.dialect.delimiter == " " and len(header.cells) > width >= len(cells) > 1:
            return replace(header, cells=cells)
        return header


def _dialect_of(text: str) -> Dialect:
    """Judge by the last lines, which are surely data."""
    lines = text[-_SAMPLE_BYTES:].split("\n")
    lines = [line.strip() for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)]
    delimiter = next((mark for mark in ";\t|," if _divides_most(mark, lines)), " ")
    cells = [
        cell.strip() for line in lines for cell in Dialect(delimiter, True).cells(line[:MAX_LINE])
    ]
    has_points = any(re.fullmatch(r"-?[\d,]*\.\d+", cell) for cell in cells)
    return Dialect(delimiter, has_decimal_commas=not has_points)


def _divides_most(mark: str, lines: list[str]) -> bool:
    return 2 * sum(mark in line for line in lines[len(lines) // 2 :]) > len(lines) - len(lines) // 2
