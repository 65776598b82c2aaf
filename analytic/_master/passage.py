"""The time until a network first meets a condition: the same equation, with the target states absorbing."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._rates import Values, checked_times
from . import plots
from .distribution import next_floor, warn_if_unresolved
from .evolution import Evolution, Limits
from .states import TooManyStates
from .waits import Wait, whole_wait

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_POINTS, _SHOWN_MEANS = 201, 4


@dataclass(frozen=True)
class _Moment:
    arrived: float
    waiting: float
    density: float
    lost: float

    def as_probability(self, what: str, time: float) -> float:
        """A density is as uncertain as the chance of arriving in a hundredth of the time would be."""
        return self.density * time / 100 if what == "density" else float(getattr(self, what))

    def next_floor(self, what: str, time: float) -> float | None:
        return next_floor(self.as_probability(what, time), self.lost)


class FirstPassage:
    """The distribution of the time at which a condition first holds. It comes from ``MasterEquation``.

    Each probability is right to about six digits however small it is, down to 1e-230.
    """

    def __init__(
        self,
        begin: Callable[[Limits], Evolution],
        limits: Limits,
        has_endless_events: Callable[[], bool] = bool,
    ) -> None:
        self._begin, self._limits, self._has_endless_events = begin, limits, has_endless_events
        self._known: dict[float, _Moment] = {}

    def _solve(self, times: list[float], limits: Limits) -> None:
        evolution = self._begin(limits)
        evolution.allow(times[-1], limits.loss)
        for time in times:
            evolution.advance(time)
            left, rate = float(evolution.p.sum()), evolution.arrival_rate()
            lost = evolution.lost if limits.floor else evolution.error
            self._known[time] = _Moment(evolution.absorbed, left, rate, lost)

    def _at(self, t: ArrayLike, what: str, is_relative: bool = True) -> Values:
        """A value that is too small beside what was lost is solved again, with less allowed to be lost."""
        times = checked_times(t)
        asked = sorted(set(times.ravel().tolist()))
        if missing := [time for time in asked if time not in self._known]:
            self._solve(missing, self._limits)
        while is_relative and (
            floors := {x: floor for x in asked if (floor := self._known[x].next_floor(what, x))}
        ):
            # The smallest values come early or late, and need not make every other time as costly.
            lowest = min(floors.values())
            chosen = [time for time, floor in floors.items() if floor <= math.sqrt(lowest)]
            try:
                self._solve(chosen, self._limits.down_to(lowest))
            except TooManyStates:
                worst = self._known[chosen[0]]
                warn_if_unresolved(worst.as_probability(what, chosen[0]), worst.lost)
                break
        self._limits.progress("Solved", 1.0)
        return np.array([getattr(self._known[x], what) for x in times.ravel().tolist()]).reshape(times.shape)[
            ()
        ]

    def cdf(self, t: ArrayLike) -> Values:
        """The probability that the condition has held by the time or times ``t``."""
        return np.minimum(self._at(t, "arrived"), 1.0)

    def sf(self, t: ArrayLike) -> Values:
        """The probability that it has not yet held at ``t``."""
        return np.minimum(self._at(t, "waiting"), 1.0)

    def pdf(self, t: ArrayLike) -> Values:
        """The density at ``t``, per unit of time. It leaves out what the start or an event brings at once."""
        return self._at(t, "density")

    @cached_property
    def _wait(self) -> Wait:
        return whole_wait(self._begin, self._limits, self._has_endless_events)

    def mean(self) -> float:
        """The mean time, which is infinite if the condition may never hold.

        If it could be off by more than a hundred times the tolerance, a warning says by how much.
        """
        mean, doubt = self._wait.mean(self._limits.tolerance)
        if doubt:
            warnings.warn(f"the mean is in doubt: {doubt}", stacklevel=2)
        return mean

    @property
    def probability(self) -> float:
        """The probability that the condition ever holds. If that is in doubt, a warning gives its range."""
        chance, doubt = self._wait.probability(self._limits.tolerance)
        if doubt:
            warnings.warn(f"the probability is in doubt: {doubt}", stacklevel=2)
        return chance

    @property
    def doubts(self) -> tuple[str, ...]:
        """What the warnings of ``mean`` and ``probability`` say, or nothing if there are none."""
        wait, tolerance = self._wait, self._limits.tolerance
        found = {"mean": wait.mean(tolerance)[1], "probability": wait.probability(tolerance)[1]}
        return tuple(f"the {name} is in doubt: {doubt}" for name, doubt in found.items() if doubt)

    def to_frame(self, times: ArrayLike | None = None) -> "pd.DataFrame":
        """A DataFrame of ``time``, ``pdf`` and ``sf`` at those ``times``; by default, up to four means."""
        import pandas as pd

        if times is None and not 0 < self.mean() < math.inf:
            raise ValueError(f"the mean wait is {self.mean():g}, so give the times to show")
        default = np.linspace(0, _SHOWN_MEANS * self.mean(), _SHOWN_POINTS) if times is None else times
        grid = np.sort(checked_times(default), axis=None)
        return pd.DataFrame(
            {"time": grid, "pdf": self._at(grid, "density", False), "sf": self._at(grid, "waiting", False)}
        )

    def plot(self, times: ArrayLike | None = None) -> "Figure":
        """A Matplotlib figure of what ``to_frame`` gives for those ``times``."""
        return plots.waiting_time(*self.to_frame(times).to_numpy().T)

    def __repr__(self) -> str:
        return f"FirstPassage(mean={self.mean():.6g}, probability={self.probability:.6g})"
