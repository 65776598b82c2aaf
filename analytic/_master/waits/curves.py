"""A wait's three curves through time: what has arrived, what is still waiting, and the rate of arrival."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ..._errors import TooManyStates
from ..._rates import Floats
from ..results import RESOLVED, next_floor, warn_if_unresolved
from ..time import LOWEST_FLOOR
from .approach import Approach
from .quantiles import times_reaching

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
        """For what has arrived or is waiting. ``scale`` and ``stretch`` are as in ``quantiles``."""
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
