"""Carrying out the events that are due, and planning up to the next horizon.

These functions are given trajectory ``i``'s own formulas, and find its counts and parameters in their memory.
"""

import math

import numpy as np

from ...kernels.compiling import helper, routine
from ...kernels.random import Stream, drawn, uniform
from ..lanes.table import LARGEST_LANE_COUNT
from .design import Dependents, Formulas
from .interpreter import LONGEST_SEARCH, Program, bounds, first_change, value
from .state import (
    BAD_DELAY,
    BAD_PRIORITY,
    BAD_VALUE,
    ENDLESS,
    EVENT,
    LONGEST_CASCADE,
    NO_ROOM,
    STALLED,
    VALUES,
    WHEN,
    State,
)

# Searches and renewals of bounds count as work too, so they have room beyond the longest cascade.
_MOST_WORK_AT_INSTANT = 3 * LONGEST_CASCADE
# A time that stands for infinity, but can still be doubled.
_LATEST = 1e300
# Events within this share of the time count as one cascade, so that one which creeps is stopped too.
_SAME_INSTANT = 1e-9
# Near time zero, any step is a large share of the time, and so shows no progress.
_NEARLY_ZERO = 1e-200


@helper
def record_fault(state: State, fault: int, culprit: int, t: float, number: float) -> int:
    state.fault_details[0] = culprit
    state.fault_details[1] = t
    state.fault_details[2] = number
    return fault


@helper
def just_before(t: float) -> float:
    """The double below a positive one."""
    return np.int64(np.float64(t).view(np.int64) - 1).view(np.float64)


@helper
def set_value(formulas: Formulas, place: int, number: float) -> None:
    formulas.program.low[place] = formulas.program.high[place] = number


@helper
def _remove(state: State, i: int, slot: int) -> None:
    progress = state.progress[i]
    progress.pending -= 1
    for later in range(slot, progress.pending):
        for column in range(state.queue.shape[2]):
            state.queue[i, later, column] = state.queue[i, later + 1, column]


@routine
def _draw(program: Program, draws: np.ndarray, first: int, last: int, t: float, stream: Stream) -> Stream:
    for k in range(first, last):
        draw = draws[k]
        a = value(program, draw.a, t)
        b = value(program, draw.b, t)
        low = value(program, draw.low, t)
        high = value(program, draw.high, t)
        stream, program.low[draw.place] = drawn(stream, draw.kind, a, b, low, high)
    return stream


@helper
def _freeze(formulas: Formulas, state: State, i: int, slot: int, t: float, stream: Stream) -> Stream:
    """Work out the values that the event in this slot of the queue will assign."""
    event = formulas.events[int(state.queue[i, slot, EVENT])]
    program = formulas.program
    for k in range(event.start, event.stop):
        assignment = formulas.assignments[k]
        if assignment.first_draw < assignment.last_draw:
            stream = _draw(program, formulas.draws, assignment.first_draw, assignment.last_draw, t, stream)
        state.queue[i, slot, VALUES + k - event.start] = value(program, assignment.formula, t)
    return stream


@helper
def trajectory_formulas(formulas: Formulas, state: State, i: int) -> Formulas:
    """With trajectory ``i``'s own memory."""
    shared = formulas.program
    program = Program(shared.instructions, shared.formulas, state.memory[i, 0], state.memory[i, 1])
    return Formulas(
        program,
        formulas.species,
        formulas.signed,
        formulas.constants,
        formulas.events,
        formulas.assignments,
        formulas.thinned,
        formulas.clocked,
        formulas.reported,
        formulas.dependents,
        formulas.draws,
    )


@routine
def _mark_dependents(dependents: Dependents, state: State, i: int, source: int) -> None:
    """The stale items are kept in rising order, which is that in which events are queued."""
    progress = state.progress[i]
    for k in range(dependents.starts[source], dependents.starts[source + 1]):
        item = dependents.items[k]
        if not state.is_stale[i, item]:
            place = progress.stale
            while place and state.stale[i, place - 1] > item:
                state.stale[i, place] = state.stale[i, place - 1]
                place -= 1
            state.stale[i, place] = item
            state.is_stale[i, item] = True
            progress.stale += 1


@helper
def _mark_passed(dependents: Dependents, state: State, i: int, t: float) -> None:
    """Mark what depends on a count, or on a clocked formula whose change has come."""
    _mark_dependents(dependents, state, i, 0)
    leaves = state.stops.shape[1] // 2
    while state.stops[i, 1] <= t:
        node = 1
        while node < leaves:
            node = 2 * node + (state.stops[i, 2 * node] > t)
        _set_stop(state, i, node - leaves, math.inf)
        _mark_dependents(dependents, state, i, dependents.first_clock + node - leaves)


@helper
def _set_stop(state: State, i: int, k: int, change: float) -> None:
    """Put the next change of clocked formula ``k`` in its leaf, and renew the minima above it."""
    node = state.stops.shape[1] // 2 + k
    state.stops[i, node] = change
    while node > 1:
        node //= 2
        state.stops[i, node] = min(state.stops[i, 2 * node], state.stops[i, 2 * node + 1])


@helper
def _test_triggers(formulas: Formulas, state: State, i: int, t: float, stream: Stream) -> tuple[Stream, int]:
    """Queue the events whose triggers have turned true, and cancel those that must not outlast theirs."""
    progress = state.progress[i]
    is_indexed = formulas.dependents.starts.size > 0
    for place in range(progress.stale if is_indexed else formulas.events.size):
        e = state.stale[i, place] if is_indexed else place
        if e >= formulas.events.size:
            break
        event = formulas.events[e]
        is_true = value(formulas.program, event.trigger, t) != 0
        if is_true and not state.triggers[i, e]:
            if progress.pending == state.queue.shape[1]:
                return stream, record_fault(state, NO_ROOM, e, t, 0.0)
            delay = 0.0 if event.delay < 0 else value(formulas.program, event.delay, t)
            if not 0 <= delay < math.inf:
                return stream, record_fault(state, BAD_DELAY, e, t, delay)
            state.queue[i, progress.pending, WHEN] = t + delay
            state.queue[i, progress.pending, EVENT] = e
            if event.uses_trigger_values:
                stream = _freeze(formulas, state, i, progress.pending, t, stream)
            progress.pending += 1
        elif state.triggers[i, e] and not is_true and not event.persistent:
            for slot in range(progress.pending - 1, -1, -1):
                if state.queue[i, slot, EVENT] == e:
                    _remove(state, i, slot)
        state.triggers[i, e] = is_true
    return stream, 0


@helper
def _next_due(
    formulas: Formulas, state: State, i: int, t: float, stream: Stream
) -> tuple[Stream, int, float]:
    """The slot to carry out, or -1, and its priority. Equal priorities are drawn by lot, as SBML asks."""
    chosen = -1
    best = 0.0
    ties = 0
    for slot in range(state.progress[i].pending):
        if state.queue[i, slot, WHEN] > t:
            continue
        formula = formulas.events[int(state.queue[i, slot, EVENT])].priority
        priority = 0.0 if formula < 0 else value(formulas.program, formula, t)
        if math.isnan(priority):
            return stream, slot, priority
        if chosen < 0 or priority > best:
            chosen = slot
            best = priority
            ties = 1
        elif priority == best and formula >= 0:
            ties += 1
            stream, u = uniform(stream)
            chosen = slot if u * ties < 1 else chosen
    return stream, chosen, best


@helper
def _carry_out(formulas: Formulas, state: State, i: int, slot: int, t: float) -> int:
    """Make the assignments of the event in this slot, and take it off the queue. Returns a fault."""
    event = formulas.events[int(state.queue[i, slot, EVENT])]
    for k in range(event.start, event.stop):
        assignment = formulas.assignments[k]
        number = state.queue[i, slot, VALUES + k - event.start]
        valid = math.isfinite(number)
        kept = number
        if assignment.place <= formulas.species:
            # A concentration times a volume can miss a whole number by rounding.
            kept = np.rint(number) + 0.0
            tolerance = min(1e-12 * max(1.0, abs(kept)), 1e-3)
            valid = abs(number - kept) <= tolerance and abs(kept) <= LARGEST_LANE_COUNT
        if not valid or (kept < 0 and not assignment.signed):
            return record_fault(state, BAD_VALUE, k, t, number)
        set_value(formulas, assignment.place, kept)
        if formulas.dependents.starts.size and assignment.place > formulas.species:
            _mark_dependents(formulas.dependents, state, i, assignment.place)
    _remove(state, i, slot)
    return 0


@helper
def _crossing(program: Program, comparison: int, threshold: int, t: float) -> float:
    """When a comparison of the clock with a threshold next changes: at the threshold, or just after it."""
    time = value(program, threshold, t)
    if not time >= t:
        return math.inf
    if value(program, comparison, time) == value(program, comparison, t):
        return np.nextafter(time, math.inf)
    return time


@helper
def _next_stop(formulas: Formulas, state: State, i: int, t: float, end: float) -> tuple[float, int]:
    """The next delayed event or step in time, and the work that finding it took."""
    stop = math.inf
    work = 0
    for slot in range(state.progress[i].pending):
        stop = min(stop, state.queue[i, slot, WHEN])
    progress = state.progress[i]
    is_indexed = formulas.dependents.starts.size > 0
    for place in range(progress.stale if is_indexed else formulas.clocked.size):
        k = place
        if is_indexed:
            item = state.stale[i, place]
            state.is_stale[i, item] = False
            k = item - formulas.events.size
            if k < 0:
                continue
        clocked = formulas.clocked[k]
        if clocked.threshold < 0:
            change, steps = first_change(formulas.program, clocked.formula, t, min(stop, end, _LATEST))
            work += steps
            if steps == LONGEST_SEARCH:
                progress.work_at_instant += LONGEST_SEARCH
        else:
            change = _crossing(formulas.program, clocked.formula, clocked.threshold, t)
        if is_indexed:
            _set_stop(state, i, k, change)
        stop = min(stop, change)
    progress.stale = 0
    return min(stop, state.stops[i, 1]), work


@helper
def _bound_propensities(formulas: Formulas, state: State, i: int, t: float, stop: float) -> float:
    """Bound the thinned propensities up to a horizon, near enough to waste about one proposal."""
    progress = state.progress[i]
    width = 2 * progress.width
    while True:
        horizon = min(t + width, stop)
        if horizon <= t:
            horizon = np.nextafter(t, math.inf)
        last = just_before(horizon)
        excess = 0.0
        for k in range(formulas.thinned.size):
            thinned = formulas.thinned[k]
            low, high = bounds(formulas.program, thinned.factor, t, last)
            now = low if low >= 0 and last != t else value(formulas.program, thinned.factor, t)
            if last == t or not now >= 0:
                # If the factor is bad, the next step finds the fault.
                low = high = now
            state.constants[i, thinned.constant] = high
            state.constants[i, thinned.constant + 1] = low
            if now >= 0:
                excess += (high - max(low, 0.0)) * max(1.0, value(formulas.program, thinned.counts, t))
        if last == t or excess * (horizon - t) <= 1:
            if horizon < stop:
                progress.width = width
            return horizon if t < _LATEST else math.inf
        width = min(width, horizon - t, _LATEST) / 2


@helper
def _note_time(state: State, i: int, t: float) -> None:
    """If the clock has really moved, start counting the work at one instant afresh."""
    progress = state.progress[i]
    if t - progress.instant > _SAME_INSTANT * t > _NEARLY_ZERO:
        progress.instant = t
        progress.work_at_instant = 0


@helper
def renew_bounds(formulas: Formulas, state: State, i: int, t: float) -> int:
    """Set the horizon, and the bounds up to it. Returns a fault."""
    progress = state.progress[i]
    _note_time(state, i, t)
    progress.horizon = progress.stop
    progress.work_at_instant += 1
    if formulas.thinned.size:
        progress.horizon = _bound_propensities(formulas, state, i, t, progress.stop)
    return record_fault(state, STALLED, 0, t, 0.0) if progress.work_at_instant > _MOST_WORK_AT_INSTANT else 0


@routine
def process_events(
    formulas: Formulas, state: State, i: int, t: float, end: float, stream: Stream
) -> tuple[Stream, int, int]:
    """Carry out every event that is due at ``t``, and set the constants and the horizon that follow.

    Returns the stream, a fault, and the work done. After ``NO_ROOM``, it can be called again.
    """
    progress = state.progress[i]
    work = 0
    progress.stop = 0.0
    _note_time(state, i, t)
    is_indexed = formulas.dependents.starts.size > 0
    if is_indexed:
        _mark_passed(formulas.dependents, state, i, t)
    while True:
        work += 1 + (progress.stale if is_indexed else formulas.events.size) + progress.pending
        stream, fault = _test_triggers(formulas, state, i, t, stream)
        if fault:
            return stream, fault, work
        stream, slot, priority = _next_due(formulas, state, i, t, stream)
        if slot < 0:
            break
        e = int(state.queue[i, slot, EVENT])
        progress.work_at_instant += 1
        if progress.work_at_instant > LONGEST_CASCADE:
            return stream, record_fault(state, ENDLESS, e, t, 0.0), work
        if math.isnan(priority):
            return stream, record_fault(state, BAD_PRIORITY, e, t, priority), work
        if not formulas.events[e].uses_trigger_values:
            stream = _freeze(formulas, state, i, slot, t, stream)
        fault = _carry_out(formulas, state, i, slot, t)
        if fault:
            return stream, fault, work

    for k in range(formulas.constants.size):
        state.constants[i, k] = value(formulas.program, formulas.constants[k], t)
    progress.stop, steps = _next_stop(formulas, state, i, t, end)
    fault = renew_bounds(formulas, state, i, t)
    if steps >= LONGEST_SEARCH:
        progress.stop = 0.0  # the search may have been cut short, and goes on from the horizon
    return stream, fault, work + steps + formulas.constants.size
