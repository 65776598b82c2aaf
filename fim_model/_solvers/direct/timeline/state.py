"""What a timeline keeps for each trajectory of a block, the ways in which it can fail, and their messages."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._network import DRAWS, Network, draws_in, evaluate
from ...kernels.interface import Counts, Floats
from ..faults import bad_propensity, made_negative
from ..lanes.table import LARGEST_LANE_COUNT, LaneTable, count_row, previous_row
from .design import TimelineDesign

PROGRESS = np.dtype(
    [
        ("horizon", float),
        # The next delayed event or step in time, or 0 if that is not known.
        ("stop", float),
        # The width of the last interval over which propensities were bounded.
        ("width", float),
        # The work done since the time ``instant``, while the clock has all but stood still.
        ("instant", float),
        ("work_at_instant", int),
        ("pending", int),
        # The items of the index that are waiting to be looked at.
        ("stale", int),
        ("on", float),
        ("has_events_due", bool),
    ],
    align=True,
)
# The columns of the queue: when an event is due, its number, and from there on the values that it will
# assign.
WHEN, EVENT, VALUES = range(3)

# The faults.
NO_ROOM, BAD_STEP, BAD_FACTOR, NEGATIVE, TOO_LARGE = range(1, 6)
BAD_DELAY, BAD_PRIORITY, BAD_VALUE, ENDLESS, STALLED = range(6, 11)

# A model that needs more events at one time, or more waiting at once, is taken to be running away.
LONGEST_CASCADE = 100_000
MOST_PENDING = 16_384


class State(NamedTuple):
    """``triggers`` are their last values. ``levels`` are the outputs of parameters, by time.

    Each trajectory has a ``memory`` for the program, low and then high. With an index, ``stops`` is a tree of
    minima whose leaves are the clocked formulas' next changes, ``stale`` lists items, and ``is_stale`` marks
    them.

    After a fault, ``fault_details`` holds the number of what failed, the time, and the value.
    """

    progress: np.ndarray
    memory: Floats
    stops: Floats
    stale: Counts
    is_stale: NDArray[np.bool_]
    triggers: NDArray[np.bool_]
    constants: Floats
    queue: Floats
    levels: Floats
    fault_details: Floats

    def can_have_more_room(self) -> bool:
        return self.queue.shape[1] < MOST_PENDING

    def with_more_room(self) -> "State":
        return self._replace(queue=np.concatenate([self.queue, np.zeros_like(self.queue)], axis=1))


_HOW_TO_ROUND = (
    "to share molecules between two cells, use binomial(A, 0.5) or fim_model.add_cell_cycle. To round, use "
    "round; for a file, load(..., round_counts=True), or --round-counts in fim-switch simulate or export"
)


def _in_lane(network: Network, design: TimelineDesign, fault: int, table: LaneTable, lane: int) -> str:
    """The message for a reaction's fault, from the counts and constants that its lane still holds."""
    column = table.reals[:, lane].tolist()
    size = len(network.species)
    before = {name: int(column[previous_row(s)]) for s, name in enumerate(network.species)}
    values = {f"x{s}": float(count) for s, count in enumerate(before.values())}
    values |= {f"c{k}": number for k, number in enumerate(column[count_row(size + 1) :])}
    propensities = [evaluate(law, values) for law in design.kinetics.laws]
    if fault == BAD_STEP:
        return bad_propensity(network.reactions, propensities, before)
    after = {name: int(column[count_row(s)]) for s, name in enumerate(network.species)}
    change = {name: after[name] - before[name] for name in before if after[name] != before[name]}
    possible = (r for r, rate in zip(network.reactions, propensities, strict=True) if rate > 0)
    return made_negative(network, next(r for r in possible if network.change(r) == change), after)


def _bad_assignment(network: Network, assignment: int, number: float, when: str) -> str:
    assignments = [(event.name, *item) for event in network.events for item in event.assignments.items()]
    event, name, tree = assignments[assignment]
    draws = list(draws_in(tree))
    if draws and math.isnan(number):
        return (
            f"event {event!r} cannot draw {name} {when}: {draws[0]}({', '.join(DRAWS[draws[0]])}) has an "
            "argument that it cannot have, or bounds that leave it next to no chance"
        )
    is_fraction = name in network.species and math.isfinite(number) and not number.is_integer()
    wanted = f"a whole count: {_HOW_TO_ROUND}" if is_fraction else "a value that it can have"
    return f"event {event!r} sets {name} to {number:.12g} {when}, which is not {wanted}"


def explain(network: Network, design: TimelineDesign, fault: int, state: State, table: LaneTable) -> str:
    """What a fault means, in the model's names."""
    culprit = int(state.fault_details[0])
    t, number = state.fault_details[1:].tolist()
    when = f"at time {t:.6g}"
    if fault in (BAD_STEP, NEGATIVE):
        return _in_lane(network, design, fault, table, culprit)
    if fault == BAD_FACTOR:
        return f"{bad_propensity([network.reactions[design.thinned[culprit]]], [number], {})} {when}"
    if fault == BAD_VALUE:
        return _bad_assignment(network, culprit, number, when)
    if fault in (BAD_DELAY, BAD_PRIORITY):
        part = "delay" if fault == BAD_DELAY else "priority"
        return f"the {part} of event {network.events[culprit].name!r} is {number:g} {when}"
    if fault == ENDLESS:
        return (
            f"an endless cascade of events: more than {LONGEST_CASCADE:,} took place {when}, "
            f"the last being {network.events[culprit].name!r}"
        )
    if fault == NO_ROOM:
        return (
            f"more than {MOST_PENDING:,} events are waiting {when}, such as {network.events[culprit].name!r}"
        )
    if fault == STALLED:
        return f"time stands still {when}: a trigger or propensity is undefined there, or cannot be bounded"
    return f"with events or changing rates, a count must be at most {LARGEST_LANE_COUNT:.3g}"
