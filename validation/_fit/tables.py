"""Tables of single cells, checked and parted by their conditions."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytic._internal import Observation, plain_id
from fim_model._tables import MOST_NAMED, listed

from .._arrays import Floats, Integers
from .._errors import ColumnWarning, InputError
from .._inputs import (
    IN_PYTHON,
    STEADY,
    FittedColumn,
    Leftovers,
    group_numbers,
    note_on_weights,
    unused_in_frame,
    usual_weights,
)

MOST_CONDITIONS = 200
_MOST_CELLS = 100_000_000
HOW_TO_KEEP_LABELS = (
    "pandas reads labels such as NA, None and null as missing: to keep them, give "
    "keep_default_na=False, na_values=[''] to read_csv"
)


def as_frame(kind: str, given: object) -> pd.DataFrame:
    """Its headers are text, with no spaces round them."""
    try:
        rows = pd.DataFrame(given)
    except (ValueError, TypeError) as error:
        raise InputError(f"{kind} must be a table, such as a DataFrame: {error}") from None
    rows = rows.rename(columns=lambda name: str(name).strip())
    if rows.columns.has_duplicates:
        raise InputError(f"{kind} has two columns called {rows.columns[rows.columns.duplicated()][0]!r}")
    return rows


def labels_of(column: pd.Series) -> pd.Series:
    """As text, which is empty where there is no label."""
    labels = {value: plain_id(value) for value in column.dropna().unique()}
    return column.astype(object).map(labels).fillna("")


def _as_numbers(column: pd.Series) -> Floats:
    """NaN for what is not one."""
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def _warn(kind: str, message: str) -> None:
    warnings.warn(f"{kind}: {message}", ColumnWarning, stacklevel=2)


@dataclass(frozen=True, eq=False)
class CellTable:
    """Of snapshots or of tracks, as its ``kind`` says. ``seen`` and ``conditions`` name its other columns."""

    kind: str
    rows: pd.DataFrame
    seen: list[str]
    conditions: list[str]
    # Which of its columns hold the time, the cell and the weight.
    roles: dict[str, str]

    @classmethod
    def of(
        cls,
        kind: str,
        given: object,
        visible: Collection[str],
        parameters: Collection[str],
        weights: str | None,
    ) -> "CellTable":
        rows = as_frame(kind, given)
        if rows.empty:
            raise InputError(f"{kind} must have at least one row")
        roles = {"weight": weights} if weights and weights in rows and kind == "snapshots" else {}
        seen = []
        conditions = []
        others = []
        for name in rows:
            if name in roles.values():
                continue
            if name in visible:
                seen.append(name)
            elif name in parameters:
                conditions.append(name)
            elif name.lower() in ("time", "cell") and name.lower() not in roles:
                roles[name.lower()] = name
            else:
                others.append(name)
        headers = listed(list(rows), MOST_NAMED)
        if not seen:
            raise InputError(
                f"{kind} has no column for anything that can be seen ({listed(list(visible))}), but has "
                f"{headers}. Rename a column that counts one of those, or describe it in observe"
            )
        if kind == "tracks" and not {"time", "cell"} <= roles.keys():
            raise InputError(f"tracks needs the columns cell and time, but has {headers}")
        weights_header = usual_weights(others)
        if kind == "snapshots" and weights is None and weights_header:
            roles["weight"] = weights_header
            _warn(kind, note_on_weights(weights_header, IN_PYTHON))
        table = cls(kind, rows, seen, conditions, roles)
        absent = [name for name in (*visible, *parameters) if name not in (*seen, *conditions)]
        table.review_unused(absent)
        return table

    def review_unused(self, absent: list[str]) -> None:
        """Refuse a column that seems to be meant for an ``absent`` name, and warn of the rest."""
        counts = None
        if len(self.seen) == 1:
            (column,) = self.seen
            counts = FittedColumn(column, column, self.numbers(column, may_be_blank=True))
        time = [self.roles["time"]] if "time" in self.roles else []
        leftovers = Leftovers(
            columns=unused_in_frame(self.rows, [*self.seen, *self.conditions, *self.roles.values()]),
            groups=group_numbers(self.rows, [*time, *self.conditions]),
            counts=counts,
            may_be_histogram=self.kind == "snapshots" and "weight" not in self.roles,
            advice=IN_PYTHON,
        )
        leftovers.refuse_mistakes(self.kind, absent, has_time=bool(time))
        for message in (*leftovers.doubts(), *leftovers.names()):
            _warn(self.kind, message)

    @property
    def assumptions(self) -> list[str]:
        """What a fit's result must say of how the table was read."""
        if "weight" not in self.roles:
            return []
        return [f"{self.roles['weight']!r} is the number of cells in each row"]

    def require(self, column: str, valid: NDArray[np.bool_], expected: str) -> None:
        if not np.all(valid):
            row = int(np.argmin(valid))
            value = self.rows[column].iloc[row : row + 1].tolist()[0]
            raise InputError(
                f"{self.kind}, row {self.rows.index[row]}: {column} must be {expected}, not {value!r}"
            )

    def numbers(self, column: str, may_be_blank: bool = False) -> Floats:
        given = self.rows[column]
        values = _as_numbers(given)
        is_blank = may_be_blank and (given.isna() | given.isin([""])).to_numpy()
        self.require(column, np.isfinite(values) | is_blank, "a number")
        return values

    def times(self) -> Floats:
        """Infinite for the steady state."""
        column = self.roles.get("time")
        if not column:
            return np.full(len(self.rows), np.inf)
        given = self.rows[column]
        if given.dtype.kind not in "iuf":
            is_steady = given.astype(str).str.strip().str.lower().isin(STEADY)
            given = given.astype(object).mask(is_steady, np.inf)
        times = _as_numbers(given)
        if self.kind == "tracks":
            self.require(column, (times >= 0) & (times < np.inf), "a number from 0 up")
        self.require(column, times >= 0, "a number from 0 up, or 'steady'")
        return times

    def weights(self) -> Floats:
        column = self.roles.get("weight")
        if not column:
            return np.ones(len(self.rows))
        weights = self.numbers(column)
        self.require(column, (weights >= 0) & (weights % 1 == 0), "a whole number of cells")
        if not 0 < weights.sum() <= _MOST_CELLS:
            raise InputError(f"{self.kind}: the weights must add up to between 1 and {_MOST_CELLS:,}")
        return weights

    def cells(self) -> Integers:
        """A number for each row's cell."""
        column = self.roles["cell"]
        ids = labels_of(self.rows[column])
        unnamed = self.rows.index[ids == ""]
        if len(unnamed):
            raise InputError(f"{self.kind}, row {unnamed[0]}: {column} must be given. {HOW_TO_KEEP_LABELS}")
        return pd.factorize(ids)[0]

    def values(self, observations: list[Observation], species: Collection[str]) -> Floats:
        """By row and observation."""
        values = np.column_stack([self.numbers(seen.column, may_be_blank=True) for seen in observations])
        for seen, numbers in zip(observations, values.T, strict=True):
            is_species_itself = not seen.noise and seen.reads == {seen.column} and seen.column in species
            if seen.is_whole or is_species_itself:
                is_count = (numbers >= 0) & (numbers % 1 == 0)
                expected = "a count (for fluorescence, give its distribution in observe)"
                self.require(seen.column, np.isnan(numbers) | is_count, expected)
            elif seen.noise in ("lognormal", "gamma"):
                self.require(
                    seen.column, np.isnan(numbers) | (numbers > 0), f"above 0, since it is {seen.noise}"
                )
        return values

    def by_condition(self) -> list[tuple[dict[str, float], Integers]]:
        """Each set of conditions, with the places of its rows."""
        if not self.conditions:
            return [({}, np.arange(len(self.rows)))]
        values = np.column_stack([self.numbers(name) for name in self.conditions])
        distinct, index = np.unique(values, axis=0, return_inverse=True)
        if len(distinct) > MOST_CONDITIONS:
            raise InputError(
                f"{self.kind}: {', '.join(self.conditions)} make {len(distinct):,} conditions, each of which "
                f"needs a solution of its own; the limit is {MOST_CONDITIONS}. Round them"
            )
        return [
            (
                dict(zip(self.conditions, levels.tolist(), strict=True)),
                np.flatnonzero(index.ravel() == number),
            )
            for number, levels in enumerate(distinct)
        ]
