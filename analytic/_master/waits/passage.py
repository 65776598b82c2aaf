"""The time until a network first meets a condition: the same equation, with the target states absorbing."""

import contextlib
import math
import pickle
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import AnalyticError, Unsolvable
from ..._rates import Flags, Floats, Values, checked_times, exponential_draws
from ..results import plot_wait, warn_if_unresolved
from ..time import Evolution, Limits
from .curves import Curve, Curves, points_at
from .spread import standard_deviation
from .through_events import whole_wait
from .wait import LENIENCY, Approach, Doubted, Wait

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_POINTS = 201
_SHOWN_MEANS = 4
_SMALLEST = 1e-230
# A later time is tried at twice the last. Paths that never arrive may grow exponentially, and call for less.
_STRETCH = 2.0
_CAUTIOUS_STRETCH = 1.2
# The mode is sought among this many quantiles, and then this often on a finer grid round the best.
_MODE_POINTS = 200
_MODE_PASSES = 5


def _told(name: str, doubted: Doubted) -> float:
    if doubted.doubt:
        warnings.warn(f"the {name} is in doubt: {doubted.doubt}", stacklevel=3)
    return doubted.value


class FirstPassage:
    """The distribution of the time at which a condition first holds. Its methods are like ``FlipTime``'s.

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
        recipe: tuple[object, ...] = (),
    ) -> None:
        self._approach = Approach(begin, limits, has_endless_events)
        self._tolerance = limits.tolerance
        self._recipe = recipe
        self._curves = Curves(self._approach)

    def __getstate__(self) -> dict[str, Any]:
        """Only the call that made it is stored, so that later releases can open it."""
        import cloudpickle

        return {"format": 1, "recipe": cloudpickle.dumps(self._recipe)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        equation, until, tolerance, start = pickle.loads(state["recipe"])
        vars(self).update(vars(equation.first_passage(until, tolerance=tolerance, start=start)))

    def _finish(self) -> None:
        self._approach.limits.progress("Solved", 1.0)

    def _at_infinity(self, curve: Curve) -> float:
        if curve == "density":
            return 0.0
        probability = self.probability
        if curve == "arrived":
            return probability
        wait = self._wait
        if wait.stuck and wait.unknown > wait.stuck / 1000:
            warn_if_unresolved(wait.stuck, wait.unknown)
        return wait.stuck or 1 - probability

    def _at(self, t: ArrayLike, curve: Curve, is_relative: bool = True) -> Values:
        times = np.asarray(t, dtype=float)
        is_solved = (times >= 0) & (times < math.inf)
        distinct = np.unique(times[is_solved]).tolist()
        self._curves.find(distinct)
        if is_relative:
            self._curves.resolve(distinct, curve)
        values = np.where(times < 0, float(curve == "waiting"), np.nan)
        values[is_solved] = [self._curves.known[time].on(curve) for time in times[is_solved].tolist()]
        if (times == math.inf).any():
            values[times == math.inf] = self._at_infinity(curve)
        self._finish()
        return values[()]

    def _logarithm(self, t: ArrayLike, curve: Curve) -> Values:
        """A value that is too small to hold would otherwise pass for an exact zero."""
        values = np.asarray(self._at(t, curve))
        known = self._curves.known
        tiny_at = np.asarray(t, dtype=float)[values < _SMALLEST].tolist()
        unresolved = [time for time in tiny_at if time in known and known[time].lost]
        if unresolved:
            warnings.warn(
                f"at time {unresolved[0]:g} the value is below {_SMALLEST:g}, so its logarithm is known only "
                f"to be below {math.log(_SMALLEST):.0f}",
                stacklevel=3,
            )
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
        times = np.asarray(t, dtype=float)
        logs = np.array(self._logarithm(t, "waiting"))
        # While nearly all are still waiting, the few that have arrived hold more of the digits.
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

    def _are_reached(self, arrived: Floats, waiting: Floats, never: float) -> Flags:
        """A level within a hundred tolerances of where the curves level off counts as never reached."""
        margin = 1 + LENIENCY * self._tolerance
        arriving = min(self._wait.probability(self._tolerance).value, 1 - self._wait.endless)
        is_reached = np.where(arrived < waiting, arrived * margin < arriving, waiting > never * margin)
        if self.doubts and not is_reached.all():
            warnings.warn(f"a quantile is given as infinite, but {self.doubts[-1]}", stacklevel=4)
        return is_reached

    def _quantiles(self, arrived: Floats, waiting: Floats) -> Values:
        """The two add up to 1, and the smaller is used, since it has more digits."""
        times = np.where(arrived == 0, 0.0, np.where((arrived > 0) & (waiting >= 0), np.inf, np.nan))
        is_sought = np.asarray((arrived > 0) & (waiting > 0))
        if np.minimum(arrived, waiting)[is_sought].min(initial=1) < _SMALLEST:
            raise AnalyticError(f"a quantile is found only for a probability of {_SMALLEST:g} or more")
        start = self._approach.begin()
        scale = 1 / (float(start.p @ start.generator.total_rate) or 1.0)
        stretch = _STRETCH
        with contextlib.suppress(Unsolvable):  # a wait may have quantiles though its mean cannot be found
            wait = self._wait
            never = wait.stuck or max(1 - wait.probability(self._tolerance).value, wait.endless)
            if never:
                stretch = _CAUTIOUS_STRETCH
                is_sought[is_sought.copy()] = self._are_reached(arrived[is_sought], waiting[is_sought], never)
            else:
                scale = wait.time / 8 or scale
        early = is_sought & (arrived < waiting)
        if early.any():
            times[early] = self._curves.times_reaching(arrived[early], "arrived", scale, stretch)
        late = is_sought & ~early
        if late.any():
            times[late] = self._curves.times_reaching(waiting[late], "waiting", scale, stretch)
        self._finish()
        return times[()]

    def ppf(self, q: ArrayLike) -> Values:
        """The time by which the condition has held with the probability ``q``: the inverse of ``cdf``.

        As for ``FlipTime``, 0 gives 0 and 1 gives infinity. So does a ``q`` that is within a hundred
        tolerances of ``probability``, if that is below 1.
        """
        arrived = np.asarray(q, dtype=float)
        return self._quantiles(arrived, np.asarray(1 - arrived))

    def isf(self, q: ArrayLike) -> Values:
        """The time at which the probability of still waiting has fallen to ``q``: the inverse of ``sf``."""
        waiting = np.asarray(q, dtype=float)
        return self._quantiles(np.asarray(1 - waiting), waiting)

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
        if times.size == 1:
            return 0.0
        for _ in range(_MODE_PASSES):
            best = int(np.argmax([point.density for point in points_at(self._approach, times.tolist())]))
            before, peak, after = times[np.clip([best - 1, best, best + 1], 0, times.size - 1)]
            times = np.unique([np.linspace(before, peak, 9), np.linspace(peak, after, 9)])
        self._finish()
        return float(peak)

    @cached_property
    def _wait(self) -> Wait:
        return whole_wait(self._approach, power=1)

    @cached_property
    def _spread(self) -> Doubted:
        return standard_deviation(self._approach)

    def std(self) -> float:
        """The standard deviation of the time. If it is in doubt, a warning says why."""
        return _told("variance", self._spread)

    def var(self) -> float:
        """The variance of the time. Its error is about the tolerance times the mean square."""
        deviation = self.std()
        return deviation * deviation

    def mean(self) -> float:
        """The mean time, which is infinite if the condition may never hold.

        If it could be off by more than a hundred times the tolerance, a warning says by how much.
        """
        return _told("mean", self._wait.mean(self._tolerance))

    @property
    def probability(self) -> float:
        """The probability that the condition ever holds. If that is in doubt, a warning gives its range."""
        return _told("probability", self._wait.probability(self._tolerance))

    @property
    def doubts(self) -> tuple[str, ...]:
        """What the warnings of ``mean`` and ``probability`` say, or nothing if there are none."""
        values = {
            "mean": self._wait.mean(self._tolerance),
            "probability": self._wait.probability(self._tolerance),
        }
        return tuple(
            f"the {name} is in doubt: {value.doubt}" for name, value in values.items() if value.doubt
        )

    def to_frame(self, times: ArrayLike | None = None) -> "pd.DataFrame":
        """A DataFrame of ``time``, ``pdf`` and ``sf`` at those ``times``; by default, up to four means."""
        import pandas as pd

        if times is None:
            if not 0 < self.mean() < math.inf:
                raise AnalyticError(f"the mean wait is {self.mean():g}, so give the times to show")
            times = np.linspace(0, _SHOWN_MEANS * self.mean(), _SHOWN_POINTS)
        grid = np.sort(checked_times(times), axis=None)
        density = self._at(grid, "density", is_relative=False)
        waiting = self._at(grid, "waiting", is_relative=False)
        return pd.DataFrame({"time": grid, "pdf": density, "sf": waiting})

    def plot(self, times: ArrayLike | None = None) -> "Figure":
        """A Matplotlib figure of what ``to_frame`` gives for those ``times``."""
        return plot_wait(*self.to_frame(times).to_numpy().T)

    def __repr__(self) -> str:
        try:
            return f"FirstPassage(mean={self.mean():.6g}, probability={self.probability:.6g})"
        except Unsolvable as error:
            return f"FirstPassage(no mean: {error})"
