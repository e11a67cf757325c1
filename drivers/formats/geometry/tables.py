"""Tables of text, as loggers and spreadsheets write them."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from pixelyard.drivers.formats.text_files import NamedFileError

_SAMPLE_LINES = 200
_MAX_LINE = 10_000


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table. `where` is FILE:LINE."""

    where: str
    cells: list[str]
    has_decimal_commas: bool

    def error(self, problem: str) -> NamedFileError:
        return NamedFileError(f"{self.where}: {problem}")

    def cell(self, column: int) -> str:
        if column < len(self.cells):
            return self.cells[column]
        return ""

    def is_number(self, column: int) -> bool:
        return math.isfinite(self._parsed(column))

    def number(self, column: int, what: str) -> float:
        """Return a cell's number, or refuse the cell, which the message calls `what`."""
        number = self._parsed(column)
        if not abs(number) < 1e15:
            raise self.error(f"{what} is {self.cell(column)[:40]!r}, which is not a number")
        return number

    def check_width(self, columns: int) -> None:
        """Refuse a row with more values than the table has columns.

        A decimal comma among commas would move every later value along.
        """
        if any(self.cells[columns:]):
            raise self.error(f"has {len(self.cells)} values, and the table has {columns} columns")

    def _parsed(self, column: int) -> float:
        word = self.cell(column).replace("\N{MINUS SIGN}", "-")
        if self.has_decimal_commas:
            word = word.replace(",", ".")
        try:
            return float(word)
        except ValueError:
            return math.nan


def rows_of(text: str, source: str) -> Iterator[Row]:
    """Yield the rows, without comments or empty ones.

    Tabs, semicolons, commas, bars or spaces divide cells.
    """
    lines = text.split("\n")
    delimiter = _delimiter(lines)
    for number, line in enumerate(lines, 1):
        where = f"{source}:{number}"
        if len(line) > _MAX_LINE:
            raise NamedFileError(f"{where}: longer than the limit of {_MAX_LINE} characters")
        if _is_comment(line):
            continue
        if delimiter == " ":
            line = " ".join(line.split())
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(where, cells, delimiter != ",")


def _is_comment(line: str) -> bool:
    """Whether a line is a comment.

    A spreadsheet's error, such as #REF!, is a bad value and no comment.
    """
    return bool(re.match(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))", line))


def _delimiter(lines: list[str]) -> str:
    sample = [line.strip() for line in lines[-_SAMPLE_LINES:] if not _is_comment(line)]
    sample = [line for line in sample if re.search(r"\d", line)]
    for delimiter in ";\t|,":
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            return delimiter
    return " "


def heading(cell: str) -> tuple[str, str]:
    """Split a heading into its name and its unit or zone, in lower case.

    `Time (GMT)` gives time and gmt.
    """
    name, *notes = re.split(r"[(\[]", cell.lower(), maxsplit=1)
    name = re.sub(r"[\W_]+", " ", name).strip()
    last = re.search(r" (m|cm|mm|ft|feet|px|s|utc|gmt|lst|ldt|local)$", name)
    if last:
        return name[: last.start()], last[1]
    return name, "".join(notes).strip(")] ")
