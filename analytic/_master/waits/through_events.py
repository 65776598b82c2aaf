"""A wait from time 0: it is followed through the events, and the rest is solved for at fixed rates.

If what was lost during the events could matter, they are taken again with less allowed to be lost.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..long_run import RestPoints, TooLargeToEliminate
from ..states import Generator
from ..time import LOWEST_FLOOR, MOST_DOUBLINGS, MOST_EVENTS, Evolution, Limits
from .fixed_rates import wait_at_fixed_rates
from .wait import Approach, Wait

# Of events that never end, this many are searched for rates under which a trap is soon left.
_PHASES_SEARCHED = 12
# A rare branch is no longer followed once this many events have hardly changed it.
_PATIENT_EVENTS = 50
# The loss that is allowed where the longest wait is not known.
_BLIND_FLOOR = 1e-30
# The nominal seconds for which a wait is followed while rates change with time.
_LONGEST_FOLLOWING = 5.0


def _so_far(evolution: Evolution) -> Wait:
    present = evolution.present
    lost = evolution.budget.lost
    return Wait(present.waited, present.absorbed, unknown=lost, avoidable=lost, followed=present.time)


def _with_constant_hazard(evolution: Evolution) -> Wait:
    """As if the rate of arrival stayed what it is now."""
    waiting = float(evolution.p.sum())
    arrival_rate = evolution.present.arrival_rate()
    rest = waiting**2 / arrival_rate if arrival_rate else 0.0
    so_far = _so_far(evolution)
    root = math.sqrt(2 * rest) * math.sqrt(evolution.time + rest / (waiting or 1))
    return replace(so_far, time=so_far.time + rest, reached=so_far.reached + waiting, root=root, guessed=rest)


def _with_traps(wait: Wait, evolution: Evolution) -> Wait:
    if not evolution.p.any():
        return wait
    rest_points = RestPoints(evolution.generator)
    likely = evolution.generator.counts[evolution.p >= 1e-3 * evolution.p.max()]
    return replace(wait, traps=rest_points.doubts(rest_points.missed_by(likely)))


def _by_following(evolution: Evolution) -> Wait:
    """For a set too large to solve on: follow the wait until it is over, or its hazard is constant."""
    tolerance = evolution.limits.tolerance
    is_timed = bool(evolution.generator.kinetics.timed)
    earlier_mean = math.nan
    for _ in range(MOST_DOUBLINGS):
        evolution.run_longer(tolerance)
        wait = _with_constant_hazard(evolution)
        if evolution.p.sum() < tolerance and wait.guessed < tolerance * wait.time:
            return _with_traps(replace(wait, guessed=0.0), evolution)
        if is_timed and evolution.budget.seconds > _LONGEST_FOLLOWING:
            break
        is_arriving = evolution.present.arrival_rate() * evolution.time > 1e4 * tolerance
        if not is_timed and is_arriving and abs(wait.time - earlier_mean) < 100 * tolerance * wait.time:
            guess = (
                "the network is too large to solve directly, so the rate of arrival at the time "
                f"{evolution.time:.3g} is taken to last"
            )
            return _with_traps(replace(wait, guess=guess), evolution)
        earlier_mean = wait.time
    if not is_timed:
        raise Unsolvable(
            f"the wait is not over by the time {evolution.time:.3g}, and its mean cannot be found"
        )
    return replace(_so_far(evolution), unknown=float(evolution.p.sum()), avoidable=0.0, longest=math.inf)


def _from_anywhere(generator: Generator, limits: Limits) -> Wait:
    """From an even spread over the states, which stands for wherever probability was lost."""
    is_waiting = ~generator.is_target
    return wait_at_fixed_rates(generator, is_waiting / np.count_nonzero(is_waiting), limits)


def _longest_between_events(evolution: Evolution) -> float:
    """While events go on, a trap is one only if it is so under each of their rates. Infinite if not known."""
    limits = evolution.limits
    longest = math.inf
    tried = set()
    for _ in range(_PHASES_SEARCHED):
        generator = evolution.generator
        if generator.kinetics not in tried and not generator.kinetics.timed and not generator.is_target.all():
            tried.add(generator.kinetics)
            with contextlib.suppress(TooLargeToEliminate, Unsolvable):
                wait = _from_anywhere(generator, replace(limits, eliminating=1.0))
                if not wait.stuck and wait.unknown <= 0.5:
                    longest = min(longest, wait.longest)
        if longest * limits.loss < limits.tolerance * evolution.present.waited or not evolution.has_events:
            break
        evolution.run_longer(limits.loss)
    return longest


def _amid_events(evolution: Evolution) -> Wait:
    """For a wait that is all but over, though events are still to come."""
    limits = evolution.limits
    waiting = float(evolution.p.sum())
    if waiting > limits.tolerance:
        raise Unsolvable(f"the wait is not over after {MOST_EVENTS:,} events, so its mean cannot be found")
    so_far = _so_far(evolution)
    longest = _longest_between_events(evolution)
    if longest == math.inf:
        # Only the events can end the wait. A far smaller loss shows whether some of it takes much longer.
        is_blind = limits.loss > _BLIND_FLOOR
        longest = limits.tolerance / _BLIND_FLOOR * so_far.time if is_blind else evolution.time
    avoidable = so_far.unknown + (waiting if waiting < limits.loss / 100 else 0.0)
    return replace(so_far, unknown=so_far.unknown + waiting, longest=longest, avoidable=avoidable)


def _after_events(evolution: Evolution, power: int) -> Wait:
    generator = evolution.generator
    so_far = _so_far(evolution)
    waiting = float(evolution.p.sum())
    rest = Wait(time=0.0, reached=1.0)
    if waiting:
        rest = wait_at_fixed_rates(generator, evolution.p / waiting, evolution.limits, power)
    of_the_lost = rest
    if so_far.unknown and not generator.is_target.all():
        of_the_lost = _from_anywhere(generator, evolution.limits)
    return replace(
        so_far,
        time=so_far.time + waiting * rest.time,
        reached=so_far.reached + waiting * rest.reached,
        stuck=waiting * rest.stuck,
        unknown=so_far.unknown + waiting * rest.unknown,
        longest=so_far.time + max(rest.longest, of_the_lost.longest),
        endless=waiting * rest.endless,
        traps=rest.traps or of_the_lost.traps,
        root=math.sqrt(waiting)
        * math.hypot(rest.root, math.sqrt(2 * so_far.followed) * math.sqrt(rest.time)),
    )


def _one_try(approach: Approach, power: int) -> Wait:
    limits = approach.limits
    evolution = approach.begin()
    waiting = [math.inf] * _PATIENT_EVENTS
    while evolution.has_events and evolution.instants_passed < MOST_EVENTS:
        evolution.run_longer(limits.loss)
        waiting.append(float(evolution.p.sum()))
        is_stalled = 0.99 * waiting[-_PATIENT_EVENTS] < waiting[-1] < limits.tolerance
        if (waiting[-1] < limits.loss / 100 or is_stalled) and approach.has_endless_events():
            break
    if evolution.has_events:
        return _amid_events(evolution)
    if not evolution.generator.kinetics.timed:
        with contextlib.suppress(TooLargeToEliminate):
            return _after_events(evolution, power)
    return _by_following(evolution)


def whole_wait(approach: Approach, power: int) -> Wait:
    # A state that is deserted may be the only way to a trap, which is looked for after the events.
    limits = replace(approach.limits, drops_states=False)
    wait = _one_try(approach.within(limits), power)
    while wait.neglected(power) > limits.tolerance and limits.loss > LOWEST_FLOOR:
        # It is no use to lose less during the events if most of what is unknown went missing after them.
        if wait.avoidable <= wait.unknown / 1000 or wait.endless:
            break
        enough = 0.01 * wait.avoidable * limits.tolerance / wait.neglected(power)
        # What was lost may hold most of the answer, which would then ask for less than this.
        limits = replace(limits, floor=max(enough, limits.loss**3, LOWEST_FLOOR))
        try:
            wait = _one_try(approach.within(limits), power)
        except TooManyStates:
            break
    return wait
