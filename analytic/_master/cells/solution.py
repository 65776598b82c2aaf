"""A population at one set of values, on its kept states."""

import math

import numpy as np

from ..._rates import Floats
from ..long_run import LastBack, after_division, at_age, steady_column
from ..network import NUDGE_OF_RATES, Values, nudged
from ..time import Accuracy, Course, Reachability, Start
from .history import Era
from .population import Population


def _nothing_back(slopes: Floats) -> None:
    """For a result that does not depend on the rates."""


class Solution:
    """``course`` is that of the time after 0. A ``Reachability`` in its place says only what is possible."""

    def __init__(
        self, population: Population, values: Values, accuracy: Accuracy, kind: type[Course] = Course
    ) -> None:
        assert population.kept
        self.lattice = population.kept.lattice
        self._population = population
        self._values = values
        self._courses: dict[Era, Course] = {}
        for era in filter(None, [population.before, population.after]):
            timeline = era.timeline(values)
            horizon = 0.0 if era.is_before else max(population.horizon, 0.0)
            has_long_run = era in population.long_runs
            cycle = era.cycle(timeline) if has_long_run else None
            if cycle:
                horizon = max(horizon, cycle.begin + 1.001 * cycle.period)
            self._courses[era] = kind(
                population.kept, timeline, accuracy, horizon, has_long_run and not cycle
            )
        self.course = self._courses[population.after]

    @property
    def has_steps(self) -> bool:
        return any(course.has_steps for course in self._courses.values())

    @property
    def seconds(self) -> float:
        return sum(course.seconds for course in self._courses.values())

    def may_hide_a_mode(self) -> bool:
        long_runs = self._population.long_runs.items()
        return any(long_run.may_hide_a_mode(era, self._courses[era].timeline) for era, long_run in long_runs)

    def slope(self, name: str) -> float | None:
        """By a parameter's logarithm, after the way back. None if it moves an event or a draw."""
        total = 0.0
        for era, course in self._courses.items():
            sides = nudged(self._values, name, NUDGE_OF_RATES)
            twins = [era.timeline(values, is_twin=True) for values in sides]
            if not all(map(course.has_same_instants_as, twins)):
                return None
            total += course.slope(twins, NUDGE_OF_RATES)
        return total

    def _long_run(self, era: Era) -> tuple[Floats, LastBack]:
        """Before time 0 the cells are newborn, and after it they have the history's age."""
        course = self._courses[era]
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

    def _at_finite(self, times: Floats) -> tuple[Floats, LastBack]:
        course = self.course
        start_back: LastBack = _nothing_back
        if self._population.before:
            start, start_back = self._long_run(self._population.before)
        else:
            start = course.kept.column(Start.at(course.timeline.blueprint.start))
        begun, begun_back = course.across(0, start)
        vectors, back = course.at(begun, 0.0, times)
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
