"""Cells that are each seen once, and what one such cell can tell. Equal rows are tallied, and solved once.

For the information, exact counts are summed over all their values. With noise, the mean is over simulated
cells, and is good to about 2%. The slopes are central differences on one set of states.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..._inference import Values
from ..._master import History, Solution, Tunable, nudged, slope_between
from ..._rates import Floats, Integers
from .cells import Cells, Effort, Evaluation, Pass
from .instrument import Densities, Instrument, row_numbers
from .observation import Observation


@dataclass(eq=False)
class Snapshots(Cells):
    kind = "snapshots"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.times, self.time_of = np.unique(self.time, return_inverse=True)

    def cut(self, floor: float) -> float:
        return floor / 10

    def situations(self, rows: Integers) -> Integers:
        return self.time_of[rows]

    def tallied(self) -> "Snapshots":
        numbers = row_numbers(np.column_stack([self.time, self.seen]))
        weight = np.bincount(numbers, self.weight).astype(float)
        kept = np.unique(numbers, return_index=True)[1][weight > 0]
        return replace(
            self,
            time=self.time[kept],
            seen=self.seen[kept],
            weight=weight[weight > 0],
            label=self.label[kept],
        )

    def as_snapshots(self) -> "Snapshots":
        return self

    def _by_time_and_class(self, table: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
        """Each row's densities, moved to the columns of its own time."""
        if self.times.size == 1:
            return table
        rows, classes = table.shape
        columns = table.indices + classes * np.repeat(self.time_of, np.diff(table.indptr))
        return scipy.sparse.csr_array(
            (table.data, columns, table.indptr), shape=(rows, self.times.size * classes)
        )

    def one_pass(self, solution: Solution, instrument: Instrument, densities: Densities) -> Pass:
        vectors, back = solution.at(self.times)
        by_class = (instrument.summing @ vectors).T
        table = self._by_time_and_class(densities.table)
        chances = table @ by_class.ravel()

        def whole_back() -> "scipy.sparse.csr_array | None":
            by_chance = self.weight / chances
            slopes = np.zeros(vectors.shape)
            slopes[:-1] = (by_chance @ table).reshape(by_class.shape).T[instrument.class_of]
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
            chances = evaluation.result.expected(rows[cells[:1]])[0].clip(0)
            classes[cells] = rng.choice(chances.size, cells.size, p=chances / chances.sum())
        seen = self._drawn(evaluation, classes, rows, rng)
        return replace(
            self, time=self.time[rows], seen=seen, weight=np.ones(rows.size), label=self.label[rows]
        ).tallied()


_SIMULATED = 10_000
# An outcome that is rarer than this adds nothing but the error of the calculation.
_RAREST = 1e-10
# Steps make a likelihood noisy, and call for a larger nudge.
_NUDGE = 1e-5
_NUDGE_WITH_STEPS = 2e-3


def _outcomes(evaluation: Evaluation) -> tuple[Floats, Floats]:
    """Rows that stand for all that one cell can show, and their weights."""
    columns = evaluation.instrument.readings(evaluation.constants)
    chances = evaluation.result.expected(np.array([0]))[0].clip(0)
    if not any(readings.noise for readings in columns):
        seen = np.column_stack([readings.arguments[0] for readings in columns])
        return seen[chances > _RAREST], chances[chances > _RAREST]
    # Classes are taken evenly from their distribution, which leaves only the noise to chance.
    classes = np.searchsorted(chances.cumsum(), (np.arange(_SIMULATED) + 0.5) / _SIMULATED * chances.sum())
    rng = np.random.default_rng(0)
    return np.column_stack([readings.drawn(classes, rng) for readings in columns]), np.full(
        _SIMULATED, 1 / _SIMULATED
    )


def information_in_one_cell(
    model: Tunable,
    observations: Sequence[Observation],
    history: History,
    time: float,
    values: Values,
    effort: Effort,
) -> Floats:
    """Fisher's, on the logarithms of all the ``values``: the mean square of the log-likelihood's slopes."""
    unseen = np.full((1, len(observations)), np.nan)
    cells = Snapshots(model, observations, history, np.array([time]), unseen, np.ones(1), np.zeros(1))
    seen, weight = _outcomes(cells.evaluator.evaluate(values, effort))
    cells = replace(
        cells, time=np.full(weight.size, time), seen=seen, weight=weight, label=np.zeros(weight.size)
    ).tallied()
    nudge = _NUDGE_WITH_STEPS if cells.evaluator.evaluate(values, effort).solution.has_steps else _NUDGE
    slopes = []
    for name in values:
        lower, higher = (cells.evaluator.once(side, effort).logs for side in nudged(values, name, nudge))
        slopes.append(slope_between(lower, higher, nudge))
    return (np.array(slopes) * cells.weight) @ np.transpose(slopes)
