"""A text or Excel file as rows of cells, whatever its encoding and separator."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import openpyxl

from .._errors import TableError

LARGEST_FILE = 200_000_000
_MOST_CELLS = 20_000_000
SEPARATORS = ("\t", ";", ",", "|", " ")
# openpyxl's warnings that concern no cell's value. The one about a dropped sheet is passed on.
_SKIPPED_FORMATTING = (
    ".*(extension is not supported|no stylesheet|no default style|conditional formatting|header or footer"
    "|Print area|Defined names|DrawingML)"
)


class FileRow(NamedTuple):
    """``number`` counts from 1, as an editor does. A workbook's cells may be numbers or dates."""

    number: int
    cells: list[object]


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        # In pieces, because one read would set aside the whole limit.
        data = b"".join(itertools.islice(iter(lambda: file.read(10**6), b""), LARGEST_FILE // 10**6 + 1))
    if len(data) > LARGEST_FILE:
        raise TableError(f"{path} is larger than the limit of {LARGEST_FILE // 10**6} MB")
    return data


def decode(data: bytes, path: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # In UTF-16, every other byte of plain text is zero. A stray one does not make a file that.
    if marked is None and data[:200].count(0) > len(data[:200]) / 8:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise TableError(f"{encoding!r} is not a known encoding") from None
    except UnicodeError:
        if encoding or marked:
            raise TableError(f"{path} is not {encoding or marked} text") from None
        text = data.decode("cp1252", errors="replace")
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. Numbers are unaffected; if names look wrong, "
            "give the code page with --encoding",
            stacklevel=2,
        )
    text = re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    if "\0" in text:
        if "\n" not in text or re.search(r"[\x01-\x08\x0e-\x19\ufffd]", text):
            raise TableError(f"{path} is not a text file or an .xlsx workbook")
        row = text.count("\n", 0, text.index("\0")) + 1
        raise TableError(
            f"{path}, row {row}: there is a NUL character (a zero byte), as a write that was cut off can "
            "leave. Check that row and remove it"
        )
    return text


def _tidy(rows: Iterator[tuple[int, Sequence[object]]]) -> Iterator[FileRow]:
    """Cells trimmed, with blank rows and blank row ends removed."""
    for number, cells in rows:
        kept = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in cells]
        while kept and kept[-1] == "":
            kept.pop()
        if kept:
            yield FileRow(number, kept)


def _swallows_rows(lines: list[str], separator: str) -> bool:
    """Whether a cell that spans these lines comes of a stray quote: its first and a later one are rows."""
    widths = [line.count(separator) for line in lines if line.strip()]
    if not widths[0]:
        return len(set(widths)) == 1 and any(
            re.fullmatch(r'[\s"\d.,+-]*\d[\s"]*', line) for line in lines[1:]
        )
    return any(width >= widths[0] for width in widths[1:]) and any(
        re.search(rf"(^|{re.escape(separator)})\s*[+-]?\.?\d", line) for line in lines[:1] + lines[1:-1]
    )


def text_rows(text: str, separator: str, path: Path, *, strict: bool = True) -> Iterator[FileRow]:
    """Unless ``strict``, each line is a row, whatever its quotes: that is for trying out a separator."""

    def lines() -> Iterator[str]:
        for line in io.StringIO(text):
            # A quote in a comment must not open a cell.
            if line.count('"') % 2 and (not strict or line.lstrip(" ").startswith("#")):
                line = line.replace('"', "'")
            record.append(line)
            yield line.replace("\t", " ").lstrip(" ") if separator == " " else line
        record.append("")  # only a cell that is still open asks for more

    def rows() -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                if strict and len(record) > 1 and (record[-1] == "" or _swallows_rows(record, separator)):
                    raise csv.Error("a quote opens here and swallows the rows below; close or remove it")
                yield number, cells
                number = reader.line_num + 1
                record.clear()
        except csv.Error as error:
            if strict:
                reason = "a quote opens here and is never closed" if len(record) > 100 else error
                raise TableError(f"{path}, row {number}: {reason}") from None

    record: list[str] = []
    return _tidy(rows())


@contextlib.contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    """Only for calls to zipfile and openpyxl, in which a damaged archive can raise an error of any type."""
    try:
        yield
    except Exception as error:
        raise TableError(f"{path} is not a readable .xlsx workbook: {error}") from None


def _numbered(rows: Iterator[Sequence[object]], path: Path) -> Iterator[tuple[int, Sequence[object]]]:
    """openpyxl unpacks a sheet only as its rows are asked for."""
    with _unpacking(path):
        yield from enumerate(rows, 1)


def workbook_sheets(data: bytes, path: Path) -> dict[str, list[FileRow]]:
    with _unpacking(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    if sum(part.file_size for part in parts) > LARGEST_FILE:
        raise TableError(f"{path} unpacks to more than {LARGEST_FILE // 10**6} MB")
    sheets: dict[str, list[FileRow]] = {}
    cells = 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _SKIPPED_FORMATTING, UserWarning)
        with _unpacking(path):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheets[sheet.title] = []
            sheet.reset_dimensions()
            for row in _tidy(_numbered(sheet.iter_rows(values_only=True), path)):
                cells += len(row.cells)
                if cells > _MOST_CELLS:
                    raise TableError(f"{path} spans more than {_MOST_CELLS:,} cells")
                sheets[sheet.title].append(row)
    return sheets
