"""Profile-likelihood intervals that stay open wherever the data do not close them."""

import math
from collections.abc import Callable

import pandas as pd
from scipy import optimize

from .search import Optimum, Problem, Progress, best_first

_TOLERANCE = 1e-4
_MOST_RESTARTS = 5


class Profile:
    """The best likelihood at each value of one parameter.

    ``reach`` is the normal quantile of the ``interval``, and ``optima`` start with the highest.
    """

    def __init__(self, problem: Problem, name: str, optima: list[Optimum], reach: float, seed: int) -> None:
        self._problem, self._name, self._reach, self._seed = problem, name, reach, seed
        self._top = optima[0].log_likelihood
        # Every local maximum that is nearly as good belongs inside the interval.
        self._points = {math.log(o.values[name]): o for o in reversed(optima) if self._depth(o) < reach}
        self.interval = self._end(-1), self._end(1)

    def _depth(self, optimum: Optimum) -> float:
        """The signed root of the likelihood ratio, which is nearly linear in the parameter's logarithm."""
        return math.sqrt(2 * max(0.0, self._top - optimum.log_likelihood))

    def _there(self, x: float) -> Problem:
        return self._problem.fixing(**{self._name: math.exp(x)})

    def _at(self, x: float) -> float:
        if x not in self._points:
            inside = [place for place, optimum in self._points.items() if self._depth(optimum) < self._reach]
            start = self._points[min(inside, key=lambda place: abs(place - x))]
            self._points[x] = self._there(x).climb(start.values, _TOLERANCE)
        return self._depth(self._points[x])

    def _end(self, side: int) -> float:
        """One end of the interval: 0 or infinity if the profile stays high to the edge of the search."""
        furthest: Callable[..., float] = max if side > 0 else min
        edge, unbounded = math.log(furthest(self._problem.limits(self._name))), furthest(0.0, math.inf)
        x = furthest(place for place in self._points if self._at(place) < self._reach)
        step = 0.05
        while side * (edge - x) > 1e-9:
            after = x + side * min(step, abs(edge - x))
            if self._at(after) < self._reach:
                step = min(4.0, step * min(3.0, 0.8 / max(self._at(after) - self._at(x), 1e-9)))
                x = after
                continue
            # The walk may have followed a ridge that is no longer the highest: look again from elsewhere.
            self._points[after] = self._there(after).searched_again(
                self._points[after], self._seed, _TOLERANCE
            )
            if self._at(after) < self._reach:
                x = after
                continue
            end = optimize.brentq(lambda u: self._at(u) - self._reach, x, after, xtol=2e-3 * abs(after - x))
            self._at(end)
            # A fall that is due to another parameter meeting the edge says nothing about this one.
            reached = self._points[end]
            return (
                unbounded if reached.confined or self._problem.near_limit(reached.values) else math.exp(end)
            )
        return unbounded

    def plausible(self) -> list[Optimum]:
        """Those that were found inside the interval, or at its ends, the highest first."""
        return best_first(o for o in self._points.values() if self._depth(o) < 1.01 * self._reach)

    def table(self) -> pd.DataFrame:
        points = sorted(self._points.items())
        rows = [(math.exp(x), optimum.log_likelihood) for x, optimum in points if not optimum.confined]
        return pd.DataFrame(rows, columns=["value", "log_likelihood"])


def profiled(
    problem: Problem, optima: list[Optimum], reach: float, seed: int, tolerance: float, progress: Progress
) -> tuple[Optimum, dict[str, Profile]]:
    """Profile all that is free, and start again whenever a profile finds a higher maximum."""
    for attempt in range(_MOST_RESTARTS + 1):
        profiles = {}
        for done, name in enumerate(problem.free):
            progress("profiles", done / len(problem.free))
            profiles[name] = Profile(problem, name, optima, reach, seed)
            higher = profiles[name].plausible()[0]
            if higher.log_likelihood > optima[0].log_likelihood + 0.01:
                if attempt < _MOST_RESTARTS:
                    optima = [problem.climb(higher.values, tolerance), *optima]
                    break
                optima[0] = optima[0]._replace(converged=False)
        else:
            break
    return optima[0], profiles
