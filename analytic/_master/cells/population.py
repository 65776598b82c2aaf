"""The states that some cells are solved on while the parameters change, and their solution at any values.

An ``Evolution`` finds the set, and the caller asks for a larger one when too much is lost from it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..._rates import Floats, StateCounts
from ..long_run import (
    Classes,
    LastBack,
    RestPoints,
    after_division,
    at_age,
    long_run_at,
    steady_column,
    steady_state,
)
from ..network import NUDGE_OF_RATES, Timeline, Values, nudged
from ..states import Generator, Lattice
from ..time import (
    TOLERANCE,
    Accuracy,
    Course,
    Evolution,
    KeptStates,
    Limits,
    Progress,
    Reachability,
    Start,
    affordable_states,
)
from .history import Era, History, Tunable

# Only the states are wanted from an evolution, so its probabilities may be this rough.
_ROUGH = 1e-2
_CYCLES_FOLLOWED = 3
# The search tries more states than it ends up needing. A small limit is raised by this many for it.
_SCRATCH = 6000
# A steady state leaves out this share of what may be lost, since its edge holds more than lies beyond it.
_LEFT_OUT = 0.02


@dataclass(eq=False)
class LongRun:
    """The long run where its states were last found: a ``guess`` at it, and where far modes could be."""

    guess: Start
    states: list[StateCounts]
    doubts: tuple[str, ...]
    rest_points: RestPoints
    _classes: Classes | None = None

    def classes(self, generator: Generator) -> Classes:
        if self._classes is None or not self._classes.hold_for(generator):
            self._classes = Classes(generator)
        return self._classes

    def may_hide_a_mode(self, era: Era, timeline: Timeline) -> bool:
        """Whether at other values it could have a mode that no loss from these states would show."""
        kinetics = era.lasting_kinetics(timeline)
        if not self.rest_points.hold_for(kinetics):
            self.rest_points = RestPoints(Generator.of(kinetics, Lattice(self.guess.counts)))
        return self.rest_points.are_several


def _states_on_the_way(timeline: Timeline, start: Start, until: float, limits: Limits) -> list[StateCounts]:
    """An evolution that drops no states still loses those that a count's trigger changes."""
    timeline.blueprint.spans(until)  # too many events are refused before any is followed
    evolution = Evolution(timeline, start, limits)
    states = [start.counts, evolution.generator.counts]
    evolution.allow(until, limits.loss)
    while evolution.next_time <= until:
        evolution.advance(max(evolution.time, float(np.nextafter(evolution.next_time, 0))))
        before = evolution.generator.counts
        evolution.advance(evolution.next_time)
        if evolution.generator.kinetics.triggers or evolution.generator.size < len(before):
            states += [before, evolution.generator.counts]
    evolution.advance(until)
    return [*states, evolution.generator.counts]


def _of_dividing_cells(timeline: Timeline, start: Start, limits: Limits) -> LongRun:
    newborn = long_run_at(timeline, start, 0.0, replace(limits, tolerance=TOLERANCE, floor=None))
    cycle = timeline.blueprint.cycle
    guess = Start(newborn.counts, newborn.p)
    states = _states_on_the_way(timeline, guess, cycle.begin + _CYCLES_FOLLOWED * cycle.period, limits)
    assert newborn.rest_points
    return LongRun(guess, states, newborn.doubts, newborn.rest_points)


def _of_steady_cells(timeline: Timeline, start: Start, limits: Limits, earlier: LongRun | None) -> LongRun:
    """Without events, the steady state at ``earlier`` values is as good a start, and far quicker."""
    precise = replace(limits, tolerance=TOLERANCE, drops_states=True)
    if earlier and timeline.blueprint.definition.events == ():
        steady = steady_state(Evolution(timeline, earlier.guess, precise), kept=earlier.guess.counts)
    else:
        steady = steady_state(Evolution(timeline, start, precise))
    rest_points = steady.rest_points or RestPoints(steady.generator)
    rising = np.sort(steady.p)
    least = rising[np.searchsorted(rising.cumsum(), _LEFT_OUT * limits.loss)]
    # A valley between two modes must be kept, and so must a mode that is rare at these values.
    choices = [steady.p > 0] if rest_points.are_several else [steady.p >= least, steady.p > 0]
    for kept in choices:
        generator = steady.generator.keeping(kept)
        p = generator.lattice.values_from(steady.generator.lattice, steady.p)
        label = Classes(generator).label
        if p[label != label[p.argmax()]].sum() < TOLERANCE:
            return LongRun(Start(generator.counts, p), [generator.counts], steady.doubts, rest_points)
    raise Unsolvable("where this model ends up is a matter of chance, so give each row a time, however late")


class Population:
    """Its cells are seen up to the ``horizon``, which is -1 for no times, and perhaps in the long run."""

    def __init__(self, model: Tunable, history: History, horizon: float, has_long_run: bool) -> None:
        self.history = history
        self.horizon = horizon
        self.has_long_run = has_long_run
        self.before = None if history.before is None else Era(model, history, is_before=True)
        self.after = Era(model, history, is_before=False)
        self.kept: KeptStates | None = None
        self.long_runs: dict[Era, LongRun] = {}

    @property
    def divides(self) -> bool:
        """Whether its cells are seen in the long run of a cell cycle."""
        return self.has_long_run and self.after.timeline({}).blueprint.is_endless

    @property
    def doubts(self) -> list[str]:
        """About the long run at the values for which states were last found."""
        return [doubt for long_run in self.long_runs.values() for doubt in long_run.doubts]

    def _long_run(self, era: Era, timeline: Timeline, start: Start, limits: Limits, is_near: bool) -> LongRun:
        if era.cycle(timeline):
            return _of_dividing_cells(timeline, start, limits)
        return _of_steady_cells(timeline, start, limits, self.long_runs.get(era) if is_near else None)

    def cover(
        self, values: Values, floor: float, most_states: int, progress: Progress, is_near: bool
    ) -> None:
        """Add the states that it takes to lose no more than the ``floor`` at those values.

        ``is_near`` says that every reaction that could happen still can, as in a search.
        """
        timeline = self.after.timeline(values)
        kinetics = timeline.blueprint.kinetics
        most_tried = min(
            max(most_states, min(most_states + _SCRATCH, 3 * _SCRATCH)), affordable_states(kinetics)
        )
        limits = Limits(_ROUGH, most_tried, threads=1, progress=progress, floor=floor, drops_states=False)
        start = Start.at(timeline.blueprint.start)
        long_runs = {}
        if self.before:
            earlier = self.before.timeline(values)
            long_runs[self.before] = self._long_run(
                self.before, earlier, Start.at(earlier.blueprint.start), limits, is_near
            )
            start = long_runs[self.before].guess
        if self.has_long_run:
            long_runs[self.after] = self._long_run(self.after, timeline, start, limits, is_near)
        states = [counts for long_run in long_runs.values() for counts in long_run.states]
        is_unchanged = self.history.before == {} and timeline.blueprint.definition.events == ()
        if self.horizon >= 0 and not is_unchanged:
            states += _states_on_the_way(timeline, start, self.horizon, limits)

        lattice = Lattice.of(*states)
        if lattice.size > most_states:
            widest = int(np.ptp(lattice.counts, axis=0).argmax())
            raise TooManyStates(
                f"this needs more than the limit of {most_states:,} states: "
                f"{kinetics.species[widest]} reaches {lattice.counts[:, widest].max():,}"
            )
        if self.kept and lattice.size + self.kept.lattice.size <= 2 * most_states:
            lattice = Lattice.of(lattice.counts, self.kept.lattice.counts)
        self.kept = KeptStates(lattice)
        self.long_runs = long_runs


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
