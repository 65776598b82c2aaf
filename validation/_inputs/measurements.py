"""Files of measurements as the tables that ``analytic.fit`` takes, indexed by row number in the file."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from analytic._internal import ENSEMBLES, FLAGS, STATES, refuse_misspelt

from .headers import bare, having, is_missing, key, unit_of
from .numbers import parsed
from .tables import by_number, listed, read_table
from .unused_columns import warn_of_unused

MOST_GROUPS = 50
_MOST_WEIGHT = 10_000_000
_STATES = {word: "on" if code else "off" for word, code in STATES.items()}
_WORDS: dict[str, Mapping[str, object]] = {
    "state": _STATES,
    "start": _STATES,
    "censored": FLAGS,
    "ensemble": {word: word for word in ENSEMBLES},
}


@dataclass(frozen=True)
class _Kind:
    required: tuple[str, ...]
    # With the value that each has if the file lacks it.
    optional: Mapping[str, object] = field(default_factory=dict)
    # Columns in which a missing value is itself a value.
    may_be_blank: tuple[str, ...] = ()


_KINDS = {
    "dwells": _Kind(("state", "duration"), {"censored": 0, "ensemble": "sce"}, ("censored",)),
    "tracks": _Kind(("cell", "time", "state"), may_be_blank=("state",)),
    "counts": _Kind(("count",), {"state": ""}, ("state",)),
    "plating": _Kind(("start", "time", "on", "total")),
}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read the files. ``column`` is that of the counts; the rest apply to each file that they can."""

    column: str | None = None
    weights: str | None = None
    where: tuple[str, ...] = ()
    by: str | None = None
    sheet: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class LeftOut:
    file: str
    reason: str
    rows: list[int]

    def __str__(self) -> str:
        return f"{self.file}: {len(self.rows):,} row(s) left out, {self.reason}: {by_number(self.rows)}"


@dataclass(frozen=True, eq=False)
class Measurements:
    """``tables`` has a frame for each kind given, with a ``group`` column if the rows are grouped."""

    tables: dict[str, pd.DataFrame]
    left_out: list[LeftOut]
    unit: str

    @property
    def groups(self) -> list[str]:
        return list(
            dict.fromkeys(
                name for table in self.tables.values() if "group" in table for name in table["group"]
            )
        )

    def of_group(self, name: str | None) -> "Measurements":
        """One group's rows, or with None all of them, with no ``group`` column."""
        tables = {}
        for kind, table in self.tables.items():
            if "group" in table:
                if name is None and "cell" in table:
                    table = table.assign(cell=table["group"] + "\n" + table["cell"])
                table = table[(table["group"] == name) | (name is None)].drop(columns="group")
            if len(table):
                tables[kind] = table
        return replace(self, tables=tables)


def _same(cell: object, wanted: str) -> bool:
    number = parsed(wanted)
    return str(cell).casefold() == wanted.casefold() or (number is not None and parsed(cell) == number)


class _File:
    """One file, as its rows are chosen. ``applied`` gathers the options that found their column in it."""

    def __init__(self, path: Path, kind: str, reading: Reading, applied: set[str]) -> None:
        self._kind, self._reading, self._applied = _KINDS[kind], reading, applied
        self.left_out: list[LeftOut] = []
        count = reading.column or "count"
        wanted = (count,) if kind == "counts" else self._kind.required
        accepts = (lambda names: False) if kind == "counts" and count.isdecimal() else having(*wanted)
        table = read_table(path, accepts, encoding=reading.encoding, sheet=reading.sheet)
        if reading.sheet and table.separator is None:
            applied.add("--sheet")
        if kind == "counts":
            table = table.row_named(count) or table.with_numbers_as_header(count)
            if not table.has_header:
                warnings.warn(
                    f"{path} has no header, so row {table.rows[0].number} is read as data", stacklevel=2
                )
        self.table = table
        self._places = self._columns(kind, count)
        self._others: set[int] = set()

    def _columns(self, kind: str, count: str) -> dict[str, int]:
        table, names = self.table, (*self._kind.required, *self._kind.optional)
        if (
            not table.has_header
            and kind != "counts"
            and len(self._kind.required) <= len(table.names) <= len(names)
        ):
            warnings.warn(
                f"{table.path} has no header; its columns are "
                f"taken as {', '.join(names[: len(table.names)])}",
                stacklevel=2,
            )
            return {name: place for place, name in enumerate(names[: len(table.names)])}
        if kind != "counts":
            places = {name: table.require(name) for name in self._kind.required}
        elif self._reading.column is None and not table.has_header and len(table.names) == 1:
            places = {"count": 0}
        else:
            places = {"count": table.require(count, "; name or number the column of counts with --column")}
        places |= {name: place for name in self._kind.optional if (place := table.find(name)) is not None}
        unused = [name for place, name in enumerate(table.names) if place not in places.values()]
        if kind == "dwells":
            refuse_misspelt(
                str(table.path), unused, [name for name in self._kind.optional if name not in places]
            )
        return places

    def _option(self, flag: str, name: str) -> int | None:
        place = self.table.find(name, by_number=True)
        if place is not None:
            self._applied.add(flag)
            self._others.add(place)
        return place

    def _keep(self, test: Callable[[object], bool], place: int, reason: str) -> None:
        cells = self.table.cells(place)
        kept = cells.map({cell: test(cell) for cell in cells.unique()}).to_numpy(bool)
        if not kept.all():
            self.left_out.append(LeftOut(str(self.table.path), reason, cells.index[~kept].tolist()))
            if not kept.any():
                found = listed([repr(cell) for cell in cells.unique()])
                raise ValueError(
                    f"{self.table.path}: every row is left out, {reason}; the column has {found}"
                )
            self.table = self.table.keeping(kept)

    def _choose_rows(self) -> None:
        if self.table.cut_short:
            self.left_out.append(
                LeftOut(
                    str(self.table.path), "cut short at the end of the file", [self.table.rows[-1].number]
                )
            )
            self.table = self.table.keeping(np.arange(len(self.table.rows)) < len(self.table.rows) - 1)
        conditions: dict[int, list[str]] = {}
        for condition in self._reading.where:
            name, _, value = (part.strip() for part in condition.partition("="))
            if (place := self._option(f"--where {condition}", name)) is not None:
                conditions.setdefault(place, []).append(value)
        for place, values in conditions.items():
            reason = f"where {self.table.names[place]} is not {' or '.join(values)}"
            self._keep(lambda cell, values=values: any(_same(cell, value) for value in values), place, reason)  # type: ignore[misc]
        for flag, name, chosen in (
            ("--weights", "weight", self._reading.weights),
            ("--by", "group", self._reading.by),
        ):
            if chosen and (place := self._option(f"{flag} {chosen}", chosen)) is not None:
                if place in self._places.values():
                    raise ValueError(
                        f"{self.table.path}: {flag} {chosen} names a column that is already in use"
                    )
                self._places[name] = place
        for name, place in self._places.items():
            if name not in self._kind.may_be_blank:
                self._keep(
                    lambda cell: not is_missing(cell), place, f"with no value for {self.table.names[place]}"
                )

    def _spelled(self, name: str) -> pd.Series:
        cells, words = self.table.cells(self._places[name]), _WORDS[name]
        blank = self._kind.optional.get(name, "")
        meanings = {
            cell: blank if is_missing(cell) else words.get(str(cell).lower().removesuffix(".0"))
            for cell in cells.unique()
        }
        for cell in (cell for cell, meaning in meanings.items() if meaning is None):
            place = f"{self.table.path}, row {cells.index[cells == cell][0]}, column {cells.name}"
            raise ValueError(f"{place}: expected {' or '.join(list(words)[:2])}, not {str(cell)!r}")
        return cells.map(meanings)

    def _weighted(self, rows: pd.DataFrame) -> pd.DataFrame:
        weights = rows.pop("weight")
        for row, weight in weights[(weights < 0) | (weights % 1 != 0)].head(1).items():
            raise ValueError(
                f"{self.table.path}, row {row}: a weight counts observations, so it cannot be {weight:g}"
            )
        if not 0 < weights.sum() <= _MOST_WEIGHT or "cell" in rows:
            raise ValueError(
                f"{self.table.path}: weights must add up to between 1 and {_MOST_WEIGHT:,}, "
                "and tracks take none"
            )
        return rows.loc[rows.index.repeat(weights.astype(int))]

    def frame(self) -> pd.DataFrame:
        self._choose_rows()
        labels = [name for name in self._places if name in ("cell", "group")]
        numbers = {name: place for name, place in self._places.items() if name not in (*_WORDS, *labels)}
        rows = self.table.numbers(numbers)
        for name in self._places.keys() - numbers.keys():
            rows[name] = (
                self.table.cells(self._places[name]).map(str) if name in labels else self._spelled(name)
            )
        rows = rows.assign(**{name: value for name, value in self._kind.optional.items() if name not in rows})
        used = {*self._places.values(), *self._others}
        warn_of_unused(
            self.table,
            used,
            rows.get("group"),
            rows.get("count"),
            weighted="weight" in rows,
            quiet=bool(self._reading.column) and "count" in rows,
        )
        return self._weighted(rows) if "weight" in rows else rows

    @property
    def unit(self) -> str:
        times = [
            self.table.names[place] for name, place in self._places.items() if name in ("duration", "time")
        ]
        return next((unit_of(name) for name in times if bare(name) != key(name)), "")


def read_measurements(files: Mapping[str, Path], reading: Reading) -> Measurements:
    """``files`` are by kind: dwells, tracks, counts or plating."""
    for condition in reading.where:
        if not all(part.strip() for part in condition.partition("=")):
            raise ValueError(f"--where takes COLUMN=VALUE, such as strain=wt, not {condition!r}")
    asked = {f"--where {condition}" for condition in reading.where}
    asked |= {
        f"{flag} {name}" for flag, name in (("--weights", reading.weights), ("--by", reading.by)) if name
    }
    applied: dict[str, set[str]] = {kind: set() for kind in files}
    opened = {kind: _File(path, kind, reading, applied[kind]) for kind, path in files.items()}
    with warnings.catch_warnings(record=True) as held:  # an option that misses its column explains the rest
        warnings.simplefilter("always")
        tables = {kind: file.frame() for kind, file in opened.items()}
    anywhere = set().union(*applied.values())
    if reading.sheet and "--sheet" not in anywhere:
        raise ValueError("--sheet picks a sheet of a workbook, and no file is one")
    for option in sorted(asked - anywhere):
        found = "; ".join(f"{file.table.path} has {listed(file.table.names)}" for file in opened.values())
        raise ValueError(f"{option}: there is no such column; {found}")
    for warning in held:
        warnings.warn(warning.message, stacklevel=2)
    for kind, options in applied.items():
        for option in sorted(asked - options):
            if option.startswith("--by"):
                raise ValueError(
                    f"{option}: {files[kind]} has no such column, so its rows belong to no group"
                )
            warnings.warn(
                f"{files[kind]} has no column for {option}, which does not apply to it", stacklevel=2
            )
    units = {file.unit for file in opened.values()} - {""}
    if len(units) > 1:
        raise ValueError(
            f"the files' times are in different units ({', '.join(sorted(units))}): convert them to one"
        )
    found_data = Measurements(
        tables, [item for file in opened.values() for item in file.left_out], "".join(units)
    )
    if len(found_data.groups) > MOST_GROUPS:
        raise ValueError(
            f"--by {reading.by} makes {len(found_data.groups):,} groups; the limit is {MOST_GROUPS}"
        )
    return found_data
