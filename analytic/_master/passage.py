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
from .long_run import TooLargeToEliminate, time_to_target
from .relaxation import MOST_DOUBLINGS, MOST_EVENTS, run_longer

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_POINTS, _SHOWN_MEANS = 201, 4


class FirstPassage:
    """The distribution of the time at which a condition first holds. It comes from ``MasterEquation``.

    Probabilities are accurate to the tolerance, and not relative to their own size.
    """

    def __init__(self, begin: Callable[[], Evolution], limits: Limits) -> None:
        self._begin, self._limits = begin, limits
        self._known: dict[float, tuple[float, float]] = {}

    def _at(self, t: ArrayLike, column: int) -> Values:
        """The chance of having arrived, or the density."""
        times = checked_times(t)
        if missing := sorted(set(times.ravel().tolist()) - self._known.keys()):
            evolution = self._begin()
            evolution.allow(missing[-1], self._limits.tolerance)
            for time in missing:
                evolution.advance(time)
                self._known[time] = evolution.absorbed, self._flux(evolution)
        return np.array([self._known[time][column] for time in times.ravel().tolist()]).reshape(times.shape)[
            ()
        ]

    @staticmethod
    def _flux(evolution: Evolution) -> float:
        states, exits = evolution.states, evolution.states.exits
        inside = (states.rates * ((states.targets >= 0) & states.is_target[states.targets])).sum(axis=0)
        beyond = states.kinetics.is_target(
            states.counts[exits.state] + states.kinetics.changes[exits.reaction]
        )
        return float(evolution.p @ inside + evolution.p[exits.state] @ (exits.rate * beyond))

    def cdf(self, t: ArrayLike) -> Values:
        """The probability that the condition has held by the time or times ``t``."""
        return np.minimum(self._at(t, 0), 1.0)

    def sf(self, t: ArrayLike) -> Values:
        """The probability that it has not yet held at ``t``."""
        return 1 - self.cdf(t)

    def pdf(self, t: ArrayLike) -> Values:
        """The density at ``t``, per unit of time. It leaves out what the start or an event brings at once."""
        return self._at(t, 1)

    def _followed(self, evolution: Evolution) -> tuple[float, float]:
        """For a set too large to solve on: follow the wait until it is over, or its hazard is constant."""
        tolerance, before = self._limits.tolerance, math.nan
        for _ in range(MOST_DOUBLINGS):
            run_longer(evolution, tolerance)
            left, flux = float(evolution.p.sum()), self._flux(evolution)
            mean = evolution.waited + (left**2 / flux if flux else 0.0)
            if left < tolerance:
                return mean, 1.0
            if flux * evolution.time > 1e4 * tolerance and abs(mean - before) < 100 * tolerance * mean:
                warnings.warn(
                    "the mean is in doubt: the network is too large to solve directly, so the rate of "
                    "arrival "
                    f"at time {evolution.time:.3g} is taken to last",
                    stacklevel=5,
                )
                return mean, 1.0
            before = mean
        raise ValueError(
            f"the wait is not over by the time {evolution.time:.3g}, and its mean cannot be found"
        )

    @cached_property
    def _mean_and_chance(self) -> tuple[float, float]:
        evolution = self._begin()
        for _ in range(MOST_EVENTS):
            if evolution.next_event is None:
                break
            run_longer(evolution, self._limits.tolerance)
            if evolution.p.sum() < self._limits.tolerance / 100:
                return evolution.waited, 1.0
        else:
            raise ValueError(
                f"the wait is not over after {MOST_EVENTS:,} events, so its mean cannot be found"
            )
        if not evolution.p.any():
            return evolution.waited, 1.0
        try:
            answer = time_to_target(evolution.states, evolution.p, self._limits)
        except TooLargeToEliminate:
            return self._followed(evolution)
        for doubt in answer.doubts:
            warnings.warn(f"the mean is in doubt: {doubt}", stacklevel=4)
        if answer.stuck:
            return math.inf, min(1.0, evolution.absorbed + answer.reached)
        return evolution.waited + float(answer.weights.sum()), 1.0

    def mean(self) -> float:
        """The mean time. It is infinite if the condition may never hold."""
        return self._mean_and_chance[0]

    @property
    def probability(self) -> float:
        """The probability that the condition ever holds."""
        return self._mean_and_chance[1]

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
