"""Files of measurements as the tables that a fit takes, indexed by row number in the file.

Each file is opened, its rows are chosen, their cells become values, and any weights are applied.
"""

import contextlib
import gc
import shlex
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from analytic._internal import plain_id
from fim_model._tables import MISSING, by_number, is_missing, is_number, listed, parsed

from .._errors import InputError
from .films import advice_on_repeated_frames, spelling
from .measured_columns import KINDS, ROLES, WORDS
from .measured_files import MeasuredFile, Reading, open_file
from .roles import IN_MODEL, checked_uses
from .unused_columns import MODEL_FLAGS, SWITCH_FLAGS, FittedColumn, Leftovers, group_numbers, unused_in_file

# For the switch, each unit of weight becomes a row.
_MOST_WEIGHT = 10_000_000
# The roles whose values are names.
_LABELS = ("cell", "parent", "group")
# Labels that a program, and not a person, may have written for no value.
_DOUBTFUL_LABELS = ("na", "nan", "n/a", "#n/a", "null", "missing")
STEADY = ("steady", "inf", "steady state")
# In a column that holds what was seen of a model.
ON_AND_OFF = {"on": 1.0, "off": 0.0}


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
    # Otherwise a column called group is a model's own.
    is_grouped: bool = True

    @property
    def groups(self) -> list[str]:
        if not self.is_grouped:
            return []
        names = (name for table in self.tables.values() if "group" in table for name in table["group"])
        return list(dict.fromkeys(names))

    def of_group(self, name: str | None) -> "Measurements":
        """One group's rows, or with None all of them, with no ``group`` column."""
        if not self.is_grouped:
            return self
        tables = {kind: _rows_of_group(table, name) for kind, table in self.tables.items()}
        return replace(self, tables={kind: table for kind, table in tables.items() if len(table)})

    def without_labels(self, columns: Collection[str]) -> "Measurements":
        """Each label may number its cells afresh, so the labels become part of any ids."""
        tables = {}
        for kind, table in self.tables.items():
            for column in sorted(columns):
                if "cell" in table:
                    table = table.assign(cell=table[column] + " / " + table["cell"])
                table = table.drop(columns=column)
            tables[kind] = table
        return replace(self, tables=tables)


def _rows_of_group(table: pd.DataFrame, name: str | None) -> pd.DataFrame:
    if "group" not in table:
        return table
    if name is not None:
        table = table[table["group"] == name]
    elif "cell" in table:
        # Each group may number its cells afresh.
        ids = [column for column in ("cell", "parent") if column in table]
        table = table.assign(
            **{column: table["group"] + " / " + table[column].map(plain_id) for column in ids}
        )
    return table.drop(columns="group")


def _each(cells: pd.Series, function: Callable[[object], object]) -> pd.Series:
    """As ``cells.map``, with one call for each distinct cell."""
    return cells.map({cell: function(cell) for cell in cells.unique()})


def _matching(cells: Collection[object], wanted: str) -> set[object]:
    """The cells that ``--where`` chooses. Case matters only if some cell is spelt just as was asked."""
    number = parsed(wanted)
    if number is not None:
        return {cell for cell in cells if parsed(cell) == number}
    label = plain_id(wanted)
    exact = {cell for cell in cells if plain_id(cell) == label}
    return exact or {cell for cell in cells if plain_id(cell).casefold() == label.casefold()}


class _RowChoice:
    """The ``table`` of the rows that are fitted. Each of the others is named in ``left_out``."""

    def __init__(self, file: MeasuredFile) -> None:
        self.table = file.table
        self.left_out: list[LeftOut] = []
        if self.table.cut_short:
            is_last = np.arange(len(self.table.rows)) == len(self.table.rows) - 1
            self._leave_out(is_last, "cut short at the end of the file")
        self._apply_where(file.reading.conditions)
        # The number of the first row that is asked for, even if it has no value.
        self.first_row = self.table.rows[0].number
        for role, place in file.roles.places.items():
            if role in file.required:
                self._require_values(place, is_text=role in file.labelled)
            elif role not in file.kind.may_be_blank:
                self._leave_out_missing(role, place)

    def _leave_out(self, is_left_out: np.ndarray, reason: str) -> None:
        numbers = self.table.row_numbers[is_left_out].tolist()
        self.left_out.append(LeftOut(str(self.table.path), reason, numbers))
        self.table = self.table.keeping(~is_left_out)

    def _keep(self, test: Callable[[object], bool], place: int, reason: str) -> None:
        cells = self.table.cells(place)
        is_kept = _each(cells, test).to_numpy(bool)
        if not is_kept.any():
            values = listed([repr(cell) for cell in cells.unique()])
            raise InputError(f"{self.table.path}: every row is left out, {reason}; the column has {values}")
        if not is_kept.all():
            self._leave_out(~is_kept, reason)

    def _apply_where(self, conditions: list[tuple[str, str]]) -> None:
        """Several values for one column are alternatives."""
        wanted: dict[int, list[str]] = {}
        for column, value in conditions:
            place = self.table.chosen(column)
            if place is not None:
                wanted.setdefault(place, []).append(value)
        for place, values in wanted.items():
            cells = self.table.cells(place).unique()
            chosen = {cell for value in values for cell in _matching(cells, value)}
            reason = f"where {self.table.names[place]} is not {' or '.join(values)}"
            self._keep(chosen.__contains__, place, reason)

    def _require_values(self, place: int, is_text: bool) -> None:
        cells = self.table.cells(place)
        is_gap = _each(cells, (lambda cell: plain_id(cell) == "") if is_text else is_missing).to_numpy(bool)
        if is_gap.any():
            raise InputError(
                f"{self.table.path}, row {cells.index[is_gap][0]}: {self.table.names[place]} has no value, "
                "and the fit needs one in every row. Fill it in, or remove the row"
            )

    def _holds_labels(self, role: str, place: int) -> bool:
        """Ids that are numbers do not count: TrackMate writes None for a spot that is in no track."""
        if role != "cell":
            return role == "group"
        ids = [cell for cell in self.table.cells(place).unique() if not is_missing(cell)]
        return not ids or not all(map(is_number, ids))

    def _leave_out_missing(self, role: str, place: int) -> None:
        """A word such as "none" or "-" stands for a missing number, but is as good a label as any."""
        header = self.table.names[place]
        reason = f"with no value for {header}"
        if not self._holds_labels(role, place):
            self._keep(lambda cell: not is_missing(cell), place, reason)
            return
        self._keep(lambda cell: plain_id(cell) != "", place, reason)
        for label in self.table.cells(place).unique():
            if str(label).lower() in _DOUBTFUL_LABELS:
                warnings.warn(
                    f"{self.table.path}: {label!r} in the column {header!r} is read as the name of a {role}. "
                    "If it means that there is none, leave it blank",
                    stacklevel=2,
                )


def _words(file: MeasuredFile, role: str) -> pd.Series:
    """The meanings of a column of words, such as on and off."""
    cells = file.cells(role)
    words = WORDS[role]
    for cell in cells.unique():
        if not is_missing(cell) and spelling(cell) not in words:
            place = f"{file.path}, row {cells.index[cells == cell][0]}, column {cells.name}"
            raise InputError(f"{place}: expected {' or '.join(list(words)[:2])}, not {str(cell)!r}")
    blank = file.kind.optional.get(role, "")
    return _each(cells, lambda cell: blank if is_missing(cell) else words[spelling(cell)])


def _labels(file: MeasuredFile, role: str) -> pd.Series:
    """The id of a cell or of its parent has any prefixes in front."""
    labels = _each(file.cells(role), plain_id)
    if role != "group":
        for place in reversed(file.roles.prefixes):
            labels = _each(file.table.cells(place), plain_id) + " / " + labels
    return labels


def _holds_only_numbers(file: MeasuredFile, role: str) -> bool:
    if role == "time" and file.kind.name == "snapshots":
        return not any(str(cell).lower() in STEADY for cell in file.cells(role).unique())
    return role not in (*_LABELS, *WORDS, *file.labelled, *file.kind.may_be_blank)


def _mixed_column(file: MeasuredFile, role: str) -> pd.Series:
    """Labels, words, or numbers among which some words have a meaning."""
    if role in _LABELS:
        return _labels(file, role)
    if role in file.labelled:
        return _each(file.cells(role), plain_id)
    if role in WORDS:
        return _words(file, role)
    words = dict.fromkeys(STEADY, np.inf) if role == "time" else dict.fromkeys(MISSING, np.nan)
    if role.startswith(IN_MODEL):
        words |= ON_AND_OFF
    return file.table.numbers({role: file.roles.places[role]}, words)[role]


def _refuse_repeated_frames(file: MeasuredFile, rows: pd.DataFrame) -> None:
    varying = {*file.kind.may_be_blank, *file.required}.difference(file.labelled)
    conditions = [role for role in rows if role.startswith(IN_MODEL) and role not in varying]
    keys = [role for role in ("group", "cell", "time") if role in rows]
    repeated = rows.index[rows.duplicated([*keys, *conditions])]
    if len(repeated):
        raise InputError(
            f"{file.path}, row {repeated[0]}: its cell has that time already, and a time must be given once "
            f"for each cell. {advice_on_repeated_frames(file.roles)}"
        )


def _values(file: MeasuredFile) -> pd.DataFrame:
    """A column for each role. A role that stands in for another is turned into that."""
    places = file.roles.places
    numeric = {role: place for role, place in places.items() if _holds_only_numbers(file, role)}
    rows = file.table.numbers(numeric).reindex(file.table.row_numbers)
    rows = rows.assign(**{role: _mixed_column(file, role) for role in places if role not in numeric})
    if "fraction" in rows:
        rows["percent"] = 100 * rows.pop("fraction")
    if "off" in rows:
        rows["total"] = rows["on"] + rows.pop("off")
    if "event" in rows:
        # In a survival table, a stay with no event is censored.
        if "censored" in rows and (rows["event"] == rows["censored"]).any():
            row = rows.index[rows["event"] == rows["censored"]][0]
            raise InputError(f"{file.path}, row {row}: event and censored must be opposites")
        rows["censored"] = 1 - rows.pop("event")
    if file.kind.name == "tracks":
        _refuse_repeated_frames(file, rows)
    return rows.assign(**{role: value for role, value in file.kind.optional.items() if role not in rows})


def _review_unused(file: MeasuredFile, rows: pd.DataFrame) -> None:
    """Warn of the columns that are not used. For a model, refuse those that seem to be mistakes."""
    model = file.reading.model
    source = str(file.path)
    counts = None
    if len(file.counted) == 1:
        (role,) = file.counted
        counts = FittedColumn(file.roles.header(role), role.removeprefix(IN_MODEL), rows[role].to_numpy())
    parting = (
        ["group", "time", *(IN_MODEL + name for name in model.conditions), *file.labelled]
        if model
        else ["group"]
    )
    is_weighted = "weight" in rows or file.is_bare_histogram
    leftovers = Leftovers(
        columns=unused_in_file(file.table, file.roles.used),
        groups=group_numbers(rows, [role for role in parting if role in rows]),
        counts=counts,
        may_be_histogram=file.kind.name != "tracks" and not is_weighted,
        advice=MODEL_FLAGS if model else SWITCH_FLAGS,
    )
    if file.is_bare_histogram:
        leftovers.refuse_other_bins(source)
    if model and file.table.has_header:
        absent = [name for name in model.all if IN_MODEL + name not in rows]
        leftovers.refuse_mistakes(source, absent, has_time="time" in rows)
    elif model:
        leftovers.refuse_headerless(source)
    messages = leftovers.doubts()
    # Whoever chose a column knows that there are others.
    if not (file.reading.column and "count" in rows):
        messages += leftovers.names()
    for message in messages:
        warnings.warn(f"{source}: {message}", stacklevel=2)


def _with_bins(file: MeasuredFile, rows: pd.DataFrame, first_row: int) -> pd.DataFrame:
    """The one column of counts becomes the weights, and the rows are numbered from 0 in its place."""
    if len(file.roles.places) > 1:
        headers = [file.roles.header(role) for role in file.roles.places]
        raise InputError(
            f"{file.path}: --histogram takes one column, but {listed(headers)} are in use. Give the bins a "
            "column of their own, and name the heights with --weights instead"
        )
    (role,) = file.counted
    heights = rows[role].loc[: rows[role].last_valid_index()]
    gaps = pd.RangeIndex(first_row, heights.index[-1]).difference(heights.dropna().index)
    if len(gaps):
        raise InputError(
            f"{file.path}, row {gaps[0]}: there is no number, which would shift the later bins of the "
            "histogram. Write 0 there, or remove the row"
        )
    if first_row > 1:  # a first bin that is not a number would have passed for a header or a title
        warnings.warn(
            f"{file.path}: row {first_row} is read as the number of cells with 0 molecules", stacklevel=2
        )
    bins = np.arange(len(heights), dtype=float)
    return rows.loc[heights.index].assign(**{role: bins, "weight": heights})


def _from_shares(file: MeasuredFile, shares: pd.Series, total: int) -> pd.Series:
    if file.reading.by:
        raise InputError("--total is that of one histogram: choose a group with --where, and not --by")
    is_a_little_short = 0.9 < shares.sum() < 0.999  # more than rounding would lose
    if is_a_little_short:
        warnings.warn(
            f"{file.path}: the shares add up to {shares.sum():.3f}. If the rest are in a tail that was cut "
            "off, the fit is biased",
            stacklevel=2,
        )
    # Rounding the running sum keeps the total, and keeps a thin tail from vanishing.
    running = np.rint(shares.cumsum() / shares.sum() * total)
    return running - running.shift(fill_value=0)


def _whole_weights(file: MeasuredFile, weights: pd.Series) -> pd.Series:
    reading = file.reading
    if file.kind.name == "tracks":
        raise InputError(f"{file.path}: tracks take no weights")
    if reading.total and weights.any() and (weights >= 0).all():
        weights = _from_shares(file, weights, reading.total)
    wrong = weights[(weights < 0) | (weights % 1 != 0)]
    if len(wrong):
        place = f"{file.path}, row {wrong.index[0]}"
        message = f"{place}: a weight counts observations, so it cannot be {wrong.iloc[0]:g}"
        if not (reading.weights or reading.histogram):
            column = shlex.quote(file.roles.header("weight"))
            message += (
                f". If they are shares, give --weights {column} --total NUMBER. "
                f"Otherwise give --ignore {column}"
            )
        elif (weights >= 0).all():
            message += ". If they are shares, give the number of observations with --total NUMBER"
        raise InputError(message)
    if not 0 < weights.sum() <= _MOST_WEIGHT:
        raise InputError(f"{file.path}: weights must add up to between 1 and {_MOST_WEIGHT:,}")
    return weights


def _weights_header(file: MeasuredFile, rows: pd.DataFrame) -> str:
    """The one in the file, unless it is blank or another column goes by it."""
    role = "weight" if "weight" in file.roles else file.counted[0]
    header = file.roles.header(role)
    is_free = header not in ("", "group", *rows) and IN_MODEL + header not in rows
    return header if is_free and file.table.has_header else f"column {file.roles.places[role] + 1}"


def _measurements_in(file: MeasuredFile) -> Measurements:
    choice = _RowChoice(file)
    file = replace(file, table=choice.table)
    rows = _values(file)
    _review_unused(file, rows)
    if file.is_bare_histogram:
        rows = _with_bins(file, rows, choice.first_row)
    weights_header = None
    if "weight" in rows:
        weights = _whole_weights(file, rows.pop("weight"))
        # A model takes the weights as a column, and the switch takes a row for each observation.
        if file.reading.model:
            weights_header = _weights_header(file, rows)
            rows = rows.assign(**{weights_header: weights})
        else:
            rows = rows.loc[rows.index.repeat(weights.astype(int))]
    rows = rows.rename(columns=lambda role: role.removeprefix(IN_MODEL))
    return Measurements({file.kind.name: rows}, choice.left_out, file.unit, weights_header)


def _checked_reading(reading: Reading, kinds: Collection[str]) -> Reading:
    """Refuse options that do not go together. The roles in ``use`` take their own spellings."""
    for typed, (column, value) in zip(reading.where, reading.conditions, strict=True):
        if not (column and value):
            raise InputError(f"--where takes COLUMN=VALUE, such as strain=wt, not {typed!r}")
    if reading.histogram and (reading.weights or reading.by):
        raise InputError("--histogram is for one column of heights alone, and takes no --weights or --by")
    if reading.histogram and "counts" not in kinds and "snapshots" not in kinds:
        raise InputError("--histogram is for --counts or --snapshots")
    if reading.total is not None and not ((reading.weights or reading.histogram) and len(kinds) == 1):
        raise InputError("--total goes with --weights or --histogram, and with one table")
    if reading.model and reading.by and "group" in reading.model.required:
        raise InputError("with --by, no other column can be called group: rename it")
    if reading.model:
        return replace(reading, use=checked_uses(reading.use, [*reading.model.all, "time", "cell"]))
    uses = checked_uses(reading.use, ROLES)
    for role in uses:
        if not any(role in KINDS[kind].roles for kind in kinds) or (role == "count" and reading.column):
            ending = ", with --column" if role == "count" else ""
            raise InputError(f"--use {role} does not apply to {' or '.join(kinds)}{ending}")
    return replace(reading, use=uses)


def _refuse_idle_options(files: list[MeasuredFile], reading: Reading) -> None:
    """Each option must apply to some file."""
    if reading.sheet and all(file.table.separator for file in files):
        raise InputError("--sheet picks a sheet of a workbook, and no file is one")
    idle = set(reading.option_columns).difference(*(file.options for file in files))
    if idle:
        headers = "; ".join(f"{file.path} has {listed(file.table.names)}" for file in files)
        raise InputError(f"{min(idle)}: there is no such column; {headers}")


def _review_absent_options(file: MeasuredFile) -> None:
    """Of those whose column is only in another file."""
    for option in sorted(file.reading.option_columns.keys() - file.options):
        if option.startswith("--by"):
            raise InputError(f"{option}: {file.path} has no such column, so its rows belong to no group")
        warnings.warn(f"{file.path} has no column for {option}, which does not apply to it", stacklevel=2)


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
    reading = _checked_reading(reading, files.keys())
    opened = [open_file(path, kind, reading) for kind, path in files.items()]
    _refuse_idle_options(opened, reading)
    parts = [_measurements_in(file) for file in opened]
    for file in opened:
        _review_absent_options(file)
    units = sorted({part.unit for part in parts} - {""})
    if len(units) > 1:
        raise InputError(f"the files' times are in different units ({', '.join(units)}): convert them to one")
    return Measurements(
        tables={kind: table for part in parts for kind, table in part.tables.items()},
        left_out=[rows for part in parts for rows in part.left_out],
        unit=units[0] if units else "",
        weights=next((part.weights for part in parts if part.weights), None),
        is_grouped=bool(reading.by),
    )
