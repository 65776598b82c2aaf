"""How well the best fit matches the data: Pearson's test, approximate since it was fitted to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .._rates import Floats

_EVENTS_PER_BIN = 25
_MOST_BINS = 12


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
        labels = tuple(label for label, own in groups.items() for _ in own)
        statistic, df = float(residuals @ residuals), max(0, residuals.size - constraints)
        p_value = float(special.chdtrc(df, statistic)) if df else math.nan
        return cls(statistic, df, p_value, tuple(residuals.tolist()), labels)


def goodness_in_words(goodness: Mapping[str, Goodness]) -> str:
    parts = [
        f"{kind}, too few to test"
        if math.isnan(found.p_value)
        else f"{kind}, chi-squared {found.statistic:.1f} on {found.df} degrees of freedom "
        f"(p = {found.p_value:.2g})"
        for kind, found in goodness.items()
    ]
    return f"Goodness of fit: {'; '.join(parts)}."


def _bins(weights: Floats) -> np.ndarray:
    """A bin for each entry: runs with about equal weight, and enough of it."""
    total = weights.sum()
    wanted, bins, filled = max(_EVENTS_PER_BIN, total / _MOST_BINS), np.zeros(weights.size, np.int64), 0.0
    number, left = 0, total
    for place, weight in enumerate(weights.tolist()):
        bins[place], filled, left = number, filled + weight, left - weight
        if filled >= wanted and left >= _EVENTS_PER_BIN / 2:
            number, filled = number + 1, 0.0
    return bins


def pooled_residuals(observed: Floats, expected: Floats, variance: Floats) -> Floats:
    bins = _bins(expected)
    return np.bincount(bins, observed - expected) / np.sqrt(np.maximum(np.bincount(bins, variance), 1e-300))
