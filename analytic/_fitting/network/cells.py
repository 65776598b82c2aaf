"""The likelihood of cells under one set of conditions, with its gradient.

It is worked out on a set of states that is kept, so that it is smooth in the parameters. Each row's
probability can be too low by no more than what the set has lost. The set grows until all those errors
together are negligible beside each row's own probability, however small that is.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..._inference import Values
from ..._master import (
    LOWEST_FLOOR,
    Accuracy,
    Flags,
    History,
    Population,
    Reachability,
    Solution,
    Tunable,
    nudged,
    slope_between,
)
from ..._rates import Floats, Integers
from .observation import Instrument, Observation

# The error that lost probability may cause in a log-likelihood.
_ALLOWED = 3e-4
# A set loses this share of what it may, so that it serves nearby values too.
_MARGIN, _FIRST_FLOOR = 0.1, 1e-8
# Steps are short enough when others, with this many times their error, give about the same log-likelihood.
_COARSER, _AGREEMENT, _FIRST_STEP_ERROR, _LEAST_STEP_ERROR = 30, 5e-3, 1e-6, 1e-11
# In the logarithm of any parameter.
_MOVED, _FAR = 0.3, 1.0
# Where a far mode is possible, a search finds its states again after a move of this size.
_MOVED_WITH_MODES = 0.1
# For a parameter that moves an event, the nudge in a difference of whole likelihoods; without steps and with.
_WHOLE_NUDGES = (1e-5, 5e-4)


@dataclass(frozen=True)
class Effort:
    """The most states, and the most nominal seconds, for one solution.

    A search ``is_rough``: it tries longer steps first, and checks them again only when the values have moved.
    """

    states: int
    seconds: float
    is_rough: bool = False


@dataclass(frozen=True, eq=False)
class Pass:
    """By row: its probability given any earlier frames, over the instrument's scale; and what had been lost.

    ``expected`` gives the chance of each class for some rows. ``back`` gathers the derivatives by the rates,
    and returns those by the logarithm of each pair's density.
    """

    chances: Floats
    lost: Floats
    expected: Callable[[Any], Floats]
    back: Callable[[], Floats]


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


def _distance(values: Values, others: Values) -> float:
    """The most that the logarithm of any parameter differs."""
    pairs = [(value, others[name]) for name, value in values.items() if value != others[name]]
    if any(min(pair) <= 0 for pair in pairs):
        return math.inf
    return max((abs(math.log(value) - math.log(other)) for value, other in pairs), default=0.0)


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
        self.forget()

    def forget(self) -> None:
        """Begin again with no states."""
        horizon = float(self.time[self.time < math.inf].max(initial=-1))
        self._population = Population(self.model, self.history, horizon, bool(np.isinf(self.time).any()))
        self._instrument: Instrument | None = None
        self._floor, self._step_error = _FIRST_FLOOR, math.inf
        # The values for which states have been found.
        self._covered: list[Values] = []
        self._checked_at: Values | None = None

    def _distances(self, values: Values) -> list[float]:
        """To each of the values for which states have been found, of which the latest is last."""
        return [_distance(values, covered) for covered in self._covered]

    def forget_if_far_from(self, values: Values) -> None:
        """States that were found for far values only slow the solution down."""
        if max(self._distances(values), default=0.0) > _FAR:
            self.forget()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy finds its own states, so that its numbers do not depend on what this one has done."""
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__ if name != "kind")

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(self.weight.sum())

    @property
    def divides(self) -> bool:
        """Whether its rows with no time are in the long run of a cell cycle."""
        return self._population.divides(is_before=False)

    @abstractmethod
    def _pass(self, solution: Solution, instrument: Instrument, densities: Floats) -> Pass: ...

    @abstractmethod
    def as_snapshots(self) -> Any:
        """With each row taken as a cell of its own."""

    @abstractmethod
    def resample(self, found: Evaluation, rng: np.random.Generator) -> Self:
        """Other data of the same design, from the model."""

    def _cover(self, values: Values, effort: Effort) -> None:
        self._population.cover(values, self._floor, effort.states)
        self._instrument, self._covered = None, [*self._covered, values]

    def constants(self, values: Values) -> dict[str, float]:
        return self.model.constants(self.history.after_time_zero(values))

    def _step_error_for(self, effort: Effort) -> float:
        return min(self._step_error, _FIRST_STEP_ERROR * (_COARSER if effort.is_rough else 1))

    def once(self, values: Values, effort: Effort, coarseness: float = 1.0) -> Evaluation:
        """On the set as it is."""
        accuracy = Accuracy(self._floor / 10, coarseness * self._step_error_for(effort), effort.seconds)
        solution, constants = Solution(self._population, values, accuracy), self.constants(values)
        if self._instrument is None:
            species, counts = self._population.equation._kinetics.species, solution.lattice.counts
            self._instrument = Instrument(self.observations, species, counts, self.seen, constants)
        densities, scale, highest = self._instrument.densities(constants)
        result = self._pass(solution, self._instrument, densities)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            logs = np.log(result.chances.clip(0)) + np.where(result.chances > 0, scale, 0)
            exposure = self.weight * np.exp(highest - logs)
            error = float(np.where(result.lost == 0, 0, np.abs(result.lost) * exposure).sum())
            log_needed = math.log(_ALLOWED) - float(np.log(exposure.sum()))
        return Evaluation(
            solution, self._instrument, constants, result, logs, float(self.weight @ logs), error, log_needed
        )

    def _misses(self, evaluation: Evaluation) -> Floats:
        """By row that seems impossible, how many molecules it is from the nearest state. The rest have 0."""
        misses = np.zeros(len(self.seen))
        readings = evaluation.instrument.readings(evaluation.constants)
        for row in np.flatnonzero(evaluation.logs == -math.inf):
            by_column = [column.miss(value) for column, value in zip(readings, self.seen[row], strict=True)]
            misses[row] = np.nansum(by_column, axis=0).min()
        return misses

    def _with_any_far_mode(self, values: Values, effort: Effort) -> Evaluation:
        """A long run can have a mode that no loss would show, and only the general solver looks for one."""
        if self._population.lattice is None:
            self._cover(values, effort)
        distances = self._distances(values)
        if self._population.long_runs and not effort.is_rough and min(distances) > _MOVED:
            self._cover(values, effort)
            return self.once(values, effort)
        evaluation = self.once(values, effort)
        has_moved = distances[-1] > (_MOVED_WITH_MODES if effort.is_rough else 0.0)
        if has_moved and evaluation.solution.may_hide_a_mode():
            self._cover(values, effort)
            return self.once(values, effort)
        return evaluation

    def _on_enough_states(self, values: Values, effort: Effort) -> Evaluation:
        evaluation = self._with_any_far_mode(values, effort)
        misses = np.full(len(self.seen), math.inf)
        while evaluation.error > _ALLOWED:
            # A set that was found for other values makes rows seem far rarer than they are.
            is_fresh = self._covered[-1] == values
            needed = _MARGIN * math.exp(max(evaluation.log_needed, -700))
            seems_impossible = evaluation.log_likelihood == -math.inf
            if seems_impossible and is_fresh:
                earlier_misses = misses
                misses = self._misses(evaluation)
                is_nearer = misses < earlier_misses
                evaluation = replace(evaluation, too_far=(misses > 0) & is_nearer)
                if ((misses > 0) & ~is_nearer).any():
                    break
            if seems_impossible:
                needed = 1e-10 * self._floor**2
            if is_fresh and self._floor <= LOWEST_FLOOR:
                break
            floor = min(needed, self._floor / 30) if is_fresh else max(needed, self._floor)
            self._floor = max(min(floor, _FIRST_FLOOR), LOWEST_FLOOR)
            try:
                self._cover(values, effort)
            except TooManyStates:
                if not (seems_impossible and is_fresh):
                    raise
                self._floor = _FIRST_FLOOR
                break
            evaluation = self.once(values, effort)
        return evaluation

    def _with_short_enough_steps(self, values: Values, effort: Effort) -> Evaluation:
        evaluation = self._on_enough_states(values, effort)
        if evaluation.solution.has_steps and effort.is_rough:
            if self._checked_at is not None and _distance(values, self._checked_at) < _MOVED:
                return evaluation
            self._checked_at = values
        while evaluation.solution.has_steps and evaluation.log_likelihood > -math.inf:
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

    @property
    def doubts(self) -> list[str]:
        """About the long run at the values for which states were last found."""
        return self._population.doubts

    def with_rare_rows(self, evaluation: Evaluation, values: Values) -> float:
        """The log-likelihood if a row that is possible, but too rare to hold, has the least that can be."""
        accuracy = Accuracy(self._floor, math.inf, math.inf)
        reachable = Solution(self._population, values, accuracy, Reachability)
        logs, highest = evaluation.instrument.log_densities(evaluation.constants)
        can_be_seen = (logs > -math.inf).astype(float)
        is_possible = self._pass(reachable, evaluation.instrument, can_be_seen).chances > 0
        if evaluation.too_far is not None:
            is_possible |= evaluation.too_far
        rarest = np.where(is_possible, math.log(LOWEST_FLOOR) + highest, -math.inf)
        return float(self.weight @ np.where(evaluation.logs > -math.inf, evaluation.logs, rarest))

    def slopes(self, found: Evaluation, values: Values, names: Sequence[str], effort: Effort) -> Floats:
        """By the logarithm of each parameter."""
        by_density, instrument, slopes = found.result.back(), found.instrument, np.empty(len(names))
        for j, name in enumerate(names):
            if found.solution.moves_events(name):
                nudge = _WHOLE_NUDGES[found.solution.has_steps]
                below, above = (self.once(own, effort).log_likelihood for own in nudged(values, name, nudge))
                slopes[j] = (above - below) / (2 * nudge)
                continue
            slopes[j] = found.solution.slope(name)
            if instrument.reads:
                lower, higher = map(self.constants, nudged(values, name))
                if any(lower[read] != higher[read] for read in instrument.reads):
                    logs = (instrument.log_densities(own)[0] for own in (lower, higher))
                    slopes[j] += slope_between(next(logs), next(logs), by_density)
        return slopes

    def _drawn(self, found: Evaluation, classes: Integers, rows: Any, rng: np.random.Generator) -> Floats:
        """What is seen of cells in those classes, with the gaps that those rows have."""
        values = np.column_stack(
            [own.drawn(classes, rng) for own in found.instrument.readings(found.constants)]
        )
        return np.where(np.isnan(self.seen[rows]), np.nan, values)
