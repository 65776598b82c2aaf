"""The steady state, from solves on a set that grows until they converge. A mean wait uses the same growth.

A network with no bound on its counts has no closed class in a finite set. There a class counts as final once
its own steady state, with the exits shut, has next to nothing on the states that have an exit.

No loss bounds the error of the result: a far mode can hold nearly everything, though the way to it has a
probability of 1e-100. So an answer must also stay the same on a larger set, and the set must reach every
place at which the rate equations come to rest from far away. If it cannot, the answer is in doubt.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..._rates import Flags, Floats
from ..states import Forecasts, Generator, Lattice, grown, require_no_fault_beyond
from ..time import Limits
from .classes import (
    TOO_FAR_APART,
    VANISHING,
    Absorption,
    Classes,
    Stationary,
    exit_weights,
    require_eliminable,
)
from .rest_points import RestPoints, drifts_nowhere, is_linear

# A growth goes down to this share of the weight at the exits. If it gains little, the next goes deeper.
_DEPTH = 1e-5
_DEEPEST = 1e-40
# The factor on the range of each count, in one growth of a large set.
_LEAST_STRETCH = 1.15
_MOST_STRETCH = 2.0
# The states from which the size is forecast. A wait may be over long before the counts have spread.
_FORECAST_FROM = 10_000
_FORECAST_FROM_IN_A_WAIT = 80_000
# Something very rare is pursued up to this many states.
_LONGEST_PURSUIT = 250_000
# A set this large with no drift, whose edge loses weight no faster than this power of its size, will never be
# large enough.
_HOPELESS_SIZE = 30_000
_HOPELESS_POWER = 3


class GrowingStates:
    """Unless the ``first`` set ``is_kept``, a small network that may have a far mode is listed whole."""

    def __init__(self, first: Generator, limits: Limits, is_kept: bool = False) -> None:
        self.generator = first
        if first.size < limits.states and not is_kept:
            depth = _DEEPEST if is_linear(first.kinetics) else 0.0
            self.generator = grown(first, np.ones(first.exits.state.size), depth, limits.states)
        self._limits = limits
        self._depth = _DEPTH
        self._earlier_edge = math.inf
        self._solves = 0
        first_forecast = _FORECAST_FROM_IN_A_WAIT if first.kinetics.until else _FORECAST_FROM
        self._forecasts = Forecasts(limits.states, limits.tolerance, first_forecast)
        self._announce()

    def _announce(self) -> None:
        self._limits.progress(f"Solving on {self.generator.size:,} states", 1 - 0.85**self._solves)
        self._solves += 1

    @property
    def can_pursue(self) -> bool:
        """Whether there is room to follow something that is very rare."""
        return self.generator.size < min(_LONGEST_PURSUIT, self._limits.states)

    def _refuse_if_hopeless(self, presence: Floats) -> None:
        generator = self.generator
        if generator.size <= self._forecasts.next_size:
            return
        self._forecasts.check(generator, presence, math.inf)
        edge = presence[generator.exits.state].max(initial=0) * float(generator.size) ** _HOPELESS_POWER
        if generator.size > _HOPELESS_SIZE and edge > self._earlier_edge and drifts_nowhere(generator):
            raise TooManyStates(f"this network spreads without settling: {generator.widest_species()}")
        self._earlier_edge = edge

    def _grow(self, exit_weights: Floats, depth: float, stretch: float) -> bool:
        before = self.generator
        self.generator = grown(before, exit_weights, depth, self._limits.states, stretch=stretch)
        self._announce()
        return self.generator is not before

    def grow_to_confirm(self, exit_weights: Floats, is_pursuit: bool) -> bool:
        """For a set that has an answer already. Returns whether it could grow."""
        if is_pursuit:
            return self._grow(exit_weights, _DEEPEST, _MOST_STRETCH)
        return self._grow(exit_weights, _DEPTH, _LEAST_STRETCH)

    def grow(self, exit_weights: Floats, presence: Floats) -> None:
        """For a set that is too small to have an answer. Its tails are taken to fall off exponentially."""
        self._refuse_if_hopeless(presence)
        size = self.generator.size
        on_edge = np.clip(presence @ (self.generator.leak > 0), VANISHING, 0.5)
        stretch = np.clip(
            math.log(self._limits.loss / 100) / math.log(on_edge), _LEAST_STRETCH, _MOST_STRETCH
        )
        if not self._grow(exit_weights, self._depth, stretch):
            require_no_fault_beyond(self.generator, exit_weights, 0.0)
            raise Unsolvable(TOO_FAR_APART)
        if self.generator.size < 1.5 * size:
            self._depth = max(self._depth / 100, _DEEPEST)


# With more than this share of the time on its edge, a set is too small to look at more closely.
_ROUGH_EDGE = 1e-4


@dataclass(frozen=True, eq=False)
class SteadyState:
    """``enough`` is a smaller set that gave the same answer."""

    generator: Generator
    p: Floats
    error: float
    doubts: tuple[str, ...] = ()
    enough: Lattice | None = None
    rest_points: RestPoints | None = None


@dataclass(frozen=True, eq=False)
class Attempt:
    """Where the process is on one set of states, and by how much that may be off if the set is large enough.

    It ``is_certain`` if nothing outside could change it.
    """

    presence: Floats
    exit_weights: Floats
    error: float | None = None
    is_certain: bool = False


def _in_one_class(
    generator: Generator, classes: Classes, main: Flags, guess: Floats, tolerance: float
) -> Attempt:
    """Any states outside the ``main`` class are dead ends on the edge, which only need their weights."""
    p = Stationary(generator, classes, main, guess).p
    on_edge = float(p @ classes.has_exit)
    presence = p.copy()
    if not main.all():
        presence[~main] = (
            generator.transitions.inflow(p * generator.rates)[~main] / generator.total_rate[~main]
        )
    error = on_edge if on_edge <= tolerance / 10 else None
    return Attempt(
        p, exit_weights(generator, presence), error, classes.is_closed.all() and p.min() > VANISHING
    )


def _in_several_classes(generator: Generator, classes: Classes, start: Floats, tolerance: float) -> Attempt:
    final = classes.is_closed
    run = Absorption(generator, start, final)
    weights = exit_weights(generator, run.times)
    presence = (run.times + run.arrivals) / (run.times + run.arrivals).sum()
    is_absorbed = run.leaked + run.unfinished <= tolerance / 10
    if not is_absorbed and presence @ (generator.leak > 0) > _ROUGH_EDGE:
        return Attempt(presence, weights)
    shapes = Stationary(generator, classes, final | (not is_absorbed), presence).p
    on_edge = classes.totals(shapes * classes.has_exit)
    if not is_absorbed:
        # A mode that the start seldom reaches may be cut off by the edge, and hold most of the class.
        settled = shapes * classes.totals(presence)
        weights = np.maximum(weights, exit_weights(generator, settled))
        contained = on_edge <= tolerance / 10
        if not contained.any():
            return Attempt(settled, weights)
        final = classes.last_of(generator, contained)
        run = Absorption(generator, start, final)
        if run.unfinished > tolerance:
            raise Unsolvable(
                "this network reaches its steady state only after more than 1e200 reactions: ask for the "
                "transient at a late time instead"
            )
        if run.leaked > tolerance / 10:
            return Attempt(presence, np.maximum(weights, exit_weights(generator, run.times)))
    is_certain = classes.is_closed[final].all() and shapes[final].min() > VANISHING
    error = run.leaked + float(run.arrivals @ on_edge)
    return Attempt(shapes * classes.totals(run.arrivals), weights, error, is_certain)


def attempt_on(generator: Generator, start: Floats, guess: Floats, limits: Limits) -> Attempt:
    """The ``guess`` at the answer only makes it quicker."""
    require_eliminable(generator, limits)
    classes = Classes(generator)
    main = classes.label == classes.label[start.argmax()]
    is_dead_end = (generator.leak > 0) & (classes.totals(np.ones(generator.size)) == 1) & (start == 0)
    if (main | is_dead_end).all():
        return _in_one_class(generator, classes, main, guess, limits.tolerance)
    return _in_several_classes(generator, classes, start, limits.tolerance)


def _missed(steady: SteadyState, rest_points: RestPoints) -> Floats:
    """The points of rest with no probability near them, unless they soon drain to the likely states."""
    generator = steady.generator
    likely = steady.p > 1e-3 * steady.p.max()
    missed = rest_points.missed_by(generator.counts[steady.p > VANISHING])
    starts = [(generator.counts == point).all(axis=1).astype(float) for point in missed]
    return missed[[Absorption(generator, start, likely).arrivals.sum() <= 0.5 for start in starts]]


def by_elimination(first: Generator, start: Floats, limits: Limits, is_kept: bool) -> SteadyState:
    """Grow the set until its answer is the same as on the one before, and leaves no point of rest out."""
    growth = GrowingStates(first, limits, is_kept)
    floor = math.inf if limits.floor is None else limits.floor
    earlier = SteadyState(first, start, math.inf)
    rest_points = None
    while True:
        generator = growth.generator
        guess = generator.lattice.values_from(earlier.generator.lattice, earlier.p)
        attempt = attempt_on(generator, generator.lattice.values_from(first.lattice, start), guess, limits)
        if attempt.error is None:
            growth.grow(attempt.exit_weights, attempt.presence)
            earlier = SteadyState(generator, attempt.presence, math.inf)
            continue
        steady = SteadyState(generator, attempt.presence, attempt.error)
        if attempt.is_certain and steady.error <= floor:
            return steady

        edge = steady.p[generator.exits.state].max(initial=0)
        change = float(np.abs(steady.p - guess).sum()) if earlier.p is not start else math.inf
        if edge < limits.tolerance**3:  # a larger set can give nothing else
            change = 0.0
        is_pursuit = edge > floor
        if change <= limits.tolerance and not is_pursuit:
            rest_points = rest_points or RestPoints(generator)
            missed = _missed(steady, rest_points)
            is_pursuit = len(missed) > 0 and edge > VANISHING and growth.can_pursue
            if not is_pursuit:
                return replace(
                    steady,
                    error=steady.error + change,
                    doubts=rest_points.doubts(missed),
                    enough=(earlier if earlier.error < math.inf else steady).generator.lattice,
                    rest_points=rest_points,
                )
        if not growth.grow_to_confirm(attempt.exit_weights, is_pursuit):
            return steady
        earlier = steady
