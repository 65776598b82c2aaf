"""Rows that sum up a table, which must never be taken for its data."""

import math
import re
from collections import Counter
from itertools import chain

from .._errors import TableError
from .cells import FileRow
from .headers import key
from .numbers import is_number, parsed


def _words(text: str) -> set[str]:
    return set(text.split())


_TOTALS = _words(
    "total totals totale totaal subtotal subtotals sum sums gesamt summe somme suma 合計 合计 итого"
)
_STATISTICS = _TOTALS | _words(
    "mean means average averages avg ave median sd std stdev stddev stdv sem stderr deviation variance iqr "
    "quartile percentile geomean minimum maximum mittelwert durchschnitt standardabweichung moyenne médiane "
    "promedio mediana summary fano 平均"
)
# These are also the names of genes, strains and flags.
_AMBIGUOUS = _words("n min max count counts se var cv range mode dev error media q1 q3 ci")
_FILLERS = _words("of all the grand overall column cells cell rows standard st sample size value factor per")


def _is_label(cell: object, ambiguous: bool) -> bool:
    text = re.sub(r"(?<=\b\w)\.", "", str(cell).casefold())  # S.D.
    words = re.findall(r"[^\W\d_]+", text)
    if not words or len(text) > 60:
        return False
    vocabulary = _STATISTICS | _AMBIGUOUS if ambiguous else _STATISTICS
    # A number in a label, as in "SD1" or "N2", makes it a name.
    if re.search(r"[^\W\d_][-_]?\d", text):
        return False
    said = set(words) <= _STATISTICS | _AMBIGUOUS | _FILLERS and bool(set(words) & vocabulary)
    return said or words[-1] in _TOTALS | {"mean", "average", "median"} or words[0] in _TOTALS


def _labelled(rows: list[FileRow]) -> tuple[FileRow, object] | None:
    """A label that fills much of its column, or a block of it, is a category such as the medium SD."""
    words = {cell for cell in set(chain.from_iterable(row.cells for row in rows)) if isinstance(cell, str)}
    words = {word for word in words if word and not is_number(word)}
    if not any(_is_label(word, ambiguous=True) for word in words):
        return None
    uses: Counter[tuple[int, object]] = Counter(
        (place, cell) for row in rows for place, cell in enumerate(row.cells) if cell in words
    )
    texts = Counter(place for place, _ in uses.elements())
    suspects = set()
    for (place, cell), count in uses.items():
        if count > 2 and count > len(rows) / 4:
            continue
        # In a column of names or flags, only the first two cells of a row can be its label.
        odd = texts[place] <= max(len(rows) / 2, min(8, len(rows) - 2))
        if (odd or place < 2) and _is_label(cell, ambiguous=odd):
            suspects.add((place, cell))
    for index, row in enumerate(rows if suspects else ()):
        for place, cell in enumerate(row.cells):
            if (place, cell) in suspects:
                if sum(other.cells[place : place + 1] == [cell] for other in rows[index : index + 3]) < 3:
                    return row, cell
                suspects.discard((place, cell))
    return None


def _trailing(rows: list[FileRow]) -> tuple[FileRow, object] | None:
    """Below a column of distinct names, even an ambiguous word is a label if it ends the table."""
    label = rows[-1].cells[0]
    is_last = _is_label(label, ambiguous=True) and len({row.cells[0] for row in rows}) == len(rows) > 3
    return (rows[-1], label) if is_last else None


def _among_names(rows: list[FileRow]) -> tuple[FileRow, object] | None:
    """A grid's rate sets may be called "max" or "low mean", so only the plainest labels count."""
    for row in rows:
        text = str(row.cells[0]).casefold().rstrip(":")
        plain = text in _TOTALS | {"mean", "average", "grand total"}
        if plain or (row is rows[-1] and len(rows) > 2 and key(text) in _STATISTICS - {"minimum", "maximum"}):
            return row, row.cells[0]
    return None


def _bare_total(rows: list[FileRow]) -> FileRow | None:
    """A last row, with no label, whose every number is the sum of the many above it."""
    last = rows[-1]
    totals = {place: parsed(cell) for place, cell in enumerate(last.cells) if cell != ""}
    for place, total in totals.items():
        cells = Counter(row.cells[place] for row in rows[:-1] if place < len(row.cells))
        above = [(parsed(cell) or 0.0, times) for cell, times in cells.items()]
        enough = sum(times for value, times in above if value > 0) >= (2 if last.cells[0] == "" else 6)
        if (
            total is None
            or not enough
            or not math.isclose(total, sum(value * times for value, times in above), rel_tol=1e-6)
        ):
            return None
    return last


def refuse_summaries(source: str, rows: list[FileRow], names_are_free: bool) -> None:
    if found := _among_names(rows) if names_are_free else _labelled(rows) or _trailing(rows):
        row, label = found
        raise TableError(
            f"{source}, row {row.number}: {label!r} looks like a summary, not data; remove or rename it"
        )
    if total := _bare_total(rows):
        raise TableError(
            f"{source}, row {total.number} is the sum of those above it, and looks like a summary; remove it"
        )
