"""What is known of a wait as a whole, and what is in doubt about it.

What leaks from a set of states is not negligible just because it is rare: a branch with a probability of
1e-50 holds the whole mean if it lasts for 1e60. So a leak is weighed by the longest mean wait from any state,
or for the mean square by the square of that. The *power* is 2 if the mean square must be right, and 1 if only
the mean must be.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..long_run import VANISHING
from ..time import Evolution, Limits


@dataclass(frozen=True, eq=False)
class Approach:
    """``evolution`` gives one at time 0, within any limits, in which the target absorbs."""

    evolution: Callable[[Limits], Evolution]
    limits: Limits
    has_endless_events: Callable[[], bool]

    def begin(self) -> Evolution:
        return self.evolution(self.limits)

    def within(self, limits: Limits) -> "Approach":
        return replace(self, limits=limits)

    def down_to(self, floor: float) -> "Approach":
        """For another try at a small probability."""
        return self.within(self.limits.down_to(floor))


# An error of this many times the tolerance gets a warning.
LENIENCY = 100


class Doubted(NamedTuple):
    """A value, and the reason to doubt it if there is one."""

    value: float
    doubt: str = ""


@dataclass(frozen=True)
class Wait:
    """What becomes of the starting probability: it has ``reached`` the target, is ``stuck``, or is unknown.

    ``time`` is the mean time that was followed, and ``longest`` the most that it is from any one state.
    ``unknown`` is the probability that was lost. ``endless`` was still waiting after 1e280 reactions; it also
    counts as reached if it has nowhere else to go, and as unknown if it has. ``traps`` name places outside
    the states where the wait could be any longer.
    """

    time: float
    reached: float
    stuck: float = 0.0
    unknown: float = 0.0
    longest: float = 0.0
    endless: float = 0.0
    traps: tuple[str, ...] = ()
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

    def mean(self, tolerance: float) -> Doubted:
        if self.stuck:
            return Doubted(math.inf)
        missing = self.unknown * self.longest
        if self.endless:
            doubt = (
                f"it is given as infinite, because with a probability of {self.endless:.3g} the wait lasts "
                "more than 1e280 reactions"
            )
        elif self.traps:
            chance = max(self.unknown, VANISHING)
            doubt = (
                f"{self.traps[0]}. The chance of going there is below {chance:.1g}, but it could last "
                "any time"
            )
        elif missing > LENIENCY * tolerance * self.time:
            doubt = (
                f"a probability of {self.unknown:.2g} could not be followed, and may add about "
                f"{missing:.2g} to it"
            )
        else:
            doubt = self.guess
        mean = math.inf if self.endless else self.time
        return Doubted(mean, doubt and f"{doubt}. It is at least {self.time - self.guessed:.6g}")

    def probability(self, tolerance: float) -> Doubted:
        low = min(self.reached, 1.0)
        high = min(self.reached + self.unknown, 1.0)
        if self.unknown > LENIENCY * tolerance * max(low, VANISHING):
            doubt = (
                f"some of the paths could not be followed to their end. It is from {low:.6g} to {high:.6g}"
            )
            return Doubted(low, doubt)
        return Doubted(low if self.stuck else 1.0)
