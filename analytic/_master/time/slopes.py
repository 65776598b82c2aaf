"""How the rates and events of a network change with the logarithm of each parameter.

The slopes of the probabilities solve ``ds/dt = s Q + p dQ`` beside the master equation itself. A propensity
may be any Python function, so ``dQ`` comes from a central difference of the propensities alone, which is good
to about eight digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import AnalyticError
from ..._rates import Floats
from ..network.kinetics import Kinetics, TimedEvent
from ..states.generator import StateSet

# The change in the logarithm. Through time it is small, so that it seldom reaches across a kink in a rate. A
# steady state has no kinks, and may amplify rounding.
NUDGE, STEADY_NUDGE = 1e-8, 1e-5
# A nudge moves no time by more than this many times its own size.
_BEYOND_REACH = 100
# A rate whose two one-sided differences disagree by more than this share of itself has a jump.
_JUMP = 1e-3


class NoSlope(AnalyticError):
    """The distribution has no derivative in that ``parameter``."""

    def __init__(self, parameter: str, reason: str) -> None:
        super().__init__(f"there is no derivative in {parameter}, because {reason}")
        self.parameter = parameter


@dataclass(eq=False)
class Nudged:
    """The network with one parameter a little lower and a little higher: its kinetics now, and its events."""

    name: str
    kinetics: list[Kinetics]
    events: list[Iterator[TimedEvent]]


class Variations:
    def __init__(self, nudged: list[Nudged], nudge: float = NUDGE) -> None:
        self.nudged, self.nudge = nudged, nudge

    def __len__(self) -> int:
        return len(self.nudged)

    def rate_slopes(self, states: StateSet, timed: bool = True) -> tuple[list[tuple[int, int]], Floats]:
        """Each parameter and reaction that has a slope, and those by state. The ``timed`` may be left out."""
        terms, rows, stated = [], [], states.kinetics
        for j, own in enumerate(self.nudged):
            lower, higher = (
                replace(x, until=stated.until, times=stated.times).rates(states.counts) for x in own.kinetics
            )
            for r in np.flatnonzero((lower != higher).any(axis=1)).tolist():
                if timed or r not in stated.timed:
                    bend = np.abs(lower[r] + higher[r] - 2 * states.rates[r])
                    if not (bend <= _JUMP * (states.rates[r] + states.rates[r].mean())).all():
                        raise NoSlope(own.name, f"the propensity of {stated.names[r]} jumps with it")
                    terms.append((j, r))
                    rows.append((higher[r] - lower[r]) / (2 * self.nudge) * (states.rates[r] > 0))
        return terms, np.reshape(rows, (-1, states.size))

    def timed_slopes(
        self, states: StateSet, times: Floats, h: float, rates: Floats
    ) -> tuple[list[tuple[int, int]], Floats]:
        """The same for the timed reactions, with those ``rates`` in steps of ``h``. Time is the first axis.

        The last time may be that of a kink or a jump which the parameter moves, so its slope is taken
        earlier.
        """
        terms, rows, timed = [], [np.empty((times.size, 0, states.size))], states.kinetics.timed
        times = np.append(
            times[:-1], [times[-1] - min(_BEYOND_REACH * self.nudge * times[-1], h / 10), times[-1]]
        )
        for j, own in enumerate(self.nudged):
            lower, higher = (x.timed_rates(states.counts, times) for x in own.kinetics)
            for k in np.flatnonzero((lower != higher).any(axis=(0, 2))):
                bend = np.abs(lower[-1, k] + higher[-1, k] - 2 * rates[-1, k])
                if (bend > _JUMP * max(states.rates[timed[k]].max(), rates[-1, k].max())).any():
                    raise NoSlope(
                        own.name, f"the propensity of {states.kinetics.names[timed[k]]} jumps with it"
                    )
                terms.append((j, timed[k]))
                rows.append(np.nan_to_num(higher[:-1, k, None] - lower[:-1, k, None]) / (2 * self.nudge))
        return terms, np.concatenate(rows, axis=1)

    def passing(self, event: TimedEvent, states: StateSet) -> Floats:
        """Go on past the event, and return the slopes of its time."""
        slopes = np.zeros(len(self.nudged))
        for j, own in enumerate(self.nudged):
            twins = [next(events, None) for events in own.events]
            for twin in twins:
                if (
                    twin is None
                    or abs(twin.time - event.time) > _BEYOND_REACH * self.nudge * event.time + 1e-12
                ):
                    raise NoSlope(own.name, f"it decides whether the event at time {event.time:g} happens")
                if not np.array_equal(
                    twin.assigned(states.counts), event.assigned(states.counts), equal_nan=True
                ):
                    raise NoSlope(own.name, f"it decides a count that the event at time {event.time:g} sets")
                if twin.jump and event.jump and twin.jump.meaning != event.jump.meaning:
                    raise NoSlope(own.name, f"it is in a random draw of the event at time {event.time:g}")
            own.kinetics = [twin.kinetics for twin in twins if twin]
            slopes[j] = np.diff([twin.time for twin in twins if twin])[0] / (2 * self.nudge)
        return slopes

    def require_same_ends(self, states: StateSet) -> None:
        """Events that counts trigger must take each reaction to the same state."""
        reaction, state = np.nonzero(states.possible) if states.kinetics.triggers else ((), ())
        for own in self.nudged if len(state) else ():
            ends = [x.after(states.counts[state], reaction) for x in (states.kinetics, *own.kinetics)]
            if not (np.array_equal(ends[0], ends[1]) and np.array_equal(ends[0], ends[2])):
                raise NoSlope(
                    own.name, "it decides when a count triggers an event, or a count that this sets"
                )


def flow(states: StateSet, p: Floats, reaction: int, rates: Floats) -> Floats:
    """How fast one reaction changes each probability, at those rates."""
    targets, moving = states.targets[reaction], p * rates
    return np.bincount(targets[targets >= 0], moving[targets >= 0], states.size) - moving
