"""A wait at fixed rates, from the time spent in each state of a set that grows until the rest cannot matter.

The set must also hold every place at which the rate equations come to rest, so that a trap there is seen. The
mean square is twice the expected time in each state, times the mean wait from that state.
"""

import math
from dataclasses import replace

import numpy as np

from ..._errors import TooManyStates
from ..._rates import Floats
from ..long_run import (
    VANISHING,
    Absorption,
    Classes,
    GrowingStates,
    RestPoints,
    TooLargeToEliminate,
    exit_weights,
    require_eliminable,
    runs_away,
)
from ..states import Generator
from ..time import Limits
from .wait import Wait

# Every state is also left at this share of the fastest rate, so that no mean time overflows.
_NEVER = 1e-280
# The chance of arriving has converged if it is the same on a set that is larger by this factor.
_CLEARLY_LARGER = 1.3


class _Attempt:
    """The ``wait`` on one set of states."""

    def __init__(self, generator: Generator, start: Floats, limits: Limits) -> None:
        require_eliminable(generator, limits)
        self.generator = generator
        self.run = run = Absorption(generator, start, Classes(generator).is_closed, _NEVER)
        self.exit_weights = exit_weights(generator, run.times)
        time_from_each = run.from_each(np.ones(generator.size))
        longest = float(time_from_each.max())
        self.wait = Wait(
            time=float(run.times.sum()),
            reached=float(run.arrivals[generator.is_target].sum()),
            stuck=float(run.arrivals[~generator.is_target].sum()),
            unknown=run.leaked,
            longest=longest,
            root=math.sqrt(2 * longest) * math.sqrt(run.times @ (time_from_each / (longest or 1))),
        )
        if run.unfinished * longest > limits.tolerance * self.wait.time:
            self.wait = self._with_endless(self.wait, run.unfinished)

    def _with_endless(self, wait: Wait, endless: float) -> Wait:
        can_arrive = self.generator.reachable(self.generator.is_target, backwards=True)
        if can_arrive[self.run.times > 0].all() and not wait.stuck:
            return replace(wait, endless=endless, reached=wait.reached + endless)
        return replace(wait, endless=endless, unknown=wait.unknown + endless)

    def traps(self, rest_points: RestPoints) -> tuple[str, ...]:
        """The points of rest outside the set, or from which the process would mostly leak out of it."""
        counts = self.generator.counts
        leaking = self.run.from_each(self.generator.leak)
        nearest = [np.abs(counts - point).sum(axis=1).argmin() for point in rest_points.points]
        is_leaky = leaking[nearest] > 0.5
        return rest_points.doubts(np.vstack([rest_points.missed_by(counts), rest_points.points[is_leaky]]))


def _agree(earlier: Wait | None, wait: Wait, tolerance: float, power: int) -> bool:
    if earlier is None or not math.isclose(earlier.time, wait.time, rel_tol=tolerance):
        return False
    return power == 1 or math.isclose(earlier.root, wait.root, rel_tol=tolerance)


class _WaitSearch:
    """``answer`` is the latest wait on a set that leaked little, which may be all that can be had."""

    def __init__(self, first: Generator, start: Floats, limits: Limits, power: int) -> None:
        self.answer: Wait | None = None
        self._first = first
        self._start = start
        self._limits = limits
        self._power = power
        self._growth = GrowingStates(first, limits)
        self._rest_points: RestPoints | None = None
        self._smaller_size = 0
        self._smaller_reached = math.nan

    def _runs_away(self, attempt: _Attempt) -> bool:
        """What runs away never comes back, so the chance of arriving converges while the leak does not."""
        if attempt.generator.size <= _CLEARLY_LARGER * self._smaller_size:
            return False
        has_converged = math.isclose(
            attempt.wait.reached, self._smaller_reached, rel_tol=self._limits.tolerance
        )
        self._smaller_size = attempt.generator.size
        self._smaller_reached = attempt.wait.reached
        return has_converged and runs_away(attempt.generator, attempt.exit_weights, self._limits.states)

    def step(self) -> Wait | None:
        """Solve on the present set. Returns the wait if that is final, and otherwise grows the set."""
        growth = self._growth
        tolerance = self._limits.tolerance
        start = growth.generator.lattice.values_from(self._first.lattice, self._start)
        attempt = _Attempt(growth.generator, start, self._limits)
        wait = attempt.wait
        leaked = attempt.run.leaked
        if not attempt.exit_weights.size:
            return wait
        if leaked > tolerance / 10 * start.sum():
            if self._runs_away(attempt):
                return replace(wait, stuck=wait.stuck + leaked, unknown=0.0 if wait.reached else leaked)
            growth.grow(attempt.exit_weights, attempt.run.times / (attempt.run.times.sum() or 1))
            return None

        neglected = replace(wait, unknown=leaked).neglected(self._power)
        is_pursuit = neglected > tolerance
        if wait.stuck and not is_pursuit:
            return wait
        # A state just outside the set may be far slower than any inside, so a larger set must agree.
        is_confirmed = neglected < tolerance**3 or _agree(self.answer, wait, tolerance, self._power)
        if is_confirmed and not is_pursuit:
            self._rest_points = self._rest_points or RestPoints(growth.generator)
            wait = replace(wait, traps=attempt.traps(self._rest_points))
            if not wait.traps:
                return wait
            is_pursuit = True
        self.answer = wait
        if is_pursuit and (leaked < VANISHING or not growth.can_pursue):
            return wait
        return None if growth.grow_to_confirm(attempt.exit_weights, is_pursuit) else wait


def wait_at_fixed_rates(first: Generator, start: Floats, limits: Limits, power: int = 1) -> Wait:
    search = _WaitSearch(first, start, limits, power)
    wait = None
    try:
        while wait is None:
            wait = search.step()
    except (TooLargeToEliminate, TooManyStates):
        if search.answer is None:
            raise
        return search.answer
    return wait
