"""What every kernel is given, and what it gives back.

A kernel advances a block of trajectories by at most ``budget`` steps, and keeps all its state in the block's
arrays. It can therefore stop and go on anywhere without changing a single random number.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import FimModelError
from ..._network import Process, Scheme

Counts = NDArray[np.int64]
Floats = NDArray[np.float64]
Words = NDArray[np.uint64]

_EVENT_STATE_FORMAT = 1


@dataclass(frozen=True)
class Pending:
    """A delayed event: when it is due, and the values that it froze, by variable."""

    time: float
    event: str
    values: dict[str, float]


@dataclass(frozen=True)
class EventState:
    """The parameters that events set, the value of each event's trigger, and the events still to come.

    That of a trajectory's end travels with the results as text, for ``resume``.
    """

    variables: dict[str, float] = field(default_factory=dict)
    triggers: dict[str, bool] = field(default_factory=dict)
    pending: list[Pending] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(
            {"format": _EVENT_STATE_FORMAT, **vars(self), "pending": [vars(item) for item in self.pending]}
        )

    @classmethod
    def from_json(cls, text: str) -> "EventState":
        saved = json.loads(text)
        if saved["format"] != _EVENT_STATE_FORMAT:
            raise FimModelError(
                f"the run to resume has events in format {saved['format']}; upgrade fim-switch"
            )
        return cls(saved["variables"], saved["triggers"], [Pending(**item) for item in saved["pending"]])


class Block(NamedTuple):
    """Trajectories from number ``offset`` on, a row each. One ends when it has ``filled`` all ``times``."""

    offset: int
    counts: Counts
    clocks: Floats
    streams: Words
    times: Floats
    filled: Counts
    out: Counts
    # The flips still to log for each, and room for a call's flips: when, and (trajectory, on, R1).
    wanted: Counts
    log_times: Floats
    log: Counts

    @classmethod
    def empty(cls, species: int = 0) -> "Block":
        """No trajectories, but the types that a kernel is compiled for."""
        return cls(
            offset=0,
            counts=np.empty((0, species), np.int64),
            clocks=np.empty(0),
            streams=np.empty((0, 4), np.uint64),
            times=np.empty(0),
            filled=np.empty(0, np.int64),
            out=np.empty((0, species, 0), np.int64),
            wanted=np.empty(0, np.int64),
            log_times=np.empty(0),
            log=np.empty((0, 3), np.int64),
        )


# A compiled kernel takes the first trajectory to advance, the budget, the engine's data and the block.
# It returns a fault (0 for none), the first unfinished trajectory, and the rows logged.
Advance = Callable[[int, int, Floats, Block], tuple[int, int, int]]
# The fault of a kernel that leaves its unfinished trajectories to the next one.
GAVE_UP = -2


@dataclass(frozen=True)
class Kernel:
    """``compile`` may take seconds. ``fewest`` trajectories on a thread make the kernel worth using."""

    compile: Callable[[], Advance]
    budget: int
    fewest: int = 1
    lanes: bool = False
    largest_block: int = 4096


@dataclass(frozen=True)
class Engine:
    """Kernels that all give the same numbers, the fastest first, and their ``data``."""

    kernels: list[Kernel]
    data: Floats
    explain: Callable[[int, Counts], str] = lambda fault, counts: f"fault {fault}"
    # Filled as it runs: parameters by trajectory and time, and the final state of each trajectory's events.
    levels: dict[str, Floats] = field(default_factory=dict)
    event_states: list[str] | None = None
    # Whether its trajectories have their own rates, and so may differ greatly in length.
    is_uneven: bool = False


@dataclass(frozen=True, eq=False)
class Setting:
    """What an engine is made for: starting counts by trajectory, and the switch if flips are to be logged.

    ``swept`` has a value for each trajectory of the parameters, or ``vol``, that are not the network's own.
    In a run that is resumed, ``earlier`` has the state of each trajectory's events, or is empty if it had
    none.
    """

    process: Process
    counts: Counts
    clocks: Floats
    times: Floats
    logged: Scheme | None = None
    earlier: list[EventState] | None = None
    swept: dict[str, Floats] = field(default_factory=dict)

    @property
    def is_resumed(self) -> bool:
        return self.earlier is not None
