"""What a fit expects of one column, row by row.

A frame of a film is expected given the earlier frames of its track. Nothing is expected given another column,
so the order of the columns does not matter.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ..._inference import noise_before_rounding, rounding_step
from ..._rates import Floats, Integers
from .cells import Cells, Evaluation
from .instrument import row_numbers
from .observation import Readings

_NUMBERS_AT_ONCE = 2_000_000


class _RowBlock(NamedTuple):
    """Some ``places`` among the rows, their distinct ``distributions`` by class, and ``which`` each has."""

    places: Integers
    distributions: Floats
    which: Integers


class Expectation:
    """For one ``column`` of some ``cells``, after the parameters that are ``fitted`` were fitted to them.

    ``given`` are the rows that have a value.
    """

    def __init__(
        self, cells: Cells, evaluation: Evaluation, column: int, fitted: Collection[str] = ()
    ) -> None:
        self.cells = cells
        self.evaluation = evaluation
        self.observation = cells.observations[column]
        self.values = cells.seen[:, column]
        self.given = np.flatnonzero(~np.isnan(self.values))
        noise = self.observation.noise
        arguments = evaluation.instrument.readings(evaluation.constants)[column].arguments
        # Several of the instrument's classes may look alike in this column.
        self._alike = row_numbers(arguments.T)
        arguments = arguments[:, np.unique(self._alike, return_index=True)[1]]
        if noise == "normal" and not self.observation.arguments[1].reads.isdisjoint(fitted):
            arguments[1] = noise_before_rounding(arguments[1], rounding_step(self.values))
        self.readings = Readings(noise, arguments)

    @property
    def is_count(self) -> bool:
        if self.observation.noise:
            return self.observation.is_whole
        return not (self.readings.arguments[0] % 1).any()

    def _blocks(self, rows: Integers) -> Iterator[_RowBlock]:
        situations = self.cells.situations(rows)
        order = np.argsort(situations, kind="stable")
        size = 1 + _NUMBERS_AT_ONCE // self._alike.size
        for first in range(0, rows.size, size):
            places = order[first : first + size]
            _, firsts, which = np.unique(situations[places], return_index=True, return_inverse=True)
            chances = self.evaluation.result.expected(rows[places[firsts]]).clip(0)
            yield _RowBlock(places, chances / chances.sum(axis=1, keepdims=True), which)

    def cells_by_class(self, rows: Integers) -> Floats:
        """How many of the cells in those rows are expected in each class of the instrument."""
        cells = np.zeros(self._alike.size)
        for places, distributions, which in self._blocks(rows):
            cells += np.bincount(which, self.cells.weight[rows[places]]) @ distributions
        return cells

    def cells_below(self, rows: Integers, edges: Floats) -> Floats:
        """How many of the cells in those rows are expected below each edge."""
        cells = np.bincount(self._alike, self.cells_by_class(rows))
        return self.readings.at_most(edges) @ cells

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

    def chances_so_far_out(self, rows: Integers) -> Floats:
        """By row, that of its value or one further out."""
        chances = np.empty(rows.size)
        for places, distributions, which in self._blocks(rows):
            values, value_of = np.unique(self.values[rows[places]], return_inverse=True)
            just_below = values - (0.5 if self.is_count else 1e-9 * (1 + np.abs(values)))
            tails = self.readings.at_most(values), self.readings.above(just_below)
            by_tail = [(distributions[which] * tail[value_of][:, self._alike]).sum(axis=1) for tail in tails]
            chances[places] = np.min(by_tail, axis=0)
        return chances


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
