"""How the rates and events of an evolution change with the logarithm of each parameter.

The slopes of the probabilities solve ``ds/dt = s Q + p dQ`` beside the master equation itself.

Only the derivative of each propensity is a finite difference, which is good to about eight digits.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..._errors import AnalyticError
from ..._numerics import RateSlope
from ..._rates import Floats, StateCounts
from ..network import Instant, Timeline, Twins, slope_between
from ..states import Generator

# The change in the logarithm. Through time it is small, so that it seldom reaches across a kink in a rate. A
# steady state has no kinks, and may amplify rounding.
NUDGE = 1e-8
STEADY_NUDGE = 1e-5
# A nudge moves no time by more than this many times its own size.
_REACH = 100
# A rate whose two one-sided differences disagree by more than this share of itself has a jump.
_JUMP = 1e-3


class NoSlope(AnalyticError):
    """The distribution has no derivative in that ``parameter``."""

    def __init__(self, parameter: str, reason: str) -> None:
        super().__init__(f"there is no derivative in {parameter}, because {reason}")
        self.parameter = parameter


class Variations:
    """Keeps two ``timelines`` for each parameter, a ``nudge`` either side, in step with an evolution."""

    def __init__(self, timelines: Mapping[str, list[Timeline]], nudge: float = NUDGE) -> None:
        self.names = list(timelines)
        self.nudge = nudge
        self._coming = {name: [timeline.instants() for timeline in pair] for name, pair in timelines.items()}
        self.twins: dict[str, Twins] = {}
        self.doubts: dict[str, set[str]] = {name: set() for name in timelines}

    def _is_near(self, time: float, other: float) -> bool:
        return math.isclose(time, other, rel_tol=_REACH * self.nudge, abs_tol=1e-12)

    def _twin_of(
        self, instant: Instant, name: str, coming: Iterator[Instant], counts: StateCounts
    ) -> Instant:
        """The next of those that are ``coming``, which must do the same at about the same time."""
        twin = next(coming, None)
        event = f"the event at time {instant.time:g}"
        if (
            twin is None
            or not self._is_near(twin.time, instant.time)
            or len(twin.events) != len(instant.events)
        ):
            raise NoSlope(name, f"it decides whether {event} happens")
        if self._is_near(twin.next_time, instant.time) and not self._is_near(instant.next_time, instant.time):
            raise NoSlope(name, f"it decides the order of what happens at time {instant.time:g}")
        if twin.draws != instant.draws:
            raise NoSlope(name, f"it is in a random draw of {event}")
        for nudged, usual in zip(twin.events, instant.events, strict=True):
            if not np.array_equal(nudged.assigned(counts), usual.assigned(counts), equal_nan=True):
                raise NoSlope(name, f"it decides a count that {event} sets")
        return twin

    def pass_instant(self, instant: Instant, counts: StateCounts) -> Floats:
        """Go on past it, and return the slopes of its time."""
        slopes = []
        for name, pair in self._coming.items():
            lower, higher = (self._twin_of(instant, name, coming, counts) for coming in pair)
            self.twins[name] = Twins(lower.kinetics, higher.kinetics, self.nudge, self.doubts[name])
            slopes.append((higher.time - lower.time) / (2 * self.nudge))
        return np.array(slopes)

    def _jump_in(self, generator: Generator, parameter: int, reaction: int) -> NoSlope:
        reason = f"the propensity of {generator.kinetics.names[reaction]} jumps with it"
        return NoSlope(self.names[parameter], reason)

    def fixed_slopes(self, generator: Generator) -> list[RateSlope]:
        """Of the rates that do not change with time, leaving out those that have none."""
        terms = []
        for parameter, twins in enumerate(self.twins.values()):
            for reaction, lower, higher in zip(*twins.fixed_rates(generator.counts), strict=True):
                if np.array_equal(lower, higher):
                    continue
                rates = generator.rates[reaction]
                if not (np.abs(lower + higher - 2 * rates) <= _JUMP * (rates + rates.mean())).all():
                    raise self._jump_in(generator, parameter, reaction)
                terms.append(
                    RateSlope(parameter, reaction, slope_between(lower, higher, self.nudge) * (rates > 0))
                )
        return terms

    def timed_slopes(self, generator: Generator, times: Floats, h: float, rates: Floats) -> list[RateSlope]:
        """The same by time, for the timed reactions, which have those ``rates`` in steps of ``h``.

        The last time may be that of a kink or a jump which the parameter moves, so its slope is taken
        earlier.
        """
        just_before_last = times[-1] - min(_REACH * self.nudge * times[-1], h / 10)
        looked_at = np.append(times[:-1], [just_before_last, times[-1]])
        terms = []
        for parameter, twins in enumerate(self.twins.values()):
            if not twins.affects_timed_rates:
                continue
            lower, higher = twins.timed_rates(generator.counts, looked_at)
            for place in np.flatnonzero((lower != higher).any(axis=(0, 2))):
                reaction = generator.kinetics.timed[place]
                bend = np.abs(lower[-1, place] + higher[-1, place] - 2 * rates[-1, place])
                if (bend > _JUMP * max(generator.rates[reaction].max(), rates[-1, place].max())).any():
                    raise self._jump_in(generator, parameter, reaction)
                slopes = slope_between(lower[:-1, place], higher[:-1, place], self.nudge)
                terms.append(RateSlope(parameter, reaction, slopes))
        return terms

    def require_same_ends(self, generator: Generator) -> None:
        """Events that counts trigger must take each reaction to the same state."""
        if not (generator.kinetics.triggers and self.twins):
            return
        reactions, states = np.nonzero(generator.rates > 0)
        sources = generator.counts[states]
        ends = generator.kinetics.after(sources, reactions)
        for name, twins in self.twins.items():
            for kinetics in (twins.lower, twins.higher):
                if not np.array_equal(kinetics.after(sources, reactions), ends):
                    raise NoSlope(
                        name, "it decides when a count triggers an event, or a count that this sets"
                    )
