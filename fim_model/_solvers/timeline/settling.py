"""Carrying out the events that are due, and planning up to the next horizon.

These functions find trajectory ``i``'s counts and parameters in the program's memory.
"""

import math

import numpy as np

from ..lanes.table import LARGEST_COUNT
from ..random import Stream, helper, routine, uniform
from .bounds import LONGEST_SEARCH, bounds, first_change
from .formulas import value
from .plan import Plan
from .state import BAD_DELAY, BAD_PRIORITY, BAD_VALUE, ENDLESS, EVENT, FROZEN, NO_ROOM, STALLED, WHEN, State

LONGEST_CASCADE = 100_000
_LATEST = 1e300


@helper
def blamed(state: State, fault: int, culprit: int, t: float, number: float) -> int:
    state.blame[0], state.blame[1], state.blame[2] = culprit, t, number
    return fault


@helper
def put(plan: Plan, place: int, number: float) -> None:
    plan.program.low[place] = plan.program.high[place] = number


@helper
def _remove(state: State, i: int, slot: int) -> None:
    progress = state.progress[i]
    progress.pending -= 1
    for later in range(slot, progress.pending):
        for column in range(state.queue.shape[2]):
            state.queue[i, later, column] = state.queue[i, later + 1, column]


@helper
def _freeze(plan: Plan, state: State, i: int, slot: int, t: float) -> None:
    event = plan.events[int(state.queue[i, slot, EVENT])]
    for k in range(event.start, event.stop):
        state.queue[i, slot, FROZEN + k - event.start] = value(plan.program, plan.assignments[k].formula, t)


@helper
def _scan(plan: Plan, state: State, i: int, t: float) -> int:
    """Queue the events whose triggers have turned true, and cancel those that must not outlast theirs."""
    progress = state.progress[i]
    for e in range(plan.events.size):
        event = plan.events[e]
        now = value(plan.program, event.trigger, t) != 0
        if now and not state.triggers[i, e]:
            if progress.pending == state.queue.shape[1]:
                return blamed(state, NO_ROOM, e, t, 0.0)
            delay = 0.0 if event.delay < 0 else value(plan.program, event.delay, t)
            if not 0 <= delay < math.inf:
                return blamed(state, BAD_DELAY, e, t, delay)
            state.queue[i, progress.pending, WHEN] = t + delay
            state.queue[i, progress.pending, EVENT] = e
            if event.frozen:
                _freeze(plan, state, i, progress.pending, t)
            progress.pending += 1
        elif state.triggers[i, e] and not now and not event.persistent:
            for slot in range(progress.pending - 1, -1, -1):
                if state.queue[i, slot, EVENT] == e:
                    _remove(state, i, slot)
        state.triggers[i, e] = now
    return 0


@helper
def _next_due(plan: Plan, state: State, i: int, t: float, stream: Stream) -> tuple[Stream, int, float]:
    """The slot to carry out, or -1, and its priority. Equal priorities are drawn by lot, as SBML asks."""
    chosen, best, ties = -1, 0.0, 0
    for slot in range(state.progress[i].pending):
        if state.queue[i, slot, WHEN] > t:
            continue
        formula = plan.events[int(state.queue[i, slot, EVENT])].priority
        priority = 0.0 if formula < 0 else value(plan.program, formula, t)
        if math.isnan(priority):
            return stream, slot, priority
        if chosen < 0 or priority > best:
            chosen, best, ties = slot, priority, 1
        elif priority == best and formula >= 0:
            ties += 1
            stream, u = uniform(stream)
            chosen = slot if u * ties < 1 else chosen
    return stream, chosen, best


@helper
def _carry_out(plan: Plan, state: State, i: int, slot: int, t: float) -> int:
    event = plan.events[int(state.queue[i, slot, EVENT])]
    if not event.frozen:
        _freeze(plan, state, i, slot, t)
    for k in range(event.start, event.stop):
        assignment, number = plan.assignments[k], state.queue[i, slot, FROZEN + k - event.start]
        valid, kept = math.isfinite(number), number
        if assignment.place <= plan.species:
            # A concentration times a volume can miss a whole number by rounding.
            kept = np.rint(number) + 0.0
            valid = (
                abs(number - kept) <= min(1e-12 * max(1.0, abs(kept)), 1e-3) and abs(kept) <= LARGEST_COUNT
            )
        if not valid or (kept < 0 and not assignment.signed):
            return blamed(state, BAD_VALUE, k, t, number)
        put(plan, assignment.place, kept)
    _remove(state, i, slot)
    return 0


@helper
def _next_stop(plan: Plan, state: State, i: int, t: float, end: float) -> tuple[float, int]:
    """The next delayed event or step in time, and the work that finding it took."""
    stop, work = math.inf, 0
    for slot in range(state.progress[i].pending):
        stop = min(stop, state.queue[i, slot, WHEN])
    for k in range(plan.clocked.size):
        clocked = plan.clocked[k]
        if clocked.threshold < 0:
            change, steps = first_change(plan.program, clocked.formula, t, min(stop, end, _LATEST))
            work += steps
            if steps == LONGEST_SEARCH:
                state.progress[i].streak += LONGEST_SEARCH
        else:
            change = value(plan.program, clocked.threshold, t)
            if not change >= t:
                continue
            if value(plan.program, clocked.formula, change) == value(plan.program, clocked.formula, t):
                change = np.nextafter(change, math.inf)
        stop = min(stop, change)
    return stop, work


@helper
def _bound_propensities(plan: Plan, state: State, i: int, t: float, stop: float) -> float:
    """Bound the thinned propensities up to a horizon, near enough to waste about one proposal."""
    progress = state.progress[i]
    width = 2 * progress.width
    while True:
        horizon = max(min(t + width, stop), np.nextafter(t, math.inf))
        last = np.nextafter(horizon, 0.0)
        excess = 0.0
        for k in range(plan.thinned.size):
            thinned = plan.thinned[k]
            now = value(plan.program, thinned.factor, t)
            low, high = bounds(plan.program, thinned.factor, t, last)
            if last == t or not now >= 0:
                # If the factor is bad, the next step finds the fault.
                low = high = now
            state.constants[i, thinned.constant] = high
            if now >= 0:
                excess += (high - max(low, 0.0)) * max(1.0, value(plan.program, thinned.counts, t))
        if last == t or excess * (horizon - t) <= 1:
            progress.width = width if horizon < stop else progress.width
            return horizon if t < _LATEST else math.inf
        width = min(width, horizon - t, _LATEST) / 2


@routine
def settle(plan: Plan, state: State, i: int, t: float, end: float, stream: Stream) -> tuple[Stream, int, int]:
    """Returns the stream, a fault, and the work done. After ``NO_ROOM``, it can be called again."""
    progress, work = state.progress[i], 0
    if t - progress.mark > 1e-9 * t > 1e-200:
        progress.mark, progress.streak = t, 0
    while True:
        work += 1 + plan.events.size + progress.pending
        fault = _scan(plan, state, i, t)
        if fault:
            return stream, fault, work
        stream, slot, priority = _next_due(plan, state, i, t, stream)
        if slot < 0:
            break
        e = int(state.queue[i, slot, EVENT])
        progress.streak += 1
        if progress.streak > LONGEST_CASCADE:
            return stream, blamed(state, ENDLESS, e, t, 0.0), work
        if math.isnan(priority):
            return stream, blamed(state, BAD_PRIORITY, e, t, priority), work
        fault = _carry_out(plan, state, i, slot, t)
        if fault:
            return stream, fault, work

    for k in range(plan.constants.size):
        state.constants[i, k] = value(plan.program, plan.constants[k], t)
    progress.horizon, steps = _next_stop(plan, state, i, t, end)
    if plan.thinned.size:
        progress.horizon = _bound_propensities(plan, state, i, t, progress.horizon)
    progress.streak += 1
    fault = blamed(state, STALLED, 0, t, 0.0) if progress.streak > 3 * LONGEST_CASCADE else 0
    return stream, fault, work + steps + plan.constants.size
