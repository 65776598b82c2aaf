"""The distribution at a finite time, and the fraction on among cells that were picked in one state.

Where the fastest rate times the time is modest, the master equation is solved by uniformization: ``exp(tQ)``
is a Poisson mixture of the powers of ``P = 1 + Q / fastest``. No term is negative, so small probabilities
keep their digits. Otherwise it is taken in long, adaptive steps. Arrays have shape (2, N + 1): on, then off.
"""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._compile import compiled
from .._errors import AnalyticError
from .._numerics import poisson_weights
from .._rates import Floats, Integers, Rates, checked_count, checked_state
from .distribution import Distribution
from .flip_time import ensemble_counts
from .pade import chances_on, distribution_after
from .steady import KEPT_TAIL, poisson_reach

LARGEST_TRANSIENT_COUNT = 200_000
# Uniformization runs a little faster than any state is left, so that no chance to stay is negative.
_MARGIN = 1.001
# Beyond this many updates of one count, or terms of the sum, adaptive steps are quicker.
_MOST_UPDATES = 3e8
_MOST_TERMS = 2e5
# Anything smaller becomes zero, because subnormal numbers are slow on many processors.
_SMALLEST = 1e-250


def _require_size(count: float) -> None:
    if count > LARGEST_TRANSIENT_COUNT:
        raise AnalyticError(
            f"this transient reaches {count:.6g} molecules; the limit is {LARGEST_TRANSIENT_COUNT:,}"
        )


def _starting_counts(n: ArrayLike | None) -> ArrayLike:
    """The probabilities of 0, 1, 2, ... molecules, from those or from one count."""
    if n is not None and np.ndim(n) == 1:
        return n
    if n is not None and np.ndim(n) > 1:
        raise AnalyticError("n must be a count, or a list of the probabilities of 0, 1, 2, ... molecules")
    count = checked_count("n", 0 if n is None else n)
    _require_size(count)
    return np.append(np.zeros(count), 1.0)


def starting_distribution(state: str | None, n: ArrayLike | None, initial: Distribution | None) -> Floats:
    if initial is not None:
        if state is not None or n is not None:
            raise AnalyticError("give either initial, or state and n, not both")
        if not isinstance(initial, Distribution):
            raise AnalyticError("initial must be a result of steady_state() or transient()")
        start = np.array([initial.p_on, initial.p_off], dtype=float)
    else:
        counts = _starting_counts(n)
        is_off = state is None or checked_state(state) == "off"
        start = np.zeros((2, np.size(counts)))
        start[int(is_off)] = counts
    if not (start >= 0).all() or not abs(start.sum() - 1) < 1e-8:
        raise AnalyticError(
            f"starting probabilities must be non-negative and sum to 1, not {start.sum():.9g}"
        )
    highest = np.flatnonzero(start.any(axis=0))[-1]
    return start[:, : highest + 1] / start.sum()


def most_born(rates: Rates, t: float) -> float:
    """Of the molecules born within ``t``, those alive are fewer than a Poisson count with this mean."""
    return min(rates.k2 * t, rates.k2 / rates.k1) if rates.k1 else rates.k2 * t


def reach(rates: Rates, start: int, t: float, log_tail: float = KEPT_TAIL) -> int:
    """A count that a cell with at most ``start`` molecules all but never attains within ``t``."""
    # Each birth is a chance to overshoot.
    log_tail += math.log1p(min(rates.k2 * t, 1e300))
    last = start + poisson_reach(most_born(rates, t), log_tail)
    if rates.k2 < rates.k1 * last:
        last = min(last, poisson_reach(max(float(start), rates.k2 / rates.k1), log_tail))
    return last


@compiled
def _uniformized(rates: tuple[float, ...], start: Floats, weights: Floats) -> Floats:
    """``sum(weights[j] * start P^j)``, where ``rates`` are probabilities per step of ``P``."""
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    size = start.shape[1]
    # Entry n + 1 holds count n, with a zero at each end.
    on = np.zeros(size + 2)
    off = np.zeros(size + 2)
    next_on = np.zeros(size + 2)
    next_off = np.zeros(size + 2)
    result = np.zeros((2, size))
    for n in range(size):
        on[n + 1] = start[0, n]
        off[n + 1] = start[1, n]
    for weight in weights:
        if weight > 0:
            for n in range(size):
                result[0, n] += weight * on[n + 1]
                result[1, n] += weight * off[n + 1]
        for n in range(size):
            to_off = k4_on + n * k3_on
            to_on = k4_off + n * k3_off
            new_on = (1 - n * k1 - k2 - to_off) * on[n + 1] + to_on * off[n + 1] + k2 * on[n]
            new_off = (1 - n * k1 - to_on) * off[n + 1] + to_off * on[n + 1]
            new_on += (n + 1) * k1 * on[n + 2]
            new_off += (n + 1) * k1 * off[n + 2]
            next_on[n + 1] = new_on if new_on > _SMALLEST else 0.0
            next_off[n + 1] = new_off if new_off > _SMALLEST else 0.0
        on, next_on = next_on, on
        off, next_off = next_off, off
    return result


def transient(rates: Rates, start: Floats, t: float) -> Distribution:
    _require_size(max(start.shape[1] - 1, most_born(rates, t)))
    last = reach(rates, start.shape[1] - 1, t)
    p = np.zeros((2, last + 1))
    p[:, : start.shape[1]] = start
    flips = max(rates.k4_on + last * rates.k3_on, rates.k4_off + last * rates.k3_off)
    fastest = _MARGIN * (last * rates.k1 + rates.k2 + flips)
    steps = fastest * t
    if steps * last > _MOST_UPDATES or steps > _MOST_TERMS:
        p = distribution_after(rates, p, t, 1 / fastest)
    elif steps > 0:
        (weights,) = poisson_weights(np.array([steps]), math.exp(-KEPT_TAIL))
        p = _uniformized(tuple(rate / fastest for rate in rates), p, weights)
        p /= p.sum()
    return Distribution(p[0], p[1], math.exp(-KEPT_TAIL), t)


def chance_on(rates: Rates, started_on: Integers, time: Floats) -> Floats:
    """The probability of being on at ``time``, for a cell picked on or off from the steady state."""
    if rates.is_poissonian:
        total = rates.k4_on + rates.k4_off
        mixed = time * scipy.special.exprel(-total * time)
        return np.where(started_on, 1 - rates.k4_on * mixed, rates.k4_off * mixed)
    starts = {
        code: ensemble_counts(rates, "on" if code else "off", "sse").weights
        for code in np.unique(started_on).tolist()
    }
    times, index = np.unique(time, return_inverse=True)
    size = next(iter(starts.values())).size
    table = np.zeros((2, times.size))
    for j, chance in enumerate(chances_on(rates, size - 1, times)):
        for code, weights in starts.items():
            table[code, j] = weights @ chance[1 - code]
    return np.clip(table[started_on, index], 0, 1)
