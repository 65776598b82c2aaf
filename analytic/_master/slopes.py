"""How the rates and events of a network change with the logarithm of each parameter.

The slopes of the probabilities solve ``ds/dt = s Q + p dQ`` beside the master equation itself. A propensity
may be any Python function, so ``dQ`` comes from a central difference of the propensities alone, which is good
to about ten digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._rates import Floats
from .kinetics import Kinetics, TimedEvent
from .states import StateSet

NUDGE = 1e-5
# A rate whose two one-sided differences disagree by more than this share of itself has a jump.
_JUMP = 1e-3


class NoSlope(ValueError):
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
    def __init__(self, nudged: list[Nudged]) -> None:
        self.nudged = nudged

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
                    rows.append((higher[r] - lower[r]) / (2 * NUDGE) * (states.rates[r] > 0))
        return terms, np.reshape(rows, (-1, states.size))

    def timed_slopes(
        self, states: StateSet, times: Floats, rates: Floats
    ) -> tuple[list[tuple[int, int]], Floats]:
        """The same for the timed reactions, which have those ``rates`` in a step. Time is the first axis.

        A step may end on a kink that the parameter moves. There the side is taken that is like its middle.
        """
        terms, rows, timed = [], [np.empty((times.size, 0, states.size))], states.kinetics.timed
        for j, own in enumerate(self.nudged):
            lower, higher = (x.timed_rates(states.counts, times) for x in own.kinetics)
            for k in np.flatnonzero((lower != higher).any(axis=(0, 2))):
                below, above = np.nan_to_num([rates[:, k] - lower[:, k], higher[:, k] - rates[:, k]])
                slopes, bend = (below + above) / 2, np.abs(above - below)
                if (is_bent := bend > _JUMP * np.abs(slopes)).any():
                    if bend.max() > _JUMP * max(states.rates[timed[k]].max(), rates[:, k].max()):
                        raise NoSlope(
                            own.name, f"the propensity of {states.kinetics.names[timed[k]]} jumps with it"
                        )
                    middle = slopes[times.size // 2]
                    nearer = np.where(np.abs(below - middle) < np.abs(above - middle), below, above)
                    slopes = np.where(is_bent, nearer, slopes)
                terms.append((j, timed[k]))
                rows.append(slopes[:, None] / NUDGE)
        return terms, np.concatenate(rows, axis=1)

    def passing(self, event: TimedEvent, states: StateSet) -> Floats:
        """Go on past the event, and return the slopes of its time."""
        slopes = np.zeros(len(self.nudged))
        for j, own in enumerate(self.nudged):
            twins = [next(events, None) for events in own.events]
            for twin in twins:
                if twin is None or abs(twin.time - event.time) > 100 * NUDGE * event.time + 1e-12:
                    raise NoSlope(own.name, f"it decides whether the event at time {event.time:g} happens")
                if not np.array_equal(
                    twin.assigned(states.counts), event.assigned(states.counts), equal_nan=True
                ):
                    raise NoSlope(own.name, f"it decides a count that the event at time {event.time:g} sets")
            own.kinetics = [twin.kinetics for twin in twins if twin]
            slopes[j] = np.diff([twin.time for twin in twins if twin])[0] / (2 * NUDGE)
        return slopes

    def require_same_ends(self, states: StateSet) -> None:
        """Events that counts trigger must take each reaction to the same state."""
        reaction, state = np.nonzero(states.possible) if states.kinetics.settle else ((), ())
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
