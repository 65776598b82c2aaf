"""The values that fit nearly as well as the best, and the interval that they give to any function of them.

An interval runs from the least to the greatest value of the function where the log-likelihood is within its
threshold. That is the function's profile interval, and it is right on a ridge, where a covariance is not.
Each end is found by SLSQP, in units of the standard errors at the maximum. It is open if it goes on moving
with a parameter whose own interval is open.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy import optimize

from .._rates import Floats
from .parameters import Values
from .search import Optimum, Problem

Quantity = Callable[[Values], float]
# A low and a high end for some parameters.
_Limits = Mapping[str, tuple[float, float]]

# How far below its threshold the likelihood at the end of an interval may be.
_SLACK = 0.005
# A direction is given at least this information, so that a unit along a ridge is a factor of e.
_LEAST_INFORMATION = 1.0
# The search may go this far beyond the profiles' logarithms, and half their range besides.
_MARGIN = 0.3
# In those units: the step of a difference, and a gain that is not worth another run.
_DIFFERENCE = 1e-3
_NO_GAIN = 0.02
_MOST_RUNS = 4
# A region that spans more than this in some logarithm is searched from its middle too.
_WIDE = 2.0
# To see whether an end is open, the parameters are kept out of this share of their range at their open ends.
_TRIMMED = 0.25
# It is open if that moves it by this share of its distance from the middle, or from 0.
_MOVES = 0.1


class Region:
    """``plausible`` start with the best fit, and go on to what the profiles found within their ``reach``.

    ``intervals`` are those of the parameters.
    """

    def __init__(self, problem: Problem, plausible: list[Optimum], intervals: _Limits, reach: float) -> None:
        self.problem = problem
        self._intervals = intervals
        self.best = plausible[0].values
        self._floor = plausible[0].log_likelihood - reach**2 / 2
        self._known = [point.values for point in plausible if point.log_likelihood > self._floor - _SLACK]
        points = np.array([problem.coordinates(values) for values in self._known])
        self._spans = np.ptp(points, axis=0)
        margins = _MARGIN + self._spans / 2
        self._lowest = problem.within_box(points.min(axis=0) - margins)
        self._highest = problem.within_box(points.max(axis=0) + margins)

    @cached_property
    def information(self) -> Floats:
        return self.problem.information(self.best)

    @cached_property
    def _units(self) -> Floats:
        """A column for each direction, as long as its standard error."""
        amounts, directions = np.linalg.eigh(self.information)
        return directions / np.sqrt(np.maximum(amounts, _LEAST_INFORMATION))

    def _pushed(self, height: Quantity, start: Values, limits: _Limits) -> tuple[Values, float]:
        """The plausible values of the greatest ``height`` that one run finds, and its gain in units."""
        problem = self.problem
        origin = problem.within_box(problem.coordinates(start))
        reached = [start]

        def point(u: Floats) -> Floats:
            return np.clip(origin + self._units @ u, self._lowest, self._highest)

        def height_at(u: Floats) -> float:
            return height(problem.values_at(point(u)))

        def room_in_likelihood(u: Floats) -> float:
            room = problem.height_and_slope(point(u))[0] - self._floor
            if room > -_SLACK:
                reached.append(problem.values_at(point(u)))
            return max(room, -1e6)

        def room_in_box(u: Floats) -> Floats:
            x = origin + self._units @ u
            return np.concatenate(
                [x - self._lowest, self._highest - x, _room(problem.values_at(point(u)), limits)]
            )

        zero = np.zeros(origin.size)
        steepness = float(np.linalg.norm(optimize.approx_fprime(zero, height_at, _DIFFERENCE)))
        if not 0 < steepness < math.inf:
            return start, 0.0
        slope = {"jac": lambda u: problem.height_and_slope(point(u))[1] @ self._units}
        optimize.minimize(
            lambda u: -np.nan_to_num(height_at(u) / steepness),
            zero,
            method="SLSQP",
            constraints=[
                {"type": "ineq", "fun": room_in_likelihood, **slope},
                {"type": "ineq", "fun": room_in_box},
            ],
            options={"ftol": _NO_GAIN / 10, "maxiter": 25, "eps": _DIFFERENCE},
        )
        furthest = max(_allowed(reached, limits, height), key=height)
        return furthest, (height(furthest) - height(start)) / steepness

    def _furthest(self, height: Quantity, limits: _Limits) -> Values:
        known = _allowed(self._known, limits, height)
        ends = [max(known, key=height)]
        if not self.problem.free:
            return ends[0]
        starts = [*ends, known[0]] if self._spans.max() > _WIDE else [*ends]
        for values in starts:
            for _ in range(_MOST_RUNS):
                values, gain = self._pushed(height, values, limits)
                if gain < _NO_GAIN:
                    break
            ends.append(values)
        return max(ends, key=height)

    def _remembering(self, quantity: Quantity) -> Quantity:
        remembered: dict[tuple[float, ...], float] = {}

        def value_at(values: Values) -> float:
            key = tuple(values[name] for name in self.problem.free)
            if key not in remembered:
                remembered[key] = quantity(values)
            return remembered[key]

        return value_at

    def extremes(self, quantity: Quantity, limits: _Limits | None = None) -> tuple[float, float]:
        """As far as the search went, with some logarithms kept within ``limits``. NaN does not count."""
        value_at = self._remembering(quantity)
        is_positive = not any(value_at(values) <= 0 for values in self._known)

        def height(values: Values) -> float:
            """A positive quantity is more nearly linear in its logarithm."""
            value = value_at(values)
            return math.log(max(value, 1e-300)) if is_positive else value

        lowest = self._furthest(lambda values: -height(values), limits or {})
        highest = self._furthest(height, limits or {})
        return value_at(lowest), value_at(highest)

    def is_open(self, name: str) -> bool:
        low, high = self._intervals[name]
        return low == 0 or high == math.inf

    def _trimmed(self, points: list[Values]) -> _Limits:
        limits = {}
        for name in filter(self.is_open, self._intervals):
            logs = np.log([values[name] for values in points])
            trim = _TRIMMED * np.ptp(logs)
            low, high = self._intervals[name]
            limits[name] = (
                logs.min() + trim if low == 0 else -1e3,
                logs.max() - trim if high == math.inf else 1e3,
            )
        return limits

    def interval(self, quantity: Quantity, widest: tuple[float, float]) -> tuple[float, float]:
        """An end that is open, or that cannot be followed, is that of the ``widest`` interval."""
        quantity = self._remembering(quantity)
        solvable = _allowed(self._known, {}, quantity)
        limits = self._trimmed(solvable)
        if not _allowed(solvable, limits, quantity) or (len(solvable) < len(self._known) and not limits):
            return widest
        low, high = self.extremes(quantity)
        if not limits:
            return low, high
        inner_low, inner_high = self.extremes(quantity, limits)
        middle = (inner_low + inner_high) / 2
        is_vanishing = widest[0] == 0 and inner_low - low > _MOVES * low
        is_low_open = is_vanishing or inner_low - low > _MOVES * (middle - low)
        is_high_open = high - inner_high > _MOVES * (high - middle)
        return widest[0] if is_low_open else min(low, inner_low), widest[1] if is_high_open else max(
            high, inner_high
        )

    def slopes_of_logarithms(self, names: list[str]) -> Floats:
        """By parameter and coordinate of the search, which is often that logarithm itself."""
        x = self.problem.coordinates(self.best)
        moved = [self.problem.values_at(x + step) for step in np.eye(x.size)]
        return np.array([[math.log(values[name] / self.best[name]) for values in moved] for name in names])


def _room(values: Values, limits: _Limits) -> list[float]:
    """How far each logarithm is inside each of its limits."""
    return [
        room
        for name, (low, high) in limits.items()
        for room in (math.log(values[name]) - low, high - math.log(values[name]))
    ]


def _allowed(points: list[Values], limits: _Limits, height: Quantity) -> list[Values]:
    inside = [values for values in points if min(_room(values, limits), default=0) > -_SLACK]
    return [values for values in inside if not math.isnan(height(values))]
