"""The one table reader: it finds the header, and reads numbers in the file's own convention."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from .cells import SEPARATORS, Row, decode, read_bytes, text_rows, workbook_sheets

_HEADER_WITHIN = 200
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EXCEL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def key(name: object) -> str:
    """A header with its case, spacing and punctuation removed: "K3 on" and "k3_on" are one column."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _compact(cell: str) -> str:
    return _GROUPING.sub("", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-").removeprefix("'")


def _parse(text: str, decimal: str) -> float | None:
    group = "," if decimal == "." else "."
    if group in text:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?", text):
            return None
        text = text.replace(group, "")
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) else None


@dataclass(frozen=True)
class Table:
    """Cells under their headers, indexed by row number in the file."""

    path: Path
    cells: pd.DataFrame
    separator: str | None

    def header(self, name: str) -> str | None:
        """The file's spelling of a column, if it has one."""
        found = [column for column in self.cells if key(column) == key(name)]
        if len(found) > 1:
            raise ValueError(f"{self.path} has more than one column {name!r}")
        return found[0] if found else None

    def frame(
        self, numbers: Collection[str], words: Collection[str] = (), *, warn: bool = True
    ) -> pd.DataFrame:
        """Those of the named columns that the file has, with a warning about any others."""
        present = {name: header for name in (*words, *numbers) if (header := self.header(name)) is not None}
        unused = [column for column in self.cells if column not in present.values()]
        if unused and warn:
            warnings.warn(f"{self.path}: the columns {unused} are not used", stacklevel=2)
        numeric = [header for name, header in present.items() if name in numbers]
        decimal = self._decimal_mark(numeric)
        return pd.DataFrame(
            {
                name: self._numbers(header, decimal) if name in numbers else self.cells[header].map(str)
                for name, header in present.items()
            }
        )

    def _decimal_mark(self, headers: list[str]) -> str | None:
        """The decimal mark, if some cell can be read with only one of the two."""
        for header in headers:
            for cell in self.cells[header].unique():
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    marks = [mark for mark in ".," if _parse(_compact(cell), mark) is not None]
                    if len(marks) == 1:
                        return marks[0]
        return None

    def _numbers(self, header: str, decimal: str | None) -> pd.Series:
        column = self.cells[header]
        known: dict[str, float] = {}
        values = []
        for row, cell in column.items():
            if isinstance(cell, int | float) and not isinstance(cell, bool):
                values.append(float(cell))
                continue
            if cell not in known:
                known[cell] = self._number(str(cell), decimal, f"{self.path}, row {row}, column {header}")
            values.append(known[cell])
        return pd.Series(values, index=column.index, dtype=float)

    def _number(self, cell: str, decimal: str | None, place: str) -> float:
        text = _compact(cell)
        if _EITHER_WAY.fullmatch(text) and decimal != text[-4]:
            # A point is a decimal mark, unless the file gives some sign of using commas for that.
            doubtful = decimal is None and (text[-4] == "," or self.separator == ";")
            if doubtful or (decimal and self.separator is None):
                raise ValueError(
                    f"{place}: {cell!r} could be {text[:-4]}{text[-3:]} or a decimal; write it with no "
                    "thousands mark, or with a fourth decimal"
                )
        value = _parse(text, decimal or ".")
        if value is None:
            mixed = _parse(text, "," if decimal == "." else ".") is not None
            reason = (
                f"does not use the decimal mark {decimal!r} of other cells" if mixed else "is not a number"
            )
            raise ValueError(f"{place}: {f'{cell!r} {reason}' if cell else 'the cell is empty'}")
        return value


Accepts = Callable[[list[str]], bool]


def _find_header(rows: Iterable[Row], accepts: Accepts, spaced: bool = False) -> Row | None:
    """The first acceptable row; or a commented one, as ``numpy.savetxt`` writes, if there is no other."""
    commented = None
    for number, cells in itertools.islice(rows, _HEADER_WITHIN):
        names = [str(cell) for cell in cells]
        if not names[0].startswith("#"):
            if accepts(names):
                return Row(number, list(names))
        elif accepts(
            names := names[1:] if spaced and names[0] == "#" else [names[0].lstrip("# "), *names[1:]]
        ):
            commented = Row(number, list(names))
    return commented


def _body(path: Path, header: Row, rows: Iterable[Row], most: int) -> Iterator[Row]:
    names = header.cells
    count = 0
    for number, cells in rows:
        if number <= header.number:
            continue
        if str(cells[0]).startswith("#") and not _EXCEL_ERROR.fullmatch(str(cells[0])):
            if key(names[0]) != "name" or len(cells) != len(names):
                continue
            warnings.warn(
                f"{path}, row {number}: {cells[0]!r} is read as a name, not a comment", stacklevel=2
            )
        if isinstance(cells[0], str) and cells[0].lower().rstrip(":") in _SUMMARIES:
            raise ValueError(
                f"{path}, row {number}: {cells[0]!r} looks like a summary, not data; remove or rename it"
            )
        if len(cells) > len(names):
            raise ValueError(f"{path}, row {number}: there are {len(cells)} cells under {len(names)} headers")
        if (count := count + 1) > most:
            raise ValueError(f"{path} has more than the limit of {most:,} rows")
        yield Row(number, cells + [""] * (len(names) - len(cells)))


def read_table(
    path: Path, accepts: Accepts, expected: str, *, encoding: str | None = None, most: int = 2_000_000
) -> Table:
    """Read CSV, TSV or xlsx. ``accepts`` recognises the header row, which ``expected`` describes."""
    data = read_bytes(path)
    separator: str | None = None
    rows: Iterable[Row] = []
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or encrypted Excel workbook: save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        if encoding:
            raise ValueError(f"{path} is a workbook, which takes no --encoding")
        sheets = workbook_sheets(data, path)
        headers = {name: found for name in sheets if (found := _find_header(sheets[name], accepts))}
        if len(headers) > 1:
            raise ValueError(f"{path} has the table on several sheets ({', '.join(headers)}): keep one")
        header = next(iter(headers.values()), None)
        rows = sheets[next(iter(headers))] if headers else []
    else:
        text = decode(data, path, encoding)
        headers = {
            s: found
            for s in SEPARATORS
            if (found := _find_header(text_rows(text, s, path), accepts, s == " "))
        }
        if len(headers) > 1:
            headers.pop(" ", None)
        separator = max(headers, key=lambda s: len(headers[s].cells), default=",")
        header, rows = headers.get(separator), text_rows(text, separator, path)
    if header is None:
        raise ValueError(f"{path} has no header row with {expected}")

    body = dict(_body(path, header, rows, most))
    if not body:
        raise ValueError(f"{path} has no rows below its header")
    cells = pd.DataFrame(list(body.values()), index=list(body), columns=header.cells, dtype=object)
    return Table(path, cells.loc[:, [name != "" for name in header.cells]], separator)


def having(*required: str) -> Accepts:
    return lambda names: set(map(key, required)) <= set(map(key, names))
