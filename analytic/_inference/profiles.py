"""Profile-likelihood intervals that stay open wherever the data do not close them; and rival maxima."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from .search import Optimum, Problem, Workers, best_first

_TOLERANCE = 1e-4
# A profile that finds a log-likelihood this much above the best has found a better fit.
_HIGHER = 0.01
_MOST_RESTARTS = 5
# Of the logarithm, on the way to an end.
_SHORTEST_STEP = 0.05
_LONGEST_STEP = 4.0
# Each step is meant to go this much deeper, so that few reach the end, but it grows only so many times.
_FALL_OF_A_STEP = 0.8
_MOST_GROWTH = 3.0
# How far beyond an end a logarithm is tried, to see whether the end depends on another's bound.
_STRIDE = 3.0
# Two maxima are apart if a logarithm differs by this much, and the log-likelihood between them dips by this.
_APART = 0.1
_VALLEY = 0.25


class Profile:
    """The best likelihood at each value of one parameter.

    ``reach`` is the normal quantile of the ``interval``, and ``optima`` start with the highest.
    """

    def __init__(self, problem: Problem, name: str, optima: list[Optimum], reach: float, seed: int) -> None:
        self._problem = problem
        self._name = name
        self._reach = reach
        self._seed = seed
        self._top = optima[0].log_likelihood
        # By the parameter's logarithm. Every local maximum that is nearly as good belongs inside the
        # interval.
        self._points = {
            math.log(peak.values[name]): peak for peak in reversed(optima) if self._depth(peak) < reach
        }
        self._summit = math.log(optima[0].values[name])
        self.interval = self._end(-1), self._end(1)

    def look_between(self, best: Optimum, rival: Optimum) -> None:
        """So that the table shows the valley between two maxima."""
        ends = np.log([best.values[self._name], rival.values[self._name]])
        if np.ptp(ends) > _APART:
            for x in np.linspace(ends[0], ends[1], 5)[1:-1].tolist():
                self._depth_at(x)

    def _depth(self, optimum: Optimum) -> float:
        """The signed root of the likelihood ratio, which is nearly linear in the parameter's logarithm."""
        return math.sqrt(2 * max(0.0, self._top - optimum.log_likelihood))

    def _there(self, x: float) -> Problem:
        """The problem with this parameter's logarithm fixed at ``x``."""
        return self._problem.fixing(**{self._name: math.exp(x)})

    def _depth_at(self, x: float) -> float:
        """A new point is climbed to from the nearest one inside the interval, and is kept."""
        if x not in self._points:
            inside = [place for place, optimum in self._points.items() if self._depth(optimum) < self._reach]
            start = self._points[min(inside, key=lambda place: abs(place - x))]
            self._points[x] = self._there(x).climb(start.values, _TOLERANCE)
        return self._depth(self._points[x])

    def _is_inside(self, x: float) -> bool:
        return self._depth_at(x) < self._reach

    def _falls_by_itself(self, end: float, side: int) -> bool:
        """Whether the profile is outside the interval further on, even with wider bounds on the others."""
        further = end + side * min(abs(end - self._summit), _STRIDE)
        problem = self._there(further).unbounded()
        optimum = problem.climb(self._points[end].values, _TOLERANCE)
        is_free = optimum.converged and not optimum.confined
        return is_free and self._depth(optimum) > self._reach

    def _crossing(self, inside: float, outside: float) -> float | None:
        """None if the fall is due only to another parameter meeting its edge."""
        accuracy = 2e-3 * abs(outside - inside)
        end = optimize.brentq(lambda x: self._depth_at(x) - self._reach, inside, outside, xtol=accuracy)
        self._depth_at(end)  # so that it is among the points
        reached = self._points[end]
        is_held = reached.confined or self._problem.near_limit(reached.values)
        side = 1 if outside > inside else -1
        return None if is_held and not self._falls_by_itself(end, side) else math.exp(end)

    def _end(self, side: int) -> float:
        """One end of the interval: 0 or infinity if the profile stays high to the edge of the search."""
        furthest: Callable[..., float] = max if side > 0 else min
        unbounded = furthest(0.0, math.inf)
        edge = math.log(furthest(self._problem.limits(self._name)))
        x = furthest(filter(self._is_inside, self._points))
        step = self._problem.first_step(self._name)
        while side * (edge - x) > 1e-9:
            after = x + side * min(step, abs(edge - x))
            if self._is_inside(after):
                fall = max(self._depth_at(after) - self._depth_at(x), 1e-9)
                step = min(_LONGEST_STEP, step * min(_MOST_GROWTH, _FALL_OF_A_STEP / fall))
                x = after
            elif self._problem.is_out_of_reach(self._points[after]):
                del self._points[after]
                step = abs(after - x) / 3
                if step < _SHORTEST_STEP:
                    break
                edge = after - side * step
            else:
                # The walk may have followed a ridge that is no longer the highest: look again from elsewhere.
                self._points[after] = self._there(after).searched_again(
                    self._points[after], self._seed, _TOLERANCE
                )
                if not self._is_inside(after):
                    return self._crossing(x, after) or unbounded
                x = after
        return unbounded

    def plausible(self) -> list[Optimum]:
        """Those that were found inside the interval, or at its ends, the highest first."""
        return best_first(point for point in self._points.values() if self._depth(point) < 1.01 * self._reach)

    def table(self) -> pd.DataFrame:
        points = sorted(self._points.items())
        rows = [(math.exp(x), optimum.log_likelihood) for x, optimum in points if not optimum.confined]
        return pd.DataFrame(rows, columns=["value", "log_likelihood"])


def _is_valley_between(problem: Problem, higher: Optimum, lower: Optimum) -> bool:
    """Or else they are one maximum, or two points on a ridge."""
    distances = {name: abs(math.log(higher.values[name] / lower.values[name])) for name in problem.free}
    name = max(distances, key=lambda name: distances[name])
    if distances[name] < _APART:
        return False
    half_way = {each: math.sqrt(higher.values[each] * lower.values[each]) for each in problem.free}
    between = problem.fixing(**{name: half_way[name]})
    # A ridge may bend, so it is sought from each end too.
    climbs = (between.climb(start, _TOLERANCE) for start in (half_way, higher.values, lower.values))
    return all(climb.log_likelihood < lower.log_likelihood - _VALLEY for climb in climbs)


def rival_maxima(problem: Problem, optima: list[Optimum], reach: float) -> list[Optimum]:
    """Those within ``reach`` of the first that a valley parts from it, and from each other."""
    if not problem.free:
        return []
    floor = optima[0].log_likelihood - reach**2 / 2
    distinct = optima[:1]
    for optimum in optima[1:]:
        is_good = optimum.log_likelihood > floor and optimum.converged
        if is_good and all(_is_valley_between(problem, other, optimum) for other in distinct):
            distinct.append(optimum)
    return distinct[1:]


def profiled(
    problem: Problem, optima: list[Optimum], reach: float, seed: int, tolerance: float, workers: Workers
) -> tuple[Optimum, list[Optimum], dict[str, Profile]]:
    """The best fit, its rivals, and the profiles. It starts again whenever one finds a higher maximum."""
    for attempt in range(_MOST_RESTARTS + 1):
        profiles = {}
        work = partial(Profile, problem, optima=optima, reach=reach, seed=seed)
        for name, profile in zip(problem.free, workers.each("profiles", work, problem.free), strict=True):
            profiles[name] = profile
            higher = profile.plausible()[0]
            if higher.log_likelihood > optima[0].log_likelihood + _HIGHER:
                if attempt < _MOST_RESTARTS:
                    optima = [problem.climb(higher.values, tolerance), *optima]
                    break
                optima[0] = optima[0]._replace(converged=False)
        else:
            break
    rivals = rival_maxima(problem, optima, reach)
    for profile, rival in itertools.product(profiles.values(), rivals):
        profile.look_between(optima[0], rival)
    return optima[0], rivals, profiles
