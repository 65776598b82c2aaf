"""Profile-likelihood intervals that stay open wherever the data do not close them."""

import math
from collections.abc import Callable

import pandas as pd
from scipy import optimize

from .search import Optimum, Problem, best_of

_TOLERANCE = 1e-4


class Profile:
    """The best likelihood at each value of one rate. ``reach`` is the normal quantile of the interval."""

    def __init__(self, problem: Problem, name: str, optima: list[Optimum], reach: float, seed: int) -> None:
        self._problem, self._name, self._reach, self._seed = problem, name, reach, seed
        self._top = optima[0].log_likelihood
        # Every local maximum that is nearly as good belongs inside the interval.
        self._points = {self._place(o): o for o in reversed(optima) if self._depth(o) < reach}

    def _place(self, optimum: Optimum) -> float:
        return math.log(optimum.value(self._name))

    def _depth(self, optimum: Optimum) -> float:
        """The signed root of the likelihood ratio, which is nearly linear in the log rate."""
        return math.sqrt(2 * max(0.0, self._top - optimum.log_likelihood))

    def _at(self, x: float) -> float:
        if x not in self._points:
            inside = [place for place, optimum in self._points.items() if self._depth(optimum) < self._reach]
            start = self._points[min(inside, key=lambda place: abs(place - x))]
            self._points[x] = self._problem.fixing(**{self._name: math.exp(x)}).climb(
                start.rates, start.held, _TOLERANCE
            )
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
            if not self._problem.fixed.keys() >= {"k4_on", "k4_off", "k3_on", "k3_off", "k1", "k2"}:
                there, held = self._problem.fixing(**{self._name: math.exp(after)}), self._points[after].held
                self._points[after] = best_of(
                    [self._points[after], *there.optima(3, self._seed, _TOLERANCE, held)]
                )
            if self._at(after) < self._reach:
                x = after
                continue
            end = optimize.brentq(lambda u: self._at(u) - self._reach, x, after, xtol=2e-3 * abs(after - x))
            self._at(end)
            # A fall that is due to another rate meeting the edge of the search says nothing about this one.
            reached = self._points[end]
            return unbounded if reached.confined or self._problem.near_limit(reached.rates) else math.exp(end)
        return unbounded

    def interval(self) -> tuple[float, float]:
        return self._end(-1), self._end(1)

    def plausible(self) -> list[Optimum]:
        """Those that were found inside the interval, or at its ends."""
        return [optimum for optimum in self._points.values() if self._depth(optimum) < 1.01 * self._reach]

    def best(self) -> Optimum:
        return best_of(self._points.values())

    def table(self) -> pd.DataFrame:
        points = sorted(self._points.items())
        rows = [(math.exp(x), optimum.log_likelihood) for x, optimum in points if not optimum.confined]
        return pd.DataFrame(rows, columns=["value", "log_likelihood"])
