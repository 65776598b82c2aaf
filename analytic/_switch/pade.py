"""Long steps of the master equation, for rates too far apart to take event by event.

``exp(hQ)`` is replaced by its (5, 6) Pade approximant, which damps fast modes and is exact to order 11. In
partial fractions a step is three complex solves with ``sigma - Q``. Each is block tridiagonal, and its pivots
are built from outflows (Grassmann, Taksar and Heyman), so a slow rate is never lost beside a fast one.

Forward, a vector holds probabilities or numbers of cells. Backward, it holds the mean of some quantity from
each start: that is smooth in the count, and takes few steps at any ``k2/k1``. There are no births at the
highest count, ``N``.

There are two ways to take the steps, and each has its own sweep over the counts.

Adaptive steps carry one vector of shape (2, N + 1): on, then off. Each step is as long as a comparison with
two half steps allows, so it needs pivots of its own. Each state keeps its relative accuracy, however rare.

Even steps carry many vectors, in the shape (N + 1, 2, columns), and all share one set of pivots. Only the
result is held to a tolerance, by doubling the number of steps, so whatever dies away before ``t`` need not be
followed. The error is absolute.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._compile import compiled
from .._errors import AnalyticError
from .._numerics import POLES, WEIGHTS, Complexes
from .._rates import Floats, Rates

# The relative error of one adaptive step, which leaves a result good to 1e-8.
TOLERANCE = 2e-10
# The same for the chance of being on, which need only be good to 1e-8 absolute.
_CHANCE_TOLERANCE = 5e-8
# A state with a smaller share than this is lost. It could come back only by gaining about e^500.
NEGLIGIBLE = 1e-230
# The error of a step goes as this power of its length.
_ORDER = 12
# The next step aims a little below the tolerance, and stays within these multiples of the last.
_SAFETY = 0.8
_MOST_GROWTH = 4.0
_MOST_SHRINKING = 0.1
# A step that shrinks the logarithm of the scale this much, and leaves the shape the same, will only repeat.
_FAST_DECAY = -0.1
_SAME_SHAPE = 1e-13
# Beyond these, rounding is taken to be what keeps the error up.
_MOST_ADAPTIVE_STEPS = 200_000
_MOST_EVEN_STEPS = 2**14
_TOO_FAR_APART = "the rates and the time are too far apart for double precision"
# Even steps take a few columns at a time, so that the work arrays stay in the cache.
_BLOCK = 8
# They add this to every entry, because subnormal numbers are slow on many processors.
_TINY = 1e-150


@compiled
def _inverse_pivots(
    rates: tuple[float, ...], shift_on: complex, shift_off: complex, inverse: Complexes
) -> None:
    """Fill in the inverse of each count's 2 x 2 pivot of ``shift - Q``, from the highest count down."""
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    # What becomes of a cell that rises to the next count: it comes back off, or is lost to the shift.
    returns_off = lost = 0j
    for n in range(len(inverse) - 1, -1, -1):
        to_off = k4_on + n * k3_on + k2 * returns_off
        to_on = k4_off + n * k3_off
        loss = shift_on + k2 * lost
        exit_on = n * k1 + loss
        exit_off = n * k1 + shift_off
        determinant = exit_on * (exit_off + to_on) + to_off * exit_off
        square = determinant.real**2 + determinant.imag**2
        # Complex division is slower, and is needed only where that square leaves the range of a double.
        scale = determinant.conjugate() * (1 / square) if 1e-300 < square < 1e300 else 1 / determinant
        on_on = inverse[n, 0, 0] = (exit_off + to_on) * scale
        on_off = inverse[n, 0, 1] = to_off * scale
        inverse[n, 1, 0] = to_on * scale
        inverse[n, 1, 1] = (exit_on + to_off) * scale
        returns_off = n * k1 * on_off
        lost = on_on * loss + on_off * shift_off


@compiled
def pade_step(
    rates: tuple[float, ...], losses: tuple[float, float], values: Floats, h: float, forward: bool
) -> Floats:
    """One vector after a step ``h``. ``losses`` are rates at which on and off cells leave the population.

    For each pole, it sweeps down the counts and up again.
    """
    k1, k2 = rates[:2]
    size = values.shape[1]
    result = np.zeros((2, size))
    partial = np.empty((size, 2), np.complex128)
    inverse = np.empty((size, 2, 2), np.complex128)
    # Forward, the pivots are transposed.
    row, column = (1, 0) if forward else (0, 1)
    for j in range(POLES.size):
        _inverse_pivots(rates, POLES[j] / h + losses[0], POLES[j] / h + losses[1], inverse)
        on = off = 0j
        for n in range(size - 1, -1, -1):
            source_on = values[0, n] + ((n + 1) * k1 if forward else k2) * on
            source_off = values[1, n] + ((n + 1) * k1 if forward else 0.0) * off
            on = partial[n, 0] = inverse[n, 0, 0] * source_on + inverse[n, row, column] * source_off
            off = partial[n, 1] = inverse[n, column, row] * source_on + inverse[n, 1, 1] * source_off
        weight = WEIGHTS[j] / h
        on = off = 0j
        for n in range(size):
            source_on = (k2 if forward else n * k1) * on
            source_off = (0.0 if forward else n * k1) * off
            on = partial[n, 0] + inverse[n, 0, 0] * source_on + inverse[n, row, column] * source_off
            off = partial[n, 1] + inverse[n, column, row] * source_on + inverse[n, 1, 1] * source_off
            result[0, n] += (weight * on).real
            result[1, n] += (weight * off).real
    return result


@compiled
def _relative_difference(one: Floats, other: Floats, forward: bool, floor: float) -> float:
    """With each state on its own scale, since selection can favour a rare one."""
    worst = moved = molecules = 0.0
    for state in range(2):
        total = apart = largest = 0.0
        for n in range(one.shape[1]):
            size = abs(other[state, n])
            difference = abs(one[state, n] - other[state, n])
            total += size
            apart += difference
            largest = max(largest, size)
            moved += n * difference
            molecules += n * size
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
    on = values[0].sum()
    off = values[1].sum()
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
    """The rescaled values, the logarithm of their scale (NaN on failure), the next step, and the steps taken.

    ``h`` is the first step to try. Backward, a value below ``floor`` times the largest need be no more
    accurate than one of that size.
    """
    now = log_scale = 0.0
    steps: list[float] = []
    for _ in range(_MOST_ADAPTIVE_STEPS):
        if now >= t:
            return values, log_scale, h, steps
        step = min(h, t - now)
        rough = pade_step(rates, losses, values, step, forward)
        halfway = pade_step(rates, losses, values, step / 2, forward)
        fine = pade_step(rates, losses, halfway, step / 2, forward)
        error = _relative_difference(rough, fine, forward, floor) / tolerance
        if error <= 1:
            change = _rescale(fine, forward)
            now = t if step == t - now else now + step
            log_scale += change
            steps.append(step)
            if change < _FAST_DECAY and _relative_difference(values, fine, forward, floor) < _SAME_SHAPE:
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
        raise AnalyticError(_TOO_FAR_APART)
    return values * math.exp(log_scale), h / unit


def distribution_after(rates: Rates, p: Floats, t: float, first_step: float) -> Floats:
    """After a time ``t``, with each state's total and mean accurate on its own scale."""
    result = np.maximum(_without_growth(rates, p, t, first_step, True, TOLERANCE)[0], 0)
    return result / result.sum()


def chances_on(rates: Rates, last: int, times: Floats) -> Iterator[Floats]:
    """For each of the increasing times, the probability of being on then, from every start up to ``last``."""
    values = np.array([np.ones(last + 1), np.zeros(last + 1)])
    h = math.inf
    for span in np.diff(times, prepend=0.0):
        if values.max() > NEGLIGIBLE:
            values, h = _without_growth(rates, values, span, h, False, _CHANCE_TOLERANCE)
        yield values


@compiled
def _even_steps(k1: float, k2: float, inverse: Complexes, values: Floats, steps: int, forward: bool) -> None:
    """In place. Each step sweeps down the counts and up again, for all poles at once."""
    size, _, columns = values.shape
    x = np.zeros((size + 2, POLES.size, 2, columns), np.complex128)  # count n is at n + 1
    for _ in range(steps):
        for n in range(size - 1, -1, -1):
            link_on = (n + 1) * k1 if forward else k2
            link_off = (n + 1) * k1 if forward else 0.0
            for j in range(POLES.size):
                on_on = inverse[n, j, 0, 0]
                on_off = inverse[n, j, 0, 1]
                off_on = inverse[n, j, 1, 0]
                off_off = inverse[n, j, 1, 1]
                for m in range(columns):
                    on = x[n + 2, j, 0, m]
                    off = x[n + 2, j, 1, m]
                    source_on = complex(values[n, 0, m] + _TINY + link_on * on.real, link_on * on.imag)
                    source_off = complex(values[n, 1, m] + _TINY + link_off * off.real, link_off * off.imag)
                    x[n + 1, j, 0, m] = on_on * source_on + on_off * source_off
                    x[n + 1, j, 1, m] = off_on * source_on + off_off * source_off
        values[:] = 0
        for n in range(size):
            link_on = k2 if forward else n * k1
            link_off = 0.0 if forward else n * k1
            for j in range(POLES.size):
                on_on = link_on * inverse[n, j, 0, 0]
                on_off = link_off * inverse[n, j, 0, 1]
                off_on = link_on * inverse[n, j, 1, 0]
                off_off = link_off * inverse[n, j, 1, 1]
                for m in range(columns):
                    below_on = x[n, j, 0, m]
                    below_off = x[n, j, 1, m]
                    on = x[n + 1, j, 0, m] + on_on * below_on + on_off * below_off
                    off = x[n + 1, j, 1, m] + off_on * below_on + off_off * below_off
                    x[n + 1, j, 0, m] = on
                    x[n + 1, j, 1, m] = off
                    values[n, 0, m] += (WEIGHTS[j] * on).real
                    values[n, 1, m] += (WEIGHTS[j] * off).real


def stepped(rates: Rates, values: Floats, t: float, steps: int, *, forward: bool) -> Floats:
    """The columns after ``t``, in that many even steps, with no control of the error."""
    # In units of the step. A rate this far above it is as good as infinite, and its square still fits.
    scaled = Rates(*(min(rate * t / steps, 1e120) for rate in rates))
    inverse = np.empty((POLES.size, len(values), 2, 2), np.complex128)
    for pole, pivots in zip(POLES, inverse, strict=True):
        _inverse_pivots(tuple(scaled), pole, pole, pivots)
    inverse = np.ascontiguousarray(inverse.transpose((1, 0, 3, 2) if forward else (1, 0, 2, 3)))
    result = np.empty(values.shape)
    for first in range(0, values.shape[2], _BLOCK):
        block = np.array(values[:, :, first : first + _BLOCK], dtype=float, order="C")
        _even_steps(scaled.k1, scaled.k2, inverse, block, steps, forward)
        result[:, :, first : first + _BLOCK] = block
    return result


@dataclass(frozen=True, eq=False)
class Converged:
    values: Floats
    steps: int


def _converged(take: Callable[[int], Floats], agree: Callable[[Floats, Floats], bool]) -> Converged:
    """Doubles the number of steps until the result no longer changes."""
    steps = 2
    rough = take(steps)
    while steps < _MOST_EVEN_STEPS:
        steps *= 2
        fine = take(steps)
        if agree(rough, fine):
            return Converged(fine, steps)
        rough = fine
    raise AnalyticError(_TOO_FAR_APART)


def distributions_after(rates: Rates, start: Floats, t: float) -> Floats:
    """Each distribution after ``t``, to about 1e-10, since the error falls as the step's 11th power."""
    converged = _converged(
        lambda steps: stepped(rates, start, t, steps, forward=True),
        lambda rough, fine: bool(np.abs(rough - fine).sum(axis=(0, 1)).max() < 1e-7),
    )
    p = np.maximum(converged.values, _TINY)
    return p / p.sum(axis=(0, 1))


def means_after(rates: Rates, functions: Floats, t: float, last: int) -> Converged:
    """The mean of each function after ``t``, to about 1e-11 from each count up to ``last``."""

    def agree(rough: Floats, fine: Floats) -> bool:
        return bool((np.abs(rough - fine) < 1e-9 * (1 + np.abs(fine)))[: last + 1].all())

    return _converged(lambda steps: stepped(rates, functions, t, steps, forward=False), agree)
