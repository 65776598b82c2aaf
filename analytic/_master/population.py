"""Cells under one set of conditions: their distributions at any values, on a set of states that is kept.

The general solver finds the set, and the caller asks for a larger one when too much is lost from it.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._errors import AnalyticError, TooManyStates
from .._rates import Floats
from . import projected_long_run as long_run
from .cycles import Cycle, long_run_at
from .equation import TOLERANCE, MasterEquation
from .evolution import Evolution, Limits, Start
from .kinetics import StateCounts, checked_events
from .projection import Accuracy, Lattice, Projection
from .states import StateSet
from .variants import SteadyVariant, Tunable, Variant, at_time_zero, nudged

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

    def until_time_zero(self, values: Values) -> dict[str, float]:
        now = self.after_time_zero(values)
        return now | {name: now[x] if isinstance(x, str) else x for name, x in (self.before or {}).items()}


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


def _is_one_class(equation: MasterEquation, start: Start) -> bool:
    kinetics = (variant := Variant(equation)).kinetics(variant.span_at(math.inf))
    states, (p,) = StateSet.holding(kinetics, start.counts, start.p[None], len(start.p), math.inf)
    labels = scipy.sparse.csgraph.connected_components(states.matrix, connection="strong")[1]
    return bool(p[labels != labels[p.argmax()]].sum() < TOLERANCE)


def _require_no_random_start(equation: MasterEquation) -> None:
    variant = Variant(equation)
    if any(event and event.jump for event in map(variant.event, range(variant.span_at(0.0)))):
        raise AnalyticError(
            "the model draws counts at random at time 0, which would replace the steady state before it. "
            "Remove that draw, or leave out before"
        )


class Population:
    """Its cells are seen up to the ``horizon``, and perhaps in the long run too."""

    def __init__(self, model: Tunable, history: History, horizon: float, has_long_run: bool) -> None:
        self.model, self.history, self.horizon, self.has_long_run = model, history, horizon, has_long_run
        self.lattice: Lattice | None = None
        self._cycle: tuple[list[float], Cycle] | None = None
        # The long run where the set was last found, after time 0 and before it.
        self.guesses: dict[bool, Start] = {}

    @cached_property
    def equation(self) -> MasterEquation:
        return self.model.equation(self.history.conditions)

    @cached_property
    def divides(self) -> bool:
        """Whether a long run is needed, and is that of a cell cycle."""
        if not (self.has_long_run or self.history.before is not None):
            return False
        if not self.equation._has_endless_events():
            return False
        try:
            self.cycle_of(Variant(self.equation)).require_age(self.history.age)
        except ValueError:
            if self.has_long_run:
                raise
            return False
        return True

    def cycle_of(self, variant: Variant) -> Cycle:
        """Finding it takes long, so that is done again only if the first events have moved."""
        times = [variant.end_of(span) for span in range(_EVENTS_COMPARED)]
        if self._cycle is None or self._cycle[0] != times:
            self._cycle = times, variant.equation._cycle()
        return self._cycle[1]

    def equation_at(self, values: Values, is_before: bool) -> MasterEquation:
        own = self.history.until_time_zero(values) if is_before else self.history.after_time_zero(values)
        equation = self.model.equation(own)
        return at_time_zero(equation) if is_before and not self.divides else equation

    def _long_run(self, equation: MasterEquation, limits: Limits) -> tuple[Start, list[StateCounts]]:
        start, precise = equation._start, replace(limits, tolerance=TOLERANCE, drops_states=True)
        if self.divides:
            cycle, rough = self.cycle_of(Variant(equation)), replace(precise, floor=None, drops_states=False)
            found = long_run_at(equation._begin(equation._kinetics, start, rough), cycle, 0.0, rough)
            for doubt in found.doubts:
                warnings.warn(f"the long run is in doubt: {doubt}", stacklevel=2)
            start = Start(found.counts[found.p > 0], found.p[found.p > 0])
            return start, _followed(equation, start, cycle.begin + _CYCLES_FOLLOWED * cycle.period, limits)
        whole = replace(
            equation._start_at(equation._steady(start, precise).distribution), again=None, lost=0.0
        )
        rising = np.sort(whole.p)
        kept = whole.p >= rising[np.searchsorted(rising.cumsum(), _LEFT_OUT * limits.loss)]
        for start in (
            Start(whole.counts[kept], whole.p[kept]),
            whole,
        ):  # a valley between two modes must be kept
            if _is_one_class(equation, start):
                return start, [start.counts]
        raise AnalyticError(
            "where this model ends up is a matter of chance, so give each row a time, however late"
        )

    def cover(self, values: Values, floor: float, most_states: int) -> None:
        """Add the states that it takes to lose no more than the ``floor`` at those values."""
        equation = self.equation_at(values, is_before=False)
        limits = replace(
            equation._limits(TOLERANCE), tolerance=_ROUGH, floor=floor, drops_states=False, threads=1
        )
        limits = replace(
            limits, states=min(limits.states, max(most_states, min(most_states + _SCRATCH, 3 * _SCRATCH)))
        )
        start, found = equation._start, []
        guesses = {}
        if self.has_long_run:
            guesses[False], more = self._long_run(equation, limits)
            found += more
        if self.history.before is not None and self.horizon >= 0:
            _require_no_random_start(equation)
            start, more = self._long_run(self.equation_at(values, is_before=True), limits)
            guesses[True], found = start, found + more
        is_unchanged = self.history.before == {} and self.model.laws is not None
        if self.horizon >= 0 and not is_unchanged:
            found += [start.counts, *_followed(equation, start, self.horizon, limits)]
        lattice = Lattice(np.concatenate(found))
        if lattice.size > most_states:
            s = int(np.ptp(lattice.counts, axis=0).argmax())
            widest = f"{equation._kinetics.species[s]} reaches {lattice.counts[:, s].max():,}"
            raise TooManyStates(f"this needs more than the limit of {most_states:,} states: {widest}")
        if self.lattice and lattice.size + self.lattice.size <= 2 * most_states:
            lattice = Lattice(np.concatenate([lattice.counts, self.lattice.counts]))
        self.lattice, self.guesses = lattice, guesses


class Solution:
    """A population at one set of values."""

    def __init__(self, population: Population, values: Values, accuracy: Accuracy) -> None:
        assert population.lattice
        self._population, self._values, self._accuracy = population, values, accuracy
        self.lattice = population.lattice
        self._before: Projection | None = None
        self.projection = self._projection(is_before=False)

    def _projection(self, is_before: bool) -> Projection:
        population, history = self._population, self._population.history
        resolve = history.until_time_zero if is_before else history.after_time_zero
        variant: Variant
        if population.model.laws is not None:
            variant = SteadyVariant(population.equation, population.model, self._values, resolve)
        else:
            variant = Variant(
                population.equation_at(self._values, is_before),
                lambda name: [population.equation_at(own, is_before) for own in nudged(self._values, name)],
            )
        return Projection(self.lattice, variant, self._accuracy, population.horizon)

    @property
    def _projections(self) -> list[Projection]:
        return [self.projection, *filter(None, [self._before])]

    @property
    def has_steps(self) -> bool:
        return any(projection.has_steps for projection in self._projections)

    @property
    def seconds(self) -> float:
        return sum(projection.seconds for projection in self._projections)

    def moves_events(self, name: str) -> bool:
        return any(projection.variant.moves_events(name) for projection in self._projections)

    def slope(self, name: str) -> float:
        return sum(projection.slope(name) for projection in self._projections)

    def _long_run(self, projection: Projection, is_before: bool) -> tuple[Floats, Callable[[Floats], Any]]:
        guess = self._population.guesses[is_before]
        rows = self.lattice.rows(guess.counts)
        if not self._population.divides:
            return long_run.steady_state(projection, int(rows[guess.p.argmax()]))
        cycle, weights = (
            self._population.cycle_of(projection.variant),
            np.bincount(rows, guess.p, self.lattice.size + 1),
        )
        projection.horizon = max(projection.horizon, cycle.begin + 1.001 * cycle.period)
        weights[-1] = 0.0
        newborn, back = long_run.after_division(projection, cycle, weights[:, None] / weights.sum())
        if is_before:
            if abs(math.remainder(cycle.begin, cycle.period)) > 1e-9 * cycle.period:
                raise AnalyticError("with before, time 0 must be a whole number of cycles from a division")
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
