"""The density of each row of data in each state of a set.

States that an instrument cannot tell apart form one *class*, so its cost goes with the range of what is seen.
A row is paired only with the classes that could give it, or in which its density is not negligible.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..._errors import Unsolvable
from ..._master import NUDGE_OF_RATES, slope_between
from ..._rates import Floats, Integers, StateCounts
from .observation import Observation, Readings

_MOST_PAIRS = 50_000_000
# A block of rows has about this many pairs, so that it stays in the cache.
_PAIRS_IN_A_BLOCK = 100_000
# A count that is worked out may be whole but for rounding in later digits than these.
_DIGITS = 9
# This stands for the logarithm of 0 where minus infinity would give NaN.
_LOG_OF_NOTHING = -1e300


def row_numbers(table: Floats | StateCounts) -> Integers:
    """Equal rows get the same number, in their sorted order. Blanks are equal."""
    numbers = np.zeros(len(table), np.int64)
    for column in table.T:
        distinct, places = np.unique(column, return_inverse=True)
        numbers = np.unique(numbers * distinct.size + places, return_inverse=True)[1]
    return numbers


def _one_hot(columns: Integers, width: int) -> "scipy.sparse.csr_array":
    """A matrix with a single 1 in each row, in those columns."""
    return scipy.sparse.csr_array(
        (np.ones(columns.size), columns, np.arange(columns.size + 1)), (columns.size, width)
    )


class Densities(NamedTuple):
    """The ``table`` is by row and class, over the highest in its row, whose logarithm is the row's ``scale``.

    ``highest`` is about the most that the logarithm could be in any state, in the set or outside it. The
    table leaves out what is below the ``cut``.
    """

    table: "scipy.sparse.csr_array"
    scale: Floats
    highest: Floats
    cut: float


class Instrument:
    """For the rows that are ``seen``, with NaN where a value is missing, and one set of states.

    ``covariates`` are the other columns that it reads. ``reads`` are the parameters of its noise, and
    ``summing`` takes a column with a sink to one by class.
    """

    def __init__(
        self,
        observations: Sequence[Observation],
        species: Sequence[str],
        counts: StateCounts,
        seen: Floats,
        covariates: Mapping[str, Floats],
    ) -> None:
        self._covariates = covariates
        self._observations = observations
        has_noise = [bool(column.noise) for column in observations]
        self._seen = np.where(has_noise, seen, seen.round(_DIGITS))
        read = [s for s, name in enumerate(species) if any(name in column.reads for column in observations)]
        self.class_of = row_numbers(counts[:, read])
        self.size = int(self.class_of.max()) + 1
        members = np.empty(self.size, np.int64)  # any one state of each class
        members[self.class_of] = np.arange(len(counts))
        self._counts = {species[s]: counts[members, s].astype(float) for s in read}
        with_sink = _one_hot(np.append(self.class_of, self.size), self.size + 1)
        self.summing = with_sink[:, :-1].T.tocsr()
        self._is_exact = not any(column.noise or column.covariates for column in observations)
        constants = [column.reads - column.covariates - set(species) for column in observations]
        self._constants = sorted(frozenset().union(*constants))
        self.reads = frozenset().union(*compress(constants, has_noise))
        self._latest: dict[tuple[float, ...], Densities] = {}

    def _refusal(
        self, observation: Observation, readings: Readings, amounts: Mapping[str, Any]
    ) -> Unsolvable:
        faults = readings.faults()

        def at_fault(numbers: Floats) -> float:
            at_each, is_faulty = np.broadcast_arrays(numbers, faults)
            return at_each[is_faulty][0]

        read = [name for name in (*self._counts, *observation.covariates) if name in observation.reads]
        where = ", ".join(f"{name} = {at_fault(amounts[name]):g}" for name in read)
        given = ", ".join(f"{at_fault(argument):g}" for argument in readings.arguments)
        return Unsolvable(
            f"observe: {observation.column} is {observation.noise}({given}) at {where}, which is no "
            "distribution"
        )

    def readings(self, column: int, constants: Mapping[str, float], rows: Integers | slice) -> Readings:
        """The ``rows`` matter only if the column has covariates."""
        observation = self._observations[column]
        covariates = {name: self._covariates[name][rows, None] for name in observation.covariates}
        amounts = {**constants, **self._counts, **covariates}
        with np.errstate(all="ignore"):
            arguments = [argument(amounts) + np.zeros(1) for argument in observation.arguments]
            if observation.noise in ("", "binomial"):
                arguments[0] = arguments[0].round(_DIGITS)
            readings = Readings(observation.noise, tuple(arguments), self.size)
            if readings.faults().any():
                raise self._refusal(observation, readings, amounts)
        return readings

    def _matches(self, constants: Mapping[str, float]) -> "scipy.sparse.csr_array":
        """For exact columns alone: 1 where a class has every value that a row gives."""
        columns = range(len(self._observations))
        shown = np.column_stack([self.readings(k, constants, slice(None)).by_class[0] for k in columns])
        is_given = ~np.isnan(self._seen)
        pattern_of = row_numbers(is_given)
        rows = []
        classes = []
        for pattern in range(pattern_of.max() + 1):
            alike = np.flatnonzero(pattern_of == pattern)
            # Numbered together, a row and a class get the same number just where they match.
            given_columns = is_given[alike[0]]
            numbers = row_numbers(np.vstack([self._seen[alike], shown])[:, given_columns])
            row_values, class_values = np.split(numbers, [alike.size])
            self._require_few_pairs(np.bincount(class_values, minlength=numbers.size)[row_values].sum())
            pairs = (_one_hot(row_values, numbers.size) @ _one_hot(class_values, numbers.size).T).tocoo()
            rows.append(alike[pairs.row])
            classes.append(pairs.col)
        places = np.concatenate(rows), np.concatenate(classes)
        return scipy.sparse.csr_array((np.ones(places[0].size), places), shape=(len(self._seen), self.size))

    def _require_few_pairs(self, pairs: int) -> None:
        if pairs > _MOST_PAIRS:
            raise Unsolvable(
                f"{len(self._seen):,} distinct rows and {self.size:,} distinct counts make over "
                f"{_MOST_PAIRS:,} pairs. Round the measurements to three digits, so that more rows are alike"
            )

    def _highest(self, readings: Readings, values: Floats, table: Floats) -> Floats:
        """Outside the set, a state can do better only for a value that is best explained at its edge."""
        is_highest_count = np.any([counts == counts.max() for counts in self._counts.values()], axis=0)
        centres = np.atleast_2d(readings.by_class[0])
        is_edge = is_highest_count | (centres == centres.max(axis=1, keepdims=True)).any(axis=0)
        best = table.max(axis=1)
        at_edge = is_edge[table.argmax(axis=1)] & ~np.isnan(values)
        best[at_edge] = np.maximum(best[at_edge], readings.peak_near(values[at_edge], is_edge))
        return np.maximum(best, _LOG_OF_NOTHING)

    def _blocks(self, constants: Mapping[str, float]) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some rows, their log-densities by class, and about the most that each could have in any state."""
        step = 1 + _PAIRS_IN_A_BLOCK // self.size
        for first in range(0, len(self._seen), step):
            rows = slice(first, first + step)
            seen = self._seen[rows]
            logs = np.zeros((len(seen), self.size))
            highest = np.zeros(len(seen))
            for column, observation in enumerate(self._observations):
                readings = self.readings(column, constants, rows)
                values = seen[:, column]
                value_of: Integers | slice = slice(None)
                if not observation.covariates:
                    values, value_of = np.unique(values, return_inverse=True)
                table = readings.log_density(values)
                if np.isnan(values).any():
                    table = np.where(np.isnan(values)[:, None], 0.0, table)
                logs += table[value_of]
                if observation.is_continuous:
                    highest += self._highest(readings, values, table)[value_of]
            yield rows, logs, highest

    def _with_noise(self, constants: Mapping[str, float], cut: float) -> Densities:
        least = math.log(cut) if cut else -math.inf
        scale = np.empty(len(self._seen))
        highest = np.empty(len(self._seen))
        pairs_so_far = np.zeros(len(self._seen) + 1, np.int32)
        densities = []
        classes = []
        for rows, logs, block_highest in self._blocks(constants):
            highest[rows] = block_highest
            scale[rows] = logs.max(axis=1).clip(_LOG_OF_NOTHING)
            logs -= scale[rows, None]
            is_kept = logs > least
            densities.append(np.exp(logs[is_kept]))
            classes.append(np.broadcast_to(np.arange(self.size, dtype=np.int32), logs.shape)[is_kept])
            row_ends = pairs_so_far[rows.start] + is_kept.sum(axis=1).cumsum()
            self._require_few_pairs(row_ends[-1])
            pairs_so_far[rows.start + 1 : rows.stop + 1] = row_ends
        entries = np.concatenate(densities), np.concatenate(classes), pairs_so_far
        table = scipy.sparse.csr_array(entries, shape=(len(self._seen), self.size))
        return Densities(table, scale, highest, cut)

    def densities(self, constants: Mapping[str, float], cut: float) -> Densities:
        """With no ``cut``, the table has an entry, perhaps of 0, for every pair that is possible."""
        key = (cut, *(constants[name] for name in self._constants))
        if key not in self._latest:
            self._latest.clear()
            no_logs = np.zeros(len(self._seen))
            if self._is_exact:
                self._latest[key] = Densities(self._matches(constants), no_logs, no_logs, cut=0.0)
            else:
                self._latest[key] = self._with_noise(constants, cut)
        return self._latest[key]

    def slope(
        self, shares: "scipy.sparse.csr_array", lower: Mapping[str, float], higher: Mapping[str, float]
    ) -> float:
        """Of the log-densities weighted by ``shares``, between constants that are a nudge either side."""
        if all(lower[name] == higher[name] for name in self.reads):
            return 0.0
        total = 0.0
        for (rows, below, _), (_, above, _) in zip(self._blocks(lower), self._blocks(higher), strict=True):
            total += np.vdot(shares[rows].toarray(), slope_between(below, above, NUDGE_OF_RATES))
        return float(total)
