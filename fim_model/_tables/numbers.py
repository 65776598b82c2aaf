"""Numbers as spreadsheets and people write them."""

import re
import unicodedata
from functools import lru_cache

_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def compact(cell: str) -> str:
    if _NUMBER.fullmatch(cell):
        return cell
    return _GROUPING.sub("", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-").removeprefix("'")


def with_mark(text: str, decimal: str) -> float | None:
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
