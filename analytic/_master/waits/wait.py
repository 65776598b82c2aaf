"""The mean time to a target, its spread, and the chance of reaching it.

After the last event, both come from the expected time in each state of a finite set. What leaks from the set
is not negligible just because it is rare: a branch with a probability of 1e-50 holds the whole mean if it
lasts for 1e60. So a leak is weighed by the longest mean wait from any state, and the set grows until that
product is small. It must also hold every place at which the rate equations come to rest, so that a trap there
is seen. If what was lost during the events could matter in the same way, they are taken again with less
allowed to be lost.

After the last event, the mean square is twice the expected time in each state, times the mean wait from that
state. Before it, it is twice the integral of ``t sf(t)``. A leak is then weighed by the square of the longest
wait. The ``power`` is 2 if the mean square must be right, and 1 if only the mean must be.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..._errors import TooManyStates, Unsolvable
from ..._rates import Floats
from ..long_run.relaxation import MOST_DOUBLINGS, MOST_EVENTS, run_longer
from ..long_run.steady_state import (
    VANISHING,
    Absorption,
    Classes,
    GrowingStates,
    TooLargeToEliminate,
    far_mode,
    nearest_states,
    unvisited,
)
from ..states.generator import StateSet
from ..states.rate_equations import far_attractors, runs_away
from ..time.evolution import LOWEST_FLOOR, Evolution, Limits

# An error of this many times the tolerance gets a warning.
_LENIENCY = 100
# Of events that never end, this many are searched for rates under which a trap is soon left.
_PHASES_SEARCHED = 12
# A rare branch is no longer followed once this many of those have hardly changed it.
_PATIENT_EVENTS = 50
# Every state is also left at this share of the fastest rate, so that no mean time overflows.
_NEVER = 1e-280
# The loss that is allowed where the longest wait is not known.
_BLIND_FLOOR = 1e-30
# The nominal seconds for which a wait is followed while rates change with time.
_LONGEST_FOLLOWING = 5.0
# Gauss's rule from 0 to 1, and the most times that a span is divided for it.
_NODES, _WEIGHTS = (np.array(np.polynomial.legendre.leggauss(8)) + np.array([[1], [0]])) / 2
_MOST_DIVISIONS = 8


@dataclass(frozen=True)
class Wait:
    """What becomes of the starting probability: it has ``reached`` the target, is ``stuck``, or is unknown.

    ``time`` is the mean time that was followed, and ``longest`` the most that it is from any one state.
    ``unknown`` is the probability that was lost. ``endless`` was still waiting after 1e280 reactions; it also
    counts as reached if it has nowhere else to go, and as unknown if it has. ``trap`` names a place outside
    the states where the wait could be any longer.
    """

    time: float
    reached: float
    stuck: float = 0.0
    unknown: float = 0.0
    longest: float = 0.0
    endless: float = 0.0
    trap: str = ""
    # The part of ``time`` that rests on a guess, and what the guess was.
    guessed: float = 0.0
    guess: str = ""
    # The part of ``unknown`` that would be less if less could be lost during the events.
    avoidable: float = 0.0
    # The process was followed through time as far as ``followed``. The rest of the wait adds the square of
    # ``root`` to the mean square, which could itself overflow.
    followed: float = 0.0
    root: float = 0.0

    def neglected(self, power: int) -> float:
        """The share by which what is unknown could change that moment, or the chance if it is infinite."""
        if self.stuck:
            return self.unknown / max(self.reached, VANISHING)
        of_the_mean = self.unknown * self.longest / max(self.time, VANISHING)
        if power == 1 or not self.unknown:
            return of_the_mean
        ratio = (self.followed + self.longest) / max(self.root, self.time, VANISHING)
        return max(of_the_mean, 2 * self.unknown * ratio * ratio)

    def mean(self, tolerance: float) -> tuple[float, str]:
        """With the doubt about it, if there is one."""
        missing, at_least = self.unknown * self.longest, f"It is at least {self.time - self.guessed:.6g}"
        if self.stuck:
            return math.inf, ""
        if self.endless:
            return math.inf, (
                f"it is given as infinite, because with a probability of {self.endless:.3g} the wait lasts "
                f"more than 1e280 reactions. {at_least}"
            )
        if self.trap:
            chance = f"The chance of going there is below {max(self.unknown, VANISHING):.1g}"
            return self.time, f"{self.trap}. {chance}, but it could last any time. {at_least}"
        if missing > _LENIENCY * tolerance * self.time:
            return self.time, (
                f"a probability of {self.unknown:.2g} could not be followed, and may add about {missing:.2g} "
                f"to it. {at_least}"
            )
        return self.time, self.guess and f"{self.guess}. {at_least}"

    def probability(self, tolerance: float) -> tuple[float, str]:
        """With the doubt about it, if there is one."""
        low, high = min(self.reached, 1.0), min(self.reached + self.unknown, 1.0)
        if self.unknown > _LENIENCY * tolerance * max(low, VANISHING):
            return (
                low,
                f"some of the paths could not be followed to their end. It is from {low:.6g} to {high:.6g}",
            )
        return low if self.stuck else 1.0, ""


class _WaitAttempt:
    """The ``wait`` on one set of states."""

    def __init__(self, states: StateSet, start: Floats, limits: Limits) -> None:
        self.states, is_target = states, states.is_target
        self.run = run = Absorption(states, limits, start, Classes(states, limits).is_closed, _NEVER)
        self.presence = run.times / (run.times.sum() or 1)
        reached, stuck = (float(run.arrivals[where].sum()) for where in (is_target, ~is_target))
        remaining = run.from_each(np.ones(states.size))
        longest = float(remaining.max())
        root = math.sqrt(2 * longest) * math.sqrt(run.times @ (remaining / (longest or 1)))
        self.wait = Wait(float(run.times.sum()), reached, stuck, run.leaked, longest, root=root)
        if run.unfinished * longest > limits.tolerance * self.wait.time:
            if not stuck and self._can_arrive()[run.times > 0].all():
                self.wait = replace(self.wait, endless=run.unfinished, reached=reached + run.unfinished)
            else:
                self.wait = replace(self.wait, endless=run.unfinished, unknown=run.leaked + run.unfinished)

    def _can_arrive(self) -> Floats:
        targets = np.flatnonzero(self.states.is_target)
        steps = scipy.sparse.csgraph.dijkstra(
            self.states.matrix.T, indices=targets, unweighted=True, min_only=True
        )
        return np.isfinite(steps)

    def outside(self, attractors: Floats) -> Floats:
        """The attractors that are not in the set, or from which the process would mostly leak out of it."""
        rows, leaking = nearest_states(self.states, attractors), self.run.from_each(self.states.leak)
        return attractors[(rows < 0) | (leaking[rows] > 0.5)]


def _with_fixed_rates(first: StateSet, start: Floats, limits: Limits, power: int = 1) -> Wait:
    """Grow the set until nothing outside it can matter, or return what is known when it cannot grow."""
    tolerance, growth, attractors = limits.tolerance, GrowingStates(first, limits), None
    before: Wait | None = None
    reached, size = math.nan, 0
    while True:
        try:
            attempt = _WaitAttempt(growth.states, growth.states.values_from(first, start), limits)
            wait, leaked, is_pursuit = attempt.wait, attempt.run.leaked, False
            if not growth.states.exits.state.size:
                return wait
            if leaked > tolerance / 10 * start.sum():
                # What runs away never comes back, so the chance of arriving converges while the leak does
                # not.
                has_converged = (
                    math.isclose(wait.reached, reached, rel_tol=tolerance) and growth.states.size > 1.3 * size
                )
                if has_converged and runs_away(growth.states, attempt.run.exit_weights()):
                    return replace(wait, stuck=wait.stuck + leaked, unknown=0.0 if wait.reached else leaked)
                if growth.states.size > 1.3 * size:
                    reached, size = wait.reached, growth.states.size
                growth.forecast(attempt.presence)
                growth.grow(attempt.run.exit_weights(), has_answer=False)
                continue
            neglected = replace(wait, unknown=leaked).neglected(power)
            if neglected <= tolerance and wait.stuck:
                return wait
            # A state just outside the set may be far slower than any inside, so a larger set must agree.
            is_confirmed = before is not None and np.allclose(
                (before.time, before.root)[:power], (wait.time, wait.root)[:power], tolerance, 0
            )
            if neglected > tolerance:
                is_pursuit = True
            elif is_confirmed or neglected < tolerance**3:
                attractors = far_attractors(growth.states) if attractors is None else attractors
                if not len(missed := attempt.outside(attractors)):
                    return wait
                wait, is_pursuit = replace(wait, trap=far_mode(growth.states, missed[0])), True
            before = wait
            if is_pursuit and (leaked < VANISHING or not growth.can_pursue):
                return wait
            if not growth.grow(attempt.run.exit_weights(), has_answer=True, is_pursuit=is_pursuit):
                return wait
        except (TooLargeToEliminate, TooManyStates):
            if before is None:
                raise
            return before


def _followed(evolution: Evolution, limits: Limits) -> Wait:
    """For a set too large to solve on: follow the wait until it is over, or its hazard is constant."""
    tolerance, before = limits.tolerance, math.nan
    for _ in range(MOST_DOUBLINGS):
        run_longer(evolution, tolerance)
        left, flux = float(evolution.p.sum()), evolution.arrival_rate()
        rest = left**2 / flux if flux else 0.0
        mean = evolution.waited + rest
        is_over = left < tolerance and rest < tolerance * mean
        if evolution.states.kinetics.timed and not is_over:
            if evolution.seconds > _LONGEST_FOLLOWING:
                break
        elif is_over or (
            flux * evolution.time > 1e4 * tolerance and abs(mean - before) < 100 * tolerance * mean
        ):
            break
        before = mean
    else:
        if not evolution.states.kinetics.timed:
            raise Unsolvable(
                f"the wait is not over by the time {evolution.time:.3g}, and its mean cannot be found"
            )
    if evolution.states.kinetics.timed and not is_over:
        return Wait(
            evolution.waited, evolution.absorbed, unknown=left, longest=math.inf, followed=evolution.time
        )
    wait = Wait(mean, evolution.absorbed + left, unknown=evolution.lost, avoidable=evolution.lost)
    root = math.sqrt(2 * rest) * math.sqrt(evolution.time + rest / (left or 1))
    wait, states, p = replace(wait, followed=evolution.time, root=root), evolution.states, evolution.p
    for point in unvisited(states, p * (p >= 1e-3 * p.max()), far_attractors(states))[:1] if left else ():
        wait = replace(wait, trap=far_mode(states, point))
    guess = (
        "the network is too large to solve directly, so the rate of arrival at the time "
        f"{evolution.time:.3g} is taken to last"
    )
    return wait if is_over else replace(wait, guessed=rest, guess=guess)


def _from_anywhere(states: StateSet, limits: Limits) -> Wait:
    """From an even spread over the states, which stands for wherever probability was lost."""
    return _with_fixed_rates(states, ~states.is_target / np.count_nonzero(~states.is_target), limits)


def _longest_between_events(evolution: Evolution, limits: Limits) -> float:
    """While events go on, a trap is one only if it is so under each of their rates. Infinite if not known."""
    longest, quick, tried = math.inf, replace(limits, eliminating=1.0), set()
    for _ in range(_PHASES_SEARCHED):
        states = evolution.states
        if states.kinetics not in tried and not states.kinetics.timed and not states.is_target.all():
            tried.add(states.kinetics)
            with contextlib.suppress(TooLargeToEliminate, Unsolvable):
                wait = _from_anywhere(states, quick)
                longest = longest if wait.stuck or wait.unknown > 0.5 else min(longest, wait.longest)
        if longest * limits.loss < limits.tolerance * evolution.waited or not evolution.next_event:
            break
        run_longer(evolution, limits.loss)
    return longest


def _through_events(
    evolution: Evolution, limits: Limits, has_endless_events: Callable[[], bool], power: int
) -> Wait:
    is_endless, lefts = None, [math.inf] * _PATIENT_EVENTS
    for _ in range(MOST_EVENTS):
        if evolution.next_event is None:
            break
        run_longer(evolution, limits.loss)
        lefts.append(left := float(evolution.p.sum()))
        is_over = left < limits.loss / 100 or 0.99 * lefts[-_PATIENT_EVENTS] < left < limits.tolerance
        if is_over and (is_endless := has_endless_events() if is_endless is None else is_endless):
            break
    left = float(evolution.p.sum())
    before = Wait(
        evolution.waited,
        evolution.absorbed,
        unknown=evolution.lost,
        longest=evolution.waited,
        followed=evolution.time,
    )
    if evolution.next_event is not None:
        if left > limits.tolerance:
            raise Unsolvable(
                f"the wait is not over after {MOST_EVENTS:,} events, so its mean cannot be found"
            )
        if (longest := _longest_between_events(evolution, limits)) == math.inf:
            # Only the events can end the wait. A far smaller loss shows whether some of it takes much longer.
            longest = (
                evolution.time
                if limits.loss <= _BLIND_FLOOR
                else limits.tolerance / _BLIND_FLOOR * before.time
            )
        avoidable = before.unknown + left * (left < limits.loss / 100)
        return replace(before, unknown=before.unknown + left, longest=longest, avoidable=avoidable)
    states = evolution.states
    if states.kinetics.timed:
        return _followed(evolution, limits)
    try:
        after = _with_fixed_rates(states, evolution.p / left, limits, power) if left else Wait(0.0, 1.0)
        of_the_lost = (
            _from_anywhere(states, limits) if before.unknown and not states.is_target.all() else after
        )
    except TooLargeToEliminate:
        return _followed(evolution, limits)
    return Wait(
        time=before.time + left * after.time,
        reached=before.reached + left * after.reached,
        stuck=left * after.stuck,
        unknown=before.unknown + left * after.unknown,
        longest=before.longest + max(after.longest, of_the_lost.longest),
        endless=left * after.endless,
        trap=after.trap or of_the_lost.trap,
        avoidable=before.unknown,
        followed=before.followed,
        root=math.sqrt(left) * math.hypot(after.root, math.sqrt(2 * before.followed) * math.sqrt(after.time)),
    )


def whole_wait(
    begin: Callable[[Limits], Evolution], limits: Limits, has_endless_events: Callable[[], bool], power: int
) -> Wait:
    """From the start. ``begin`` gives the process at time zero."""
    # A state that is deserted may be the only way to a trap, which is looked for after the events.
    limits = replace(limits, drops_states=False)
    wait = _through_events(begin(limits), limits, has_endless_events, power)
    # It is no use to lose less during the events if most of what is unknown went missing after them.
    while (
        wait.neglected(power) > limits.tolerance and wait.avoidable > wait.unknown / 1000 and not wait.endless
    ):
        if limits.loss <= LOWEST_FLOOR:
            break
        enough = 0.01 * wait.avoidable * limits.tolerance / wait.neglected(power)
        # What was lost may hold most of the answer, which would then ask for less than this.
        limits = replace(limits, floor=max(enough, limits.loss**3, LOWEST_FLOOR))
        try:
            wait = _through_events(begin(limits), limits, has_endless_events, power)
        except (TooManyStates, TooLargeToEliminate):
            break
    return wait


def _spans(evolution: Evolution, wait: Wait) -> Iterator[tuple[float, float]]:
    """They end at each event, and double in length from a fraction of the mean."""
    while (begin := evolution.time) < wait.followed:
        event = evolution.next_event.time if evolution.next_event else math.inf
        yield begin, min(wait.followed, event, max(2 * begin, wait.time / 4) or math.inf)


def _weighted_wait(evolution: Evolution, begin: float, end: float) -> tuple[float, float]:
    """The integral of ``t sf(t)`` over a span, and its error.

    Gauss's rule gives it twice: directly, and by parts from ``waited``, which is the exact integral of
    ``sf``.
    """
    evolution.advance(begin)
    length, before, waiting, waited = end - begin, evolution.waited, [], []
    for time in begin + length * _NODES:
        evolution.advance(time)
        waiting.append(evolution.p.sum())
        waited.append(evolution.waited)
    evolution.advance(end)
    by_parts = length * float(evolution.waited - _WEIGHTS @ waited)
    directly = length**2 * float(_WEIGHTS @ (_NODES * waiting))
    return begin * (evolution.waited - before) + by_parts, abs(by_parts - directly)


def _followed_square(begin: Callable[[Limits], Evolution], limits: Limits, wait: Wait) -> tuple[float, float]:
    """The part of the mean square that comes before the time ``wait.followed``, and its error."""
    size = max(wait.root, wait.time)
    if (loss := limits.tolerance * (size / wait.followed) ** 2) < limits.loss / _LENIENCY:
        limits = limits.down_to(max(loss, LOWEST_FLOOR))
    total = error = 0.0
    rough: list[tuple[float, float]] = []
    for division in range(_MOST_DIVISIONS + 1):
        evolution = begin(limits)
        evolution.allow(wait.followed, limits.loss)
        spans, rough = rough or _spans(evolution, wait), []
        for span in spans:
            value, off = _weighted_wait(evolution, *span)
            if off > limits.tolerance * max(value, size * size / 10) and division < _MOST_DIVISIONS:
                rough += itertools.pairwise(np.linspace(*span, 5).tolist())
            else:
                total, error = total + value, error + off
        if not rough:
            break
    return 2 * total, 2 * error


def standard_deviation(
    begin: Callable[[Limits], Evolution], limits: Limits, has_endless_events: Callable[[], bool]
) -> tuple[float, str]:
    """Of the wait, with the doubt about it if there is one."""
    wait = whole_wait(begin, limits, has_endless_events, power=2)
    mean, doubt = wait.mean(limits.tolerance)
    doubt = doubt and f"it rests on the mean, which is in doubt too: {doubt}"
    if not 0 < mean < math.inf:
        return mean, doubt
    square, error = _followed_square(begin, limits, wait) if wait.followed else (0.0, 0.0)
    root = math.hypot(wait.root, math.sqrt(square))
    share = replace(wait, root=root).neglected(2) + error / root / root
    if not doubt and share > _LENIENCY * limits.tolerance:
        doubt = (
            f"some paths could not be followed closely, and may change it by about {share * root * root:.2g}"
        )
    return root * math.sqrt(max(1 - (mean / root) ** 2, 0.0)), doubt
