"""Tables of single cells, checked and parted by their conditions."""

import unicodedata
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
    ON_AND_OFF,
    STEADY,
    FittedColumn,
    Leftovers,
    ModelNames,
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


def warn_of_two_spellings(kind: str, column: str, labels: pd.Series) -> None:
    """They are kept apart, since in genetics the case of a letter can matter."""
    first_spellings: dict[str, str] = {}
    for label in labels.unique():
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        first = first_spellings.setdefault(plain, label)
        if label != first:
            _warn(kind, f"{column} has both {first!r} and {label!r}, which are taken as different labels")


@dataclass(frozen=True, eq=False)
class CellTable:
    """Of snapshots or of tracks, as its ``kind`` says.

    ``seen``, ``conditions`` and ``labelled`` name its other columns.
    """

    kind: str
    rows: pd.DataFrame
    seen: list[str]
    conditions: list[str]
    labelled: list[str]
    # Which of its columns hold the time, the cell and the weight.
    roles: dict[str, str]

    @classmethod
    def of(
        cls,
        kind: str,
        given: object,
        names: ModelNames,
        weights: str | None,
        is_reviewed: bool = False,
    ) -> "CellTable":
        """If it ``is_reviewed``, the reader of files has said all that there is to say of its columns."""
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
            if name in names.seen:
                seen.append(name)
            elif name in names.conditions:
                conditions.append(name)
            elif name.lower() in ("time", "cell") and name.lower() not in roles:
                roles[name.lower()] = name
            elif name not in names.required:
                others.append(name)
        headers = listed(list(rows), MOST_NAMED)
        if not seen:
            raise InputError(
                f"{kind} has no column for anything that can be seen ({listed(list(names.seen))}), but has "
                f"{headers}. Rename a column that counts one of those, or describe it in observe"
            )
        if kind == "tracks" and not {"time", "cell"} <= roles.keys():
            raise InputError(f"tracks needs the columns cell and time, but has {headers}")
        weights_header = usual_weights(others)
        if kind == "snapshots" and weights is None and weights_header:
            roles["weight"] = weights_header
            _warn(kind, note_on_weights(weights_header, IN_PYTHON))
        unlabelled = [column for column in names.labelled if column not in rows]
        if unlabelled:
            raise InputError(
                f"per names {unlabelled[0]!r}, which is not a column of the {kind}: it has {headers}"
            )
        table = cls(kind, rows, seen, conditions, list(names.labelled), roles)
        for column in table.labelled:
            warn_of_two_spellings(kind, column, table.labels(column))
        if not is_reviewed:
            table.review_unused(names)
        return table

    def review_unused(self, names: ModelNames) -> None:
        """Refuse a column that seems to be meant for a name that has none, and warn of the rest."""
        used = [
            *self.seen,
            *self.conditions,
            *self.roles.values(),
            *(x for x in names.required if x in self.rows),
        ]
        absent = [name for name in names.all if name not in used]
        counts = None
        if len(self.seen) == 1:
            (column,) = self.seen
            counts = FittedColumn(column, column, self.numbers(column, may_be_blank=True))
        time = [self.roles["time"]] if "time" in self.roles else []
        leftovers = Leftovers(
            columns=unused_in_frame(self.rows, used),
            groups=group_numbers(self.rows, list(dict.fromkeys([*time, *self.conditions, *self.labelled]))),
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
        if may_be_blank and given.dtype.kind not in "iufb":
            states = given.astype(str).str.strip().str.lower().map(ON_AND_OFF).to_numpy(float)
            values = np.where(np.isnan(values), states, values)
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

    def covariates(self, observations: list[Observation]) -> dict[str, Floats]:
        """The other columns that those read."""
        covariates = {}
        for seen in observations:
            for name in sorted(seen.covariates):
                if name not in self.rows:
                    raise InputError(
                        f"observe: {seen.column} uses {name!r}, which is not in the model, and is not a "
                        f"column of the {self.kind}. To fit it, give it a start among the free parameters, "
                        f"as in {name}=1"
                    )
                covariates[name] = self.numbers(name)
        return covariates

    def labels(self, column: str) -> pd.Series:
        labels = labels_of(self.rows[column])
        unlabelled = self.rows.index[labels == ""]
        if len(unlabelled):
            raise InputError(
                f"{self.kind}, row {unlabelled[0]}: {column} must be given. {HOW_TO_KEEP_LABELS}"
            )
        return labels

    def by_condition(self) -> list[tuple[dict[str, float], tuple[tuple[str, str], ...], Integers]]:
        """Each set of conditions and labels, with the places of its rows."""
        if not (self.conditions or self.labelled):
            return [({}, (), np.arange(len(self.rows)))]
        labels = {column: self.labels(column).to_numpy() for column in self.labelled}
        numbers = {name: self.numbers(name) for name in self.conditions}
        codes = [pd.factorize(column, sort=True)[0] for column in labels.values()]
        keys = np.column_stack([*codes, *numbers.values()])
        _, firsts, group_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        if firsts.size > MOST_CONDITIONS:
            raise InputError(
                f"{self.kind}: {', '.join(labels | numbers)} make {firsts.size:,} conditions, each of which "
                f"needs a solution of its own; the limit is {MOST_CONDITIONS}. Round them"
            )
        return [
            (
                {name: float(values[first]) for name, values in numbers.items()},
                tuple((column, values[first]) for column, values in labels.items()),
                np.flatnonzero(group_of.ravel() == group),
            )
            for group, first in enumerate(firsts)
        ]
