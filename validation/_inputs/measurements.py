"""Files of measurements as the tables that ``analytic.fit`` takes, indexed by row number in the file."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from analytic._internal import ENSEMBLES, FLAGS, STATES, plain_id, refuse_misspelt

from .headers import having, is_missing
from .layouts import COLUMNS, is_wide_header, place_of, position_place, signal_places, time_unit, unstacked
from .numbers import parsed
from .roles import checked_uses, chosen_columns
from .tables import by_number, listed, read_table
from .unused_columns import warn_of_unused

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
    # Columns that it may have besides, or in place of the last ones required.
    others: tuple[str, ...] = ()

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.required, *self.optional, *self.others)


_KINDS = {
    "dwells": _Kind(("state", "duration"), {"censored": 0, "ensemble": "sce"}, ("censored",)),
    "tracks": _Kind(("cell", "time", "state"), {}, ("state", "signal", "parent"), ("signal", "parent")),
    "counts": _Kind(("count",), {"state": ""}, ("state",)),
    "plating": _Kind(("start", "time", "on", "total"), others=("percent", "fraction")),
}


ROLES = tuple(dict.fromkeys(role for kind in _KINDS.values() for role in kind.roles))
# Of these, the one that the user names is the only one that is read.
_RIVALS = {"tracks": ("state", "signal"), "plating": ("on", "percent", "fraction")}
_INSTEAD = {
    ("tracks", "cell"): f"; with a column for each cell, --use cell={COLUMNS}",
    ("tracks", "state"): "; for fluorescence, --use signal=COLUMN",
    ("plating", "total"): "; for a percentage on, --use percent=COLUMN",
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
    use: Mapping[str, str] = field(default_factory=dict)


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
                    ids = [name for name in ("cell", "parent") if name in table]
                    table = table.assign(
                        **{name: table["group"] + " / " + table[name].map(plain_id) for name in ids}
                    )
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
        self._uses = {role: column for role, column in reading.use.items() if role in self._kind.roles}
        count = self._uses.get("count") or reading.column or "count"
        accepts = (lambda names: False) if count.isdecimal() else having(count)
        table = read_table(
            path,
            accepts if kind == "counts" else self._is_header,
            encoding=reading.encoding,
            sheet=reading.sheet,
        )
        if kind == "tracks" and (long := unstacked(table, self._uses)):
            table, self._uses = long, {}
        if reading.sheet and table.separator is None:
            applied.add("--sheet")
        if kind == "counts":
            table = table.row_named(count) or table.with_numbers_as_header(count)
            if not table.has_header:
                warnings.warn(
                    f"{path} has no header, so row {table.rows[0].number} is read as data", stacklevel=2
                )
        self.table, self._others = table, set[int]()
        # The columns that come before a cell's own id, where ids start again.
        self._prefixes: list[int] = []
        self._places = self._columns(kind, count)

    def _is_header(self, names: list[str]) -> bool:
        def has(role: str) -> bool:
            with contextlib.suppress(ValueError):  # two columns of one name, which is said later
                return place_of(names, self._uses.get(role, role).split("+")[-1]) is not None
            return True

        return sum(map(has, self._kind.roles)) >= 2 or ("cell" in self._kind.roles and is_wide_header(names))

    def _named(self, kind: str, count: str) -> dict[str, int]:
        """As the user says, and then by the usual names among the columns that are left."""
        table, places = self.table, {}
        for role, column in (
            self._uses.items() if kind != "counts" else self._uses.items() - {("count", count)}
        ):
            *prefixes, places[role] = chosen_columns(table.names, column)
            if prefixes and role != "cell":
                raise ValueError(f"{role} takes one column: only those that name a cell can be joined")
            self._prefixes += prefixes
        if kind == "counts":
            alone = count == "count" and not table.has_header and len(table.names) == 1
            places["count"] = (
                0 if alone else table.require(count, "; name or number the column of counts with --column")
            )
        if len(set(places.values())) < len(places):
            raise ValueError("a column is given two roles")
        chosen = places.keys() & {"state", "signal", "on", "percent", "fraction"}
        for role in [
            role
            for role in self._kind.roles
            if role not in places and not (chosen and role in _RIVALS.get(kind, ()))
        ]:
            free = [
                "" if place in (*places.values(), *self._prefixes) else name
                for place, name in enumerate(table.names)
            ]
            if (place := place_of(free, role)) is not None:
                places[role] = place
        return places

    def _for_tracks(self, places: dict[str, int]) -> dict[str, int]:
        table, signals = self.table, [p for p in signal_places(self.table.names) if p not in places.values()]
        if (
            "state" in places
            and (signal := places.pop("signal", signals[0] if signals else None)) is not None
        ):
            if "signal" in self._uses:
                raise ValueError("give either the state or the signal")
            warnings.warn(
                f"{table.path}: the states are fitted. If they were called from {table.names[signal]}, it is "
                f"safer to fit that, with --use signal={table.names[signal]}",
                stacklevel=2,
            )
        elif not places.keys() & {"state", "signal"} and len(signals) == 1:
            places["signal"] = signals[0]
        if "cell" in places and "cell" not in self._uses:
            grouped = table.find(self._reading.by) if self._reading.by else None
            used = {*places.values(), *([] if grouped is None else [grouped])}
            if (position := position_place(table, places["cell"], used)) is not None:
                self._prefixes.append(position)
                both = f"{table.names[position]} and {table.names[places['cell']]}"
                warnings.warn(
                    f"{table.path}: ids start again, so a cell is named by {both} together", stacklevel=2
                )
        return places

    def _columns(self, kind: str, count: str) -> dict[str, int]:
        table, names = self.table, (*self._kind.required, *self._kind.optional)
        if (
            not (table.has_header or self._uses)
            and kind != "counts"
            and len(self._kind.required) <= len(table.names) <= len(names)
        ):
            warnings.warn(
                f"{table.path} has no header; its columns are "
                f"taken as {', '.join(names[: len(table.names)])}",
                stacklevel=2,
            )
            return {name: place for place, name in enumerate(names[: len(table.names)])}
        try:
            places = self._named(kind, count)
            places = self._for_tracks(places) if kind == "tracks" else places
        except ValueError as error:
            raise ValueError(
                str(error) if str(table.path) in str(error) else f"{table.path}: {error}"
            ) from None
        if {"on", "total"} <= places.keys():
            places = {role: place for role, place in places.items() if role not in ("percent", "fraction")}
        elif share := next((role for role in ("percent", "fraction") if role in places), None):
            places = {role: place for role, place in places.items() if role in ("start", "time", share)}
        standing_in = (
            {"state"}
            if "signal" in places
            else {"on", "total"}
            if places.keys() & {"percent", "fraction"}
            else set()
        )
        if missing := [role for role in self._kind.required if role not in (*places, *standing_in)]:
            found = (
                f"its headers are {listed(table.names, 30)}"
                if table.has_header
                else f"it has no header row, and {len(table.names)} column(s)"
            )
            raise ValueError(
                f"{table.path} has no column {' or '.join(map(repr, missing))}: {found}. Name each with "
                f"--use {missing[0]}=COLUMN{''.join(_INSTEAD.get((kind, role), '') for role in missing)}"
            )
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

    def _label(self, name: str) -> pd.Series:
        columns = [
            self.table.cells(place) for place in (*self._prefixes * (name != "group"), self._places[name])
        ]
        plain = [cells.map({cell: plain_id(cell) for cell in cells.unique()}) for cells in columns]
        return functools.reduce(lambda first, second: first + " / " + second, plain)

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
        labels = [name for name in self._places if name in ("cell", "parent", "group")]
        numbers = {
            name: place for name, place in self._places.items() if name not in (*_WORDS, *labels, "signal")
        }
        rows = self.table.numbers(numbers)
        for name in self._places.keys() - numbers.keys() - {"signal"}:
            rows[name] = self._label(name) if name in labels else self._spelled(name)
        if (place := self._places.get("signal")) is not None:
            rows["signal"] = self.table.keeping(
                ~self.table.cells(place).map(is_missing).to_numpy(bool)
            ).numbers({"signal": place})
        if "fraction" in rows:
            rows["percent"] = 100 * rows.pop("fraction")
        rows = rows.assign(**{name: value for name, value in self._kind.optional.items() if name not in rows})
        used = {*self._places.values(), *self._others, *self._prefixes}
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
        return next(map(time_unit, times), "")


def read_measurements(files: Mapping[str, Path], reading: Reading) -> Measurements:
    """``files`` are by kind: dwells, tracks, counts or plating."""
    for condition in reading.where:
        if not all(part.strip() for part in condition.partition("=")):
            raise ValueError(f"--where takes COLUMN=VALUE, such as strain=wt, not {condition!r}")
    reading = replace(reading, use=checked_uses(reading.use, ROLES))
    for role in reading.use:
        if not any(role in _KINDS[kind].roles for kind in files) or (role == "count" and reading.column):
            raise ValueError(
                f"--use {role} does not apply to {' or '.join(files)}{', with --column' * (role == 'count')}"
            )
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
    left_out = [item for file in opened.values() for item in file.left_out]
    return Measurements(tables, left_out, "".join(units))
