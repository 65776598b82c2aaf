"""What a calculation starts from, and what it may use."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from time import monotonic

import numpy as np

from ..._machine import free_memory
from ..._rates import Floats, StateCounts
from ..network import Kinetics

Progress = Callable[[str, float], None]

TOLERANCE = 1e-8
# A tolerance below this is below the rounding of the large probabilities. It is a floor for the tails.
ROUNDING = 1e-12
# Uniformization keeps no probability that is much smaller than this.
LOWEST_FLOOR = 1e-240
# A second try at a small probability is not worth more states than this.
_MOST_FOR_A_TAIL = 1_000_000
# The shares of the loss that may be left out of a start, and that may meet a fault in the model unnoticed.
_TRIMMED = 1e-4
_TOLERABLE = 1e-6


@lru_cache(maxsize=1)
def _memory_in(second: int) -> int:
    return free_memory()


def memory() -> int:
    """The free bytes. Finding them takes as long as a small solution, so it is done once a second."""
    return _memory_in(int(monotonic()))


def bytes_per_state(species: int, reactions: int) -> int:
    """The most that a calculation holds, which is while the set grows."""
    return 150 + 20 * species + 40 * reactions


def affordable_states(kinetics: Kinetics) -> int:
    return max(1, memory() // bytes_per_state(len(kinetics.species), len(kinetics.names)))


def silence(stage: str, done: float) -> None:
    """For when nobody asked for the progress."""


@dataclass(frozen=True)
class Limits:
    """What one calculation may use, and whom to tell of its progress.

    ``eliminating`` is the nominal seconds that one sparse solve may take, and ``following`` those that a
    distribution may take to settle if no solve is possible. A first quick try at each is always allowed.
    With a ``floor``, no more than that may be lost, and any far larger probability is right to the tolerance
    as a share of itself.
    A set of states that neither ``grows`` nor ``drops_states`` gives results that are smooth in the rates.
    """

    tolerance: float
    states: int
    threads: int
    progress: Progress
    eliminating: float = 30.0
    following: float = math.inf
    floor: float | None = None
    drops_states: bool = True
    grows: bool = True

    def down_to(self, floor: float) -> "Limits":
        """For another try at a small probability."""
        return replace(self, floor=floor, states=min(self.states, _MOST_FOR_A_TAIL))

    @property
    def loss(self) -> float:
        """The most probability that may be lost."""
        return self.tolerance if self.floor is None else self.floor

    @property
    def relative(self) -> float:
        """The share of a state's own probability by which a step may be off, whatever may be lost."""
        return 0.0 if self.floor is None else self.tolerance

    @property
    def tolerable(self) -> float:
        """The probability that may meet a fault in the model, and be lost without an error."""
        return _TOLERABLE * self.loss


@dataclass(frozen=True, eq=False)
class Start:
    """The ``counts`` of some states, and the probability of each, which may be zero.

    If it is an earlier result, it has an ``error``, has ``lost`` some, and can be found ``again`` to lose
    less.
    """

    counts: StateCounts
    p: Floats
    error: float = 0.0
    lost: float = 0.0
    again: Callable[[float], "Start"] | None = None

    @classmethod
    def at(cls, state: StateCounts) -> "Start":
        return cls(state, np.ones(1))

    def within(self, limits: Limits) -> "Start":
        """With as much of its tails as those limits call for, and no more."""
        has_lost_too_much = limits.floor is not None and self.lost > limits.floor
        start = self.again(limits.loss / 10) if has_lost_too_much and self.again else self
        kept = start.p > _TRIMMED * limits.loss / start.p.size
        return Start(start.counts[kept], start.p[kept], start.error, start.lost + float(start.p[~kept].sum()))
