"""Finding a table among the rows of a file, and telling its header, titles and comments from its data."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .cells import FileRow
from .numbers import is_number

HEADER_WITHIN = 200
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


def bare(name: str) -> str:
    """The key of a header without its unit."""
    found = _BRACKETED.fullmatch(name) or _SUFFIXED.fullmatch(name)
    return key(found[1] if found else name)


def unit_of(name: str) -> str:
    """The unit in a header such as "duration (min)" or "k1 [1/h]", in its usual spelling."""
    found = _BRACKETED.fullmatch(name) or _SUFFIXED.fullmatch(name)
    text = found[2].strip() if found else ""
    return next((_UNITS[word] for word in re.findall("[a-z]+", text.lower()) if word in _UNITS), text)


def having(*required: str) -> Accepts:
    return lambda names: set(map(key, required)) <= {*map(key, names), *map(bare, names)}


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


def named_header(rows: list[FileRow], accepts: Accepts, spaced: bool) -> Header | None:
    """The first acceptable row; or a commented one, as ``numpy.savetxt`` writes, if there is no other."""
    commented, has_begun = None, False
    for row in rows:
        # Files that were joined repeat their header further down.
        has_begun |= commented is not None and not is_comment(row)
        names = [str(cell) for cell in row.cells]
        if is_comment(row):
            uncommented = names[1:] if spaced and names[0] == "#" else [names[0].lstrip("# "), *names[1:]]
            if accepts(uncommented) and not has_begun:
                commented = Header(row.number, uncommented)
        # A name followed by nothing but numbers is a row of a transposed table.
        elif not all(map(is_number, names[1:] or names)) and accepts(names):
            return Header(row.number, names)
    return commented


def _is_unit(cell: object) -> bool:
    text = unicodedata.normalize("NFKC", str(cell)).strip()
    bracketed = re.fullmatch(r"[(\[][^\d()\[\]][^()\[\]]*[)\]]|[(\[]1/\w+[)\]]", text)
    return bool(bracketed or text.lower().removeprefix("1/") in _UNITS or _OTHER_UNITS.fullmatch(text))


def further_headers(rows: list[FileRow], header: Header) -> list[FileRow]:
    """Rows under the header that name its columns again in other words, as TrackMate writes."""
    below = [row for row in rows if row.number > header.number]
    wordy = list(itertools.takewhile(lambda row: not has_number(row), below))
    return [
        row
        for row in wordy[:3]
        if header.given
        and len(row.cells) == len(header.names)
        and any(key(cell) == key(name) != "" for cell, name in zip(row.cells, header.names, strict=True))
        and len(below) > len(wordy)
        and sum(map(is_number, below[len(wordy)].cells)) > 2
    ]


def row_of_units(rows: list[FileRow], header: Header) -> FileRow | None:
    """The row under the header, if it has no data, and names a unit over a column of numbers."""
    below = [row for row in rows if row.number > header.number][:2]
    if not header.given or len(below) < 2 or len(below[0].cells) > len(header.names):
        return None
    units, first = below
    if len(units.cells) > 1 and set(units.cells) <= {"-", ""}:
        return units
    pairs = list(zip(units.cells, first.cells, strict=False))
    has_data = any(is_number(cell) and str(cell) != "1" for cell in units.cells)
    return (
        None if has_data or not any(_is_unit(unit) and is_number(value) for unit, value in pairs) else units
    )


def with_units(header: Header, units: FileRow) -> Header:
    """A unit of time joins its column's name, as if it had been written there."""
    names = list(header.names)
    for place, cell in enumerate(units.cells):
        text = str(cell).strip("()[] ")
        if text.lower().removeprefix("1/") in _UNITS and not unit_of(names[place]):
            names[place] += f" ({text})"
    return Header(header.number, names)


def guessed_header(rows: list[FileRow]) -> Header | None:
    """By shape alone: the row before the first of data or their units, if it has a name over some number."""
    rows = [row for row in rows if not is_comment(row)]
    widths = Counter(len(row.cells) for row in rows if has_number(row))
    if not widths:
        return Header(rows[0].number, list(map(str, rows[0].cells))) if rows else None
    width = widths.most_common(1)[0][0]
    first = next(index for index, row in enumerate(rows) if has_number(row) and len(row.cells) >= width)
    if first >= 2 and len(rows[first - 2].cells) >= width and not has_number(rows[first - 2]):
        over_units = Header(rows[first - 2].number, list(map(str, rows[first - 2].cells)))
        if row_of_units(rows, over_units):
            return over_units
    # Blanks at the ends of the first rows of data make them short.
    above = next((index for index in range(first - 1, -1, -1) if not has_number(rows[index])), first - 1)
    for index in (first - 1, first, above):
        if 0 <= index < len(rows) - 1 and len(rows[index].cells) >= width:
            pairs = zip(rows[index].cells, rows[index + 1].cells, strict=False)
            if any(
                not is_number(name) and not is_missing(name) and is_number(below) for name, below in pairs
            ):
                return Header(rows[index].number, list(map(str, rows[index].cells)))
    first = min(
        first,
        next(index for index, row in enumerate(rows) if all(map(is_number, row.cells)) or index == first),
    )
    widest = max(len(row.cells) for row in rows[first:])
    return Header(rows[first].number - 1, [str(place + 1) for place in range(widest)], given=False)


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in (
        "",
        "nan",
        "na",
        "n/a",
        "#n/a",
        "null",
        "none",
        "missing",
        "-",
    )


def evenness(rows: list[FileRow]) -> float:
    """How well a separator parts rows: the share of cells that are numbers, in rows of the usual width."""
    widths = Counter(len(row.cells) for row in rows)
    width = widths.most_common(1)[0][0] if rows else 0
    return sum(any(map(is_number, row.cells)) for row in rows if len(row.cells) == width) + 0.5 * (width > 1)
