"""Columns that a fit does not use, but that would change it if they mean what they seem to.

Files and DataFrames are judged by the same rules. Only the advice differs.
"""

import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from fim_model._tables import MOST_NAMED, Table, bare, listed, parsed

from .._arrays import Floats
from .._errors import InputError
from .resemblance import are_bins, are_heights, resembled_name, resembles_time

_WEIGHT = re.compile(
    r"(n|num|numberof|no)?(cells|obs|observations)|n|freq\w*|weights?|number|counts?|occurrences"
)
_CONDITION = re.compile(
    r"cond|strain|treat|group|genotype|exp|medi|temp|gene|sample|rep|dose|conc|batch|time"
)
_IDENTITY = re.compile(
    r"(cell|track|row|lineage|colony|culture)?(id|index|idx|label|no|number)?|notes?|comments?"
)
# A column with more distinct values than this is a measurement, and not a condition.
_MOST_CONDITIONS = 24
_MOST_DOUBTS = 10


@dataclass(frozen=True, kw_only=True)
class Advice:
    """What to do about a doubtful column.

    ``{column}`` stands for that column, ``{name}`` for what it may be, and ``{counts}`` for the column that
    is being fitted. With ``for_a_shell``, headers are quoted as they must be typed there.
    """

    for_a_shell: bool
    rename: str
    ignore: str
    weights: str
    bins: str
    heights: str
    groups: str

    def quoted(self, header: str) -> str:
        return shlex.quote(header) if self.for_a_shell else repr(header)


MODEL_FLAGS = Advice(
    for_a_shell=True,
    rename="give --use {name}={column}",
    ignore="give --ignore {column}",
    weights="give --weights {column}",
    bins="give --use {name}={column} --weights {counts} instead",
    heights="give --histogram",
    groups="--where or --by parts them",
)
SWITCH_FLAGS = replace(MODEL_FLAGS, bins="give --column {column} --weights {counts} instead")
IN_PYTHON = Advice(
    for_a_shell=False,
    rename="rename it {name!r}",
    ignore="drop it",
    weights="give weights={column}",
    bins="rename it {name!r}, and name the other in weights",
    heights="give the table {{{counts}: range(len(heights)), 'cells': heights}} with weights='cells'",
    groups="fit_groups parts them",
)


@dataclass(frozen=True, eq=False)
class UnusedColumn:
    """``name`` is its header, or else its number. ``rows`` are the places of the rows that reach it.

    ``is_id`` says that its header is that of ids or notes, or of an index that pandas saved.
    """

    name: str
    is_id: bool
    cells: list[object]
    rows: Sequence[int]

    @cached_property
    def numbers(self) -> Floats:
        """NaN for a cell that is not one."""
        are_numbers = pd.api.types.infer_dtype(self.cells, skipna=False) in ("integer", "floating")
        numbers = np.array(self.cells if are_numbers else list(map(parsed, self.cells)), dtype=float)
        return np.where(np.isfinite(numbers), numbers, np.nan)

    @property
    def is_named_as_weight(self) -> bool:
        """A column called "number" may just number the rows."""
        if not _WEIGHT.fullmatch(bare(self.name)) or not self.cells or not (self.numbers >= 0).all():
            return False
        return not (self.numbers[0] <= 1 and are_bins(self.numbers))

    @property
    def has_shares(self) -> bool:
        shares = self.numbers
        return bool((shares >= 0).all() and 0.9 < shares.sum() < 1.01 and (shares % 1).any())

    @property
    def could_count_cells(self) -> bool:
        return self.has_shares or not (self.numbers % 1).any()

    @property
    def has_bins(self) -> bool:
        return not self.is_id and are_bins(self.numbers) and self.numbers[0] == 0


def usual_weights(headers: Iterable[str]) -> str | None:
    """The column that holds the weights of a model's snapshots if none is named."""
    return next((header for header in headers if header.lower() == "weight"), None)


def note_on_weights(header: str, advice: Advice) -> str:
    ignore = advice.ignore.format(column=advice.quoted(header))
    return f"the column {header!r} is read as the number of cells in each row. If it is not that, {ignore}"


def unused_in_file(table: Table, used: Collection[int]) -> list[UnusedColumn]:
    """Rows are walked as they are, since a table may be far wider than most of them."""
    cells: dict[int, list[object]] = defaultdict(list)
    rows: dict[int, list[int]] = defaultdict(list)
    unused = [place for place in range(len(table.names)) if place not in used]
    if not unused:
        return []
    for index, row in enumerate(table.rows):
        for place, cell in enumerate(row.cells):
            if place not in used:
                cells[place].append(cell)
                rows[place].append(index)
    columns = []
    for place in unused:
        header = table.names[place]
        if header or any(cell != "" for cell in cells[place]):
            is_id = table.has_header and bool(_IDENTITY.fullmatch(bare(header)))
            columns.append(UnusedColumn(header or str(place + 1), is_id, cells[place], rows[place]))
    return columns


def unused_in_frame(frame: pd.DataFrame, used: Collection[str]) -> list[UnusedColumn]:
    columns = []
    for name, column in frame.drop(columns=list(used)).items():
        plain = column if column.dtype.kind in "iuf" else column.astype(str)
        cells = plain.astype(object).where(column.notna(), "").tolist()
        is_id = bool(name.startswith("Unnamed: ") or _IDENTITY.fullmatch(bare(name)))
        columns.append(UnusedColumn(name, is_id, cells, range(len(frame))))
    return columns


def group_numbers(rows: pd.DataFrame, columns: list[str]) -> list[int]:
    """A number for each row, which those share that are alike in these columns."""
    if not columns:
        return [0] * len(rows)
    groups = rows[columns].reset_index(drop=True).groupby(columns, dropna=False, sort=False)
    return groups.ngroup().tolist()


@dataclass(frozen=True, eq=False)
class FittedColumn:
    """The one column that is fitted: its ``header``, its ``name`` in the model, and its ``values``."""

    header: str
    name: str
    values: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Leftovers:
    """The unused ``columns`` of a table, and what is known of the rest.

    ``groups`` has a number for each row, which is the same for rows that the fit takes as alike.
    ``may_be_histogram`` says that the table could have weights, and has none.
    """

    columns: list[UnusedColumn]
    groups: list[int]
    counts: FittedColumn | None
    may_be_histogram: bool
    advice: Advice

    def _advised(self, advice: str, column: UnusedColumn | None = None, name: str | None = None) -> str:
        return advice.format(
            column=self.advice.quoted(column.name) if column else "",
            name=name or (self.counts.name if self.counts else ""),
            counts=self.advice.quoted(self.counts.header) if self.counts else "",
        )

    def _is_weight(self, column: UnusedColumn) -> bool:
        if not (self.may_be_histogram and column.cells):
            return False
        if column.is_named_as_weight or column.has_shares:
            return True
        is_beside_bins = self.counts is not None and are_bins(self.counts.values)
        return is_beside_bins and bool((column.numbers >= 0).all()) and not are_bins(column.numbers)

    def _is_condition(self, column: UnusedColumn) -> bool:
        """A few values that each label many rows, and that the groups being fitted do not already part."""
        cells = column.cells
        distinct = set(cells)
        if not 1 < len(distinct) <= min(_MOST_CONDITIONS, len(cells) / 2) or column.is_id:
            return False
        groups = [self.groups[row] for row in column.rows]
        if len(set(zip(groups, cells, strict=True))) == len(set(groups)):
            return False
        changes = sum(cell != following for cell, following in pairwise(cells))
        is_in_blocks = changes < len(distinct) <= len(cells) / 5
        has_words = any(cell != "" and parsed(cell) is None for cell in distinct)
        return is_in_blocks or has_words or bool(_CONDITION.search(bare(column.name)))

    def _histogram_doubt(self, column: UnusedColumn) -> str | None:
        if self._is_weight(column):
            advice = self._advised(self.advice.weights, column)
            return (
                f"the column {column.name!r} looks like a weight, but each row counts once. "
                f"For a histogram, {advice}"
            )
        if self.may_be_histogram and self.counts and column.has_bins:
            advice = self._advised(self.advice.bins, column)
            return f"the column {column.name!r} looks like the bins of a histogram. If so, {advice}"
        return None

    def doubts(self) -> list[str]:
        """What to warn of: signs that the table is a histogram, or that it pools different cells."""
        of_histogram = []
        of_pooling = []
        for column in self.columns:
            if doubt := self._histogram_doubt(column):
                of_histogram.append(doubt)
            elif self._is_condition(column):
                values = listed(list(dict.fromkeys(column.cells)), 4)
                of_pooling.append(
                    f"the column {column.name!r} looks like a condition ({values}), but its rows are pooled; "
                    f"{self.advice.groups}"
                )
        if not of_histogram and self._are_heights():
            of_histogram.append(
                "is this a histogram? Its numbers change smoothly from row to row, but each row is taken as "
                "one cell. If they are the numbers of cells with 0, 1, 2, ... molecules, "
                f"{self._advised(self.advice.heights)}"
            )
        return [*of_histogram, *of_pooling][:_MOST_DOUBTS]

    def _are_heights(self) -> bool:
        is_one_sample = len(set(self.groups)) == 1
        return bool(
            self.may_be_histogram and is_one_sample and self.counts and are_heights(self.counts.values)
        )

    def names(self) -> list[str]:
        """The warning that names them all, if there are any."""
        names = [repr(column.name) for column in self.columns]
        return [f"the columns {listed(names, MOST_NAMED)} are not used"] if names else []

    def _suspicion(self, column: UnusedColumn, absent: Collection[str], has_time: bool) -> str | None:
        """What the column may be meant for, and what to do if it is."""
        if not has_time and resembles_time(column.name) and any(cell != "" for cell in column.cells):
            return f"may be the time. If so, {self._advised(self.advice.rename, column, 'time')}"
        name = resembled_name(column.name, absent)
        if name and not np.isnan(column.numbers).all():
            return f"may be meant for {name}. If so, {self._advised(self.advice.rename, column, name)}"
        if self.may_be_histogram and column.is_named_as_weight and column.could_count_cells:
            advice = self._advised(self.advice.weights, column)
            return f"may be the number of cells in each row. If so, {advice}"
        return None

    def refuse_mistakes(self, source: str, absent: Collection[str], has_time: bool) -> None:
        """For a model: a column that seems to be its time, one of its ``absent`` names, or its weights."""
        for column in self.columns:
            if suspicion := self._suspicion(column, absent, has_time):
                raise InputError(
                    f"{source}: the column {column.name!r} matches nothing in the model, but {suspicion}. "
                    f"Otherwise {self._advised(self.advice.ignore, column)}"
                )

    def refuse_other_bins(self, source: str) -> None:
        """For heights that are taken as those of 0, 1, 2, ...: a column that seems to give other bins."""
        for column in self.columns:
            if column.is_id or not are_bins(column.numbers):
                continue
            if not np.array_equal(column.numbers, np.arange(len(column.cells))):
                raise InputError(
                    f"{source}: the column {column.name!r} looks like bins other than the 0, 1, 2, ... of "
                    f"--histogram. If it is, {self._advised(self.advice.bins, column)}. Otherwise remove it"
                )

    def refuse_headerless(self, source: str) -> None:
        """For a model: in a table with no header, nothing shows what a column is."""
        if not self.columns:
            return
        column = self.columns[0]
        doubt = self._histogram_doubt(column)
        if doubt is None:
            rename = self._advised(self.advice.rename, column, "NAME")
            doubt = (
                f"the column {column.name!r} has no header. If it holds a species or a condition, {rename}"
            )
            doubt += f". If it holds the time, {self._advised(self.advice.rename, column, 'time')}"
            if self.may_be_histogram:
                doubt += f". If it holds numbers of cells, {self._advised(self.advice.weights, column)}"
        raise InputError(f"{source}: {doubt}. Otherwise {self._advised(self.advice.ignore, column)}")
