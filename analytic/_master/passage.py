"""The time until a network first meets a condition: the same equation, with the target states absorbing."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._rates import Values, checked_times
from . import plots
from .evolution import Evolution, Limits
from .waits import Wait, whole_wait

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_POINTS, _SHOWN_MEANS = 201, 4


class FirstPassage:
    """The distribution of the time at which a condition first holds. It comes from ``MasterEquation``.

    Probabilities are accurate to the tolerance, and not relative to their own size.
    """

    def __init__(
        self,
        begin: Callable[[Limits], Evolution],
        limits: Limits,
        has_endless_events: Callable[[], bool] = bool,
    ) -> None:
        self._begin, self._limits, self._has_endless_events = begin, limits, has_endless_events
        self._known: dict[float, tuple[float, float]] = {}

    def _at(self, t: ArrayLike, column: int) -> Values:
        """The chance of having arrived, or the density."""
        times = checked_times(t)
        if missing := sorted(set(times.ravel().tolist()) - self._known.keys()):
            evolution = self._begin(self._limits)
            evolution.allow(missing[-1], self._limits.tolerance)
            for time in missing:
                evolution.advance(time)
                self._known[time] = evolution.absorbed, evolution.arrival_rate()
        return np.array([self._known[time][column] for time in times.ravel().tolist()]).reshape(times.shape)[
            ()
        ]

    def cdf(self, t: ArrayLike) -> Values:
        """The probability that the condition has held by the time or times ``t``."""
        return np.minimum(self._at(t, 0), 1.0)

    def sf(self, t: ArrayLike) -> Values:
        """The probability that it has not yet held at ``t``."""
        return 1 - self.cdf(t)

    def pdf(self, t: ArrayLike) -> Values:
        """The density at ``t``, per unit of time. It leaves out what the start or an event brings at once."""
        return self._at(t, 1)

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
        return pd.DataFrame({"time": grid, "pdf": self.pdf(grid), "sf": self.sf(grid)})

    def plot(self, times: ArrayLike | None = None) -> "Figure":
        """A Matplotlib figure of what ``to_frame`` gives for those ``times``."""
        return plots.waiting_time(*self.to_frame(times).to_numpy().T)

    def __repr__(self) -> str:
        return f"FirstPassage(mean={self.mean():.6g}, probability={self.probability:.6g})"
