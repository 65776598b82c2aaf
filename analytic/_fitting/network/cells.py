"""Cells under one set of conditions, and their likelihood with its gradient.

It is worked out on a set of states that is kept, so that it is smooth in the parameters. Each row's
probability can be too low by no more than what the set has lost. The set grows until all those errors
together are negligible beside each row's own probability, however small that is.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
import scipy

from ..._errors import TooManyStates, Unsolvable
from ..._inference import Progress, Values
from ..._master import (
    LOWEST_FLOOR,
    NUDGE_OF_RATES,
    Accuracy,
    History,
    Population,
    Reachability,
    Solution,
    Tunable,
    nudged,
)
from ..._rates import Flags, Floats, Integers
from .instrument import Densities, Instrument
from .observation import Observation

# The error that lost probability may cause in a log-likelihood.
ALLOWED_ERROR = 3e-4
# A set loses this share of what it may, so that it serves nearby values too.
_MARGIN = 0.1
# The first floor supposes that a cell has a probability of about this, and is no higher than the second.
_TYPICAL_CHANCE = 3e-3
_HIGHEST_FLOOR = 1e-8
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


@dataclass(frozen=True, eq=False)
class Pass:
    """By row: its probability given any earlier frames, over the instrument's scale; and what had been lost.

    ``expected`` gives the chance of each class for some rows. ``back`` gathers the derivatives by the rates,
    and if the instrument has parameters, returns those by the logarithm of each density.
    """

    chances: Floats
    lost: Floats
    expected: Callable[[Integers], Floats]
    back: Callable[[], "scipy.sparse.csr_array | None"]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """``logs`` are by row. The log-likelihood may be too low by ``error``."""

    solution: Solution
    instrument: Instrument
    constants: dict[str, float]
    result: Pass
    logs: Floats
    log_likelihood: float
    error: float
    # The logarithm of the loss that would be negligible.
    log_needed: float
    # The rows that no state explains, though larger sets kept coming nearer to them.
    too_far: Flags | None = None

    @property
    def seems_impossible(self) -> bool:
        return self.log_likelihood == -math.inf

    def is_enough_for(self, effort: Effort) -> bool:
        if not self.error > ALLOWED_ERROR:
            return True
        lacks_only_tails = self.result.lost.max() <= _HIGHEST_FLOOR and not self.seems_impossible
        return effort.is_shallow and lacks_only_tails and self.solution.lattice.size > _LARGE_SET


@dataclass(eq=False)
class Cells(ABC):
    """A row has a ``time``, what was ``seen`` in each column, a ``weight``, and a ``label`` for messages."""

    model: Tunable
    observations: Sequence[Observation]
    history: History
    time: Floats
    seen: Floats
    weight: Floats
    label: np.ndarray
    kind: ClassVar[str]

    def __post_init__(self) -> None:
        self.evaluator = Evaluator(self)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A copy finds its own states, so that its numbers do not depend on what this one has done."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(self.weight.sum())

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
        self, evaluation: Evaluation, classes: Integers, rows: Integers | slice, rng: np.random.Generator
    ) -> Floats:
        """What is seen of cells in those classes, with the gaps that those rows have."""
        columns = evaluation.instrument.readings(evaluation.constants)
        values = np.column_stack([readings.drawn(classes, rng) for readings in columns])
        return np.where(np.isnan(self.seen[rows]), np.nan, values)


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
        self.forget()

    def forget(self) -> None:
        """Begin again with no states."""
        time = self._cells.time
        horizon = float(time[time < math.inf].max(initial=-1))
        self.population = Population(self._model, self._cells.history, horizon, bool(np.isinf(time).any()))
        self._instrument: Instrument | None = None
        self._floor = self._first_floor
        self._step_error = math.inf
        # The values for which states have been found, and those at which the steps were last checked.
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

    def once(self, values: Values, effort: Effort, coarseness: float = 1.0) -> Evaluation:
        """On the set as it is."""
        cells = self._cells
        accuracy = Accuracy(self._floor / 10, coarseness * self._step_error_for(effort), effort.seconds)
        solution = Solution(self.population, values, accuracy)
        constants = self._constants(values)
        if self._instrument is None:
            species = solution.course.timeline.blueprint.kinetics.species
            self._instrument = Instrument(cells.observations, species, solution.lattice.counts, cells.seen)
        densities = self._instrument.densities(constants, cells.cut(self._floor))
        result = cells.one_pass(solution, self._instrument, densities)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            logs = np.log(result.chances.clip(0)) + np.where(result.chances > 0, densities.scale, 0)
            exposure = cells.weight * np.exp(densities.highest - logs)
            error = float(np.where(result.lost == 0, 0, np.abs(result.lost) * exposure).sum())
            log_needed = math.log(ALLOWED_ERROR) - float(np.log(exposure.sum()))
        return Evaluation(
            solution, self._instrument, constants, result, logs, float(cells.weight @ logs), error, log_needed
        )

    def _on_more_states(self, values: Values, effort: Effort) -> Evaluation:
        self.population.cover(values, self._floor, effort.states, effort.report, is_near=effort.is_rough)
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
        if has_moved and evaluation.solution.may_hide_a_mode():
            return self._on_more_states(values, effort)
        return evaluation

    def _misses(self, evaluation: Evaluation) -> Floats:
        """By row that seems impossible, how many molecules it is from the nearest state. The rest have 0."""
        seen = self._cells.seen
        misses = np.zeros(len(seen))
        readings = evaluation.instrument.readings(evaluation.constants)
        for row in np.flatnonzero(evaluation.logs == -math.inf):
            by_column = [column.miss(value) for column, value in zip(readings, seen[row], strict=True)]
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
        while not evaluation.is_enough_for(effort):
            is_fresh = self._covered[-1] == values
            is_unexplained = evaluation.seems_impossible and is_fresh
            if is_unexplained:
                earlier_misses = misses
                misses = self._misses(evaluation)
                is_nearer = misses < earlier_misses
                evaluation = replace(evaluation, too_far=(misses > 0) & is_nearer)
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

    def _with_short_enough_steps(self, values: Values, effort: Effort) -> Evaluation:
        evaluation = self._on_enough_states(values, effort)
        if evaluation.solution.has_steps and effort.is_rough:
            if self._checked_at is not None and _distance(values, self._checked_at) < _MOVED:
                return evaluation
            self._checked_at = values
        while evaluation.solution.has_steps and not evaluation.seems_impossible:
            change = abs(self.once(values, effort, _COARSER).log_likelihood - evaluation.log_likelihood)
            if change < _AGREEMENT * (_COARSER if effort.is_rough else 1):
                break
            if self._step_error < _LEAST_STEP_ERROR:
                return replace(evaluation, error=evaluation.error + change)
            self._step_error = self._step_error_for(effort) / math.sqrt(_COARSER)
            evaluation = self._on_enough_states(values, effort)
        return evaluation

    def evaluate(self, values: Values, effort: Effort) -> Evaluation:
        """States that were found for other values may make this quicker, but never make it fail."""
        if self._covered and not effort.is_rough:
            with contextlib.suppress(Unsolvable):
                evaluation = self._with_short_enough_steps(values, effort)
                if evaluation.log_likelihood > -math.inf:
                    return evaluation
            self.forget()
        return self._with_short_enough_steps(values, effort)

    def with_rare_rows(self, evaluation: Evaluation, values: Values) -> float:
        """The log-likelihood if a row that is possible, but too rare to hold, has the least that can be."""
        reachable = Solution(self.population, values, Accuracy(self._floor, math.inf, math.inf), Reachability)
        densities = evaluation.instrument.densities(evaluation.constants, cut=0.0)
        can_be_seen = densities._replace(table=densities.table.copy())
        can_be_seen.table.data[:] = 1.0
        is_possible = self._cells.one_pass(reachable, evaluation.instrument, can_be_seen).chances > 0
        if evaluation.too_far is not None:
            is_possible |= evaluation.too_far
        rarest = np.where(is_possible, math.log(LOWEST_FLOOR) + densities.highest, -math.inf)
        return float(self._cells.weight @ np.where(evaluation.logs > -math.inf, evaluation.logs, rarest))

    def slopes_by_row(self, evaluation: Evaluation, values: Values, name: str, effort: Effort) -> Floats:
        """From differences of whole solutions, on the states of that evaluation.

        A row at the very time of an event jumps when the event moves past it. Its slope is then that of the
        side on which it stays.
        """
        nudge = _WHOLE_NUDGE_WITH_STEPS if evaluation.solution.has_steps else _WHOLE_NUDGE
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

    def slopes(self, evaluation: Evaluation, values: Values, names: Sequence[str], effort: Effort) -> Floats:
        """By the logarithm of each parameter."""
        by_density = evaluation.result.back()
        slopes = []
        for name in names:
            slope = evaluation.solution.slope(name)
            if slope is None:
                slope = float(self._cells.weight @ self.slopes_by_row(evaluation, values, name, effort))
            elif by_density is not None:
                lower, higher = map(self._constants, nudged(values, name, NUDGE_OF_RATES))
                slope += evaluation.instrument.slope(by_density, lower, higher)
            slopes.append(slope)
        return np.array(slopes)
