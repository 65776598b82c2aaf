"""Files of measurements as the tables that ``analytic.fit`` takes, indexed by row number in the file."""

import contextlib
import functools
import gc
import shlex
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from analytic._internal import plain_id
from fim_model._tables import (
    Accepts,
    Table,
    by_number,
    having,
    is_missing,
    is_number,
    listed,
    parsed,
    read_table,
)

from .._errors import InputError
from .kinds import KINDS, ROLES, WORDS, Kind, Roles, spelling
from .layouts import advice_on_repeated_frames, is_wide_header, time_unit, unstacked
from .model_columns import OWN, ModelNames, ModelRoles
from .roles import checked_uses, naming_the_file
from .unused_columns import MODEL_FLAGS, SWITCH_FLAGS, FittedColumn, Leftovers, group_numbers, unused_in_file

_MOST_WEIGHT = 10_000_000
# Labels that a program, and not a person, may have written for no value.
_DOUBTFUL_LABELS = ("na", "nan", "n/a", "#n/a", "null", "missing")
STEADY = ("steady", "inf", "steady state")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read the files. ``column`` is that of the counts; the rest apply to each file that they can.

    ``total`` is the number of observations behind weights that are shares. ``frame`` is the time between
    columns that have no times. With ``histogram``, the counts are the numbers of cells with 0, 1, 2, ...
    molecules.
    """

    column: str | None = None
    weights: str | None = None
    histogram: bool = False
    total: int | None = None
    frame: float | None = None
    where: tuple[str, ...] = ()
    by: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    use: Mapping[str, str] = field(default_factory=dict)
    # The names in a model, if the tables are snapshots and tracks for that.
    model: ModelNames | None = None


@dataclass(frozen=True)
class LeftOut:
    file: str
    reason: str
    rows: list[int]

    def __str__(self) -> str:
        return f"{self.file}: {len(self.rows):,} row(s) left out, {self.reason}: {by_number(self.rows)}"


@dataclass(frozen=True, eq=False)
class Measurements:
    """``tables`` has a frame for each kind given, with a ``group`` column if the rows are grouped.

    ``weights`` is the column of a model's snapshots that has the number of cells in each row, if any has.
    """

    tables: dict[str, pd.DataFrame]
    left_out: list[LeftOut]
    unit: str
    weights: str | None = None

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


def _is_blank(cell: object) -> bool:
    return plain_id(cell) == ""


def _matching(cells: Collection[object], wanted: str) -> set[object]:
    """The cells that ``--where`` chooses. Case matters only if some cell is spelt just as was asked."""
    number = parsed(wanted)
    if number is not None:
        return {cell for cell in cells if parsed(cell) == number}
    label = plain_id(wanted)
    exact = {cell for cell in cells if plain_id(cell) == label}
    return exact or {cell for cell in cells if plain_id(cell).casefold() == label.casefold()}


class _File:
    """One file, as its rows are chosen. ``applied`` gathers the options that found their column in it."""

    def __init__(self, path: Path, kind: str, reading: Reading, applied: set[str]) -> None:
        self._reading, self._applied, self._others = reading, applied, set[int]()
        self.left_out: list[LeftOut] = []
        self.weights: str | None = None
        kept = [name for name in (reading.weights, reading.by) if name]
        self._roles: Roles | ModelRoles
        if reading.model:
            kept += [condition.partition("=")[0].strip() for condition in reading.where]
            self._kind = Kind(kind, (), may_be_blank=tuple(OWN + name for name in reading.model.seen))
            self._roles = self._for_a_model(path, reading.model, kept)
        else:
            self._kind = KINDS[kind]
            self._roles = self._for_the_switch(path, kept)
        self.table, self._places = self._roles.table, self._roles.places
        self._wanted = self._wanted_values()
        self._take_option("weight", "--weights", reading.weights)
        self._take_option("group", "--by", reading.by)
        # The number of the first row that is chosen, even if it has no value.
        self._first_row = 0

    def _read(self, path: Path, accepts: Accepts) -> Table:
        table = read_table(path, accepts, encoding=self._reading.encoding, sheet=self._reading.sheet)
        if self._reading.sheet and table.separator is None:
            self._applied.add("--sheet")
        return table

    def _for_the_switch(self, path: Path, kept: list[str]) -> Roles:
        kind, reading = self._kind, self._reading
        uses = {role: column for role, column in reading.use.items() if role in kind.roles}
        if kind.name != "counts":
            table = self._read(path, functools.partial(kind.is_header, uses))
            if kind.name == "tracks" and (long := unstacked(table, uses, reading.frame)):
                table, uses = long, {}
            return Roles(table, kind, uses, kept)
        count = uses.get("count") or reading.column or "count"
        table = self._read(path, (lambda names: False) if count.isdecimal() else having(count))
        table = table.row_named(count) or table.with_numbers_as_header(count)
        if not table.has_header:
            warnings.warn(
                f"{path} has no header, so row {table.rows[0].number} is read as data", stacklevel=2
            )
        is_alone = count == "count" and not table.has_header and len(table.names) == 1
        return Roles(table, kind, uses | {"count": "1" if is_alone else count}, kept)

    def _for_a_model(self, path: Path, model: ModelNames, kept: list[str]) -> ModelRoles:
        reading = self._reading
        uses = dict(reading.use)
        is_film = self._kind.name == "tracks"
        table = self._read(
            path, lambda names: model.is_header(uses, names) or (is_film and is_wide_header(names, uses))
        )
        with naming_the_file(path):
            may_be_wide = is_film and uses.keys() <= {"cell", "time"} and not model.has_column_in(table)
            if may_be_wide and (long := unstacked(table, uses, reading.frame)):
                if len(model.described) != 1:
                    raise InputError(
                        "say what its numbers are with one --observe, such as --observe signal=GFP"
                    )
                table = replace(long, names=[*long.names[:2], *model.described])
                uses = {}
            finds_weights = not (is_film or reading.weights or reading.histogram)
            roles = ModelRoles(table, self._kind.name, model, uses, kept, finds_weights=finds_weights)
        self._others |= roles.ignored
        self._applied |= {f"--ignore {name}" for name in model.ignored if table.chosen(name) is not None}
        return roles

    def _option(self, flag: str, name: str) -> int | None:
        """The place of the column that an option names, if this file has it."""
        place = self.table.chosen(name)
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
                raise InputError(
                    f"{self.table.path}: every row is left out, {reason}; the column has {found}"
                )
            self.table = self.table.keeping(kept)

    def _leave_out_cut_row(self) -> None:
        rows = self.table.rows
        self.left_out.append(
            LeftOut(str(self.table.path), "cut short at the end of the file", [rows[-1].number])
        )
        self.table = self.table.keeping(np.arange(len(rows)) < len(rows) - 1)

    def _wanted_values(self) -> dict[int, list[str]]:
        """What ``--where`` asks for, by the place of its column."""
        wanted: dict[int, list[str]] = {}
        for condition in self._reading.where:
            name, _, value = condition.partition("=")
            place = self._option(f"--where {condition}", name.strip())
            if place is not None:
                wanted.setdefault(place, []).append(value.strip())
        return wanted

    def _apply_where(self) -> None:
        for place, values in self._wanted.items():
            cells = self.table.cells(place).unique()
            chosen = {cell for value in values for cell in _matching(cells, value)}
            reason = f"where {self.table.names[place]} is not {' or '.join(values)}"
            self._keep(chosen.__contains__, place, reason)

    def _take_option(self, role: str, flag: str, column: str | None) -> None:
        """Give that role to the column that a flag names. A model's condition may also name the groups."""
        place = self._option(f"{flag} {column}", column) if column else None
        if place is None:
            return
        roles = [name for name, taken in self._places.items() if taken == place]
        may_share = role == "group" and all(name.startswith(OWN) for name in roles)
        if roles and not may_share:
            raise InputError(f"{self.table.path}: {flag} {column} names a column that is already in use")
        self._places[role] = place

    def _holds_labels(self, role: str) -> bool:
        """Ids that are numbers do not count: TrackMate writes None for a spot that is in no track."""
        if role != "cell":
            return role == "group"
        ids = [cell for cell in self.table.cells(self._places[role]).unique() if not is_missing(cell)]
        return not ids or not all(map(is_number, ids))

    def _leave_out_missing(self, role: str) -> None:
        """A word such as "none" or "-" stands for a missing number, but is as good a label as any."""
        place = self._places[role]
        header = self.table.names[place]
        holds_labels = self._holds_labels(role)
        is_absent = _is_blank if holds_labels else is_missing
        self._keep(lambda cell: not is_absent(cell), place, f"with no value for {header}")
        if not holds_labels:
            return
        for label in self.table.cells(place).unique():
            if str(label).lower() in _DOUBTFUL_LABELS:
                warnings.warn(
                    f"{self.table.path}: {label!r} in the column {header!r} is read as the name of a {role}. "
                    "If it means that there is none, leave it blank",
                    stacklevel=2,
                )

    def _choose_rows(self) -> None:
        if self.table.cut_short:
            self._leave_out_cut_row()
        self._apply_where()
        self._first_row = self.table.rows[0].number
        for role in self._places:
            if role not in self._kind.may_be_blank:
                self._leave_out_missing(role)

    def _spelled(self, name: str) -> pd.Series:
        cells, words = self.table.cells(self._places[name]), WORDS[name]
        blank = self._kind.optional.get(name, "")
        meanings = {cell: blank if is_missing(cell) else words.get(spelling(cell)) for cell in cells.unique()}
        for cell in (cell for cell, meaning in meanings.items() if meaning is None):
            place = f"{self.table.path}, row {cells.index[cells == cell][0]}, column {cells.name}"
            raise InputError(f"{place}: expected {' or '.join(list(words)[:2])}, not {str(cell)!r}")
        return cells.map(meanings)

    def _label(self, name: str) -> pd.Series:
        columns = [
            self.table.cells(place)
            for place in (*self._roles.prefixes * (name != "group"), self._places[name])
        ]
        plain = [cells.map({cell: plain_id(cell) for cell in cells.unique()}) for cells in columns]
        return functools.reduce(lambda first, second: first + " / " + second, plain)

    def _from_shares(self, shares: pd.Series, total: int) -> pd.Series:
        if self._reading.by:
            raise InputError("--total is that of one histogram: choose a group with --where, and not --by")
        if 0.9 < shares.sum() < 0.999:
            warnings.warn(
                f"{self.table.path}: the shares add up to {shares.sum():.3f}. If the rest are in a tail "
                "that was cut off, the fit is biased",
                stacklevel=2,
            )
        # Rounding the running sum keeps the total, and keeps a thin tail from vanishing.
        running = np.rint(shares.cumsum() / shares.sum() * total)
        return running - running.shift(fill_value=0)

    def _whole_weights(self, weights: pd.Series) -> pd.Series:
        path = self.table.path
        if self._kind.name == "tracks":
            raise InputError(f"{path}: tracks take no weights")
        if self._reading.total and weights.any() and (weights >= 0).all():
            weights = self._from_shares(weights, self._reading.total)
        wrong = weights[(weights < 0) | (weights % 1 != 0)]
        if len(wrong):
            row = wrong.index[0]
            message = f"{path}, row {row}: a weight counts observations, so it cannot be {wrong.iloc[0]:g}"
            if not (self._reading.weights or self._reading.histogram):
                column = shlex.quote(self.table.names[self._places["weight"]])
                message += (
                    f". If they are shares, give --weights {column} --total NUMBER. "
                    f"Otherwise give --ignore {column}"
                )
            elif (weights >= 0).all():
                message += ". If they are shares, give the number of observations with --total NUMBER"
            raise InputError(message)
        if not 0 < weights.sum() <= _MOST_WEIGHT:
            raise InputError(f"{path}: weights must add up to between 1 and {_MOST_WEIGHT:,}")
        return weights

    def _weighted(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The switch takes a row for each observation. A model takes the weights, under their own header."""
        weights = self._whole_weights(rows.pop("weight"))
        if not self._reading.model:
            return rows.loc[rows.index.repeat(weights.astype(int))]
        place = self._places["weight"] if "weight" in self._places else self._places[self._counted[0]]
        header = self.table.names[place]
        is_free = header not in ("", "group", *rows) and OWN + header not in rows
        self.weights = header if is_free and self.table.has_header else f"column {place + 1}"
        return rows.assign(**{self.weights: weights})

    @property
    def _counted(self) -> list[str]:
        """The roles of the columns that hold what was seen in cells that were seen once."""
        model = self._reading.model
        if model and self._kind.name == "snapshots":
            return [OWN + name for name in model.seen if OWN + name in self._places]
        return ["count"] if self._kind.name == "counts" else []

    @property
    def _is_bare_histogram(self) -> bool:
        return self._reading.histogram and bool(self._counted)

    def _as_histogram(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The one column of counts becomes the weights, and the rows are numbered from 0 in its place."""
        path = self.table.path
        if len(self._places) > 1:
            headers = [self.table.names[place] for place in self._places.values()]
            raise InputError(
                f"{path}: --histogram takes one column, but {listed(headers)} are in use. Give the bins a "
                "column of their own, and name the heights with --weights instead"
            )
        (role,) = self._counted
        heights = rows[role].loc[: rows[role].last_valid_index()]
        first = min(self._first_row, heights.index[0])
        gaps = pd.RangeIndex(first, heights.index[-1]).difference(heights.dropna().index)
        if len(gaps):
            raise InputError(
                f"{path}, row {gaps[0]}: there is no number, which would shift the later bins of the "
                "histogram. Write 0 there, or remove the row"
            )
        if first > 1:  # a first bin that is not a number would have passed for a header or a title
            warnings.warn(
                f"{path}: row {first} is read as the number of cells with 0 molecules", stacklevel=2
            )
        bins = np.arange(len(heights), dtype=float)
        return rows.loc[heights.index].assign(**{role: bins, "weight": heights})

    def _review_unused(self, rows: pd.DataFrame) -> None:
        """Warn of the columns that are not used. For a model, refuse those that seem to be mistakes."""
        model = self._reading.model
        path = str(self.table.path)
        counted = self._counted
        counts = None
        if len(counted) == 1:
            header = self.table.names[self._places[counted[0]]]
            counts = FittedColumn(header, counted[0].removeprefix(OWN), rows[counted[0]].to_numpy())
        parting = ["group", "time", *(OWN + name for name in model.conditions)] if model else ["group"]
        is_weighted = "weight" in rows or self._is_bare_histogram
        leftovers = Leftovers(
            columns=unused_in_file(
                self.table, {*self._places.values(), *self._others, *self._roles.prefixes}
            ),
            groups=group_numbers(rows, [name for name in parting if name in rows]),
            counts=counts,
            may_be_histogram=self._kind.name != "tracks" and not is_weighted,
            advice=MODEL_FLAGS if model else SWITCH_FLAGS,
        )
        if self._is_bare_histogram:
            leftovers.refuse_other_bins(path)
        if model and self.table.has_header:
            absent = [name for name in model.all if OWN + name not in rows]
            leftovers.refuse_mistakes(path, absent, has_time="time" in rows)
        elif model:
            leftovers.refuse_headerless(path)
        messages = leftovers.doubts()
        # Whoever chose a column knows that there are others.
        if not (self._reading.column and "count" in rows):
            messages += leftovers.names()
        for message in messages:
            warnings.warn(f"{path}: {message}", stacklevel=2)

    def _is_steady(self) -> np.ndarray:
        """For a model's snapshots, the rows whose time is a word for the steady state."""
        if not (self._kind.name == "snapshots" and "time" in self._places):
            return np.zeros(0, bool)
        cells = self.table.cells(self._places["time"])
        return cells.isin([cell for cell in cells.unique() if str(cell).lower() in STEADY]).to_numpy()

    def _with_blanks(self, place: int, is_infinite: np.ndarray | None) -> np.ndarray:
        cells = self.table.cells(place)
        is_blank = cells.isin(list(filter(is_missing, cells.unique()))).to_numpy()
        is_given = ~(is_blank if is_infinite is None else is_infinite)
        values = np.full(is_given.size, np.nan if is_infinite is None else np.inf)
        values[is_given] = self.table.keeping(is_given).numbers({"value": place})["value"]
        return values

    def _censored(self, event: pd.Series, censored: pd.Series | None) -> pd.Series:
        """In a survival table, a stay with no event is censored."""
        for row in () if censored is None else event.index[event == censored][:1]:
            raise InputError(f"{self.table.path}, row {row}: event and censored must be opposites")
        return 1 - event

    def frame(self) -> pd.DataFrame:
        self._choose_rows()
        labels = [name for name in self._places if name in ("cell", "parent", "group")]
        gappy = [
            name
            for name in self._places
            if name == "signal" or (name in self._kind.may_be_blank and name[0] == OWN)
        ]
        is_steady = self._is_steady()
        others = (*WORDS, *labels, *gappy, *["time"] * bool(is_steady.any()))
        rows = self.table.numbers({name: place for name, place in self._places.items() if name not in others})
        rows = rows.reindex(self.table.cells(0).index)
        for name in (name for name in self._places if name in others):
            if name in gappy or name == "time":
                rows[name] = self._with_blanks(self._places[name], is_steady if name == "time" else None)
            else:
                rows[name] = self._label(name) if name in labels else self._spelled(name)
        if "fraction" in rows:
            rows["percent"] = 100 * rows.pop("fraction")
        if "off" in rows:
            rows["total"] = rows["on"] + rows.pop("off")
        if "event" in rows:
            rows["censored"] = self._censored(rows.pop("event"), rows.get("censored"))
        keys = [
            name
            for name in rows
            if name in ("group", "cell", "time") or (name[0] == OWN and name not in gappy)
        ]
        if self._kind.name == "tracks" and (again := rows.index[rows.duplicated(keys)]).size:
            advice = advice_on_repeated_frames(self.table, self._places["cell"], self._places.values())
            raise InputError(
                f"{self.table.path}, row {again[0]}: its cell has that time already, and a time must be "
                f"given once for each cell. {advice}"
            )
        rows = rows.assign(**{name: value for name, value in self._kind.optional.items() if name not in rows})
        self._review_unused(rows)
        if self._is_bare_histogram:
            rows = self._as_histogram(rows)
        rows = self._weighted(rows) if "weight" in rows else rows
        return rows.rename(columns=lambda name: name.removeprefix(OWN))

    @property
    def unit(self) -> str:
        times = [
            self.table.names[place] for name, place in self._places.items() if name in ("duration", "time")
        ]
        return next(map(time_unit, times), "")


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Python would search the growing lists of rows for cycles again and again, which doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_measurements(files: Mapping[str, Path], reading: Reading) -> Measurements:
    """``files`` are by kind: dwells, tracks, counts or plating; or for a model, snapshots or tracks."""
    for condition in reading.where:
        if not all(part.strip() for part in condition.partition("=")):
            raise InputError(f"--where takes COLUMN=VALUE, such as strain=wt, not {condition!r}")
    if reading.histogram and (reading.weights or reading.by):
        raise InputError("--histogram is for one column of heights alone, and takes no --weights or --by")
    if reading.histogram and not files.keys() & {"counts", "snapshots"}:
        raise InputError("--histogram is for --counts or --snapshots")
    if reading.total is not None and not ((reading.weights or reading.histogram) and len(files) == 1):
        raise InputError("--total goes with --weights or --histogram, and with one table")
    roles = [*reading.model.all, "time", "cell"] if reading.model else ROLES
    reading = replace(reading, use=checked_uses(reading.use, roles))
    for role in () if reading.model else reading.use:
        if not any(role in KINDS[kind].roles for kind in files) or (role == "count" and reading.column):
            raise InputError(
                f"--use {role} does not apply to {' or '.join(files)}{', with --column' * (role == 'count')}"
            )
    asked = {f"--where {condition}" for condition in reading.where}
    asked |= {
        f"{flag} {name}" for flag, name in (("--weights", reading.weights), ("--by", reading.by)) if name
    }
    asked |= {f"--ignore {name}" for name in (reading.model.ignored if reading.model else ())}
    applied: dict[str, set[str]] = {kind: set() for kind in files}
    opened = {kind: _File(path, kind, reading, applied[kind]) for kind, path in files.items()}
    anywhere = set().union(*applied.values())
    if reading.sheet and "--sheet" not in anywhere:
        raise InputError("--sheet picks a sheet of a workbook, and no file is one")
    if unapplied := sorted(asked - anywhere):
        headers = "; ".join(f"{file.table.path} has {listed(file.table.names)}" for file in opened.values())
        raise InputError(f"{unapplied[0]}: there is no such column; {headers}")
    tables = {kind: file.frame() for kind, file in opened.items()}
    for kind, options in applied.items():
        for option in sorted(asked - options):
            if option.startswith("--by"):
                raise InputError(
                    f"{option}: {files[kind]} has no such column, so its rows belong to no group"
                )
            warnings.warn(
                f"{files[kind]} has no column for {option}, which does not apply to it", stacklevel=2
            )
    units = {file.unit for file in opened.values()} - {""}
    if len(units) > 1:
        raise InputError(
            f"the files' times are in different units ({', '.join(sorted(units))}): convert them to one"
        )
    left_out = [item for file in opened.values() for item in file.left_out]
    weights = opened["snapshots"].weights if "snapshots" in opened else None
    return Measurements(tables, left_out, "".join(units), weights)
