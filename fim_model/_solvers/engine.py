"""What every kernel is given, and what it gives back.

A kernel advances a block of trajectories by at most ``budget`` steps, and keeps all its state in the block's
arrays. It can therefore stop and go on anywhere without changing a single random number.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]
Floats = NDArray[np.float64]


class Block(NamedTuple):
    """Neighbouring trajectories, a row each. One is finished when it has ``filled`` all the ``times``."""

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


ARGUMENTS = "first, last, budget, data, counts, clocks, streams, times, filled, out, wanted, log_times, log"
ARGUMENT_TYPES = (
    "i8, i8, i8, f8[::1], i8[:, ::1], f8[::1], u8[:, ::1], f8[::1], i8[::1], i8[:, :, ::1], "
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


@dataclass(frozen=True)
class Engine:
    """Kernels that all give the same numbers, the fastest first, and their ``data``."""

    kernels: list[Kernel]
    data: Floats
    explain: Callable[[int, Counts], str]
