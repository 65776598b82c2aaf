"""How well a fit matches the data, and how two fits compare.

Pearson's test is approximate, since the fit was made to the same data. The bootstrap of a likelihood ratio
stops early once that is clearly not significant (Besag and Clifford, Biometrika 78, 301, 1991).
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .._rates import Floats, Integers
from .search import Progress

_EVENTS_PER_BIN = 25
_MOST_BINS = 12
_ENOUGH_EXCEEDANCES = 10
# Ratios this close are equal, as far as a search can tell.
_TIE = 0.01


@dataclass(frozen=True)
class Goodness:
    """Pearson's test of one kind of data against the fit, with each bin's standardised residual.

    ``p_value`` is NaN where there are too few bins to test anything. ``labels`` says in words what
    each residual is of.
    """

    statistic: float
    df: int
    p_value: float
    residuals: tuple[float, ...] = field(repr=False)
    labels: tuple[str, ...] = field(default=(), repr=False)

    @property
    def poor(self) -> bool:
        return self.p_value < 0.01

    @classmethod
    def of(cls, groups: Mapping[str, Floats], constraints: int) -> "Goodness":
        """``constraints`` counts the totals and the parameters that were fitted to these bins."""
        residuals = np.concatenate([[], *groups.values()])
        labels = tuple(label for label, bins in groups.items() for _ in bins)
        statistic = float(residuals @ residuals)
        df = max(0, residuals.size - constraints)
        p_value = float(special.chdtrc(df, statistic)) if df else math.nan
        return cls(statistic, df, p_value, tuple(residuals.tolist()), labels)


def _bins(weights: Floats) -> Integers:
    """A bin for each entry: runs with about equal weight, and enough of it."""
    left = weights.sum()
    wanted = max(_EVENTS_PER_BIN, left / _MOST_BINS)
    bins = np.zeros(weights.size, np.int64)
    filled = 0.0
    for place, weight in enumerate(weights.tolist()):
        filled += weight
        left -= weight
        if filled >= wanted and left >= _EVENTS_PER_BIN / 2:
            bins[place + 1 :] += 1
            filled = 0.0
    return bins


def pooled_residuals(observed: Floats, expected: Floats, variance: Floats) -> Floats:
    bins = _bins(expected)
    return np.bincount(bins, observed - expected) / np.sqrt(np.maximum(np.bincount(bins, variance), 1e-300))


def aic(log_likelihood: float, free: int) -> float:
    return 2 * free - 2 * log_likelihood


def likelihood_ratio(full: float, null: float) -> float:
    """Twice the gain in log-likelihood."""
    return max(0.0, 2 * (full - null))


def bootstrap_test(
    ratio: float, under_null: Iterable[float], most: int, progress: Progress
) -> tuple[float, tuple[float, ...]]:
    """The p-value, and the replicates that it took. There are at most ``most`` ratios ``under_null``."""
    replicates: list[float] = []
    exceeded = 0
    progress("bootstrap", 0.0)
    for replicate in under_null:
        replicates.append(replicate)
        progress("bootstrap", len(replicates) / most)
        exceeded += replicate >= ratio - _TIE
        if exceeded == _ENOUGH_EXCEEDANCES:
            return exceeded / len(replicates), tuple(replicates)
    return (exceeded + 1) / (most + 1), tuple(replicates)
