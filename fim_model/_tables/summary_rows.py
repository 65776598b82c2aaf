"""Rows that sum up a table, which must never be taken for its data."""

import math
import re
from collections import Counter
from itertools import chain

from .._errors import TableError
from .cells import FileRow, is_number, parsed
from .headers import key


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
_LONGEST_LABEL = 60

# A row that is a summary, and the cell that says so.
_Labelled = tuple[FileRow, object]


def _is_label(cell: object, *, allow_ambiguous: bool) -> bool:
    text = re.sub(r"(?<=\b\w)\.", "", str(cell).casefold())  # S.D.
    words = re.findall(r"[^\W\d_]+", text)
    # A number in a label, as in "SD1" or "N2", makes it a name.
    if not words or len(text) > _LONGEST_LABEL or re.search(r"[^\W\d_][-_]?\d", text):
        return False
    if words[0] in _TOTALS or words[-1] in _TOTALS | {"mean", "average", "median"}:
        return True
    statistics = _STATISTICS | _AMBIGUOUS if allow_ambiguous else _STATISTICS
    return set(words) <= _STATISTICS | _AMBIGUOUS | _FILLERS and not statistics.isdisjoint(words)


def _suspects(rows: list[FileRow]) -> set[tuple[int, object]]:
    """Labels, with their columns. One that fills much of its column is a category, such as the medium SD."""
    cells = set(chain.from_iterable(row.cells for row in rows))
    words = {cell for cell in cells if isinstance(cell, str) and cell and not is_number(cell)}
    if not any(_is_label(word, allow_ambiguous=True) for word in words):
        return set()
    uses = Counter((place, cell) for row in rows for place, cell in enumerate(row.cells) if cell in words)
    words_in_column = Counter(place for place, _ in uses.elements())
    suspects: set[tuple[int, object]] = set()
    for (place, cell), count in uses.items():
        is_category = count > 2 and count > len(rows) / 4
        is_among_numbers = words_in_column[place] <= max(len(rows) / 2, min(8, len(rows) - 2))
        # In a column of names or flags, only the first two cells of a row can be its label.
        could_be_label = not is_category and (is_among_numbers or place < 2)
        if could_be_label and _is_label(cell, allow_ambiguous=is_among_numbers):
            suspects.add((place, cell))
    return suspects


def _labelled(rows: list[FileRow]) -> _Labelled | None:
    """The first row with a label. A label that starts with three rows running is a category too."""
    suspects = _suspects(rows)
    if not suspects:
        return None
    for index, row in enumerate(rows):
        for place, cell in enumerate(row.cells):
            if (place, cell) in suspects:
                repeats = sum(other.cells[place : place + 1] == [cell] for other in rows[index : index + 3])
                if repeats < 3:
                    return row, cell
                suspects.discard((place, cell))
    return None


def _trailing(rows: list[FileRow]) -> _Labelled | None:
    """Below a column of distinct names, even an ambiguous word is a label if it ends the table."""
    label = rows[-1].cells[0]
    if len(rows) <= 3 or not _is_label(label, allow_ambiguous=True):
        return None
    are_distinct = len({row.cells[0] for row in rows}) == len(rows)
    return (rows[-1], label) if are_distinct else None


def _among_names(rows: list[FileRow]) -> _Labelled | None:
    """A grid's rate sets may be called "max" or "low mean", so only the plainest labels count."""
    for row in rows:
        text = str(row.cells[0]).casefold().rstrip(":")
        is_plain = text in _TOTALS | {"mean", "average", "grand total"}
        is_last = row is rows[-1] and len(rows) > 2
        if is_plain or (is_last and key(text) in _STATISTICS - {"minimum", "maximum"}):
            return row, row.cells[0]
    return None


def _ends_in_bare_total(rows: list[FileRow]) -> bool:
    """Whether each number in the last row is the sum of the many above it, though it has no label."""
    last = rows[-1]
    # A blank where a label would be is a sign in itself. Otherwise a few numbers may add up by chance.
    fewest_terms = 2 if last.cells[0] == "" else 6
    totals = {place: parsed(cell) for place, cell in enumerate(last.cells) if cell != ""}
    for place, total in totals.items():
        cells = Counter(row.cells[place] for row in rows[:-1] if place < len(row.cells))
        above = [(parsed(cell) or 0.0, times) for cell, times in cells.items()]
        terms = sum(times for value, times in above if value > 0)
        column_sum = sum(value * times for value, times in above)
        if total is None or terms < fewest_terms or not math.isclose(total, column_sum, rel_tol=1e-6):
            return False
    return True


def refuse_summaries(source: str, rows: list[FileRow], names_are_free: bool) -> None:
    """``names_are_free`` says that the first column has names that the user made up."""
    summary = _among_names(rows) if names_are_free else (_labelled(rows) or _trailing(rows))
    if summary:
        row, label = summary
        raise TableError(
            f"{source}, row {row.number}: {label!r} looks like a summary, not data; remove or rename it"
        )
    if _ends_in_bare_total(rows):
        raise TableError(
            f"{source}, row {rows[-1].number} is the sum of those above it, and looks like a summary; "
            "remove it"
        )
