"""The time until a network first meets a condition: the same equation, with the target states absorbing."""

import contextlib
import math
import pickle
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import AnalyticError, TooManyStates, Unsolvable
from ..._rates import Floats, Values, checked_times, exponential_draws
from ..results import plots
from ..results.distribution import RESOLVED, next_floor, warn_if_unresolved
from ..time.evolution import LOWEST_FLOOR, Evolution, Limits
from .quantiles import times_reaching
from .wait import Wait, standard_deviation, whole_wait

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_POINTS, _SHOWN_MEANS = 201, 4
_SMALLEST = 1e-230
# A quantile within this many tolerances of where ``cdf`` levels off counts as never reached.
_LEVELLED = 100
# Paths that never arrive may grow exponentially, so a later time is then tried with only this factor.
_CAUTIOUS_STRETCH = 1.2
# The mode is sought among this many quantiles, and then this often on a finer grid round the best.
_MODE_POINTS, _MODE_PASSES = 200, 5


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
    """The distribution of the time at which a condition first holds, used like one of ``scipy.stats``.

    Made by ``MasterEquation.first_passage``. Methods take a number or an array, and return the same shape.
    Each probability is right to about six digits however small it is, down to 1e-230. If the condition may
    never hold, ``sf`` levels off above zero, and the mean, the variance and the quantiles that are never
    reached are infinite.

    It can be pickled. If it started from a distribution, the copy cannot solve that further into its tails,
    and warns when a small probability would need it.
    """

    def __init__(
        self,
        begin: Callable[[Limits], Evolution],
        limits: Limits,
        has_endless_events: Callable[[], bool] = bool,
        recipe: tuple[Any, ...] = (),
    ) -> None:
        self._begin, self._limits, self._has_endless_events = begin, limits, has_endless_events
        self._recipe = recipe
        self._known: dict[float, _Moment] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Only the call that made it is stored, so that later releases can open it."""
        import cloudpickle

        return {"format": 1, "recipe": cloudpickle.dumps(self._recipe)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        equation, until, tolerance, start = pickle.loads(state["recipe"])
        vars(self).update(vars(equation.first_passage(until, tolerance=tolerance, start=start)))

    def _solved(self, times: list[float], limits: Limits) -> dict[float, _Moment]:
        evolution, found = self._begin(limits), {}
        evolution.allow(times[-1], limits.loss)
        for time in times:
            evolution.advance(time)
            left, rate = float(evolution.p.sum()), evolution.arrival_rate()
            lost = evolution.lost if limits.floor else max(evolution.error, evolution.lost)
            found[time] = _Moment(evolution.absorbed, left, rate, lost)
        return found

    def _resolve(self, times: list[float], what: str) -> None:
        """A value that is too small beside what was lost is solved again, with less allowed to be lost."""
        while floors := {x: floor for x in times if (floor := self._known[x].next_floor(what, x))}:
            # The smallest values come early or late, and need not make every other time as costly.
            lowest = min(floors.values())
            chosen = [time for time, floor in floors.items() if floor <= math.sqrt(lowest)]
            try:
                self._known |= self._solved(chosen, self._limits.down_to(lowest))
            except TooManyStates:
                found = [(self._known[x].as_probability(what, x), self._known[x].lost) for x in floors]
                warn_if_unresolved(*min(found, key=lambda pair: pair[0] / pair[1]))
                break

    def _at_infinity(self, what: str) -> float:
        if what == "density":
            return 0.0
        probability, wait = self.probability, self._wait
        if what == "waiting" and wait.stuck and wait.unknown > wait.stuck / 1000:
            warn_if_unresolved(wait.stuck, wait.unknown)
        return probability if what == "arrived" else wait.stuck or 1 - probability

    def _at(self, t: ArrayLike, what: str, is_relative: bool = True) -> Values:
        times = np.asarray(t, dtype=float)
        is_solved = (times >= 0) & (times < math.inf)
        asked = np.unique(times[is_solved]).tolist()
        if missing := [time for time in asked if time not in self._known]:
            self._known |= self._solved(missing, self._limits)
        self._resolve(asked if is_relative else [], what)
        values = np.where(times < 0, float(what == "waiting"), np.nan)
        values[is_solved] = [getattr(self._known[time], what) for time in times[is_solved].tolist()]
        if (times == math.inf).any():
            values[times == math.inf] = self._at_infinity(what)
        self._limits.progress("Solved", 1.0)
        return values[()]

    def _logarithm(self, t: ArrayLike, what: str) -> Values:
        """A value that is too small to hold would otherwise pass for an exact zero."""
        times, values = np.asarray(t, dtype=float), np.asarray(self._at(t, what))
        for time in times[values < _SMALLEST].tolist():
            if time in self._known and self._known[time].lost:
                warnings.warn(
                    f"at time {time:g} the value is below {_SMALLEST:g}, so its logarithm is known only to "
                    f"be below {math.log(_SMALLEST):.0f}",
                    stacklevel=3,
                )
                break
        with np.errstate(divide="ignore"):
            return np.log(values)[()]

    def cdf(self, t: ArrayLike) -> Values:
        """The probability that the condition has held by time ``t``."""
        return np.minimum(self._at(t, "arrived"), 1.0)

    def sf(self, t: ArrayLike) -> Values:
        """The probability that it has not yet held at time ``t``. At infinity, that it never does."""
        return np.minimum(self._at(t, "waiting"), 1.0)

    def pdf(self, t: ArrayLike) -> Values:
        """The density at time ``t``.

        It leaves out arrivals at the very start, and at the time of an event.
        """
        return self._at(t, "density")

    def logsf(self, t: ArrayLike) -> Values:
        """The natural logarithm of ``sf`` at time ``t``. It warns if ``sf`` is below 1e-230."""
        times, logs = np.asarray(t, dtype=float), np.array(self._logarithm(t, "waiting"))
        is_early = logs > -0.1
        logs[is_early] = np.log1p(-self.cdf(times[is_early])) + 0.0
        return logs[()]

    def logpdf(self, t: ArrayLike) -> Values:
        """The natural logarithm of ``pdf`` at time ``t``. It warns if ``pdf`` is below 1e-230."""
        return self._logarithm(t, "density")

    def hazard(self, t: ArrayLike) -> Values:
        """The rate of arriving at time ``t``, given no arrival so far.

        It is NaN if ``sf`` is below 1e-230.
        """
        waiting = self.sf(t)
        return self.pdf(t) / np.where(waiting < _SMALLEST, np.nan, waiting)

    def _reaching(self, levels: Floats, what: str, scale: float, stretch: float) -> Floats:
        """The times at which ``what`` has arrived, or is still waiting, is at those levels."""
        floor, sign = max(levels.min() / RESOLVED / 10, LOWEST_FLOOR), 1 if what == "arrived" else -1
        limits = self._limits.down_to(min(floor, self._limits.loss))

        def solve(times: Floats) -> Floats:
            try:
                found = self._solved(times.tolist(), limits).values()
            except TooManyStates:
                found = self._solved(times.tolist(), self._limits).values()
                warn_if_unresolved(levels.min(), max(own.lost for own in found))
            return np.array([(sign * getattr(own, what), own.density) for own in found]).T

        return times_reaching(sign * levels, solve, scale, stretch)

    def _quantiles(self, arrived: Floats, waiting: Floats) -> Values:
        """The two add up to 1, and the smaller is used, since it has more digits."""
        times = np.where(arrived == 0, 0.0, np.where((arrived > 0) & (waiting >= 0), np.inf, np.nan))
        is_inside, is_early, scale, stretch = (arrived > 0) & (waiting > 0), arrived < waiting, 0.0, 2.0
        if np.minimum(arrived, waiting)[is_inside].min(initial=1) < _SMALLEST:
            raise AnalyticError(f"a quantile is found only for a probability of {_SMALLEST:g} or more")
        with contextlib.suppress(Unsolvable):  # a wait may have quantiles though its mean cannot be found
            wait = self._wait
            arriving = wait.probability(self._limits.tolerance)[0]
            if never := wait.stuck or max(1 - arriving, wait.endless):
                margin, stretch = 1 + _LEVELLED * self._limits.tolerance, _CAUTIOUS_STRETCH
                is_reached = np.where(
                    is_early, arrived * margin < min(arriving, 1 - wait.endless), waiting > never * margin
                )
                for doubt in self.doubts[-1:] if (is_inside & ~is_reached).any() else ():
                    warnings.warn(f"a quantile is given as infinite, but {doubt}", stacklevel=3)
                is_inside &= is_reached
            else:
                scale = wait.time / 8
        start = self._begin(self._limits)
        scale = scale or 1 / (float(start.p @ start.states.total_rate) or 1.0)
        for what, levels, side in (("arrived", arrived, is_early), ("waiting", waiting, ~is_early)):
            if (chosen := is_inside & side).any():
                times[chosen] = self._reaching(levels[chosen], what, scale, stretch)
        self._limits.progress("Solved", 1.0)
        return times[()]

    def ppf(self, q: ArrayLike) -> Values:
        """The time by which the condition has held with the probability ``q``: the inverse of ``cdf``.

        As for ``FlipTime``, 0 gives 0 and 1 gives infinity. So does a ``q`` that is within a hundred
        tolerances of ``probability``, if that is below 1.
        """
        return self._quantiles(levels := np.asarray(q, dtype=float), np.asarray(1 - levels))

    def isf(self, q: ArrayLike) -> Values:
        """The time at which the probability of still waiting has fallen to ``q``: the inverse of ``sf``."""
        return self._quantiles(np.asarray(1 - (levels := np.asarray(q, dtype=float))), levels)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Values:
        """Draw independent waiting times.

        Args:
            size: The number of draws, or the shape of their array. By default there is one.
            random_state: A seed or a NumPy generator.

        Returns:
            A time, or an array of times.
        """
        return self.isf(np.exp(-exponential_draws(size, random_state)))

    def median(self) -> float:
        """The time by which the condition has held with the probability 1/2."""
        return float(self.ppf(0.5))

    def mode(self) -> float:
        """The time at which ``pdf`` is highest. A peak that holds under 1% of the arrivals can be missed."""
        times = np.unique(self.ppf(self.probability * np.arange(_MODE_POINTS) / _MODE_POINTS))
        for _ in range(_MODE_PASSES if times.size > 1 else 0):
            found = self._solved(times.tolist(), self._limits).values()
            best = int(np.argmax([own.density for own in found]))
            around = times[max(best - 1, 0)], times[best], times[min(best + 1, times.size - 1)]
            times = np.unique([np.linspace(*around[:2], 9), np.linspace(*around[1:], 9)])
        self._limits.progress("Solved", 1.0)
        return float(around[1]) if times.size > 1 else 0.0

    @cached_property
    def _wait(self) -> Wait:
        return whole_wait(self._begin, self._limits, self._has_endless_events, power=1)

    @cached_property
    def _spread(self) -> tuple[float, str]:
        return standard_deviation(self._begin, self._limits, self._has_endless_events)

    def std(self) -> float:
        """The standard deviation of the time. If it is in doubt, a warning says why."""
        value, doubt = self._spread
        if doubt:
            warnings.warn(f"the variance is in doubt: {doubt}", stacklevel=2)
        return value

    def var(self) -> float:
        """The variance of the time. Its error is about the tolerance times the mean square."""
        return (value := self.std()) * value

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
            raise AnalyticError(f"the mean wait is {self.mean():g}, so give the times to show")
        default = np.linspace(0, _SHOWN_MEANS * self.mean(), _SHOWN_POINTS) if times is None else times
        grid = np.sort(checked_times(default), axis=None)
        return pd.DataFrame(
            {"time": grid, "pdf": self._at(grid, "density", False), "sf": self._at(grid, "waiting", False)}
        )

    def plot(self, times: ArrayLike | None = None) -> "Figure":
        """A Matplotlib figure of what ``to_frame`` gives for those ``times``."""
        return plots.waiting_time(*self.to_frame(times).to_numpy().T)

    def __repr__(self) -> str:
        try:
            return f"FirstPassage(mean={self.mean():.6g}, probability={self.probability:.6g})"
        except Unsolvable as error:
            return f"FirstPassage(no mean: {error})"
