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

from .._decoding import table_bytes, table_text
from .._errors import TableError
from .cells import SEPARATORS, FileRow, compact, is_number, text_rows, with_mark, workbook_sheets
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
from .summary_rows import refuse_summaries

# The most columns that a message lists.
MOST_NAMED = 40
_EXCEL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_LINE_OF_DATA = re.compile(r"^(?![ \t]*#)[^\n\w]*\w", re.MULTILINE)
# As 1.234, whose mark may be for decimals or for thousands.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# The first bytes of these kinds of file.
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK = b"PK\x03\x04"


def listed(items: Sequence[object], most: int = 12) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item)[:40] for item in items[:most]) + more


def by_number(rows: Sequence[int]) -> str:
    """With the word, so that a row's number is not taken for a count."""
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(rows)}"


def numbered_place(headers: Sequence[str], column: str) -> int | None:
    """The place of a column that is given by its number from 1."""
    return int(column) - 1 if column.isdecimal() and 0 < int(column) <= len(headers) else None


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

    def find(self, name: str) -> int | None:
        """The place of a column, whatever its spelling and unit."""
        headers = {place: header for place, header in enumerate(self.names) if header}
        if name in headers.values():
            places = [place for place, header in headers.items() if header.casefold() == name.casefold()]
        else:
            places = [place for place, header in headers.items() if key(header) == key(name)]
            places = places or [place for place, header in headers.items() if bare(header) == key(name)]
        if len(places) > 1:
            raise TableError(f"{self.path} has more than one column {name!r}")
        return places[0] if places else None

    def _named_or_numbered(self, column: str) -> int | None:
        place = self.find(column)
        return numbered_place(self.names, column) if place is None else place

    def chosen(self, column: str) -> int | None:
        """The place of a column that the user gives by name or number. G and g can be two columns."""
        if self.names.count(column) == 1:
            return self.names.index(column)
        return self._named_or_numbered(column)

    def places_of(self, columns: Iterable[str]) -> set[int]:
        """Of those columns that the table has."""
        return {place for place in map(self.chosen, columns) if place is not None}

    @property
    def heading(self) -> str:
        if self.has_header:
            return f"its headers are {listed(self.names, MOST_NAMED)}"
        return f"it has no header row, and {len(self.names)} column(s)"

    def require(self, name: str, advice: str = "") -> int:
        place = self._named_or_numbered(name)
        if place is None:
            raise TableError(f"{self.path} has no column {name!r}: {self.heading}{advice}")
        return place

    def with_column(self, name: str, value: str) -> "Table":
        rows = [FileRow(row.number, [*self._padded(row.cells), value]) for row in self.rows]
        return replace(self, names=[*self.names, name], rows=rows)

    def _padded(self, cells: list[object]) -> list[object]:
        """With a blank for each column that the row does not reach."""
        return cells + [""] * (len(self.names) - len(cells))

    def with_numbers_as_header(self, wanted: str) -> "Table":
        """The first row as the header, if it counts the columns, or alone can give the ``wanted`` one."""
        first = self.rows[0]
        names = [str(cell) for cell in first.cells]
        countings = [[str(start + place) for place in range(1, len(names))] for start in (0, 1)]
        counts_columns = len(names) > 2 and names[1:] in countings
        has_wanted = wanted in names and self._named_or_numbered(wanted) is None
        if self.has_header or len(self.rows) < 2 or not (counts_columns or has_wanted):
            return self
        warnings.warn(f"{self.path}: the numbers in row {first.number} are read as headers", stacklevel=2)
        names = [str(cell) for cell in self._padded(first.cells)]
        return replace(self, names=names, rows=self.rows[1:], has_header=True)

    def row_named(self, name: str) -> "Table | None":
        """For a transposed table: the row that starts with a name which no column has, as a column."""
        if name.isdecimal() or self.find(name) is not None:
            return None
        named = [row for row in self.rows if key(row.cells[0]) == key(name)]
        if len(named) != 1:
            return None
        warnings.warn(
            f"{self.path} is transposed: row {named[0].number} is read, "
            "and any rows named below are its columns",
            stacklevel=2,
        )
        rows = [FileRow(number, [cell]) for number, cell in enumerate(named[0].cells[1:], 2)]
        headers = [FileRow(number, [header]) for number, header in enumerate(self.names[1:], 2)]
        refuse_summaries(f"{self.path} (transposed)", headers or rows, names_are_free=False)
        return replace(self, names=[name], rows=rows, has_header=True, cut_short=False)

    def keeping(self, kept: np.ndarray) -> "Table":
        return replace(self, rows=list(itertools.compress(self.rows, kept)), cut_short=False)

    def cells(self, place: int) -> pd.Series:
        """One column, indexed by row number in the file."""
        values = [row.cells[place] if place < len(row.cells) else "" for row in self.rows]
        return pd.Series(values, self.row_numbers, dtype=object, name=self.names[place])

    @cached_property
    def row_numbers(self) -> pd.Index:
        return pd.Index(np.array([row.number for row in self.rows], np.int64))

    def warn_of_unused(self, used: Collection[int]) -> None:
        unused = [repr(name) for place, name in enumerate(self.names) if name and place not in used]
        if unused:
            warnings.warn(f"{self.path}: the columns {listed(unused, MOST_NAMED)} are not used", stacklevel=2)

    def numbers(self, places: Mapping[str, int], words: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Columns of numbers, which share one decimal mark. ``words``, in lower case, may stand for some."""
        columns = {name: self.cells(place) for name, place in places.items()}
        decimal = _decimal_mark(columns.values())
        return pd.DataFrame(
            {name: self._numbers(cells, decimal, words or {}) for name, cells in columns.items()}
        )

    def _numbers(self, column: pd.Series, decimal: str | None, words: Mapping[str, float]) -> pd.Series:
        """Each distinct cell is read once."""
        codes, distinct = pd.factorize(column.to_numpy())
        first_rows = column.index[np.unique(codes, return_index=True)[1]]
        cells = list(zip(first_rows.tolist(), distinct, strict=True))
        if self.separator is None:
            # A workbook's TRUE is no number, but equals 1, and so may not be among the distinct cells.
            cells += [(row, cell) for row, cell in column.items() if isinstance(cell, bool)]
        values = [
            words[cell.lower()]
            if isinstance(cell, str) and cell.lower() in words
            else self._number(cell, decimal, row, column.name)
            for row, cell in cells
        ]
        return pd.Series(np.array(values, float)[codes], index=column.index)

    def _number(self, cell: object, decimal: str | None, row: int, header: object) -> float:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        cell = str(cell)
        text = compact(cell)
        value = with_mark(text, decimal or ".")
        if _EITHER_WAY.fullmatch(text) and self._is_doubtful(text[-4], decimal):
            problem = (
                f"{cell!r} could be {text[:-4]}{text[-3:]} or a decimal; write it with no thousands mark, "
                "or with a fourth decimal"
            )
        elif value is not None:
            return value
        elif not cell:
            problem = "the cell is empty"
        elif with_mark(text, "," if decimal == "." else ".") is not None:
            problem = f"{cell!r} does not use the decimal mark {decimal!r} of other cells"
        else:
            problem = f"{cell!r} is not a number"
        raise TableError(f"{self.path}, row {row}, column {header}: {problem}")

    def _is_doubtful(self, mark: str, decimal: str | None) -> bool:
        """Whether nothing shows what the mark means in a number such as 1.234."""
        if decimal is None:
            # A point is a decimal mark, unless the file gives some sign of using commas for that.
            return mark == "," or self.separator == ";"
        # Text in a workbook was typed by hand, so its other cells are no guide.
        return mark != decimal and self.separator is None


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
    """Whether a row that starts with #, or that stands above the header, is no row of data."""
    first_cell = str(row.cells[0])
    if _EXCEL_ERROR.fullmatch(first_cell):
        return False
    is_full = len(row.cells) == len(header.names)
    if row.number <= header.number:
        return is_comment(row) or not is_full or not has_number(row)
    is_prose = bool(re.match(r"#+(\s|$)", first_cell)) or not any(map(is_number, row.cells[1:]))
    return not has_number(row) or (is_prose and not is_full)


def _are_alike(row: FileRow, other: FileRow) -> bool:
    return list(map(is_number, row.cells)) == list(map(is_number, other.cells))


def _body(path: Path, header: Header, rows: Iterable[FileRow], most: int) -> list[FileRow]:
    """The rows of data. Each of the others is named in a warning or an error."""
    body: list[FileRow] = []
    above = []
    notes = []
    header_cells = None
    width = len(header.names)
    for row in rows:
        number, cells = row
        # Nearly every row is below the header and has no #, and so is spared the slower test.
        may_be_note = number <= header.number or str(cells[0])[:1] == "#"
        if number == header.number and header.given:
            header_cells = cells
        elif cells == header_cells or (may_be_note and _is_note(row, header)):
            notes.append(number)
        elif number <= header.number:
            above.append(row)
        elif len(cells) > width:
            raise TableError(f"{path}, row {number}: there are {len(cells)} cells under {width} headers")
        elif len(body) == most:
            raise TableError(f"{path} has more than the limit of {most:,} rows")
        else:
            body.append(row)
    for row in above:
        if not body or any(_are_alike(row, other) for other in body[:HEADER_WITHIN]):
            raise TableError(
                f"{path}, row {row.number} looks like data, "
                f"but stands above the header in row {header.number}"
            )
        notes.append(row.number)
    if not body:
        raise TableError(f"{path} has no rows below its header")
    marked = [row.number for row in body if is_comment(row)]
    if marked:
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


def _named_sheet(path: Path, sheets: Mapping[str, list[FileRow]], wanted: str) -> list[FileRow]:
    if wanted in sheets:
        return sheets[wanted]
    for name, rows in sheets.items():
        if name.strip().casefold() == wanted.strip().casefold():
            return rows
    raise TableError(f"{path} has no sheet {wanted!r}; it has {listed(list(sheets))}")


def _only_sheet(path: Path, sheets: Mapping[str, list[FileRow]], accepts: Accepts) -> list[FileRow]:
    """The one with an acceptable header, or else the one that is not empty."""
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if named_header(sheets[name][:HEADER_WITHIN], accepts, None)] or filled
    if len(tables) > 1:
        raise TableError(f"{path} has a table on several sheets ({listed(tables)}): pick one with --sheet")
    others = [name for name in filled if name not in tables]
    if others:
        warnings.warn(f"{path}: the sheet {tables[0]!r} is read, and not {listed(others)}", stacklevel=2)
    return sheets[tables[0]] if tables else []


def _separator(text: str, path: Path, accepts: Accepts) -> tuple[str, Header | None]:
    """The separator of the rows; and the header, if that has a separator of its own.

    The widest acceptable header decides. With none, the separator that gives the most even rows does.
    """
    tops = {
        mark: list(itertools.islice(text_rows(text, mark, path, strict=False), HEADER_WITHIN))
        for mark in SEPARATORS
    }
    candidates = {mark: named_header(rows, accepts, mark) for mark, rows in tops.items()}
    headers = {mark: header for mark, header in candidates.items() if header}
    if len(headers) > 1:
        headers.pop(" ", None)
    if not headers:
        return max(tops, key=lambda mark: evenness(tops[mark])), None
    header_mark = max(headers, key=lambda mark: len(headers[mark].names))
    header = headers[header_mark]

    def widths(mark: str) -> set[int]:
        return {len(row.cells) for row in tops[mark] if row.number > header.number and not is_comment(row)}

    if len(header.names) > 1 and widths(header_mark) == {1}:
        for mark in SEPARATORS:
            if widths(mark) == {len(header.names)}:
                return mark, header
    return header_mark, None


def _refuse_too_long(text: str, path: Path, most: int) -> None:
    """Before any row is parsed, which takes far more time and memory than counting them."""
    limit = most + HEADER_WITHIN
    if text.count("\n") > limit and next(itertools.islice(_LINE_OF_DATA.finditer(text), limit, None), None):
        raise TableError(f"{path} has more than the limit of {most:,} rows")


def _is_cut_short(last_line: str, separator: str, body: list[FileRow], width: int) -> bool:
    """Whether the text after the last line end has too few cells, though every row before it is full."""
    is_short = bool(last_line.strip()) and last_line.count(separator) + 1 < width
    return is_short and len(body) > 3 and all(len(row.cells) == width for row in body[:-1])


def read_table(
    path: Path,
    accepts: Accepts,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    most: int = 2_000_000,
) -> Table:
    """Read CSV, TSV or xlsx. ``accepts`` recognises the header; if none is accepted, one is guessed."""
    data = table_bytes(path)
    if data.startswith(_OLD_WORKBOOK):
        raise TableError(f"{path} is an old or encrypted Excel workbook: save it as .xlsx or CSV")
    separator = header = None
    last_line = ""
    if data.startswith(_WORKBOOK):
        if encoding:
            raise TableError(f"{path} is a workbook, which takes no --encoding")
        sheets = workbook_sheets(data, path)
        rows = iter(
            _only_sheet(path, sheets, accepts) if sheet is None else _named_sheet(path, sheets, sheet)
        )
    else:
        text = table_text(data, path, encoding)
        _refuse_too_long(text, path, most)
        separator, header = _separator(text, path, accepts)
        rows = text_rows(text, separator, path)
        last_line = text.rpartition("\n")[2]
    top = list(itertools.islice(rows, HEADER_WITHIN))
    header = header or named_header(top, accepts, separator) or guessed_header(top)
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
    is_grid = {"name", "k1"} <= set(map(bare, header.names))
    refuse_summaries(str(path), body, names_are_free=is_grid)
    cut_short = separator is not None and _is_cut_short(last_line, separator, body, len(header.names))
    return Table(path, header.names, body, separator, header.given, cut_short)
