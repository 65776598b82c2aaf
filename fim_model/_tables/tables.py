"""The one table reader. Every row of a file is data, or is named as something else."""

import itertools
import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from .._errors import TableError
from .cells import SEPARATORS, FileRow, decode, read_bytes, text_rows, workbook_sheets
from .headers import (
    HEADER_WITHIN,
    Accepts,
    Header,
    bare,
    evenness,
    further_headers,
    guessed_header,
    has_number,
    is_comment,
    key,
    named_header,
    row_of_units,
    with_units,
)
from .numbers import compact, is_number, with_mark
from .summary_rows import refuse_summaries

# The most columns that a message lists.
MOST_NAMED = 40
_EXCEL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_LINE_OF_DATA = re.compile(r"^(?![ \t]*#)[^\n\w]*\w", re.MULTILINE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def listed(items: Sequence[object], most: int = 12) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item)[:40] for item in items[:most]) + more


def by_number(rows: Sequence[int]) -> str:
    """With the word, so that a row's number is not taken for a count."""
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(rows)}"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows are kept as short as they were written. ``separator`` is None for a workbook.

    ``cut_short`` says that the file ends in the middle of its last row.
    """

    path: Path
    names: list[str]
    rows: list[FileRow]
    separator: str | None
    has_header: bool
    cut_short: bool = False

    def find(self, name: str, *, by_number: bool = False) -> int | None:
        """The place of a column, whatever its spelling and unit; failing that, by its number from 1."""
        for spelling in (str, key, bare):
            wanted = name if spelling is str else key(name)
            found = [
                place for place, header in enumerate(self.names) if header and spelling(header) == wanted
            ]
            if found and spelling is str:
                found = [
                    place for place, header in enumerate(self.names) if header.casefold() == name.casefold()
                ]
            if len(found) > 1:
                raise TableError(f"{self.path} has more than one column {name!r}")
            if found:
                return found[0]
        return int(name) - 1 if by_number and name.isdecimal() and 0 < int(name) <= len(self.names) else None

    def chosen(self, column: str) -> int | None:
        """The place of a column that the user gives by name or number. G and g can be two columns."""
        if self.names.count(column) == 1:
            return self.names.index(column)
        return self.find(column, by_number=True)

    @property
    def heading(self) -> str:
        if self.has_header:
            return f"its headers are {listed(self.names, MOST_NAMED)}"
        return f"it has no header row, and {len(self.names)} column(s)"

    def require(self, name: str, advice: str = "") -> int:
        place = self.find(name, by_number=True)
        if place is None:
            raise TableError(f"{self.path} has no column {name!r}: {self.heading}{advice}")
        return place

    def with_column(self, name: str, value: str) -> "Table":
        width = len(self.names)
        rows = [
            FileRow(row.number, [*row.cells, *[""] * (width - len(row.cells)), value]) for row in self.rows
        ]
        return replace(self, names=[*self.names, name], rows=rows)

    def with_numbers_as_header(self, wanted: str) -> "Table":
        """The first row as the header, if it counts the columns, or alone can give the ``wanted`` one."""
        first = [str(cell) for cell in self.rows[0].cells]
        tail = first[1:]
        counts_columns = len(tail) > 1 and any(
            tail == [str(start + i) for i in range(len(tail))] for start in (1, 2)
        )
        names_it = wanted in first and self.find(wanted, by_number=True) is None
        if self.has_header or len(self.rows) < 2 or not (counts_columns or names_it):
            return self
        warnings.warn(
            f"{self.path}: the numbers in row {self.rows[0].number} are read as headers", stacklevel=2
        )
        return replace(
            self, names=first + [""] * (len(self.names) - len(first)), rows=self.rows[1:], has_header=True
        )

    def row_named(self, name: str) -> "Table | None":
        """For a transposed table: the row that starts with a name which no column has, as a column."""
        if name.isdecimal() or self.find(name) is not None:
            return None
        found = [row for row in self.rows if key(row.cells[0]) == key(name)]
        if len(found) != 1:
            return None
        warnings.warn(
            f"{self.path} is transposed: row {found[0].number} is read, "
            "and any rows named below are its columns",
            stacklevel=2,
        )
        rows = [FileRow(number, [cell]) for number, cell in enumerate(found[0].cells[1:], 2)]
        headers = [FileRow(number, [header]) for number, header in enumerate(self.names[1:], 2)]
        refuse_summaries(f"{self.path} (transposed)", headers or rows, names_are_free=False)
        return replace(self, names=[name], rows=rows, has_header=True, cut_short=False)

    def keeping(self, kept: np.ndarray) -> "Table":
        return replace(self, rows=list(itertools.compress(self.rows, kept)), cut_short=False)

    def cells(self, place: int) -> pd.Series:
        """One column, indexed by row number in the file."""
        values = [row.cells[place] if place < len(row.cells) else "" for row in self.rows]
        return pd.Series(values, self._row_numbers, dtype=object, name=self.names[place])

    @cached_property
    def _row_numbers(self) -> pd.Index:
        return pd.Index(np.array([row.number for row in self.rows], np.int64))

    def warn_of_unused(self, used: Collection[int]) -> None:
        if unused := [repr(name) for place, name in enumerate(self.names) if name and place not in used]:
            warnings.warn(f"{self.path}: the columns {listed(unused, MOST_NAMED)} are not used", stacklevel=2)

    def frame(self, numbers: Collection[str], words: Collection[str] = ()) -> pd.DataFrame:
        """Those of the named columns that the file has, with a warning about any others."""
        places = {name: place for name in (*words, *numbers) if (place := self.find(name)) is not None}
        self.warn_of_unused(set(places.values()))
        table = self.numbers({name: place for name, place in places.items() if name in numbers})
        return table.assign(
            **{name: self.cells(place).map(str) for name, place in places.items() if name in words}
        )

    def numbers(self, places: Mapping[str, int]) -> pd.DataFrame:
        """Columns of numbers, which share one decimal mark."""
        columns = {name: self.cells(place) for name, place in places.items()}
        decimal = _decimal_mark(columns.values())
        return pd.DataFrame({name: self._numbers(cells, decimal) for name, cells in columns.items()})

    def _numbers(self, column: pd.Series, decimal: str | None) -> pd.Series:
        codes, distinct = pd.factorize(column.to_numpy())
        firsts = column.index[np.unique(codes, return_index=True)[1]]
        # True and 1 are equal to Python, and only one of them is a number.
        flags = (
            [] if self.separator else [(row, cell) for row, cell in column.items() if isinstance(cell, bool)]
        )
        values = [
            float(cell)
            if isinstance(cell, int | float) and not isinstance(cell, bool)
            else self._number(str(cell), decimal, f"{self.path}, row {row}, column {column.name}")
            for row, cell in (*zip(firsts.tolist(), distinct, strict=True), *flags)
        ]
        return pd.Series(np.array(values, float)[codes], index=column.index)

    def _number(self, cell: str, decimal: str | None, place: str) -> float:
        text = compact(cell)
        if _EITHER_WAY.fullmatch(text) and decimal != text[-4]:
            # A point is a decimal mark, unless the file gives some sign of using commas for that.
            doubtful = decimal is None and (text[-4] == "," or self.separator == ";")
            if doubtful or (decimal and self.separator is None):
                raise TableError(
                    f"{place}: {cell!r} could be {text[:-4]}{text[-3:]} or a decimal; write it with no "
                    "thousands mark, or with a fourth decimal"
                )
        value = with_mark(text, decimal or ".")
        if value is None:
            mixed = with_mark(text, "," if decimal == "." else ".") is not None
            reason = (
                f"does not use the decimal mark {decimal!r} of other cells" if mixed else "is not a number"
            )
            raise TableError(f"{place}: {f'{cell!r} {reason}' if cell else 'the cell is empty'}")
        return value


def _decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """The decimal mark, if some cell can be read with only one of the two."""
    for column in columns:
        for cell in column.unique():
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marks = [mark for mark in ".," if with_mark(compact(cell), mark) is not None]
                if len(marks) == 1:
                    return marks[0]
    return None


def _is_note(row: FileRow, header: Header) -> bool:
    """Whether a row that is marked as a comment, or that stands above the header, is no row of data."""
    width = len(header.names)
    if _EXCEL_ERROR.fullmatch(str(row.cells[0])):
        return False
    if row.number > header.number:
        is_prose = re.match(r"#+(\s|$)", str(row.cells[0])) or not any(map(is_number, row.cells[1:]))
        return not has_number(row) or (len(row.cells) != width and bool(is_prose))
    return is_comment(row) or len(row.cells) != width or not has_number(row)


def _like(row: FileRow, other: FileRow) -> bool:
    return list(map(is_number, row.cells)) == list(map(is_number, other.cells))


def _body(path: Path, header: Header, rows: Iterable[FileRow], most: int) -> list[FileRow]:
    body: list[FileRow] = []
    above, notes = [], []
    first_header: list[object] = []
    last_above, width = header.number, len(header.names)
    for row in rows:
        cells = row.cells
        is_plain = row.number > last_above and len(cells) <= width and cells != first_header
        if is_plain and len(body) < most and str(cells[0])[:1] != "#":
            body.append(row)
            continue
        if row.number == header.number and header.given:
            first_header = row.cells
            continue
        is_repeat = header.given and row.cells == first_header
        if is_repeat or ((row.number <= header.number or is_comment(row)) and _is_note(row, header)):
            notes.append(row.number)
        elif row.number <= header.number:
            above.append(row)
        elif len(row.cells) > len(header.names):
            raise TableError(
                f"{path}, row {row.number}: there are {len(row.cells)} cells "
                f"under {len(header.names)} headers"
            )
        elif len(body) == most:
            raise TableError(f"{path} has more than the limit of {most:,} rows")
        else:
            body.append(row)
    for row in above:
        if not body or any(_like(row, other) for other in body[:HEADER_WITHIN]):
            raise TableError(
                f"{path}, row {row.number} looks like data, "
                f"but stands above the header in row {header.number}"
            )
        notes.append(row.number)
    if not body:
        raise TableError(f"{path} has no rows below its header")
    if marked := [row.number for row in body if is_comment(row)]:
        warnings.warn(
            f"{path}: rows that start with # but are like the rest are read as data: {by_number(marked)}",
            stacklevel=2,
        )
    if notes:
        warnings.warn(
            f"{path}: rows read as titles or comments, and not as data: {by_number(sorted(notes))}",
            stacklevel=2,
        )
    return body


def _sheet(
    path: Path, sheets: Mapping[str, list[FileRow]], accepts: Accepts, wanted: str | None
) -> list[FileRow]:
    if wanted is not None:
        for name in sorted(sheets, key=lambda name: name != wanted):
            if name.strip().casefold() == wanted.strip().casefold():
                return sheets[name]
        raise TableError(f"{path} has no sheet {wanted!r}; it has {listed(list(sheets))}")
    filled = [name for name, rows in sheets.items() if rows]
    found = [name for name in filled if named_header(sheets[name][:HEADER_WITHIN], accepts, False)] or filled
    if len(found) > 1:
        raise TableError(f"{path} has a table on several sheets ({listed(found)}): pick one with --sheet")
    if others := [name for name in filled if name not in found]:
        warnings.warn(f"{path}: the sheet {found[0]!r} is read, and not {listed(others)}", stacklevel=2)
    return sheets[found[0]] if found else []


def _separators(text: str, path: Path, accepts: Accepts) -> tuple[str, Header | None]:
    """The separator of the rows, and the widest acceptable header, which may have a separator of its own.

    With no such header, the separator is the one that gives the most even rows of numbers.
    """
    tops = {
        mark: list(itertools.islice(text_rows(text, mark, path, strict=False), HEADER_WITHIN))
        for mark in SEPARATORS
    }
    headers = {
        mark: found for mark, rows in tops.items() if (found := named_header(rows, accepts, mark == " "))
    }
    if len(headers) > 1:
        headers.pop(" ", None)
    if not headers:
        return max(tops, key=lambda mark: evenness(tops[mark])), None
    own, header = max(headers.items(), key=lambda item: len(item[1].names))

    def widths(mark: str) -> set[int]:
        return {len(row.cells) for row in tops[mark] if row.number > header.number and not is_comment(row)}

    if len(header.names) > 1 and widths(own) == {1}:
        for mark in (mark for mark in SEPARATORS if widths(mark) == {len(header.names)}):
            return mark, header
    return own, None


def _refuse_too_long(text: str, path: Path, most: int) -> None:
    """Before any row is parsed, which takes far more time and memory than counting them."""
    limit = most + HEADER_WITHIN
    if text.count("\n") > limit and next(itertools.islice(_LINE_OF_DATA.finditer(text), limit, None), None):
        raise TableError(f"{path} has more than the limit of {most:,} rows")


def read_table(
    path: Path,
    accepts: Accepts,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    most: int = 2_000_000,
) -> Table:
    """Read CSV, TSV or xlsx. ``accepts`` recognises the header; if none is accepted, one is guessed."""
    data = read_bytes(path)
    separator: str | None = None
    header: Header | None = None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError(f"{path} is an old or encrypted Excel workbook: save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        if encoding:
            raise TableError(f"{path} is a workbook, which takes no --encoding")
        rows, unended = iter(_sheet(path, workbook_sheets(data, path), accepts, sheet)), ""
    else:
        text = decode(data, path, encoding)
        _refuse_too_long(text, path, most)
        separator, header = _separators(text, path, accepts)
        rows, unended = text_rows(text, separator, path), text.rpartition("\n")[2]
    top = list(itertools.islice(rows, HEADER_WITHIN))
    header = header or named_header(top, accepts, separator == " ") or guessed_header(top)
    if header is None:
        raise TableError(f"{path} holds no table")
    for row in further_headers(top, header):
        warnings.warn(f"{path}: row {row.number} is read as another header, and not as data", stacklevel=2)
        top.remove(row)
    if units := row_of_units(top, header):
        warnings.warn(f"{path}: row {units.number} is read as the units of the columns", stacklevel=2)
        header = with_units(header, units)
        top.remove(units)
    body = _body(path, header, itertools.chain(top, rows), most)
    refuse_summaries(str(path), body, names_are_free={"name", "k1"} <= set(map(bare, header.names)))
    full_before = len(body) > 3 and all(len(row.cells) == len(header.names) for row in body[:-1])
    cut_short = (
        bool(unended.strip()) and full_before and unended.count(separator or "") + 1 < len(header.names)
    )
    return Table(path, header.names, body, separator, header.given, cut_short)
