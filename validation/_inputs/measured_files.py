"""Opening a file of measurements: its table, the roles of its columns, and the options that apply to it."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from fim_model._tables import Accepts, Table, having, read_table

from .._errors import InputError
from .films import is_wide_header, time_unit, unstacked
from .measured_columns import KINDS, Kind, ModelNames, model_roles, switch_roles
from .roles import IN_MODEL, ColumnRoles, naming_the_file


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

    @property
    def conditions(self) -> list[tuple[str, str]]:
        """The column and the value of each ``--where``."""
        parts = (condition.partition("=") for condition in self.where)
        return [(column.strip(), value.strip()) for column, _, value in parts]

    @property
    def option_columns(self) -> dict[str, str]:
        """The column that each option names, by that option as it was typed."""
        typed = zip(self.where, self.conditions, strict=True)
        columns = {f"--where {condition}": column for condition, (column, _) in typed}
        for flag, column in (("--weights", self.weights), ("--by", self.by)):
            if column:
                columns[f"{flag} {column}"] = column
        if self.model:
            columns |= {f"--ignore {column}": column for column in self.model.ignored}
        return columns


@dataclass(frozen=True, eq=False)
class MeasuredFile:
    kind: Kind
    table: Table
    roles: ColumnRoles
    reading: Reading

    @property
    def path(self) -> Path:
        return self.table.path

    @property
    def options(self) -> set[str]:
        """Those that find their column in this file, as they were typed."""
        columns = self.reading.option_columns
        return {option for option, column in columns.items() if self.table.chosen(column) is not None}

    @property
    def labelled(self) -> list[str]:
        """The roles of a model's columns of labels."""
        return [IN_MODEL + name for name in self.reading.model.labelled] if self.reading.model else []

    @property
    def required(self) -> list[str]:
        """The roles in which a missing value is an error, and not a reason to leave the row out."""
        return [IN_MODEL + name for name in self.reading.model.required] if self.reading.model else []

    def cells(self, role: str) -> pd.Series:
        return self.table.cells(self.roles.places[role])

    @property
    def unit(self) -> str:
        times = [role for role in self.roles.places if role in ("duration", "time")]
        return time_unit(self.roles.header(times[0])) if times else ""

    @property
    def counted(self) -> list[str]:
        """The roles of the columns that hold what was seen in cells that were seen once."""
        if self.reading.model and self.kind.name == "snapshots":
            return [IN_MODEL + name for name in self.reading.model.seen if IN_MODEL + name in self.roles]
        return ["count"] if self.kind.name == "counts" else []

    @property
    def is_bare_histogram(self) -> bool:
        """Whether it has the heights of a histogram, and no bins."""
        return self.reading.histogram and bool(self.counted)


def _read(path: Path, accepts: Accepts, reading: Reading) -> Table:
    return read_table(path, accepts, encoding=reading.encoding, sheet=reading.sheet)


def _read_counts(path: Path, column: str, reading: Reading) -> tuple[Table, str]:
    """With the name or number under which the table has that column."""
    table = _read(path, (lambda names: False) if column.isdecimal() else having(column), reading)
    table = table.row_named(column) or table.with_numbers_as_header(column)
    if table.has_header:
        return table, column
    warnings.warn(f"{path} has no header, so row {table.rows[0].number} is read as data", stacklevel=2)
    is_only_column = column == "count" and len(table.names) == 1
    return table, "1" if is_only_column else column


def _for_the_switch(path: Path, kind: Kind, reading: Reading) -> tuple[Table, ColumnRoles]:
    uses = {role: column for role, column in reading.use.items() if role in kind.roles}
    if kind.name == "counts":
        table, uses["count"] = _read_counts(path, uses.get("count") or reading.column or "count", reading)
    else:
        table = _read(path, functools.partial(kind.is_header, uses), reading)
    long = unstacked(table, uses, reading.frame) if kind.name == "tracks" else None
    if long:
        table = long
        uses = {}
    reserved = table.places_of(column for column in (reading.weights, reading.by) if column)
    return switch_roles(table, kind, uses, reserved)


def _for_a_model(path: Path, kind: Kind, model: ModelNames, reading: Reading) -> tuple[Table, ColumnRoles]:
    uses = reading.use
    is_film = kind.name == "tracks"

    def is_header(names: list[str]) -> bool:
        return model.is_header(uses, names) or (is_film and is_wide_header(names, uses))

    table = _read(path, is_header, reading)
    with naming_the_file(path):
        may_be_wide = (
            is_film and uses.keys() <= {"cell", "time"} and not any(map(model.meant_by, table.names))
        )
        long = unstacked(table, uses, reading.frame) if may_be_wide else None
        if long:
            if len(model.described) != 1:
                raise InputError("say what its numbers are with one --observe, such as --observe signal=GFP")
            table = replace(long, names=[*long.names[:2], *model.described])
            uses = {}
        reserved = table.places_of(reading.option_columns.values())
        finds_weights = not (is_film or reading.weights or reading.histogram)
        return table, model_roles(table, kind, model, uses, reserved, finds_weights=finds_weights)


def _take_option(table: Table, roles: ColumnRoles, role: str, flag: str, column: str | None) -> None:
    """Give that role to the column that a flag names. A model's condition may also name the groups."""
    place = table.chosen(column) if column else None
    holders = [holder for holder, taken in roles.places.items() if taken == place]
    may_share = role == "group" and all(holder.startswith(IN_MODEL) for holder in holders)
    if holders and not may_share:
        raise InputError(f"{table.path}: {flag} {column} names a column that is already in use")
    roles.offer(role, place)


def open_file(path: Path, kind_name: str, reading: Reading) -> MeasuredFile:
    if reading.model:
        kind = Kind(kind_name, (), may_be_blank=tuple(IN_MODEL + name for name in reading.model.seen))
        table, roles = _for_a_model(path, kind, reading.model, reading)
    else:
        kind = KINDS[kind_name]
        table, roles = _for_the_switch(path, kind, reading)
    roles.reserved |= table.places_of(reading.option_columns.values())
    _take_option(table, roles, "weight", "--weights", reading.weights)
    _take_option(table, roles, "group", "--by", reading.by)
    return MeasuredFile(kind, table, roles, reading)
