"""Cells under one set of conditions, and their likelihood with its gradient.

It is worked out on a set of states that is kept, so that it is smooth in the parameters. Each row's
probability can be too low by no more than what the set has lost. The set grows until all those errors
together are negligible beside each row's own probability, however small that is.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
import scipy

from ..._errors import TooManyStates, Unsolvable
from ..._inference import Progress, Values
from ..._master import (
    LOWEST_FLOOR,
    NUDGE_OF_RATES,
    OWN,
    Accuracy,
    History,
    MixtureGrid,
    Population,
    Reachability,
    Solution,
    Tunable,
    nudged,
    settled,
)
from ..._rates import Floats, Integers
from .evaluation import ALLOWED_ERROR, Component, Evaluation, Pass
from .instrument import Densities, Instrument
from .observation import Observation

# For one pass through the rows.
_MOST_NUMBERS = 300_000_000
# A set loses this share of what it may, so that it serves nearby values too.
_MARGIN = 0.1
# The first floor supposes that a cell has a probability of about this, and is no higher than the second.
_TYPICAL_CHANCE = 3e-3
_HIGHEST_FLOOR = 1e-8
# A node of a mixture may lose more than the floor, the rarer it is, but no more than this.
_HIGHEST_FLOOR_OF_A_NODE = 1e-4
# A component with less than this many cells adds nothing to a slope.
_NO_CELLS = 1e-12
# With more states than this, following the far tails takes seconds.
_LARGE_SET = 20_000
# Steps are short enough when others, with this many times their error, give about the same log-likelihood.
_COARSER = 30
_AGREEMENT = 5e-3
_FIRST_STEP_ERROR = 1e-6
_LEAST_STEP_ERROR = 1e-11
# Distances in the logarithm of any parameter. Where a far mode is possible, the last counts as a move.
_MOVED = 0.3
_FAR = 1.0
_MOVED_WITH_MODES = 0.1
# For a parameter that moves an event, the nudge in a difference of whole likelihoods. Steps make them noisy.
_WHOLE_NUDGE = 1e-5
_WHOLE_NUDGE_WITH_STEPS = 5e-4
# The slopes on the two sides of a jump differ by more than this share of the gentler.
_JUMP = 0.5


@dataclass(frozen=True)
class Effort:
    """The most states, and the most nominal seconds, for one solution.

    A search ``is_rough``: it tries longer steps first, and checks them again only when the values have moved.
    If it ``is_shallow``, a large set is not made larger for the sake of rows in its far tails, whose error
    may then be large. ``progress`` is told of any search for states.
    """

    states: int
    seconds: float
    is_rough: bool = False
    is_shallow: bool = False
    progress: Progress | None = None

    def report(self, stage: str, done: float) -> None:
        if self.progress:
            self.progress("Finding the states", min(done, 0.99))

    def is_met_by(self, evaluation: Evaluation) -> bool:
        if not evaluation.error > ALLOWED_ERROR:
            return True
        lacks_only_tails = evaluation.lost.max() <= _HIGHEST_FLOOR and not evaluation.seems_impossible
        return self.is_shallow and lacks_only_tails and evaluation.states > _LARGE_SET


@dataclass(eq=False)
class Cells(ABC):
    """A row has a ``time``, what was ``seen`` in each column, a ``weight``, and a ``label`` for messages.

    ``covariates`` are the other columns that the observations read. A row ``is_first`` of its cell's.
    """

    model: Tunable
    observations: Sequence[Observation]
    history: History
    time: Floats
    seen: Floats
    weight: Floats
    label: np.ndarray
    covariates: dict[str, Floats] = field(default_factory=dict, kw_only=True)
    kind: ClassVar[str]

    def __post_init__(self) -> None:
        self.is_first = np.ones(self.time.size, bool)
        self.evaluator = Evaluator(self)

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        """A copy finds its own states, so that its numbers do not depend on what this one has done."""
        return partial(type(self), **{field.name: getattr(self, field.name) for field in fields(self)}), ()

    @cached_property
    def later_frames(self) -> list[Integers]:
        """The rows that are second in their tracks, those that are third, and so on."""
        frame = np.arange(self.time.size) - self.first_rows
        return np.split(np.argsort(frame, kind="stable"), np.bincount(frame).cumsum()[:-1])[1:]

    @cached_property
    def first_rows(self) -> Integers:
        """For each row, the first of its cell."""
        return np.flatnonzero(self.is_first)[np.cumsum(self.is_first) - 1]

    @cached_property
    def last_rows(self) -> Integers:
        return np.flatnonzero(np.roll(self.is_first, -1))[np.cumsum(self.is_first) - 1]

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(self.weight.sum())

    def require_room(self, components: int, states: int) -> None:
        """For a mixture of that many components, each on that many states."""
        numbers = components * self.time.size * (states if self.later_frames else 1)
        if numbers > _MOST_NUMBERS:
            kinds = f" times {components:,} kinds of cell" if components > 1 else ""
            raise TooManyStates(
                f"{self.time.size:,} rows on {states:,} states{kinds} is over the limit of {_MOST_NUMBERS:,}"
            )

    @abstractmethod
    def cut(self, floor: float) -> float:
        """The share of a row's highest density below which a class is left out."""

    @abstractmethod
    def situations(self, rows: Integers) -> Integers:
        """A number for each of those rows, which is the same for those of which the same is expected."""

    @abstractmethod
    def one_pass(self, solution: Solution, instrument: Instrument, densities: Densities) -> Pass: ...

    @abstractmethod
    def as_snapshots(self) -> "Cells":
        """With each row taken as a cell of its own."""

    @abstractmethod
    def resample(self, evaluation: Evaluation, rng: np.random.Generator) -> Self:
        """Other data of the same design, from the model."""

    def _drawn(
        self, evaluation: Evaluation, classes: Integers, rows: Integers, rng: np.random.Generator
    ) -> Floats:
        """What is seen of cells in those classes, with the covariates and gaps that those rows have."""
        columns = [evaluation.readings(column, rows) for column in range(len(self.observations))]
        values = np.column_stack([readings.drawn(classes, rng) for readings in columns])
        return np.where(np.isnan(self.seen[rows]), np.nan, values)


class _Node(NamedTuple):
    """That ``share`` of the cells have these ``values``, with their own draws among them."""

    share: float
    values: Values


class _WayBack(NamedTuple):
    """The ``cells`` that the data put in a component of that ``node``, and its slopes by the densities."""

    node: int
    cells: float
    by_density: "scipy.sparse.csr_array | None"


def _distance(values: Values, others: Values) -> float:
    """The most that the logarithm of any parameter differs."""
    pairs = [(value, others[name]) for name, value in values.items() if value != others[name]]
    if any(min(pair) <= 0 for pair in pairs):
        return math.inf
    return max((abs(math.log(value) - math.log(other)) for value, other in pairs), default=0.0)


class Evaluator:
    """Remembers the states and the accuracy that some cells have needed. That changes only its speed."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._model = cells.model.seeing(frozenset().union(*(column.reads for column in cells.observations)))
        self._first_floor = min(
            _MARGIN * ALLOWED_ERROR * _TYPICAL_CHANCE / max(cells.weight.sum(), 1), _HIGHEST_FLOOR
        )
        # By parameter, about its latest slope.
        self.slope_doubts: dict[str, set[str]] = {}
        self.forget()

    def forget(self) -> None:
        """Begin again with no states."""
        time = self._cells.time
        horizon = float(time[time < math.inf].max(initial=-1))
        self.population = Population(self._model, self._cells.history, horizon, bool(np.isinf(time).any()))
        self._instrument: Instrument | None = None
        self._floor = self._first_floor
        self._step_error = math.inf
        self._grid = MixtureGrid()
        # The values for which states have been found, and those at which steps and nodes were last checked.
        self._covered: list[Values] = []
        self._checked_at: Values | None = None

    def _distances(self, values: Values) -> list[float]:
        """To each of the values for which states have been found, of which the latest is last."""
        return [_distance(values, covered) for covered in self._covered]

    def forget_if_far_from(self, values: Values) -> None:
        """States that were found for far values only slow the solution down."""
        if max(self._distances(values), default=0.0) > _FAR:
            self.forget()

    def _constants(self, values: Values) -> dict[str, float]:
        return self._model.constants(self._cells.history.after_time_zero(values))

    def _step_error_for(self, effort: Effort) -> float:
        return min(self._step_error, _FIRST_STEP_ERROR * (_COARSER if effort.is_rough else 1))

    def _nodes(self, values: Values, grid: MixtureGrid) -> list[_Node]:
        if not self._model.has_draws:
            return [_Node(1.0, values)]
        nodes = self._model.nodes(self._cells.history.after_time_zero(values), grid)
        return [
            _Node(share, {**values, **{OWN + name: x for name, x in drawn.items()}}) for share, drawn in nodes
        ]

    def _instrument_for(self, solution: Solution) -> Instrument:
        if self._instrument is None:
            cells = self._cells
            species = solution.course.timeline.blueprint.kinetics.species
            counts = solution.lattice.counts
            self._instrument = Instrument(cells.observations, species, counts, cells.seen, cells.covariates)
        return self._instrument

    def _by_age(self, solution: Solution, grid: MixtureGrid) -> list[tuple[Solution, Floats | float]]:
        """With the share that each age has of the cells, by row. A cell is picked when it is first seen."""
        cells = self._cells
        if not self.population.has_ages:
            return [(solution, 1.0)]
        times, time_of = np.unique(cells.time, return_inverse=True)
        ages, shares = solution.ages(times, grid)
        when_picked = time_of[cells.first_rows]
        return [
            (solution.aged(age), share[when_picked]) for age, share in zip(ages.tolist(), shares, strict=True)
        ]

    def _solved(
        self,
        values: Values,
        grid: MixtureGrid,
        solve: Callable[[Values], Solution],
        densities_of: Callable[[Instrument, dict[str, float]], Densities],
    ) -> Evaluation:
        cells = self._cells
        nodes = self._nodes(values, grid)
        solutions = []
        components = []
        for place, node in enumerate(nodes):
            solutions.append(solve(node.values))
            instrument = self._instrument_for(solutions[-1])
            constants = self._constants(node.values)
            densities = densities_of(instrument, constants)
            by_age = self._by_age(solutions[-1], grid)
            grid.require_few(len(nodes) * len(by_age))
            cells.require_room(len(nodes) * len(by_age), solutions[-1].lattice.size)
            for solution, share in by_age:
                result = cells.one_pass(solution, instrument, densities)
                components.append(
                    Component(place, node.share * share, solution, constants, densities, result)
                )
        return Evaluation(solutions, components, instrument, cells.weight, cells.later_frames)

    def once(
        self, values: Values, effort: Effort, coarseness: float = 1.0, grid: MixtureGrid | None = None
    ) -> Evaluation:
        """On the set as it is."""
        accuracy = Accuracy(self._floor / 10, coarseness * self._step_error_for(effort), effort.seconds)
        solve = partial(Solution, self.population, accuracy=accuracy)
        densities_of = partial(Instrument.densities, cut=self._cells.cut(self._floor))
        return self._solved(values, grid or self._grid, solve, densities_of)

    def _on_more_states(self, values: Values, effort: Effort) -> Evaluation:
        nodes = sorted(self._nodes(values, self._grid), key=lambda node: node.share)
        floors = []
        for node in nodes:
            floor = self._floor / (node.share * len(nodes))
            if floor < 1:
                floors.append((node.values, min(max(floor, LOWEST_FLOOR), _HIGHEST_FLOOR_OF_A_NODE)))
        # A search can turn back from values that are too costly, but a value that was asked for cannot.
        seconds = effort.seconds if effort.is_rough else math.inf
        self.population.cover(floors, effort.states, seconds, effort.report, is_near=effort.is_rough)
        self._instrument = None
        self._covered.append(values)
        return self.once(values, effort)

    def _with_any_far_mode(self, values: Values, effort: Effort) -> Evaluation:
        """A long run can have a mode that no loss would show, and only a search for states looks for one."""
        distances = self._distances(values)
        if not distances or (self.population.long_runs and not effort.is_rough and min(distances) > _MOVED):
            return self._on_more_states(values, effort)
        evaluation = self.once(values, effort)
        has_moved = distances[-1] > (_MOVED_WITH_MODES if effort.is_rough else 0.0)
        if has_moved and any(solution.may_hide_a_mode() for solution in evaluation.solutions):
            return self._on_more_states(values, effort)
        return evaluation

    def _misses(self, evaluation: Evaluation) -> Floats:
        """By row that seems impossible, how many molecules it is from the nearest state. The rest have 0."""
        seen = self._cells.seen
        misses = np.zeros(len(seen))
        for row in np.flatnonzero(evaluation.logs == -math.inf):
            by_column = [evaluation.readings(k, np.array([row])).miss(x) for k, x in enumerate(seen[row])]
            misses[row] = np.nansum(by_column, axis=0).min()
        return misses

    def _next_floor(self, evaluation: Evaluation, is_fresh: bool) -> float:
        """A set that was found for other values makes rows seem far rarer than they are."""
        needed = _MARGIN * math.exp(max(evaluation.log_needed, -700))
        if evaluation.seems_impossible:
            needed = 1e-10 * self._floor**2
        floor = min(needed, self._floor / 30) if is_fresh else max(needed, self._floor)
        return max(min(floor, _HIGHEST_FLOOR), LOWEST_FLOOR)

    def _on_enough_states(self, values: Values, effort: Effort) -> Evaluation:
        evaluation = self._with_any_far_mode(values, effort)
        misses = np.full(len(self._cells.seen), math.inf)
        while not effort.is_met_by(evaluation):
            is_fresh = self._covered[-1] == values
            is_unexplained = evaluation.seems_impossible and is_fresh
            if is_unexplained:
                earlier_misses = misses
                misses = self._misses(evaluation)
                is_nearer = misses < earlier_misses
                evaluation.too_far = (misses > 0) & is_nearer
                if ((misses > 0) & ~is_nearer).any():
                    break
            if is_fresh and self._floor <= LOWEST_FLOOR:
                break
            self._floor = self._next_floor(evaluation, is_fresh)
            try:
                evaluation = self._on_more_states(values, effort)
            except TooManyStates:
                if not is_unexplained:
                    raise
                self._floor = self._first_floor
                break
        return evaluation

    def _on_enough_nodes(self, evaluation: Evaluation, values: Values, effort: Effort) -> Evaluation:
        tolerance = ALLOWED_ERROR * (_COARSER if effort.is_rough else 1)
        while not evaluation.seems_impossible:
            known = {self._grid: evaluation.log_likelihood}

            def log_likelihood(grid: MixtureGrid, known: dict[MixtureGrid, float] = known) -> float:
                return known[grid] if grid in known else self.once(values, effort, grid=grid).log_likelihood

            _, grid, change = settled(log_likelihood, lambda a, b: abs(a - b), self._grid, tolerance)
            if grid == self._grid:
                evaluation.error += 0.0 if effort.is_rough else change / 2
                break
            self._grid = grid
            evaluation = self._on_enough_states(values, effort)
        return evaluation

    def _with_short_enough_steps(self, evaluation: Evaluation, values: Values, effort: Effort) -> Evaluation:
        while evaluation.has_steps and not evaluation.seems_impossible:
            change = abs(self.once(values, effort, _COARSER).log_likelihood - evaluation.log_likelihood)
            if change < _AGREEMENT * (_COARSER if effort.is_rough else 1):
                break
            if self._step_error < _LEAST_STEP_ERROR:
                evaluation.error += change
                break
            self._step_error = self._step_error_for(effort) / math.sqrt(_COARSER)
            evaluation = self._on_enough_states(values, effort)
        return evaluation

    def _accurate(self, values: Values, effort: Effort) -> Evaluation:
        evaluation = self._on_enough_states(values, effort)
        is_mixture = len(evaluation.components) > 1
        if effort.is_rough and (evaluation.has_steps or is_mixture):
            if self._checked_at is not None and _distance(values, self._checked_at) < _MOVED:
                return evaluation
            self._checked_at = values
        evaluation = self._with_short_enough_steps(evaluation, values, effort)
        return self._on_enough_nodes(evaluation, values, effort) if is_mixture else evaluation

    def evaluate(self, values: Values, effort: Effort) -> Evaluation:
        """States that were found for other values may make this quicker, but never make it fail."""
        if self._covered and not effort.is_rough:
            with contextlib.suppress(Unsolvable):
                evaluation = self._accurate(values, effort)
                if evaluation.log_likelihood > -math.inf:
                    return evaluation
            self.forget()
        return self._accurate(values, effort)

    def with_rare_rows(self, evaluation: Evaluation, values: Values) -> float:
        """The log-likelihood if a row that is possible, but too rare to hold, has the least that can be."""
        accuracy = Accuracy(self._floor, math.inf, math.inf)
        solve = partial(Solution, self.population, accuracy=accuracy, kind=Reachability)

        def can_be_seen(instrument: Instrument, constants: dict[str, float]) -> Densities:
            densities = instrument.densities(constants, cut=0.0)
            table = densities.table.copy()
            table.data[:] = 1.0
            return densities._replace(table=table)

        reachable = self._solved(values, self._grid, solve, can_be_seen).components
        is_possible = np.any([component.result.chances > 0 for component in reachable], axis=0)
        if evaluation.too_far is not None:
            is_possible |= evaluation.too_far
        highest = np.max([component.densities.highest for component in reachable], axis=0)
        rarest = np.where(is_possible, math.log(LOWEST_FLOOR) + highest, -math.inf)
        return float(self._cells.weight @ np.where(evaluation.logs > -math.inf, evaluation.logs, rarest))

    def slopes_by_row(self, evaluation: Evaluation, values: Values, name: str, effort: Effort) -> Floats:
        """From differences of whole solutions, on the states of that evaluation.

        A row at the very time of an event jumps when the event moves past it. Its slope is then that of the
        side on which it stays.
        """
        nudge = _WHOLE_NUDGE_WITH_STEPS if evaluation.has_steps else _WHOLE_NUDGE
        below, above = (self.once(side, effort).logs for side in nudged(values, name, nudge))
        with np.errstate(invalid="ignore"):
            from_below = (evaluation.logs - below) / nudge
            from_above = (above - evaluation.logs) / nudge
            is_steeper_above = np.abs(from_above) > np.abs(from_below)
            gentler = np.where(is_steeper_above, from_below, from_above)
            has_jump = np.abs(from_above - from_below) > _JUMP * (1 + np.abs(gentler))
            central = (from_below + from_above) / 2
        if not has_jump.any():
            return central
        # Later frames of a track jump too, by less than would be noticed, so one side serves all if it can.
        if is_steeper_above[has_jump].all():
            return from_below
        return gentler if is_steeper_above[has_jump].any() else from_above

    def _slope(
        self, evaluation: Evaluation, ways_back: list[_WayBack], values: Values, name: str
    ) -> float | None:
        """Between nodes that are a nudge either side. None if that moves an event, or changes the nodes."""
        lower, higher = (self._nodes(side, self._grid) for side in nudged(values, name, NUDGE_OF_RATES))
        self.slope_doubts[name] = set()
        if not len(lower) == len(higher) == len(evaluation.solutions):
            return None
        total = 0.0
        for solution, below, above in zip(evaluation.solutions, lower, higher, strict=True):
            slope = solution.slope([below.values, above.values], self.slope_doubts[name])
            if slope is None:
                return None
            total += slope
        for node, cells, by_density in ways_back:
            total += cells * math.log(higher[node].share / lower[node].share) / (2 * NUDGE_OF_RATES)
            if by_density is not None:
                constants = self._constants(lower[node].values), self._constants(higher[node].values)
                total += evaluation.instrument.slope(by_density, *constants)
        return total

    def slopes(self, evaluation: Evaluation, values: Values, names: Sequence[str], effort: Effort) -> Floats:
        """By the logarithm of each parameter."""
        cells = self._cells
        ways_back = []
        for component, odds in zip(evaluation.components, evaluation.odds_after, strict=True):
            weight = cells.weight * odds[cells.last_rows]
            # A track is one cell, however many rows it has.
            size = weight[cells.is_first].sum()
            if size > _NO_CELLS:
                ways_back.append(_WayBack(component.node, size, component.result.back(weight)))
        slopes = []
        for name in names:
            slope = self._slope(evaluation, ways_back, values, name)
            if slope is None:
                slope = float(cells.weight @ self.slopes_by_row(evaluation, values, name, effort))
            slopes.append(slope)
        return np.array(slopes)
