"""The steady state, by a recurrence with no subtraction.

Write ``A(n) = k4_on + n k3_on`` and ``B(n) = k4_off + n k3_off`` for the flip rates, and ``g(n)`` for the
probability of being off given ``n``. The master equation (Eq. 2 of Visco et al., 2008) gives

    E(n) = A(n) + k2 g(n+1),    D(n) = n k1 + E(n) + B(n),    g(n) = E(n) / D(n),
    (n + 1) k1 p(n+1) = k2 p_on(n).

The first line runs down from a cut where ``g = 0``, and the second runs up from ``n = 0``. Since
``p(n+1) / p(n) <= (k2/k1) / (n + 1)``, the tail is lighter than that of a Poisson count of mean ``k2/k1``,
and the error made at the cut shrinks by the same ratio at each step down.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._compile import compiled
from .._errors import AnalyticError
from .._rates import Floats, Rates
from .distribution import Distribution

# Of k2 to k1. The arrays have about this many entries.
LARGEST_RATIO = 1e7

# Minus the logarithm of the Poisson tail beyond the last count returned, and beyond the cut.
KEPT_TAIL = 70.0
_CUT_TAIL = 110.0
# A maximum of p(n) that is lower than this is not counted as a mode.
_SMALLEST_RESOLVED = 1e-13


@compiled
def poisson_reach(mean: float, log_tail: float) -> int:
    """A count that a Poisson variable exceeds with probability below ``exp(-log_tail)`` (Bernstein)."""
    third = log_tail / 3
    return math.ceil(mean + third + math.sqrt(third * third + 2 * log_tail * mean))


def require_unique(rates: Rates) -> None:
    if rates.k1 == 0:
        raise AnalyticError("there is no unique steady state: with k1 = 0, R1 is never removed")
    if rates.k4_off == 0 and rates.k4_on == 0 and (rates.k3_on == 0 or rates.k2 == 0):
        raise AnalyticError(
            "there is no unique steady state: with these rates the switch can stay on for ever "
            "and can stay off for ever, so the outcome depends on the start"
        )


def require_solvable(rates: Rates) -> None:
    require_unique(rates)
    if rates.k2 / rates.k1 > LARGEST_RATIO * (1 + 1e-12):
        raise AnalyticError(
            f"k2/k1 = {rates.k2 / rates.k1:.8g} is above the limit of {LARGEST_RATIO:g} molecules"
        )


@compiled
def extent(ratio: float, at_least: int) -> tuple[int, int]:
    """The last count to return when ``k2/k1 = ratio``, and the cut."""
    last = poisson_reach(ratio, KEPT_TAIL)
    margin = poisson_reach(ratio, _CUT_TAIL) - last
    last = max(last, at_least)
    return last, last + margin


@compiled
def tail_bound(ratio: float, on: Floats, off: Floats) -> float:
    """Beyond the arrays, each probability is at most ``ratio / n`` times the one before."""
    return (on[-1] + off[-1]) * ratio / (on.size - ratio)


@compiled
def _scaled(rates: tuple[float, ...], cut: int) -> tuple[Floats, Floats, NDArray[np.int32], float]:
    """``p_on`` and ``p_off`` as ``value * 2**exponent / total``, so that neither end underflows."""
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    on = np.empty(cut + 1)
    off = np.empty(cut + 1)
    exponent = np.empty(cut + 1, np.int32)
    # Downwards: the chance of each state, given the count.
    g = 0.0
    for n in range(cut, -1, -1):
        to_off = k4_on + n * k3_on + k2 * g
        to_on = k4_off + n * (k1 + k3_off)
        g = to_off / (to_off + to_on)
        off[n] = g
        on[n] = to_on / (to_off + to_on)

    # Upwards: the chance of the count is ``p * 2**scale``. The total is in units of ``2**top``, where ``top``
    # is the highest scale so far, and ``weight`` turns ``p`` into those units.
    ratio = k2 / k1
    p = 1.0
    scale = top = 0
    weight = 1.0
    total = 0.0
    for n in range(cut + 1):
        if p > 1e30 or 0 < p < 1e-30:
            p, shift = math.frexp(p)
            scale += shift
            if scale > top:
                total = math.ldexp(total, top - scale)
                top = scale
            weight = math.ldexp(1.0, scale - top)
        step = on[n] * ratio / (n + 1)
        on[n] *= p
        off[n] *= p
        exponent[n] = scale
        total += p * weight
        p *= step
    for n in range(cut + 1):
        exponent[n] -= top
    return on, off, exponent, total


@compiled
def probabilities(rates: tuple[float, ...]) -> tuple[Floats, Floats, float]:
    """``p_on``, ``p_off``, and a bound on the probability beyond them."""
    ratio = rates[1] / rates[0]
    last, cut = extent(ratio, 0)
    on, off, exponent, total = _scaled(rates, cut)
    factor = 0.0
    for n in range(last + 1):
        if n == 0 or exponent[n] != exponent[n - 1]:
            factor = math.ldexp(1 / total, exponent[n])
        on[n] *= factor
        off[n] *= factor
    on = on[: last + 1]
    off = off[: last + 1]
    return on, off, tail_bound(ratio, on, off)


@compiled
def _logarithms(rates: tuple[float, ...], counts: NDArray[np.int64], cut: int) -> tuple[Floats, Floats]:
    on, off, exponent, total = _scaled(rates, cut)
    log_on = np.empty(counts.size)
    log_off = np.empty(counts.size)
    for i, n in enumerate(counts):
        offset = exponent[n] * math.log(2.0) - math.log(total)
        log_on[i] = np.log(on[n]) + offset
        log_off[i] = np.log(off[n]) + offset
    return log_on, log_off


def steady_state(rates: Rates) -> Distribution:
    require_solvable(rates)
    p_on, p_off, beyond = probabilities(tuple(rates))
    return Distribution(p_on, p_off, beyond, math.inf)


def log_steady_state(rates: Rates, counts: NDArray[np.int64] | None = None) -> tuple[Floats, Floats]:
    """Logarithms of ``p_on`` and ``p_off`` at increasing ``counts``, however small the probabilities."""
    require_solvable(rates)
    last, cut = extent(rates.k2 / rates.k1, 0 if counts is None else int(counts[-1]))
    return _logarithms(tuple(rates), np.arange(last + 1) if counts is None else counts, cut)


def count_modes(rates: Rates) -> NDArray[np.int64]:
    """Counts at which the steady ``p(n)`` has a local maximum."""
    p = np.concatenate([[0.0], steady_state(rates).p, [0.0]])
    slope = np.diff(np.log(np.maximum(p, _SMALLEST_RESOLVED)))
    # A step within rounding error is a plateau, which must not split one mode in two.
    steps = np.flatnonzero(np.abs(slope) > 1e-11)
    rising = slope[steps] > 0
    return steps[:-1][rising[:-1] & ~rising[1:]]
