"""Cells that are alike, solved at some values on their population's states, with the way back to slopes."""

import copy
import math
from typing import NamedTuple, Self

import numpy as np

from ..._errors import Unsolvable
from ..._rates import Floats
from ..long_run import LastBack, after_division, at_age, event_ages, steady_column
from ..mixtures import MixtureGrid, age_nodes
from ..network import NUDGE_OF_RATES, Cycle, Values
from ..time import Accuracy, Course, Reachability, Start
from .history import AGE_AT_ZERO, Era
from .population import Population


def _nothing_back(slopes: Floats) -> None:
    """For a result that does not depend on the rates."""


class _SharedResult:
    """A ``vector`` that cells of several ages use. Their slopes are added up, and go back only once."""

    def __init__(self, vector: Floats, back: LastBack) -> None:
        self.vector = vector
        self._back = back
        self._slopes: list[Floats] = []

    def gather(self, slopes: Floats) -> None:
        self._slopes.append(slopes)

    def go_back(self) -> None:
        if self._slopes:
            self._back(np.sum(self._slopes, axis=0))
            self._slopes = []


class _EraCourse(NamedTuple):
    """``extra`` are values that it has besides the solution's."""

    era: Era
    extra: Values
    course: Course


class Solution:
    """``course`` is that of the time after 0. A ``Reachability`` in its place says only what is possible.

    The cells had that ``age`` at time 0, and their course keeps the time since they were born.
    """

    def __init__(
        self, population: Population, values: Values, accuracy: Accuracy, kind: type[Course] = Course
    ) -> None:
        assert population.kept
        self._kept = population.kept
        self.lattice = population.kept.lattice
        self.age = 0.0
        self._population = population
        self._values = values
        self._accuracy = accuracy
        self._kind = kind
        self._courses: list[_EraCourse] = []
        self._long_runs: dict[Era, _SharedResult] = {}
        self._horizon = max(population.horizon, 0.0)
        self._by_era = {}
        if population.before:
            self._by_era[population.before] = self._new_course(population.before, {})
        if population.has_ages:
            self._horizon += self._earlier_cycle()[1].period
        self.course = self._by_era[population.after] = self._new_course(population.after, {})

    def _new_course(self, era: Era, extra: Values) -> Course:
        timeline = era.timeline({**self._values, **extra})
        horizon = 0.0 if era.is_before else self._horizon
        has_long_run = era in self._population.long_runs and not extra
        cycle = era.cycle(timeline) if has_long_run else None
        if cycle:
            horizon = max(horizon, cycle.begin + 1.001 * cycle.period)
        course = self._kind(self._kept, timeline, self._accuracy, horizon, has_long_run and not cycle)
        self._courses.append(_EraCourse(era, extra, course))
        return course

    def _earlier_cycle(self) -> tuple[Course, Cycle]:
        """Of cells that divide before time 0."""
        assert self._population.before
        course = self._by_era[self._population.before]
        return course, course.timeline.blueprint.cycle

    def ages(self, times: Floats, grid: MixtureGrid) -> tuple[Floats, Floats]:
        """The ages at time 0 that stand for a culture; and by age, their shares at each of those ``times``.

        In a growing culture, a cell that has divided since time 0 has become two.
        """
        course, cycle = self._earlier_cycle()
        period = cycle.period
        divisions = period * np.arange(1, self._horizon / period)
        if not all(np.isclose(self.course.spans.times, time, rtol=1e-9).any() for time in divisions):
            raise Unsolvable("a culture of all ages must divide with the same period before time 0 and after")
        times = np.where(np.isfinite(times), times, 0.0)
        # A cell's counts jump with its age where an event of the cycle falls on one of the times.
        jumps = (event_ages(course, cycle)[:, None] - np.unique(np.append(times, 0))) / period
        edges = period * np.unique(np.append(jumps.round(9) % 1, 1.0).round(9))
        grid.require_few(edges.size * grid.panels)
        is_growing = self._population.history.age == "population"
        ages, shares = age_nodes(edges, math.log(2) / period if is_growing else 0.0, grid.panels)
        doublings = np.floor((ages[:, None] + times) / period) if is_growing else np.zeros((1, times.size))
        cells = shares[:, None] * 2 ** (doublings - doublings.min(axis=0))
        return ages, cells / cells.sum(axis=0)

    def aged(self, age: float) -> Self:
        """For cells of that age at time 0. It shares all that it can with this one, its slopes included."""
        aged = copy.copy(self)
        aged.age = age
        if self._population.after.depends_on_age:
            aged.course = self._new_course(self._population.after, {AGE_AT_ZERO: age})
        return aged

    @property
    def has_steps(self) -> bool:
        return any(course.has_steps for _, _, course in self._courses)

    @property
    def seconds(self) -> float:
        return sum(course.seconds for _, _, course in self._courses)

    def may_hide_a_mode(self) -> bool:
        long_runs = self._population.long_runs.items()
        return any(long_run.may_hide_a_mode(era, self._by_era[era].timeline) for era, long_run in long_runs)

    def slope(self, sides: list[Values], doubts: set[str]) -> float | None:
        """Between values a nudge either side, after the way back. None if an event or a draw moves.

        Any doubts about it are added to those given.
        """
        for long_run in self._long_runs.values():
            long_run.go_back()
        total = 0.0
        for era, extra, course in self._courses:
            twins = [era.timeline({**values, **extra}, is_twin=True) for values in sides]
            if not all(map(course.has_same_instants_as, twins)):
                return None
            total += course.slope(twins, NUDGE_OF_RATES, doubts)
        return total

    def _solved_long_run(self, era: Era) -> tuple[Floats, LastBack]:
        """Before time 0 the cells are newborn, and after it they have the history's age."""
        course = self._by_era[era]
        long_run = self._population.long_runs[era]
        guess = course.kept.column(long_run.guess)
        cycle = era.cycle(course.timeline)
        last_span = len(course.spans.instants) - 1
        if isinstance(course, Reachability):
            if cycle:
                guess[:-1] = 1.0
            return course.spread(last_span, guess, 0.0, 0.0), _nothing_back
        if not cycle:
            return steady_column(course, long_run.classes(course.regime(last_span).generator), guess)
        newborn, newborn_back = after_division(course, cycle, guess)
        if era.is_before:
            return newborn, newborn_back
        mean, ages_back = at_age(course, cycle, self._population.history.age, newborn)
        return mean, lambda slopes: newborn_back(ages_back(slopes))

    def _long_run(self, era: Era) -> tuple[Floats, LastBack]:
        if era not in self._long_runs:
            self._long_runs[era] = _SharedResult(*self._solved_long_run(era))
        return self._long_runs[era].vector, self._long_runs[era].gather

    def _at_time_zero(self) -> tuple[Floats, LastBack]:
        """Just before any events there."""
        if not self._population.before:
            return self._kept.column(Start.at(self.course.timeline.blueprint.start)), _nothing_back
        start, start_back = self._long_run(self._population.before)
        if not self.age:
            return start, start_back
        older, age_back = at_age(*self._earlier_cycle(), self.age, start)
        return older, lambda slopes: start_back(age_back(slopes))

    def _at_finite(self, times: Floats) -> tuple[Floats, LastBack]:
        start, start_back = self._at_time_zero()
        begun, begun_back = self.course.across(0, start)
        vectors, back = self.course.at(begun, self.age, self.age + times)
        return vectors[:, :, 0].T, lambda slopes: start_back(begun_back(back(slopes.T[:, :, None])))

    def at(self, times: Floats) -> tuple[Floats, LastBack]:
        """A column for each of the rising times, of which the last may be infinite; and the way back."""
        if times[-1] < math.inf:
            return self._at_finite(times)
        last, last_back = self._long_run(self._population.after)
        if times.size == 1:
            return last, last_back
        earlier, earlier_back = self._at_finite(times[:-1])
        return np.hstack([earlier, last]), lambda slopes: (
            earlier_back(slopes[:, :-1]),
            last_back(slopes[:, -1:]),
        )
