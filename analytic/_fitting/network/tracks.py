"""Cells that are followed from frame to frame, as a hidden Markov model.

Each cell has a distribution over all the states, hidden species included. It is carried to the next frame,
weighted by what that shows, and normalised. The cells' first frames are taken together, then their second,
and so on. Those that take the same route to a frame make one *leg*.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ..._compile import compiled
from ..._master import NEGLIGIBLE, Carrier, Route, Solution, Spans, Stretch, Use
from ..._rates import Floats, Integers
from .cells import Cells
from .evaluation import Evaluation, Pass
from .instrument import Densities, Instrument
from .snapshots import Snapshots

# From some rows and their cells' later slopes, to the slopes of what those rows expect.
WeighBack = Callable[[Integers, Floats], Floats]
# Given some rows and the vectors that they expect, it sets those that their cells go on from.
Update = Callable[[Integers, Floats], None]


class _Leg(NamedTuple):
    """The ``rows`` that its route leads to, and their ``cells``."""

    rows: Integers
    cells: Integers
    route: Route


class _Plan(NamedTuple):
    """The legs in order, for some ``spans`` and cells of that ``age`` at time 0."""

    spans: Spans
    age: float
    legs: list[_Leg]
    uses: dict[Stretch, Use]


@compiled
def _weigh(
    cell: Integers,
    densities: Floats,
    expected: Floats,
    chance: Floats,
    class_of: Integers,
    rows: Integers,
    latest: Floats,
) -> None:
    """Find those rows' chances, and their cells' ``latest`` vectors given what they show.

    The last entry of a vector is the sink, which holds the probability that has left the set of states.
    """
    for row in rows:
        vector = latest[cell[row]]
        total = 0.0
        for state in range(class_of.size):
            vector[state] = expected[row, state] * densities[row, class_of[state]]
            total += vector[state]
        chance[row] = total
        for state in range(class_of.size):
            # After a frame that seems impossible, the cell goes on as if that were missing.
            p = vector[state] / total if total > 0 else expected[row, state]
            vector[state] = p if abs(p) > NEGLIGIBLE else 0.0
        vector[-1] = 0.0 if total > 0 else expected[row, -1]


@dataclass(eq=False)
class CellTracks(Cells):
    """The rows are in order of ``cell``, and then of time."""

    cell: Integers
    kind = "tracks"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.is_first = np.diff(self.cell, prepend=-1) != 0
        self._firsts = np.flatnonzero(self.is_first)
        self._latest_plan: _Plan | None = None

    @property
    def size(self) -> int:
        return self._firsts.size

    def cut(self, floor: float) -> float:
        return NEGLIGIBLE

    def situations(self, rows: Integers) -> Integers:
        return rows

    def as_snapshots(self) -> Snapshots:
        return Snapshots(
            self.model,
            self.observations,
            self.history,
            self.time,
            self.seen,
            self.weight,
            self.label,
            covariates=self.covariates,
        ).tallied()

    def _plan(self, spans: Spans, age: float) -> _Plan:
        if self._latest_plan and self._latest_plan.spans is spans and self._latest_plan.age == age:
            return self._latest_plan
        frame = np.arange(self.cell.size) - self.first_rows
        later = np.flatnonzero(frame)
        later = later[np.argsort(frame[later], kind="stable")]
        gaps = list(zip(self.time[later - 1].tolist(), self.time[later].tolist(), strict=True))
        routes = {(begin, end): spans.route(age + begin, age + end) for begin, end in set(gaps)}
        rows_by_leg = defaultdict(list)
        for row, number, gap in zip(later.tolist(), frame[later].tolist(), gaps, strict=True):
            rows_by_leg[number, routes[gap]].append(row)
        legs = [_Leg(np.array(rows), self.cell[rows], route) for (_, route), rows in rows_by_leg.items()]

        widths = defaultdict(list)
        for leg in legs:
            for part in leg.route:
                widths[part].append(leg.rows.size)
        uses = {
            part: Use(len(sizes), sum(sizes)) for part, sizes in widths.items() if isinstance(part, Stretch)
        }
        self._latest_plan = _Plan(spans, age, legs, uses)
        return self._latest_plan

    def _vectors_by_cell(self, solution: Solution) -> Floats:
        return np.ones((self.cell.max() + 1, solution.lattice.size + 1))

    def _follow(
        self, solution: Solution, latest: Floats, update: Update
    ) -> Callable[[WeighBack, Floats], None]:
        """``update`` keeps the ``latest`` vector of each cell. The way back takes each cell's weight too."""
        times, time_of = np.unique(self.time[self._firsts], return_inverse=True)
        vectors, first_back = solution.at(times)
        update(self._firsts, vectors[:, time_of])
        plan = self._plan(solution.course.spans, solution.age)
        carrier = Carrier(solution.course, plan.uses)
        backs_by_leg = []
        for leg in plan.legs:
            expected, backs = carrier.carry(latest.take(leg.cells, axis=0).T, leg.route)
            update(leg.rows, expected)
            backs_by_leg.append(backs)

        def whole_back(slopes_for: WeighBack, weight: Floats) -> None:
            """A cell's slopes are the chance of the rest of its track from each state, over that chance."""
            later = weight[:, None] * np.ones(latest.shape)
            for leg, backs in zip(plan.legs[::-1], backs_by_leg[::-1], strict=True):
                slopes = slopes_for(leg.rows, later.take(leg.cells, axis=0)).T
                for back in backs:
                    slopes = back(slopes)
                later[leg.cells] = slopes.T
            carrier.finish_back()
            by_time = np.zeros(vectors.T.shape)
            np.add.at(by_time, time_of, slopes_for(self._firsts, later[self.cell[self._firsts]]))
            first_back(by_time.T)

        return whole_back

    def one_pass(self, solution: Solution, instrument: Instrument, densities: Densities) -> Pass:
        latest = self._vectors_by_cell(solution)
        table = densities.table.toarray()
        expected = np.empty((self.time.size, latest.shape[1]))
        chances = np.empty(self.time.size)

        def update(rows: Integers, vectors: Floats) -> None:
            expected[rows] = vectors.T
            _weigh(self.cell, table, expected, chances, instrument.class_of, rows, latest)

        back = self._follow(solution, latest, update)

        def whole_back(weight: Floats) -> "scipy.sparse.csr_array | None":
            shares = np.empty(table.shape) if instrument.reads else None

            def slopes_for(rows: Integers, later: Floats) -> Floats:
                by_state = table.take(rows, axis=0).take(instrument.class_of, axis=1)
                later[:, :-1] *= by_state / np.maximum(chances[rows, None], 1e-300)
                later[:, -1] = 0.0
                if shares is not None:
                    shares[rows] = (instrument.summing @ (later * expected[rows]).T).T
                return later

            back(slopes_for, weight[self._firsts])
            return None if shares is None else scipy.sparse.csr_array(shares)

        def expected_by_class(rows: Integers) -> Floats:
            return (instrument.summing @ expected[rows].T).T

        return Pass(chances, expected[:, -1], expected_by_class, whole_back)

    def _simulated_states(self, solution: Solution, rng: np.random.Generator) -> Integers:
        latest = self._vectors_by_cell(solution)
        states = np.empty(self.time.size, np.int64)

        def update(rows: Integers, vectors: Floats) -> None:
            running = vectors[:-1].clip(0).cumsum(axis=0)
            states[rows] = (running < rng.random(rows.size) * running[-1]).sum(axis=0)
            latest[self.cell[rows]] = np.arange(len(vectors)) == states[rows, None]

        solution.course.seconds = 0.0
        self._follow(solution, latest, update)
        return states

    def resample(self, evaluation: Evaluation, rng: np.random.Generator) -> "CellTracks":
        component_of = evaluation.drawn_components(self._firsts, rng)[self.cell]
        classes = np.empty(self.time.size, np.int64)
        for place in np.unique(component_of).tolist():
            states = self._simulated_states(evaluation.components[place].solution, rng)
            classes = np.where(component_of == place, evaluation.classes_of(place, states), classes)
        return replace(self, seen=self._drawn(evaluation, classes, np.arange(self.time.size), rng))
