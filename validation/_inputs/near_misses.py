"""Headers that match no name, but were probably meant to."""

import difflib
import re
from collections.abc import Iterable

from fim_model._tables import bare, key

# A name that is shorter than this is too often part of an unrelated header, as X is of POSITION_X.
_DISTINCTIVE = 3
# What people write beside the name of a species or a condition.
_AMOUNT = re.compile(
    r"n|no|num|number|of|counts?|cop(y|ies)|molecules?|spots?|total|levels?|values?|rate|dose"
    r"|conc|concentration|per|cell|m?rna|protein|[mun]m|\d+"
)
_TIME_WORD = re.compile(r"time(s|point|stamp)?|elapsed|(second|minute|hour|day|generation)s?|hrs?|mins|secs?")
# These mean a time only as the whole header. ImageJ's Min is a minimum.
_TIME_HEADER = re.compile(r"(?i:t|frame(.?number)?|position.?t)|min|h")


def _words(header: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header)
    return re.findall(r"[^\W\d_]+|\d+", parted.casefold())


def _is_slip(typed: str, meant: str) -> bool:
    """Whether a letter was swapped, doubled, added or left out."""
    has_same_letters = set(typed) == set(meant) and abs(len(typed) - len(meant)) <= 1
    return has_same_letters or difflib.SequenceMatcher(None, typed, meant).ratio() >= 0.8


def _has_one_wrong_letter(typed: str, meant: str) -> bool:
    if len(typed) != len(meant) or len(meant) < _DISTINCTIVE:
        return False
    return sum(first != second for first, second in zip(typed, meant, strict=True)) == 1


def _mentions(header: str, name: str) -> bool:
    """As ``M_count`` mentions M, and ``IPTG added`` mentions IPTG."""
    words = _words(header)
    wanted = _words(name)
    if not wanted or not set(wanted) <= set(words):
        return False
    others = [word for word in words if word not in wanted]
    return len(key(name)) >= _DISTINCTIVE or all(map(_AMOUNT.fullmatch, others))


def resembled_name(header: str, names: Iterable[str]) -> str | None:
    """The one of ``names`` that the header is most like, if it is like any."""
    typed = bare(header)
    resembled = [
        name
        for name in names
        if _is_slip(typed, key(name)) or _has_one_wrong_letter(typed, key(name)) or _mentions(header, name)
    ]
    closest = difflib.get_close_matches(header, resembled, n=1, cutoff=0)
    return closest[0] if closest else None


def resembles_time(header: str) -> bool:
    is_named = any(map(_TIME_WORD.fullmatch, _words(header)))
    is_short_for_it = _TIME_HEADER.fullmatch(header) or bare(header) == "t"
    return bool(is_named or is_short_for_it or _is_slip(bare(header), "time"))
