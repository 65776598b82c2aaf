"""Cells under one set of conditions: their distributions at any values, on a set of states that is kept.

The general solver finds the set, and the caller asks for a larger one when too much is lost from it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from .._errors import TooManyStates, Unsolvable
from .._rates import Floats
from .equation import TOLERANCE, MasterEquation
from .long_run import projected as long_run
from .long_run.cycles import Cycle, long_run_at
from .network.kinetics import Kinetics, StateCounts, checked_events
from .network.variants import SteadyVariant, Tunable, Variant, nudged
from .states.generator import StateSet
from .states.rate_equations import RestPoints
from .time.course import Accuracy, Lattice, Projection, Reachability
from .time.evolution import Evolution, Limits, Start

Values = Mapping[str, float]

# Only the states are wanted from the general solver, so its probabilities may be this rough.
_ROUGH = 1e-2
_CYCLES_FOLLOWED, _EVENTS_COMPARED = 3, 12
# The general solver tries more states than it ends up needing.
_SCRATCH = 6000
# A steady state leaves out this share of what may be lost, since its edge holds more than lies beyond it.
_LEFT_OUT = 0.02


@dataclass(frozen=True)
class History:
    """What the cells went through. With ``before``, they were in the long run at those values until time 0.

    A value there may be the name of another parameter. ``age`` is that of dividing cells in the long run.
    """

    conditions: Values = field(default_factory=dict)
    before: Mapping[str, float | str] | None = None
    age: float | str = "population"

    def after_time_zero(self, values: Values) -> dict[str, float]:
        return {**values, **self.conditions}

    def until_time_zero(self, values: Values, model: Tunable) -> dict[str, float]:
        after = self.after_time_zero(values)
        named = model.constants(after)
        before = {name: named[x] if isinstance(x, str) else x for name, x in (self.before or {}).items()}
        return after | before


def _followed(equation: MasterEquation, start: Start, until: float, limits: Limits) -> list[StateCounts]:
    events = checked_events(equation._definition.events, equation._kinetics)
    evolution = Evolution(equation._kinetics, start.within(limits), events, limits)
    found = [evolution.states.counts]
    evolution.allow(until, limits.loss)
    while (event := evolution.next_event) and event.time <= until:
        evolution.advance(max(evolution.time, float(np.nextafter(event.time, 0))))
        before = evolution.states.counts
        evolution.advance(event.time)
        if evolution.states.kinetics.triggers or evolution.states.size < len(before):
            found += [before, evolution.states.counts]
    evolution.advance(until)
    return [*found, evolution.states.counts]


def _is_one_class(kinetics: Kinetics, start: Start) -> bool:
    states, (p,) = StateSet.holding(kinetics, start.counts, start.p[None], len(start.p), math.inf)
    labels = scipy.sparse.csgraph.connected_components(states.matrix, connection="strong")[1]
    return bool(p[labels != labels[p.argmax()]].sum() < TOLERANCE)


@dataclass(eq=False)
class _LongRun:
    """The long run where its states were last found: a ``guess`` at it, and where far modes could be."""

    guess: Start
    states: list[StateCounts]
    doubts: tuple[str, ...]
    rest_points: RestPoints


class Population:
    """Its cells are seen up to the ``horizon``, and perhaps in the long run too.

    Where a method takes ``is_before``, it is about the time before 0 or the time after it.
    """

    def __init__(self, model: Tunable, history: History, horizon: float, has_long_run: bool) -> None:
        self.model = model
        self.history = history
        self.horizon = horizon
        self.has_long_run = has_long_run
        self.lattice: Lattice | None = None
        self.long_runs: dict[bool, _LongRun] = {}
        self._cycles: dict[bool, tuple[list[float], Cycle]] = {}

    @cached_property
    def equation(self) -> MasterEquation:
        return self.equation_at({}, is_before=False)

    @cached_property
    def _has_endless_events(self) -> bool:
        return self.equation._has_endless_events()

    def divides(self, is_before: bool) -> bool:
        """Whether that long run is needed, and is that of a cell cycle."""
        if is_before:
            return self.history.before is not None and bool(self.model.cycle_events)
        return self.has_long_run and self._has_endless_events

    @property
    def doubts(self) -> list[str]:
        return [doubt for long_run in self.long_runs.values() for doubt in long_run.doubts]

    def cycle_of(self, variant: Variant, is_before: bool) -> Cycle:
        """Finding it takes long, so that is done again only if the first events have moved."""
        times = [variant.end_of(span) for span in range(_EVENTS_COMPARED)]
        if is_before not in self._cycles or self._cycles[is_before][0] != times:
            cycle = variant.equation._cycle()
            if not is_before:
                cycle.require_age(self.history.age)
            elif abs(math.remainder(cycle.begin, cycle.period)) > 1e-9 * cycle.period:
                raise Unsolvable("with before, time 0 must be a whole number of cycles from a division")
            self._cycles[is_before] = times, cycle
        return self._cycles[is_before][1]

    def values_for(self, values: Values, is_before: bool) -> dict[str, float]:
        if is_before:
            return self.history.until_time_zero(values, self.model)
        return self.history.after_time_zero(values)

    def equation_at(self, values: Values, is_before: bool) -> MasterEquation:
        given = self.values_for(values, is_before)
        if self.history.before is None:
            return self.model.equation(given)
        if is_before:
            return self.model.equation_before(given, held=self.history.before)
        return self.model.equation_after(given)

    def _lasting_kinetics(self, variant: Variant, is_before: bool) -> Kinetics:
        """Those whose rate equations stand for the long run."""
        if not self.divides(is_before):
            return variant.kinetics(variant.span_at(math.inf))
        cycle = self.cycle_of(variant, is_before)
        return cycle.averaged(variant.kinetics(variant.span_at(cycle.begin + cycle.period / 2)))

    def may_hide_a_mode(self, variant: Variant, is_before: bool) -> bool:
        """Whether the long run could have a mode that no loss from these states would show."""
        long_run = self.long_runs[is_before]
        kinetics = self._lasting_kinetics(variant, is_before)
        if not long_run.rest_points.hold_for(kinetics):
            long_run.rest_points = RestPoints(StateSet.of(kinetics, long_run.guess.counts))
        return long_run.rest_points.are_several(kinetics)

    def _long_run(self, equation: MasterEquation, start: Start, limits: Limits, is_before: bool) -> _LongRun:
        variant = Variant(equation)
        precise = replace(limits, tolerance=TOLERANCE, drops_states=True)
        if self.divides(is_before):
            cycle = self.cycle_of(variant, is_before)
            rough = replace(precise, floor=None, drops_states=False)
            newborn = long_run_at(equation._begin(equation._kinetics, start, rough), cycle, 0.0, rough)
            guess = Start(newborn.counts[newborn.p > 0], newborn.p[newborn.p > 0])
            states = _followed(equation, guess, cycle.begin + _CYCLES_FOLLOWED * cycle.period, limits)
            rest_points = RestPoints(StateSet.of(self._lasting_kinetics(variant, is_before), guess.counts))
            return _LongRun(guess, [guess.counts, *states], newborn.doubts, rest_points)
        steady = equation._steady(start, precise).distribution
        whole = replace(equation._start_at(steady), again=None, lost=0.0)
        kinetics = self._lasting_kinetics(variant, is_before)
        rest_points = RestPoints(StateSet.of(kinetics, whole.counts))
        rising = np.sort(whole.p)
        is_kept = whole.p >= rising[np.searchsorted(rising.cumsum(), _LEFT_OUT * limits.loss)]
        trimmed = Start(whole.counts[is_kept], whole.p[is_kept])
        # A valley between two modes must be kept, and so must a mode that is rare at these values.
        for guess in [whole] if len(rest_points.points) > 1 else [trimmed, whole]:
            if _is_one_class(kinetics, guess):
                return _LongRun(guess, [guess.counts], steady.doubts, rest_points)
        raise Unsolvable(
            "where this model ends up is a matter of chance, so give each row a time, however late"
        )

    def cover(self, values: Values, floor: float, most_states: int) -> None:
        """Add the states that it takes to lose no more than the ``floor`` at those values."""
        equation = self.equation_at(values, is_before=False)
        limits = equation._limits(TOLERANCE)
        most_tried = max(most_states, min(most_states + _SCRATCH, 3 * _SCRATCH))
        limits = replace(
            limits,
            tolerance=_ROUGH,
            floor=floor,
            drops_states=False,
            threads=1,
            states=min(limits.states, most_tried),
        )
        start = equation._start
        long_runs = {}
        if self.history.before is not None:
            earlier = self.equation_at(values, is_before=True)
            long_runs[True] = self._long_run(earlier, earlier._start, limits, is_before=True)
            start = long_runs[True].guess
        if self.has_long_run:
            long_runs[False] = self._long_run(equation, start, limits, is_before=False)
        states = [counts for long_run in long_runs.values() for counts in long_run.states]
        is_unchanged = self.history.before == {} and self.model.laws is not None
        if self.horizon >= 0 and not is_unchanged:
            states += [start.counts, *_followed(equation, start, self.horizon, limits)]
        lattice = Lattice(np.concatenate(states))
        if lattice.size > most_states:
            s = int(np.ptp(lattice.counts, axis=0).argmax())
            widest = f"{equation._kinetics.species[s]} reaches {lattice.counts[:, s].max():,}"
            raise TooManyStates(f"this needs more than the limit of {most_states:,} states: {widest}")
        if self.lattice and lattice.size + self.lattice.size <= 2 * most_states:
            lattice = Lattice(np.concatenate([lattice.counts, self.lattice.counts]))
        self.lattice = lattice
        self.long_runs = long_runs


class Solution:
    """A population at one set of values."""

    def __init__(
        self, population: Population, values: Values, accuracy: Accuracy, kind: type[Projection] = Projection
    ) -> None:
        assert population.lattice
        self._kind = kind
        self._population, self._values, self._accuracy = population, values, accuracy
        self.lattice = population.lattice
        self._before: Projection | None = None
        self.projection = self._projection(is_before=False)

    def _projection(self, is_before: bool) -> Projection:
        population = self._population
        resolve = partial(population.values_for, is_before=is_before)
        variant: Variant
        if population.model.laws is not None:
            variant = SteadyVariant(population.equation, population.model, self._values, resolve)
        else:
            variant = Variant(
                population.equation_at(self._values, is_before),
                lambda name: [population.equation_at(own, is_before) for own in nudged(self._values, name)],
            )
        return self._kind(self.lattice, variant, self._accuracy, population.horizon)

    @property
    def _projections(self) -> list[Projection]:
        return [self.projection, *filter(None, [self._before])]

    @property
    def has_steps(self) -> bool:
        return any(projection.has_steps for projection in self._projections)

    @property
    def seconds(self) -> float:
        return sum(projection.seconds for projection in self._projections)

    def may_hide_a_mode(self) -> bool:
        population = self._population
        if self._before and population.may_hide_a_mode(self._before.variant, is_before=True):
            return True
        return population.has_long_run and population.may_hide_a_mode(
            self.projection.variant, is_before=False
        )

    def moves_events(self, name: str) -> bool:
        return any(projection.variant.moves_events(name) for projection in self._projections)

    def slope(self, name: str) -> float:
        return sum(projection.slope(name) for projection in self._projections)

    def _long_run(self, projection: Projection, is_before: bool) -> tuple[Floats, Callable[[Floats], Any]]:
        guess = self._population.long_runs[is_before].guess
        rows = self.lattice.rows(guess.counts)
        if isinstance(projection, Reachability):
            possible = np.zeros((self.lattice.size + 1, 1))
            if self._population.divides(is_before):
                possible[:-1] = 1.0
                return possible, np.zeros_like
            possible[rows] = 1.0
            return projection.spread(projection.variant.span_at(math.inf), possible, 0.0, 0.0), np.zeros_like
        if not self._population.divides(is_before):
            return long_run.steady_state(projection, int(rows[guess.p.argmax()]))
        cycle, weights = (
            self._population.cycle_of(projection.variant, is_before),
            np.bincount(rows, guess.p, self.lattice.size + 1),
        )
        projection.horizon = max(projection.horizon, cycle.begin + 1.001 * cycle.period)
        weights[-1] = 0.0
        newborn, back = long_run.after_division(projection, cycle, weights[:, None] / weights.sum())
        if is_before:
            return newborn, back
        times, shares = long_run.ages(projection, cycle, self._population.history.age)
        vectors, ages_back = projection.course(newborn, cycle.begin, times)
        return np.tensordot(shares, vectors, 1), lambda slopes: back(
            ages_back(shares[:, None, None] * slopes)
        )

    def at(self, times: Floats) -> tuple[Floats, Callable[[Floats], None]]:
        """A column for each of the increasing times, of which the last may be infinite; and the way back."""
        finite, found = times[times < math.inf], np.empty((self.lattice.size + 1, times.size))
        if finite.size < times.size:
            found[:, -1:], long_run_back = self._long_run(self.projection, is_before=False)
        if finite.size:
            if self._population.history.before is None:
                start = np.zeros((self.lattice.size + 1, 1))
                start[self.lattice.rows(self.projection.variant.equation._start.counts)] = 1.0
            else:
                self._before = self._projection(is_before=True)
                start, start_back = self._long_run(self._before, is_before=True)
            vectors, course_back = self.projection.course(start, None, finite)
            found[:, : finite.size] = vectors[:, :, 0].T

        def back(slopes: Floats) -> None:
            if finite.size < times.size:
                long_run_back(slopes[:, -1:])
            if finite.size:
                by_start = course_back(slopes.T[: finite.size, :, None])
                if self._before:
                    start_back(by_start)

        return found, back
