"""Comparing two fits: by AIC, by the likelihood ratio, and by a parametric bootstrap of that ratio.

The bootstrap stops early once the ratio is clearly not significant (Besag and Clifford, Biometrika 78, 301,
1991).
"""

from collections.abc import Iterable

from .search import Progress

_ENOUGH_EXCEEDANCES = 10
# Ratios this close are equal, as far as a search can tell.
_TIE = 0.01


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
