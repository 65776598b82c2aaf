"""Pade steps for one vector, each as long as a comparison with two half steps allows.

Forward, the values are probabilities or numbers of cells. Backward, they are the mean of some quantity from
each start: that is smooth in the count, and takes few steps at any ``k2/k1``. Values are rescaled after every
step, and the logarithm of the scale is kept. Arrays have shape (2, N + 1): on, then off.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._compile import compiled
from ..._errors import AnalyticError
from ..._rates import Floats, Rates
from .pade import pade_step

TOLERANCE = 2e-10
# A state with a smaller share than this is lost. It could come back only by gaining about e^500.
NEGLIGIBLE = 1e-230
_MOST_STEPS = 200_000
# The error of a step goes as this power of its length. The next step aims a little below the tolerance.
_ORDER, _SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 12, 0.8, 4.0, 0.1
# A step that shrinks the logarithm of the scale this much, and leaves the shape the same, will only repeat.
_FAST_DECAY, _SAME_SHAPE = -0.1, 1e-13
_CHANCE_TOLERANCE = 5e-8


@compiled
def _gap(one: Floats, other: Floats, forward: bool, floor: float) -> float:
    """A relative difference, with each state on its own scale, since selection can favour a rare one."""
    worst = moved = molecules = 0.0
    for state in range(2):
        total = apart = largest = 0.0
        for n in range(one.shape[1]):
            size, difference = abs(other[state, n]), abs(one[state, n] - other[state, n])
            total, apart, largest = total + size, apart + difference, max(largest, size)
            moved, molecules = moved + n * difference, molecules + n * size
        if forward:
            worst = max(worst, apart / (total + NEGLIGIBLE))
        else:
            for n in range(one.shape[1]):
                scale = abs(other[state, n]) + floor * largest + NEGLIGIBLE
                worst = max(worst, abs(one[state, n] - other[state, n]) / scale)
        if math.isnan(apart):
            return math.inf
    return max(worst, moved / (molecules + 1e-30)) if forward else worst


@compiled
def _rescale(values: Floats, forward: bool) -> float:
    """To a total of 1, or backward to a mean of 1. Returns the logarithm of the factor taken out."""
    on, off = values[0].sum(), values[1].sum()
    total = (on + off) / (1 if forward else values.size)
    keep = (on > NEGLIGIBLE * off, off > NEGLIGIBLE * on)
    for state in range(2):
        for n in range(values.shape[1]):
            value = values[state, n] / total
            # Subnormal numbers are slow on many processors.
            values[state, n] = value if keep[state] and abs(value) > 1e-290 else 0.0
    return math.log(total)


@compiled
def adaptive_steps(
    rates: tuple[float, ...],
    losses: tuple[float, float],
    values: Floats,
    t: float,
    h: float,
    forward: bool,
    tolerance: float,
    floor: float,
) -> tuple[Floats, float, float, list[float]]:
    """The values, the logarithm of their scale (NaN on failure), the next step, and the steps taken.

    ``h`` is the first step to try. Backward, a value below ``floor`` times the largest need be no more
    accurate than one of that size.
    """
    now = log_scale = 0.0
    steps: list[float] = []
    for _ in range(_MOST_STEPS):
        if now >= t:
            return values, log_scale, h, steps
        step = min(h, t - now)
        rough = pade_step(rates, losses, values, step, forward)
        fine = pade_step(
            rates, losses, pade_step(rates, losses, values, step / 2, forward), step / 2, forward
        )
        error = _gap(rough, fine, forward, floor) / tolerance
        if error <= 1:
            change = _rescale(fine, forward)
            now = t if step == t - now else now + step
            log_scale += change
            steps.append(step)
            if change < _FAST_DECAY and _gap(values, fine, forward, floor) < _SAME_SHAPE:
                # Only the scale is still changing, and that alone keeps the steps short.
                return fine, log_scale + change * (t - now) / step, h, steps
            values = fine
        if error > 1 or step == h:
            h = step * min(_MOST_GROWTH, max(_MOST_SHRINKING, _SAFETY * (error + 1e-30) ** (-1 / _ORDER)))
        if now + h == now:
            break
    return values, math.nan, h, steps


def _without_growth(
    rates: Rates, values: Floats, t: float, h: float, forward: bool, tolerance: float
) -> tuple[Floats, float]:
    """The values after ``t``, and the next step. In units of the fastest rate, no determinant overflows."""
    unit = max(rates)
    scaled = tuple(rate / unit for rate in rates)
    values, log_scale, h, _ = adaptive_steps(
        scaled, (0.0, 0.0), values, t * unit, h * unit, forward, tolerance, 1.0
    )
    if math.isnan(log_scale):
        raise AnalyticError("the rates and the time are too far apart for double precision")
    return values * math.exp(log_scale), h / unit


def distribution_after(rates: Rates, p: Floats, t: float, first_step: float) -> Floats:
    """After a time ``t``, with each state's total and mean accurate on its own scale."""
    result = np.maximum(_without_growth(rates, p, t, first_step, True, TOLERANCE)[0], 0)
    return result / result.sum()


def chances_on(rates: Rates, last: int, times: Floats) -> Iterator[Floats]:
    """For each of the increasing times, the probability of being on then, from every start up to ``last``."""
    values, h = np.array([np.ones(last + 1), np.zeros(last + 1)]), math.inf
    for span in np.diff(times, prepend=0.0):
        if values.max() > NEGLIGIBLE:
            values, h = _without_growth(rates, values, span, h, False, _CHANCE_TOLERANCE)
        yield values
