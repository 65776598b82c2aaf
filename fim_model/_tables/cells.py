"""Text or a workbook as rows of cells, and the numbers in cells as spreadsheets and people write them."""

import contextlib
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import openpyxl

from .._decoding import LARGEST_TABLE, MEGABYTE
from .._errors import TableError

_MOST_CELLS = 20_000_000
# A quoted cell that spans more lines than this was never closed.
_MOST_LINES_IN_A_CELL = 100
SEPARATORS = ("\t", ";", ",", "|", " ")
# openpyxl's warnings that concern no cell's value. The one about a dropped sheet is passed on.
_SKIPPED_FORMATTING = (
    ".*(extension is not supported|no stylesheet|no default style|conditional formatting|header or footer"
    "|Print area|Defined names|DrawingML)"
)
MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "missing", "-"))
_THOUSANDS_MARK = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class FileRow(NamedTuple):
    """``number`` counts from 1, as an editor does. A workbook's cells may be numbers or dates."""

    number: int
    cells: list[object]


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def compact(cell: str) -> str:
    """With a plain minus sign, and with no spaces or apostrophes between the thousands."""
    if _NUMBER.fullmatch(cell):
        return cell
    text = _THOUSANDS_MARK.sub("", unicodedata.normalize("NFKC", cell))
    return text.replace("\u2212", "-").removeprefix("'")


def with_mark(text: str, decimal: str) -> float | None:
    """The number, if it can be read with that decimal mark. The other mark may part the thousands."""
    group = "," if decimal == "." else "."
    if group in text:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?", text):
            return None
        text = text.replace(group, "")
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) else None


@lru_cache(maxsize=100_000, typed=True)
def parsed(cell: object) -> float | None:
    """A cell's number under either decimal mark: good enough to tell what kind of cell it is."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else None
    if _NUMBER.fullmatch(cell):
        return float(cell)
    value = with_mark(compact(cell), ".")
    return with_mark(compact(cell), ",") if value is None else value


def is_number(cell: object) -> bool:
    return parsed(cell) is not None


def _tidy(number: int, cells: Sequence[object]) -> FileRow:
    """Its cells trimmed, with no blanks at the end. So a blank row has no cells."""
    trimmed = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    while trimmed and trimmed[-1] == "":
        trimmed.pop()
    return FileRow(number, trimmed)


def _swallows_rows(lines: list[str], separator: str) -> bool:
    """Whether a cell that spans these lines comes of a stray quote: its first and a later one are rows."""
    widths = [line.count(separator) for line in lines if line.strip()]
    if not widths[0]:
        is_one_column = not any(widths)
        return is_one_column and any(re.fullmatch(r'[\s"\d.,+-]*\d[\s"]*', line) for line in lines[1:])
    has_full_row = any(width >= widths[0] for width in widths[1:])
    numeric_cell = rf"(^|{re.escape(separator)})\s*[+-]?\.?\d"
    return has_full_row and any(re.search(numeric_cell, line) for line in lines[:-1])


def text_rows(text: str, separator: str, path: Path, *, strict: bool = True) -> Iterator[FileRow]:
    """Unless ``strict``, each line is a row, whatever its quotes: that is for trying out a separator."""
    lines_of_row: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.StringIO(text):
            # A quote in a comment must not open a cell.
            if line.count('"') % 2 and (not strict or line.lstrip(" ").startswith("#")):
                line = line.replace('"', "'")
            lines_of_row.append(line)
            yield line.replace("\t", " ").lstrip(" ") if separator == " " else line
        lines_of_row.append("")  # only a cell that is still open asks for more

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            spans_lines = strict and len(lines_of_row) > 1
            if spans_lines and (lines_of_row[-1] == "" or _swallows_rows(lines_of_row, separator)):
                raise csv.Error("a quote opens here and swallows the rows below; close or remove it")
            row = _tidy(number, cells)
            if row.cells:
                yield row
            number = reader.line_num + 1
            lines_of_row.clear()
    except csv.Error as error:
        if strict:
            is_unclosed = len(lines_of_row) > _MOST_LINES_IN_A_CELL
            reason = "a quote opens here and is never closed" if is_unclosed else error
            raise TableError(f"{path}, row {number}: {reason}") from None


@contextlib.contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    """Only for calls to zipfile and openpyxl, in which a damaged archive can raise an error of any type."""
    try:
        yield
    except Exception as error:
        raise TableError(f"{path} is not a readable .xlsx workbook: {error}") from None


def _sheet_rows(rows: Iterator[Sequence[object]], path: Path) -> Iterator[FileRow]:
    """openpyxl unpacks a sheet only as its rows are asked for."""
    with _unpacking(path):
        for number, cells in enumerate(rows, 1):
            row = _tidy(number, ["" if cell is None else cell for cell in cells])
            if row.cells:
                yield row


def workbook_sheets(data: bytes, path: Path) -> dict[str, list[FileRow]]:
    with _unpacking(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    if sum(part.file_size for part in parts) > LARGEST_TABLE:
        raise TableError(f"{path} unpacks to more than {LARGEST_TABLE // MEGABYTE} MB")
    # The filter is left in place, since restoring the earlier ones would undo what other threads have set.
    warnings.filterwarnings("ignore", _SKIPPED_FORMATTING, UserWarning, module="openpyxl")
    with _unpacking(path):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets: dict[str, list[FileRow]] = {}
    cells = 0
    for sheet in book.worksheets:
        sheets[sheet.title] = []
        sheet.reset_dimensions()
        for row in _sheet_rows(sheet.iter_rows(values_only=True), path):
            cells += len(row.cells)
            if cells > _MOST_CELLS:
                raise TableError(f"{path} spans more than {_MOST_CELLS:,} cells")
            sheets[sheet.title].append(row)
    return sheets
