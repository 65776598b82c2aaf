"""How well the best fit matches the data, and which way dwells depart from the exponential.

The test is Pearson's chi-squared: over bins of counts, over flips at each age of a dwell, and over plating
rows, whose replicates are set against their own scatter. It is approximate, because the rates were fitted to
the same data.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .._rates import Floats

_EVENTS_PER_BIN = 25
_MOST_BINS = 12


@dataclass(frozen=True)
class Goodness:
    """Pearson's test of one kind of data against the fit, with each bin's standardised residual.

    ``p_value`` is NaN where there are too few bins to test anything.
    """

    statistic: float
    df: int
    p_value: float
    residuals: tuple[float, ...] = field(repr=False)

    @property
    def poor(self) -> bool:
        return self.p_value < 0.01

    @classmethod
    def of(cls, residuals: Floats, constraints: int) -> "Goodness":
        """``constraints`` counts the totals and the rates that were fitted to these bins."""
        statistic, df = float(residuals @ residuals), max(0, residuals.size - constraints)
        p_value = float(special.chdtrc(df, statistic)) if df else math.nan
        return cls(statistic, df, p_value, tuple(residuals.tolist()))


def _bins(weights: Floats) -> np.ndarray:
    """A bin for each entry: runs with about equal weight, and enough of it."""
    total = weights.sum()
    wanted, bins, held = max(_EVENTS_PER_BIN, total / _MOST_BINS), np.zeros(weights.size, np.int64), 0.0
    number, left = 0, total
    for place, weight in enumerate(weights.tolist()):
        bins[place], held, left = number, held + weight, left - weight
        if held >= wanted and left >= _EVENTS_PER_BIN / 2:
            number, held = number + 1, 0.0
    return bins


def pooled_residuals(observed: Floats, expected: Floats, variance: Floats) -> Floats:
    bins = _bins(expected)
    return np.bincount(bins, observed - expected) / np.sqrt(np.maximum(np.bincount(bins, variance), 1e-300))


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Dwells by age: the flips at each ``age``, and the time or the frames that were spent there."""

    age: Floats
    flips: Floats
    exposure: Floats
    discrete: bool

    def regularity(self) -> float:
        """A z for the chance of flipping rising with age. Any mixture of exponentials makes it fall."""
        if self.flips.sum() < 5 or not self.exposure.sum():
            return 0.0
        rate = self.flips.sum() / self.exposure.sum()
        # A rise that levels off, as the hazard does while R1 builds up.
        rise = -np.expm1(-2.5 * rate * self.age)
        rise -= np.average(rise, weights=self.exposure)
        variance = rate * (1 - rate * self.discrete) * (self.exposure @ rise**2)
        return float(self.flips @ rise / math.sqrt(variance)) if variance > 1e-12 else 0.0
