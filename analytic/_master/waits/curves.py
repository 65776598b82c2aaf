"""A wait's curves through time, and the times at which they reach given levels.

For those times, a table of a curve and its slope is made finer around each level, until the trapezoid rule on
the slopes gives the rise over that step. The slope is then taken as linear within it. A jump never passes
this test, so its step shrinks until the time of the jump is known. The table's size hardly depends on the
number of levels.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..._errors import AnalyticError, TooManyStates
from ..._rates import Floats
from ..results import RESOLVED, next_floor, warn_if_unresolved
from ..time import LOWEST_FLOOR
from .wait import Approach

# A step is fine enough if the rule is off by this share of the level, or if it is this share of its time.
_ACCURACY = 1e-7
_NARROWEST = 1e-12
_PARTS = 8
_LATEST = 1e290


def _divided(begin: float, end: float) -> Floats:
    """A step from time 0 is divided in the logarithm, since a small level can be reached very early."""
    return np.linspace(begin, end, _PARTS + 1)[1:-1] if begin else end / 4.0 ** np.arange(1, _PARTS)


def times_reaching(levels: Floats, solve: Callable[[Floats], Floats], scale: float, stretch: float) -> Floats:
    """``solve`` gives a row of values and a row of slopes at rising times.

    ``scale`` is a time to try first, which is multiplied by ``stretch`` until it is late enough.
    """
    table = np.empty((3, 0))
    new_times = np.array([0.0, scale])
    while new_times.size:
        table = np.hstack([table, np.vstack([new_times, solve(new_times)])])
        table = table[:, np.argsort(table[0], kind="stable")]
        times, values, slopes = table
        values = np.maximum.accumulate(values)
        if values[-1] < levels.max():
            if times[-1] > _LATEST:
                raise AnalyticError("that probability is not reached at any time that can be followed")
            new_times = stretch * times[-1:]
            continue
        after = np.searchsorted(values, levels)
        before = np.maximum(after - 1, 0)
        step = times[after] - times[before]
        rise = values[after] - values[before]
        is_smooth = np.abs(rise - step * (slopes[before] + slopes[after]) / 2) <= _ACCURACY * np.abs(levels)
        can_be_divided = (step > _NARROWEST * times[after]) & (times[after] > 1 / _LATEST)
        new_times = np.unique(
            [_divided(times[k - 1], times[k]) for k in np.unique(after[~is_smooth & can_be_divided])]
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        share_of_rise = (levels - values[before]) / rise
        early_slope = slopes[before] / (slopes[before] + slopes[after])
        share_of_step = share_of_rise / (
            early_slope + np.sqrt(early_slope**2 + (1 - 2 * early_slope) * share_of_rise)
        )
    return np.where(
        is_smooth & np.isfinite(share_of_step), times[before] + step * share_of_step, times[after]
    )


Curve = Literal["arrived", "waiting", "density"]


class Point(NamedTuple):
    """The curves at one ``time``, and what had been ``lost`` by then."""

    time: float
    arrived: float
    waiting: float
    density: float
    lost: float

    def on(self, curve: Curve) -> float:
        return getattr(self, curve)

    def as_probability(self, curve: Curve) -> float:
        """A density is as uncertain as the chance of arriving in a hundredth of the time would be."""
        return self.density * self.time / 100 if curve == "density" else self.on(curve)


def points_at(approach: Approach, times: list[float]) -> list[Point]:
    evolution = approach.begin()
    evolution.allow(times[-1], approach.limits.loss)
    present = evolution.present
    points = []
    for time in times:
        evolution.advance(time)
        waiting = float(present.p.sum())
        points.append(Point(time, present.absorbed, waiting, present.arrival_rate(), evolution.uncertainty))
    return points


class Curves:
    """They remember the points that are ``known``."""

    def __init__(self, approach: Approach) -> None:
        self._approach = approach
        self.known: dict[float, Point] = {}

    def find(self, times: list[float]) -> None:
        missing = [time for time in times if time not in self.known]
        if missing:
            self.known |= {point.time: point for point in points_at(self._approach, missing)}

    def resolve(self, times: list[float], curve: Curve) -> None:
        """A value that is too small beside what was lost is solved again, with less allowed to be lost."""
        while True:
            points = [self.known[time] for time in times]
            wanted = {point: next_floor(point.as_probability(curve), point.lost) for point in points}
            floors = {point: floor for point, floor in wanted.items() if floor}
            if not floors:
                return
            # The smallest values come early or late, and need not make every other time as costly.
            lowest = min(floors.values())
            chosen = [point.time for point, floor in floors.items() if floor <= math.sqrt(lowest)]
            try:
                self.known |= {
                    point.time: point for point in points_at(self._approach.down_to(lowest), chosen)
                }
            except TooManyStates:
                worst = min(floors, key=lambda point: point.as_probability(curve) / point.lost)
                warn_if_unresolved(worst.as_probability(curve), worst.lost)
                return

    def times_reaching(self, levels: Floats, curve: Curve, scale: float, stretch: float) -> Floats:
        """For what has arrived or is waiting. ``scale`` and ``stretch`` are as in ``times_reaching``."""
        floor = max(levels.min() / RESOLVED / 10, LOWEST_FLOOR)
        deeper = self._approach.down_to(min(floor, self._approach.limits.loss))
        sign = 1 if curve == "arrived" else -1

        def values_and_slopes(times: Floats) -> Floats:
            try:
                points = points_at(deeper, times.tolist())
            except TooManyStates:
                points = points_at(self._approach, times.tolist())
                warn_if_unresolved(levels.min(), max(point.lost for point in points))
            return np.array([(sign * point.on(curve), point.density) for point in points]).T

        return times_reaching(sign * levels, values_and_slopes, scale, stretch)
