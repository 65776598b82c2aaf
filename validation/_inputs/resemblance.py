"""What a column looks like: a header that was probably meant for another name, or numbers of a histogram."""

import difflib
import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from fim_model._tables import bare, key

from .._arrays import Floats

# A name that is shorter than this is too often part of an unrelated header, as X is of POSITION_X.
_DISTINCTIVE = 3
# By difflib's ratio, one slip in a word of five letters or more leaves it this similar.
_SIMILAR = 0.8
# What people write beside the name of a species or a condition.
_AMOUNT = re.compile(
    r"n|no|num|number|of|counts?|cop(y|ies)|molecules?|spots?|total|levels?|values?|rate|dose"
    r"|conc|concentration|per|cell|m?rna|protein|[mun]m|\d+"
)
_TIME_WORD = re.compile(r"time(s|point|stamp)?|elapsed|(second|minute|hour|day|generation)s?|hrs?|mins|secs?")
# These mean a time only as the whole header. ImageJ's Min is a minimum.
_TIME_HEADER = re.compile(r"(?i:t|frame(.?number)?|position.?t)|min|h")

# Fewer numbers than this can rise or fall by chance.
_FEWEST_BINS = 5
# The least share of bins that are next to the one before. Empty ones in the tail are often left out.
_ADJACENT_BINS = 0.6
# A longer list that never rises has been sorted: the noise in a histogram would break its order.
_MOST_FALLING_BINS = 30
# The last bins of a histogram are below this share of the highest.
_TAIL = 0.2


def _words(header: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header)
    return re.findall(r"[^\W\d_]+|\d+", parted.casefold())


def _is_slip(typed: str, meant: str) -> bool:
    """Whether a letter was swapped, doubled, added or left out."""
    has_same_letters = set(typed) == set(meant) and abs(len(typed) - len(meant)) <= 1
    return has_same_letters or difflib.SequenceMatcher(None, typed, meant).ratio() >= _SIMILAR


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


def are_bins(values: Floats) -> bool:
    """Whether they rise, mostly in steps of one."""
    if values.size < _FEWEST_BINS or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool((steps > 0).all() and (steps == 1).mean() > _ADJACENT_BINS)


def _smoothness(values: Floats) -> float:
    """The correlation of each value's rank with the next one's, from von Neumann's ratio."""
    ranks = pd.Series(values).rank().to_numpy()
    return float(1 - np.mean(np.diff(ranks) ** 2) / (2 * np.var(ranks, ddof=1)))


def are_heights(values: Floats) -> bool:
    """Whether they look like the heights of a histogram, which change smoothly and end in a thin tail.

    The counts of cells come in no order, or else are sorted.
    """
    if values.size < _FEWEST_BINS or not np.isfinite(values).all():
        return False
    if (values < 0).any() or (values % 1).any():
        return False
    tail = values[-math.ceil(values.size / 10) :]
    if tail.mean() >= _TAIL * values.max():
        return False
    if values.size > _MOST_FALLING_BINS and (np.diff(values) <= 0).all():
        return False
    # For values in no order, the smoothness is 0 with a standard error of 1 / sqrt(size).
    least = np.clip(3.5 / math.sqrt(values.size), 0.4, 0.6)
    return bool(_smoothness(values) > least)
