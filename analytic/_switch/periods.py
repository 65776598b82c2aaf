"""Moments and correlations of the period, from one entry into the on state to the next.

Let ``Q`` be the generator of the count in one state until its first flip, and ``L`` the diagonal of flip
rates. For a row vector ``w`` of starting weights, ``w (-Q)^-1`` is the time spent at each count, and
multiplying that by ``L`` gives the weights at the flip. Each further ``(-Q)^-1`` weights by the time spent.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._compile import compiled
from .._errors import AnalyticError
from .._rates import Floats, Rates
from .flip_time import ensemble_counts

LARGEST_LAG = 1_000_000


@compiled
def _time_spent(weights: Floats, k1: float, production: float, flips: Floats) -> Floats:
    """``weights (-Q)^-1``, with each pivot built from outflows so that rare flips do not cancel."""
    time = np.empty(weights.size)
    pivot = np.empty(weights.size)
    flips_above = from_above = 0.0
    for n in range(weights.size - 1, -1, -1):
        leak = flips[n] + production * flips_above
        pivot[n] = n * k1 + leak
        flips_above = leak / pivot[n]
        time[n] = (weights[n] + from_above) / pivot[n]
        from_above = n * k1 * time[n]
    for n in range(1, weights.size):
        time[n] += production * time[n - 1] / pivot[n]
    return time


class Periods:
    """The ``mean`` and ``variance`` of the period, and the correlations between periods."""

    def __init__(self, rates: Rates) -> None:
        try:
            self._entry = ensemble_counts(rates, "on", "sce").weights
        except AnalyticError as error:
            raise AnalyticError(f"the period cannot be computed, because {error}") from None
        self._rates = rates
        n = np.arange(self._entry.size)
        self._to_off = rates.k4_on + rates.k3_on * n
        self._to_on = rates.k4_off + rates.k3_off * n

        on, off = self._cycle(self._entry)
        on_squared, both = self._cycle(on)
        off_squared = _time_spent(off, rates.k1, 0.0, self._to_on)
        self.mean = float(on.sum() + off.sum())
        self.variance = float(2 * (on_squared.sum() + both.sum() + off_squared.sum()) - self.mean**2)
        # The weights at the start of the next period, each multiplied by the length of this one.
        self._after_one = (both + off_squared) * self._to_on

    def _cycle(self, weights: Floats) -> tuple[Floats, Floats]:
        """The time spent at each count while on and then while off, in a period with those weights."""
        on = _time_spent(weights, self._rates.k1, self._rates.k2, self._to_off)
        return on, _time_spent(on * self._to_off, self._rates.k1, 0.0, self._to_on)

    def correlation(self, lags: ArrayLike) -> Floats:
        wanted = np.asarray(lags)
        if wanted.dtype.kind not in "iuf" or not (np.isfinite(wanted) & (wanted == np.round(wanted))).all():
            raise AnalyticError("lags must be whole numbers")
        wanted = np.abs(wanted)
        if wanted.max(initial=0) > LARGEST_LAG:
            raise AnalyticError(f"lags must not exceed {LARGEST_LAG:,}")
        values = np.zeros(int(wanted.max(initial=0)) + 1)
        values[0] = 1
        if self._rates.is_poissonian:  # the periods are then independent
            return values[wanted.astype(int)]
        weights = self._after_one
        for lag in range(1, values.size):
            weights = weights - weights.sum() * self._entry
            if np.abs(weights).sum() < 1e-40 * self.mean:
                break
            on, off = self._cycle(weights)
            values[lag] = (on.sum() + off.sum()) / self.variance
            weights = off * self._to_on
        return values[wanted.astype(int)]
