"""Exact values for the checks, by methods that stay quick up to the largest counts."""

import contextlib
from functools import lru_cache

import numpy as np

import analytic
from analytic._internal import AnalyticError, Rates, chances_on, distributions_after, means_after, reach

from ..statistics import Floats

LARGEST_CHECKED_COUNT = 100_000
# Up to this count, ``Switch.transient`` is quick, and keeps the relative accuracy of small probabilities.
_SMALL = 2000
_LOG_TAIL = 35.0


def highest_count(rates: Rates, n: int, t: float) -> int:
    """A count that a cell with ``n`` molecules passes within ``t`` less than once in 1e15."""
    return reach(rates, n, t, _LOG_TAIL)


def point_mass(state: str, n: int, size: int) -> Floats:
    """The distribution with all its weight on one start, as a column for ``stepped``."""
    start = np.zeros((size, 2, 1))
    start[n, int(state == "off")] = 1
    return start


@lru_cache(maxsize=8)
def distribution_at(rates: Rates, state: str, n: int, t: float) -> analytic.Distribution:
    last = reach(rates, n, t)
    if last <= _SMALL:
        with contextlib.suppress(AnalyticError):  # rates too far apart for its control of each step
            return analytic.Switch(**rates._asdict()).transient(t, state=state, n=n)
    p_on, p_off = distributions_after(rates, point_mass(state, n, last + 1), t)[:, :, 0].T
    return analytic.Distribution(p_on, p_off, 0.0)


def fractions_on(rates: Rates, state: str, n: int, times: Floats) -> list[float]:
    last = reach(rates, n, times[-1])
    if last <= _SMALL:
        return [distribution_at(rates, state, n, t).fraction_on for t in times]
    return [float(chance[int(state == "off"), n]) for chance in chances_on(rates, last, times)]


def fraction_on_after(before: Rates, state: str, n: int, change: float, after: Rates, t: float) -> float:
    """At ``t``, when the flip rates were changed at the time ``change``."""
    start = distribution_at(before, state, n, change)
    last = max(start.n.size - 1, reach(before, n, t))
    is_on = np.zeros((last + 1, 2, 1))
    is_on[:, 0] = 1
    chances = means_after(after, is_on, t - change, start.n.size - 1).values
    chance_on, chance_off = chances[: start.n.size, :, 0].T
    return float(np.clip(start.p_on @ chance_on + start.p_off @ chance_off, 0, 1))
