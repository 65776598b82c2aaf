"""What a fit expects of one column, row by row.

A frame of a film is expected given the earlier frames of its track. Nothing is expected given another column,
so the order of the columns does not matter.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inference import noise_before_rounding, rounding_step
from ..._rates import Floats, Integers
from .cells import Cells
from .evaluation import Evaluation
from .instrument import row_numbers
from .observation import Readings

_NUMBERS_AT_ONCE = 2_000_000
# With covariates, this many rows stand for all in a histogram.
_TYPICAL_ROWS = 100


class _RowBlock(NamedTuple):
    """Some ``places`` among the rows, their distinct ``distributions`` by class, and ``which`` each has."""

    places: Integers
    distributions: Floats
    which: Integers


class Expectation:
    """For one ``column`` of some ``cells``, after the parameters that are ``fitted`` were fitted to them.

    ``given`` are the rows that have a value. With covariates, each row has a distribution of its own, so the
    methods that take ``edges`` cannot be used, but for ``cells_below``.
    """

    def __init__(
        self, cells: Cells, evaluation: Evaluation, column: int, fitted: Collection[str] = ()
    ) -> None:
        self.cells = cells
        self.evaluation = evaluation
        self.observation = cells.observations[column]
        self.values = cells.seen[:, column]
        self.given = np.flatnonzero(~np.isnan(self.values))
        self._column = column
        self._is_spread_fitted = self.observation.noise == "normal" and not (
            self.observation.arguments[1].reads.isdisjoint(fitted)
        )
        # Several of the instrument's classes may look alike in this column.
        in_first_row = evaluation.readings(column, np.array([0]))
        self._alike = np.arange(in_first_row.classes)
        if not self.observation.covariates:
            self._alike = row_numbers(np.column_stack(in_first_row.by_class))
        self._distinct = np.unique(self._alike, return_index=True)[1]
        self.readings = self._readings(np.array([0]))

    @cached_property
    def _step(self) -> float:
        return rounding_step(self.values)

    def _readings(self, rows: Integers) -> Readings:
        readings = self.evaluation.readings(self._column, rows).only(self._distinct)
        if not self._is_spread_fitted:
            return readings
        mean, spread = readings.arguments
        return replace(readings, arguments=(mean, noise_before_rounding(spread, self._step)))

    @property
    def is_count(self) -> bool:
        if self.observation.noise:
            return self.observation.is_whole
        return not (self.observation.covariates or (self.readings.arguments[0] % 1).any())

    def _blocks(self, rows: Integers) -> Iterator[_RowBlock]:
        situations = self.cells.situations(rows)
        order = np.argsort(situations, kind="stable")
        size = 1 + _NUMBERS_AT_ONCE // self._alike.size
        for first in range(0, rows.size, size):
            places = order[first : first + size]
            _, firsts, which = np.unique(situations[places], return_index=True, return_inverse=True)
            chances = self.evaluation.expected(rows[places[firsts]]).clip(0)
            yield _RowBlock(places, chances / chances.sum(axis=1, keepdims=True), which)

    def cells_by_class(self, rows: Integers) -> Floats:
        """How many of the cells in those rows are expected in each class of the instrument."""
        cells = np.zeros(self._alike.size)
        for places, distributions, which in self._blocks(rows):
            cells += np.bincount(which, self.cells.weight[rows[places]]) @ distributions
        return cells

    def cells_below(self, rows: Integers, edges: Floats) -> Floats:
        """How many of the cells in those rows are expected below each edge."""
        if not self.observation.covariates:
            return self.readings.at_most(edges) @ np.bincount(self._alike, self.cells_by_class(rows))
        ordered = rows[
            np.lexsort([self.cells.covariates[name][rows] for name in sorted(self.observation.covariates)])
        ]
        running = self.cells.weight[ordered].cumsum()
        typical = ordered[
            np.searchsorted(running, (np.arange(_TYPICAL_ROWS) + 0.5) / _TYPICAL_ROWS * running[-1])
        ]
        chances = self.evaluation.expected(typical)
        readings = self._readings(typical)
        shares = [np.vdot(readings.at_most(np.full(typical.size, edge)), chances) for edge in edges]
        return np.array(shares) * running[-1] / typical.size

    def bins_by_class(self, edges: Floats) -> Floats:
        """The chances by class and bin, with a bin below the first edge and one above the last."""
        chances = np.diff(self.readings.at_most(edges), axis=0, prepend=0.0, append=1.0).clip(0)
        return chances.T[self._alike]

    def bins_by_row(self, rows: Integers, edges: Floats) -> Floats:
        by_class = self.bins_by_class(edges)
        chances = np.empty((rows.size, edges.size + 1))
        for places, distributions, which in self._blocks(rows):
            chances[places] = (distributions @ by_class)[which]
        return chances

    def _chances(self, rows: Integers, limits: Floats, is_above: bool = False) -> Floats:
        """By row, that of a value up to its limit, or else above it."""
        chances = np.empty(rows.size)
        for places, distributions, which in self._blocks(rows):
            readings = self._readings(rows[places])
            tail = readings.above if is_above else readings.at_most
            if self.observation.covariates:
                table = tail(limits[places])
            else:
                distinct, limit_of = np.unique(limits[places], return_inverse=True)
                table = tail(distinct)[:, self._alike][limit_of]
            chances[places] = np.vecdot(distributions[which], table)
        return chances

    def _half_widths(self, values: Floats) -> Floats | float:
        """Of the intervals that those values stand for."""
        if self.observation.is_continuous:
            return self._step / 2
        return 0.5 if self.is_count else 1e-8 * (1 + np.abs(values))

    @cached_property
    def ranks(self) -> tuple[Floats, Floats]:
        """By row, the chances of a lower value than its own, and of one that is no higher."""
        values = self.values[self.given]
        half_widths = self._half_widths(values)
        lower, at_most = np.full((2, self.values.size), np.nan)
        lower[self.given] = self._chances(self.given, values - half_widths)
        at_most[self.given] = self._chances(self.given, values + half_widths)
        return lower, at_most

    def chances_so_far_out(self, rows: Integers) -> Floats:
        """By row, that of its value or one further out. It is right even in the far upper tail."""
        values = self.values[rows]
        at_least = self._chances(rows, values - self._half_widths(values), is_above=True)
        return np.minimum(self.ranks[1][rows], at_least)


class Chosen(NamedTuple):
    """Some ``rows`` of one group of cells, which have a value in the column of the ``expectation``."""

    expectation: Expectation
    rows: Integers

    @property
    def values(self) -> Floats:
        return self.expectation.values[self.rows]

    @property
    def weight(self) -> Floats:
        return self.expectation.cells.weight[self.rows]


def chosen_among(
    expectations: list[Expectation], rows_by_group: list[Integers] | None = None
) -> list[Chosen]:
    """By default, all the rows that have a value."""
    selection = []
    for group, expectation in enumerate(expectations):
        rows = expectation.given if rows_by_group is None else rows_by_group[group]
        rows = rows[~np.isnan(expectation.values[rows])]
        if rows.size:
            selection.append(Chosen(expectation, rows))
    return selection
