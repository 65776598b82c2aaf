"""What a timeline keeps for each trajectory of a block, and the ways in which it can fail."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.interface import Counts, Floats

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

NO_ROOM, BAD_STEP, BAD_FACTOR, NEGATIVE, TOO_LARGE, BAD_DELAY, BAD_PRIORITY, BAD_VALUE, ENDLESS, STALLED = (
    range(1, 11)
)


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

    def with_more_room(self) -> "State":
        return self._replace(queue=np.concatenate([self.queue, np.zeros_like(self.queue)], axis=1))
