"""Cells that are each seen once. Equal rows are tallied, and solved once."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..._master import Solution
from ..._rates import Floats, Integers
from .cells import Cells
from .evaluation import Evaluation, Pass
from .instrument import Densities, Instrument, row_numbers


class _ByTimeAndClass:
    """The ``densities``, with each row's moved to the columns of its own time."""

    def __init__(self, densities: Densities, time_of: Integers, times: int) -> None:
        self.densities = densities
        self.table = densities.table
        if times > 1:
            rows, classes = self.table.shape
            columns = self.table.indices + classes * np.repeat(time_of, np.diff(self.table.indptr))
            entries = self.table.data, columns, self.table.indptr
            self.table = scipy.sparse.csr_array(entries, shape=(rows, times * classes))
        self.transposed = self.table.T


@dataclass(eq=False)
class Snapshots(Cells):
    kind = "snapshots"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.times, self.time_of = np.unique(self.time, return_inverse=True)
        self._latest: _ByTimeAndClass | None = None

    def cut(self, floor: float) -> float:
        return floor / 10

    def situations(self, rows: Integers) -> Integers:
        return self.time_of[rows]

    def taking(self, rows: Integers, weight: Floats) -> "Snapshots":
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return replace(
            self,
            time=self.time[rows],
            seen=self.seen[rows],
            weight=weight,
            label=self.label[rows],
            covariates=covariates,
        )

    def tallied(self) -> "Snapshots":
        numbers = row_numbers(np.column_stack([self.time, self.seen, *self.covariates.values()]))
        weight = np.bincount(numbers, self.weight).astype(float)
        firsts = np.unique(numbers, return_index=True)[1]
        return self.taking(firsts[weight > 0], weight[weight > 0])

    def as_snapshots(self) -> "Snapshots":
        return self

    def _by_time_and_class(self, densities: Densities, instrument: Instrument) -> _ByTimeAndClass:
        """It is kept for the next values, unless the instrument has parameters that would change it."""
        if self._latest and self._latest.densities is densities:
            return self._latest
        arranged = _ByTimeAndClass(densities, self.time_of, self.times.size)
        self._latest = None if instrument.reads else arranged
        return arranged

    def one_pass(self, solution: Solution, instrument: Instrument, densities: Densities) -> Pass:
        vectors, back = solution.at(self.times)
        by_class = (instrument.summing @ vectors).T
        arranged = self._by_time_and_class(densities, instrument)
        table = arranged.table
        chances = table @ by_class.ravel()

        def whole_back(weight: Floats) -> "scipy.sparse.csr_array | None":
            by_chance = weight / np.maximum(chances, 1e-300)
            slopes = np.zeros(vectors.shape)
            slopes[:-1] = (arranged.transposed @ by_chance).reshape(by_class.shape).T[instrument.class_of]
            back(slopes)
            if not instrument.reads:
                return None
            shares = densities.table.copy()
            shares.data *= by_class.ravel()[table.indices] * np.repeat(by_chance, np.diff(table.indptr))
            return shares

        lost = np.abs(vectors[-1, self.time_of]) + densities.cut
        return Pass(chances, lost, lambda rows: by_class[self.time_of[rows]], whole_back)

    def resample(self, evaluation: Evaluation, rng: np.random.Generator) -> "Snapshots":
        rows = np.repeat(np.arange(self.time.size), self.weight.astype(int))
        classes = np.empty(rows.size, np.int64)
        for place in range(self.times.size):
            cells = np.flatnonzero(self.time_of[rows] == place)
            chances = evaluation.expected(rows[cells[:1]])[0].clip(0)
            classes[cells] = rng.choice(chances.size, cells.size, p=chances / chances.sum())
        seen = self._drawn(evaluation, classes, rows, rng)
        return replace(self.taking(rows, np.ones(rows.size)), seen=seen).tallied()
