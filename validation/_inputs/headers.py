"""Finding a table among the rows of a file, and telling its header, titles and comments from its data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .cells import Row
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


def is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith("#")


def has_number(row: Row) -> bool:
    return any(is_number(cell.lstrip("# ") if isinstance(cell, str) else cell) for cell in row.cells)


@dataclass(frozen=True)
class Header:
    """Data start after row ``number``. Without a header in the file, the ``names`` are 1, 2, 3, ..."""

    number: int
    names: list[str]
    given: bool = True


def named_header(rows: list[Row], accepts: Accepts, spaced: bool) -> Header | None:
    """The first acceptable row; or a commented one, as ``numpy.savetxt`` writes, if there is no other."""
    commented = None
    for row in rows:
        names = [str(cell) for cell in row.cells]
        if is_comment(row):
            uncommented = names[1:] if spaced and names[0] == "#" else [names[0].lstrip("# "), *names[1:]]
            if accepts(uncommented):
                commented = Header(row.number, uncommented)
        # A name followed by nothing but numbers is a row of a transposed table.
        elif accepts(names) and not all(map(is_number, names[1:] or names)):
            return Header(row.number, names)
    return commented


def guessed_header(rows: list[Row]) -> Header | None:
    """By shape alone: the row before the first of data, if it has a name over some number."""
    rows = [row for row in rows if not is_comment(row)]
    widths = Counter(len(row.cells) for row in rows if has_number(row))
    if not widths:
        return Header(rows[0].number, list(map(str, rows[0].cells))) if rows else None
    width = widths.most_common(1)[0][0]
    first = next(index for index, row in enumerate(rows) if has_number(row) and len(row.cells) >= width)
    for index in (first - 1, first):
        if 0 <= index < len(rows) - 1 and len(rows[index].cells) >= width:
            pairs = zip(rows[index].cells, rows[index + 1].cells, strict=False)
            if any(
                above != "" and not is_number(above) and not is_missing(above) and is_number(below)
                for above, below in pairs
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


def evenness(rows: list[Row]) -> float:
    """How well a separator parts rows: the share of cells that are numbers, in rows of the usual width."""
    widths = Counter(len(row.cells) for row in rows)
    width = widths.most_common(1)[0][0] if rows else 0
    return sum(any(map(is_number, row.cells)) for row in rows if len(row.cells) == width) + 0.5 * (width > 1)
