"""Checked columns of measurements. A bad cell is named by its column and its row's index label."""

import difflib
import re
import warnings
from collections.abc import Collection, Mapping
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._errors import AnalyticError
from .._rates import Floats

MOST_ROWS = 10_000_000

STATES = {"on": 1, "off": 0, "1": 1, "0": 0, "true": 1, "false": 0}
FLAGS = {"true": 1, "false": 0, "yes": 1, "no": 0, "y": 1, "n": 0, "1": 1, "0": 0, "x": 1, "": 0}
ENSEMBLES = {"sce": 1, "sse": 0}
# The code of a word that has none. -1 stands for a column that is absent.
_UNKNOWN = -2
# By difflib's ratio, one slip in a word of five letters or more leaves it this similar.
_SIMILAR = 0.8


def refuse_misspelt(source: str, unused: list[str], absent: list[str]) -> None:
    """An optional column that is ignored changes the result, so a near miss is an error."""
    for header in unused:
        spelt = header.strip().lower()
        for name in absent:
            is_similar = difflib.SequenceMatcher(None, spelt, name).ratio() >= _SIMILAR
            is_abbreviation = len(name) > 5 and name[:4] in spelt
            if is_similar or is_abbreviation:
                raise AnalyticError(
                    f"{source}: the column {header!r} looks like a misspelling of {name!r}; rename it"
                )


def plain_id(value: object) -> str:
    """An id is the same whatever kind of space it has, and 7.0 is 7."""
    text = " ".join(re.sub("[\u200b\u2060\ufeff]", "", str(value)).split())
    return re.sub(r"(?<![\w.])(\d+)\.0(?![\w.])", r"\1", text)


def _spelling(word: object) -> str:
    return str(word).strip().lower().removesuffix(".0")


def _as_ids(column: pd.Series) -> pd.Series:
    return column.map({value: plain_id(value) for value in column.dropna().unique()})


class Columns:
    """A table of that ``kind``, whose headers may be in any case.

    If an optional column is absent, any unused ones are pointed out, unless ``quiet``.
    """

    def __init__(
        self,
        kind: str,
        table: object,
        required: tuple[str, ...],
        optional: tuple[str, ...] = (),
        quiet: bool = False,
    ) -> None:
        self._kind = kind
        try:
            frame = pd.DataFrame(table)
        except (ValueError, TypeError) as error:
            raise AnalyticError(
                f"{kind} must be a table with the columns {', '.join(required)}: {error}"
            ) from None
        self._frame = frame.rename(columns=lambda name: str(name).strip().lower())
        if not 0 < len(frame) <= MOST_ROWS:
            raise AnalyticError(f"{kind} must have between 1 and {MOST_ROWS:,} rows, not {len(frame):,}")
        for name in (*required, *optional):
            copies = list(self._frame.columns).count(name)
            if copies > 1 or (name in required and not copies):
                raise AnalyticError(f"{kind} needs one column {name!r}, but has {list(frame.columns)}")
        absent = [name for name in optional if name not in self]
        unused = [name for name in self._frame if name not in (*required, *optional)]
        if absent and unused and not quiet:
            refuse_misspelt(kind, unused, absent)
            warnings.warn(
                f"{kind}: the columns {unused} are not used, and {absent} take defaults", stacklevel=7
            )

    def __contains__(self, name: str) -> bool:
        return name in self._frame

    def has_only(self, name: str, words: Collection[str]) -> bool:
        return name in self and all(_spelling(word) in words for word in self._frame[name].unique())

    def require(self, name: str, valid: NDArray[np.bool_], expected: str) -> None:
        if not valid.all():
            row = int(np.argmin(valid))
            value = self._frame[name].iloc[row : row + 1].tolist()[0]
            raise AnalyticError(
                f"{self._kind}, row {self._frame.index[row]}: {name} must be {expected}, not {value!r}"
            )

    def numbers(self, name: str, *, signed: bool = False, blanks: bool = False) -> Floats:
        """With ``blanks``, a missing value is NaN."""
        column = self._frame[name]
        if blanks:
            column = column.where(column.notna() & (column != ""), np.nan)
        if column.dtype.kind not in "iuf":
            is_number = [isinstance(value, Real) and not isinstance(value, bool) for value in column]
            self.require(name, np.array(is_number), "a number")
        values = column.to_numpy(dtype=float, na_value=np.nan)
        in_range = np.isfinite(values) if signed else np.isfinite(values) & (values >= 0)
        is_blank = blanks & np.isnan(values)
        self.require(name, in_range | is_blank, "finite" if signed else "finite and not negative")
        return values

    def labels(self, name: str) -> NDArray[np.int64]:
        """A number for each distinct value."""
        codes = pd.factorize(_as_ids(self._frame[name]))[0]
        self.require(name, codes >= 0, "given")
        return codes

    def references(self, name: str, labelled: str) -> NDArray[np.int64]:
        """The number that ``labels`` gives to each of these values in the other column, or -1."""
        ids = pd.Index(_as_ids(self._frame[labelled]).unique())
        return ids.get_indexer(_as_ids(self._frame[name]))

    def counts(self, name: str, most: float) -> NDArray[np.int64]:
        values = self.numbers(name)
        self.require(name, values % 1 == 0, "a whole number")
        self.require(name, values <= most, f"at most {most:g}")
        return values.astype(np.int64)

    def coded(self, name: str, codes: Mapping[str, int], absent: int = -1) -> NDArray[np.int64]:
        """Words as numbers, with ``absent`` in every row if there is no such column."""
        if name not in self:
            return np.full(len(self._frame), absent)
        index, words = pd.factorize(self._frame[name])
        # A missing value has the index -1, and so is read as the blank at the end.
        spelled = [*map(_spelling, words), ""]
        values = np.array([codes.get(word, _UNKNOWN) for word in spelled])[index]
        self.require(name, values != _UNKNOWN, " or ".join(list(codes)[:2]))
        return values
