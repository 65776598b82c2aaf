"""The long run on a course's kept states, with the way back to the derivatives by the rates."""

import math
from collections.abc import Callable

import numpy as np

from ..._rates import Floats
from ..network import Age, Cycle
from ..time import Back, Course
from .classes import Classes, Stationary
from .cycles import CYCLES_IN_A_ROUND, fixed_point, mean_over_ages

# From the derivatives by a result, it gathers those by the rates.
LastBack = Callable[[Floats], object]

# A state that is this many times as likely as the anchor would cost the gradient its digits.
_ANCHOR_LEEWAY = 1e3
# The change in the last round of cycles, and in the last doubling of the ages. What is left is far less.
_TOLERANCE = 1e-8
# An extrapolation gives no relative accuracy in the tails, so a few plain cycles follow it.
_PLAIN_CYCLES = 3


def steady_column(course: Course, classes: Classes, guess: Floats) -> tuple[Floats, LastBack]:
    """In the class of the ``guess``'s likeliest state, with its exits shut. Its edge stands for the loss."""
    regime = course.regime(course.spans.at(math.inf))
    course.spend(regime.generator.transitions.elimination.seconds)
    weights = guess[:-1, 0]
    wanted = classes.label == classes.label[weights.argmax()]
    stationary = Stationary(regime.generator, classes, wanted, weights, _ANCHOR_LEEWAY)

    def back(slopes: Floats) -> None:
        regime.gains += stationary.gains(slopes[:-1, 0])

    return np.append(stationary.p, stationary.p @ classes.has_exit)[:, None], back


def _event_times(course: Course, cycle: Cycle) -> Floats:
    """From one division to the next."""
    last = course.spans.at(cycle.begin + cycle.period - cycle.rounding) + 1
    return np.array(course.spans.times[course.spans.at(cycle.begin) : last + 1])


def event_ages(course: Course, cycle: Cycle) -> Floats:
    return _event_times(course, cycle) - cycle.begin


def _tolerance(course: Course) -> float:
    """Steps are chosen afresh for each vector, so their results agree only to their accuracy."""
    return max(_TOLERANCE, course.accuracy.step_error if course.has_steps else 0.0)


def _images(step: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Of a flat vector, by a step that takes a column."""
    images = [x[:, None]]
    for _ in range(CYCLES_IN_A_ROUND):
        images.append(step(images[-1]))
    return np.array(images)[:, :, 0]


def _without_loss(x: Floats) -> Floats:
    kept = x.clip(0)
    kept[-1] = 0.0
    return kept / kept.sum()


def after_division(course: Course, cycle: Cycle, guess: Floats) -> tuple[Floats, LastBack]:
    """The long run at the age of 0. Its loss is that of one cycle."""
    end = _event_times(course, cycle)[-1:]
    spent = course.seconds

    def one_cycle(x: Floats) -> tuple[Floats, Back]:
        course.seconds = spent  # the limit is on one cycle
        (later,), back = course.at(_without_loss(x), cycle.begin, end)
        return later, lambda slopes: back(slopes[None])

    def one_round(x: Floats) -> Floats:
        return _images(lambda column: _without_loss(one_cycle(column)[0]), _without_loss(x))

    p, cycle_back = one_cycle(guess)
    p = fixed_point(one_round, p[:, 0], _tolerance(course))[0][:, None]
    for _ in range(_PLAIN_CYCLES):
        p, cycle_back = one_cycle(p)

    def back(slopes: Floats) -> None:
        """What a state is worth is its own slope, and what it is worth a cycle later."""
        weights = _without_loss(p)

        def centred(worth: Floats) -> Floats:
            worth = worth - np.vdot(worth, weights)
            worth[-1] = 0.0
            return worth

        def one_round_back(worth: Floats) -> Floats:
            return _images(lambda column: centred(slopes + cycle_back(column)), worth)

        tolerance = _tolerance(course) * float(np.vdot(np.abs(slopes), weights))
        with course.without_gains():
            worth, _ = fixed_point(one_round_back, centred(slopes)[:, 0], tolerance, weights[:, 0])
        cycle_back(worth[:, None])

    return p, back


def at_age(course: Course, cycle: Cycle, age: Age, newborn: Floats) -> tuple[Floats, Back]:
    event_times = _event_times(course, cycle)
    just_before_division = np.nextafter(event_times[-1], 0)

    def mean_of(ages: Floats, shares: Floats) -> tuple[Floats, Back]:
        times = cycle.begin + ages
        # The sum may be rounded to just before the event whose age it has.
        times = np.maximum(times, event_times[np.searchsorted(event_times - cycle.begin, ages, "right") - 1])
        vectors, back = course.at(newborn, cycle.begin, np.minimum(times, just_before_division))
        return np.tensordot(shares, vectors, 1), lambda slopes: back(shares[:, None, None] * slopes)

    def distance(rough: tuple[Floats, Back], fine: tuple[Floats, Back]) -> float:
        return float(np.abs(rough[0] - fine[0]).sum())

    return mean_over_ages(cycle, age, event_times - cycle.begin, mean_of, distance, _tolerance(course))[0]
