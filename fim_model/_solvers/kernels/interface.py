"""What every kernel is given, and what it gives back.

A kernel advances a block of trajectories by at most ``budget`` steps, and keeps all its state in the block's
arrays. It can therefore stop and go on anywhere without changing a single random number.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._network import Process, Scheme
from .event_state import EventState

Counts = NDArray[np.int64]
Floats = NDArray[np.float64]


class Block(NamedTuple):
    """Trajectories from number ``offset`` on, a row each. One ends when it has ``filled`` all ``times``."""

    offset: int
    counts: Counts
    clocks: Floats
    streams: NDArray[np.uint64]
    times: Floats
    filled: Counts
    out: Counts
    # The flips still to log for each, and room for a call's flips: when, and (trajectory, on, R1).
    wanted: Counts
    log_times: Floats
    log: Counts

    @classmethod
    def empty(cls, species: int) -> "Block":
        """No trajectories, but the types that a kernel is compiled for."""
        whole, reals = np.empty(0, np.int64), np.empty(0)
        rows, streams = whole.reshape(0, species), np.empty((0, 4), np.uint64)
        return cls(0, rows, reals, streams, reals, whole, whole.reshape(0, species, 0), whole, reals, rows)


ARGUMENTS = "first, budget, data, offset, counts, clocks, streams, times, filled, out, wanted, log_times, log"
ARGUMENT_TYPES = (
    "i8, i8, f8[::1], i8, i8[:, ::1], f8[::1], u8[:, ::1], f8[::1], i8[::1], i8[:, :, ::1], "
    "i8[::1], f8[::1], i8[:, ::1]"
)
# Returns a fault (0 for none), the first unfinished trajectory, and the rows logged.
Advance = Callable[..., tuple[int, int, int]]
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
    """

    process: Process
    counts: Counts
    clocks: Floats
    times: Floats
    logged: Scheme | None = None
    earlier: list[EventState] | None = None
    swept: dict[str, Floats] = field(default_factory=dict)
