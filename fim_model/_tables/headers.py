"""Finding a table among the rows of a file, and telling its header, titles and comments from its data.

A repeated or reworded header is left out. A row that starts with ``#`` is a comment, unless it looks like the
data. The header need not have the same separator as the rows.
"""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .cells import FileRow, is_missing, is_number

# The header is looked for in this many rows.
HEADER_WITHIN = 200
# Whether a row with these cells is the header.
Accepts = Callable[[list[str]], bool]

_TIME_UNITS = {
    "s": "s sec secs second seconds",
    "ms": "ms",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "generation": "gen gens generation generations",
    "frame": "frame frames",
}
_UNITS = {word: unit for unit, words in _TIME_UNITS.items() for word in words.split()}
_OTHER_UNITS = re.compile(
    r"(?i:molecules?|counts?|copies|items?|particles?|cells?|number|dimensionless|a\.?u\.?|time units?)"
    r"|[mμunpf]?(M|mol(es?)?(/m?[lL])?)|%"
)
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*")
_SUFFIXED = re.compile(rf"(.+?)[\s_/.]+(?:in[\s_]|per[\s_])?({'|'.join(_UNITS)})\.?", re.IGNORECASE)


def key(name: object) -> str:
    """A header with its case, spacing and punctuation removed: "K3 on" and "k3_on" are one column."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _name_and_unit(header: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(header) or _SUFFIXED.fullmatch(header)
    return (match[1], match[2].strip()) if match else (header, "")


def bare(header: str) -> str:
    """The key of a header without its unit."""
    name, _ = _name_and_unit(header)
    return key(name)


def unit_of(header: str) -> str:
    """The unit in a header such as "duration (min)" or "k1 [1/h]", in its usual spelling."""
    _, unit = _name_and_unit(header)
    words = re.findall("[a-z]+", unit.lower())
    return next((_UNITS[word] for word in words if word in _UNITS), unit)


def having(name: str) -> Accepts:
    return lambda headers: any(key(name) in (key(header), bare(header)) for header in headers)


def is_comment(row: FileRow) -> bool:
    return str(row.cells[0]).startswith("#")


def has_number(row: FileRow) -> bool:
    return any(is_number(cell.lstrip("# ") if isinstance(cell, str) else cell) for cell in row.cells)


@dataclass(frozen=True)
class Header:
    """Data start after row ``number``. Without a header in the file, the ``names`` are 1, 2, 3, ..."""

    number: int
    names: list[str]
    given: bool = True


def _as_header(row: FileRow) -> Header:
    return Header(row.number, [str(cell) for cell in row.cells])


def named_header(rows: list[FileRow], accepts: Accepts, separator: str | None) -> Header | None:
    """The first acceptable row; or a commented one, as ``numpy.savetxt`` writes, if there is no other."""
    commented = None
    has_data_begun = False
    for row in rows:
        names = [str(cell) for cell in row.cells]
        if is_comment(row):
            mark_stands_alone = separator == " " and names[0] == "#"
            names = names[1:] if mark_stands_alone else [names[0].lstrip("# "), *names[1:]]
            # Files that were joined repeat their header further down.
            if accepts(names) and not has_data_begun:
                commented = Header(row.number, names)
            continue
        has_data_begun = commented is not None
        # A name followed by nothing but numbers is a row of a transposed table.
        if not all(map(is_number, names[1:] or names)) and accepts(names):
            return Header(row.number, names)
    return commented


def _is_time_unit(text: str) -> bool:
    """Or that of a rate."""
    return text.lower().removeprefix("1/") in _UNITS


def _is_unit(cell: object) -> bool:
    text = unicodedata.normalize("NFKC", str(cell)).strip()
    is_bracketed = re.fullmatch(r"[(\[][^\d()\[\]][^()\[\]]*[)\]]|[(\[]1/\w+[)\]]", text)
    return bool(is_bracketed or _is_time_unit(text) or _OTHER_UNITS.fullmatch(text))


def _repeats_a_name(row: FileRow, header: Header) -> bool:
    if len(row.cells) != len(header.names):
        return False
    return any(key(cell) == key(name) != "" for cell, name in zip(row.cells, header.names, strict=True))


def further_headers(rows: list[FileRow], header: Header) -> list[FileRow]:
    """Up to three rows under the header that name its columns again in other words, as TrackMate writes."""
    below = [row for row in rows if row.number > header.number]
    wordy = list(itertools.takewhile(lambda row: not has_number(row), below))
    data = below[len(wordy) :]
    if not header.given or not data or sum(map(is_number, data[0].cells)) <= 2:
        return []
    return [row for row in wordy[:3] if _repeats_a_name(row, header)]


def row_of_units(rows: list[FileRow], header: Header) -> FileRow | None:
    """The row under the header, if it has no data, and names a unit over a column of numbers."""
    below = [row for row in rows if row.number > header.number]
    if not header.given or len(below) < 2 or len(below[0].cells) > len(header.names):
        return None
    units, data = below[:2]
    if len(units.cells) > 1 and set(units.cells) <= {"-", ""}:
        return units
    # 1 is the unit of a pure number.
    has_data = any(is_number(cell) and str(cell) != "1" for cell in units.cells)
    pairs = zip(units.cells, data.cells, strict=False)
    has_unit = any(_is_unit(unit) and is_number(value) for unit, value in pairs)
    return units if has_unit and not has_data else None


def with_units(header: Header, units: FileRow) -> Header:
    """A unit of time joins its column's name, as if it had been written there."""
    names = list(header.names)
    for place, cell in enumerate(units.cells):
        text = str(cell).strip("()[] ")
        if _is_time_unit(text) and not unit_of(names[place]):
            names[place] += f" ({text})"
    return Header(header.number, names)


def _has_name_over_number(row: FileRow, below: FileRow) -> bool:
    pairs = zip(row.cells, below.cells, strict=False)
    return any(not is_number(name) and not is_missing(name) and is_number(value) for name, value in pairs)


def _usual_width(rows: list[FileRow]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=widths.__getitem__, default=0)


def guessed_header(rows: list[FileRow]) -> Header | None:
    """By shape alone: the row before the first of data or their units, if it has a name over some number."""
    rows = [row for row in rows if not is_comment(row)]
    width = _usual_width([row for row in rows if has_number(row)])
    if not width:
        return _as_header(rows[0]) if rows else None
    first_full = next(index for index, row in enumerate(rows) if has_number(row) and len(row.cells) >= width)
    if first_full >= 2:
        over_units = rows[first_full - 2]
        could_be_header = len(over_units.cells) >= width and not has_number(over_units)
        if could_be_header and row_of_units(rows, _as_header(over_units)):
            return _as_header(over_units)
    # Blanks at the ends of the first rows of data make them short, so the header may be further up.
    wordy = [index for index in range(first_full) if not has_number(rows[index])]
    for index in (first_full - 1, first_full, *wordy[-1:]):
        could_be_header = 0 <= index < len(rows) - 1 and len(rows[index].cells) >= width
        if could_be_header and _has_name_over_number(rows[index], rows[index + 1]):
            return _as_header(rows[index])
    numeric = (index for index in range(first_full) if all(map(is_number, rows[index].cells)))
    data = rows[next(numeric, first_full) :]
    widest = max(len(row.cells) for row in data)
    return Header(data[0].number - 1, [str(place + 1) for place in range(widest)], given=False)


def evenness(rows: list[FileRow]) -> float:
    """How well a separator parts rows: how many have the usual width, and hold a number.

    A tie goes to a separator that makes more than one column.
    """
    width = _usual_width(rows)
    numeric_rows = sum(any(map(is_number, row.cells)) for row in rows if len(row.cells) == width)
    return numeric_rows + 0.5 if width > 1 else numeric_rows
