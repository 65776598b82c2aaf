"""Tests of independent samples against exact values, each with an effect size and its own sensitivity.

A run tests far out in the tail (its false-alarm level is shared among all its rows), where chi-squared and
z tests reject too often. These tests are exact, or likelihood ratios, which stay calibrated there.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..._arrays import Floats, Integers

POWER = 0.8
# With a smaller expected count in a bin, the far tail of G is not that of chi-squared.
_SPARSEST_BIN = 20
# Fewer bins see a smooth error sooner, so a larger sample is given more of them only slowly.
_SAMPLES_IN_A_BIN = 250
_FEWEST_BINS = 3
_MOST_BINS = 16
Z95 = float(special.ndtri(0.975))


class Discrepancy(NamedTuple):
    """``low`` to ``high`` is a 95% interval for ``effect``.

    An effect of ``detectable`` is caught with probability ``POWER``.
    """

    samples: int
    effect: float = math.nan
    low: float = math.nan
    high: float = math.nan
    detectable: float = math.nan
    p_value: float = math.nan
    observed: float = math.nan
    expected: float = math.nan


def z_needed(alpha: float) -> float:
    """The effect, in standard errors, that a two-sided test catches with probability ``POWER``."""
    return float(special.ndtri(POWER) - special.ndtri(alpha / 2))


def share(hits: int, size: int, p: float, alpha: float) -> Discrepancy:
    """An exact binomial test. The effect is relative to the rarer outcome, unless that is impossible."""
    rare = min(p, 1 - p)
    scale = rare or 1.0
    # Clopper and Pearson's interval.
    low = special.betaincinv(hits, size - hits + 1, 0.025) if hits else 0.0
    high = special.betaincinv(hits + 1, size - hits, 0.975) if hits < size else 1.0
    # More rare outcomes than ``critical`` reject, and ``caught`` is the share that gives so many with POWER.
    critical = stats.binom.isf(alpha / 2, size, rare) if rare else 0
    caught = special.betaincinv(critical + 1, size - critical, POWER) if critical < size else math.nan
    tail = min(stats.binom.cdf(hits, size, p), stats.binom.sf(hits - 1, size, p))
    return Discrepancy(
        samples=size,
        effect=(hits / size - p) / scale,
        low=(low - p) / scale,
        high=(high - p) / scale,
        detectable=(caught - rare) / scale,
        p_value=min(1.0, 2 * tail),
        observed=hits / size,
        expected=p,
    )


def _pooled(p: Floats, size: int) -> Integers:
    """A bin number for each cell. Bins are runs of one row, chosen from the exact probabilities alone."""
    sparsest = _SPARSEST_BIN / size
    bin_count = np.clip(size // _SAMPLES_IN_A_BIN, _FEWEST_BINS, _MOST_BINS)
    wanted = max(sparsest, (1 - p.max()) / bin_count)
    # A row with too little probability for a bin of its own stays in the first.
    bins = np.zeros(p.shape, dtype=np.int64)
    next_bin = 0
    for row, labels in zip(p, bins, strict=True):
        cumulative = np.cumsum(row)
        start = 0
        used = 0.0
        while cumulative[-1] - used >= sparsest:
            end = min(int(np.searchsorted(cumulative, used + wanted)), row.size - 1)
            labels[start:] = next_bin
            next_bin += 1
            start = end + 1
            used = cumulative[end]
    return bins.ravel()


def _noncentrality(statistic: float, df: int, probability: float) -> float:
    """The noncentrality at which chi-squared is below the ``statistic`` with that ``probability``."""
    if statistic > 1e4:  # its root is then normal
        return (math.sqrt(statistic - df) - float(special.ndtri(probability))) ** 2
    if special.chdtr(df, statistic) <= probability:
        return 0.0
    return float(special.chndtrinc(statistic, df, probability))


def chi_squared(samples: int, statistic: float, df: int, informative: float, alpha: float) -> Discrepancy:
    """The root-mean-square relative error behind Pearson's statistic, from that many informative counts."""
    return Discrepancy(
        samples=samples,
        effect=math.sqrt(max(0.0, statistic - df) / informative),
        low=math.sqrt(_noncentrality(statistic, df, 0.975) / informative),
        high=math.sqrt(_noncentrality(statistic, df, 0.025) / informative),
        detectable=math.sqrt(_noncentrality(float(special.chdtri(df, alpha)), df, 1 - POWER) / informative),
        p_value=float(special.chdtrc(df, statistic)),
    )


def _g_test(observed: np.ndarray, expected: np.ndarray, size: int, alpha: float) -> Discrepancy:
    df = observed.size - 1
    pearson = float(((observed - expected) ** 2 / expected).sum())
    g = max(0.0, 2 * float(special.xlogy(observed, observed / expected).sum()))
    result = chi_squared(size, pearson, df, size - expected.max(), alpha)
    # The noncentral chi-squared holds for small effects. A large one varies more, by the delta method.
    spread = float((observed * (observed / expected - 1 - pearson / size) ** 2).sum())
    widening = math.sqrt(max(1.0, spread / pearson)) if pearson else 1.0
    return result._replace(
        low=max(0.0, result.effect + widening * (result.low - result.effect)),
        high=max(0.0, result.effect + widening * (result.high - result.effect)),
        p_value=float(special.chdtrc(df, g)),
    )


def histogram(counts: Integers | Floats, p: Floats, alpha: float) -> Discrepancy:
    """A G-test on pooled bins of a table of counts.

    The effect is the root-mean-square relative error of the bin probabilities, scaled to the probability
    outside the fullest bin, so that a sample which nearly all falls in one bin does not seem informative.
    """
    size = int(counts.sum())
    bins = _pooled(p, size)
    if bins.any():
        result = _g_test(np.bincount(bins, counts.ravel()), size * np.bincount(bins, p.ravel()), size, alpha)
    else:
        # One bin holds everything, and all that can be tested is the share outside the likeliest cell.
        elsewhere = size - int(counts.flat[p.argmax()])
        result = share(elsewhere, size, max(0.0, 1 - float(p.max())), alpha)
        result = result._replace(observed=math.nan, expected=math.nan)
    return result._replace(p_value=0.0) if counts[p == 0].any() else result


def _tilted_p_value(scores: Floats, p: Floats, mean: float, size: int) -> float:
    """The likelihood ratio against the exact distribution tilted to have the observed mean."""
    log_p = np.log(p / p.sum())
    if not scores.min() < mean < scores.max():
        return min(1.0, 2 * float(p[np.isclose(scores, mean)].sum()) ** size)

    def loss(tilt: float) -> float:
        exponents = log_p + tilt * (scores - mean)
        return float(exponents.max() + np.log(np.exp(exponents - exponents.max()).sum()))

    rate = -optimize.minimize_scalar(loss, bracket=(-1e-3, 1e-3)).fun
    return float(special.chdtrc(1, 2 * size * max(0.0, rate)))


def average(total: float, squares: float, size: int, values: Floats, p: Floats, alpha: float) -> Discrepancy:
    """The mean of a quantity that takes ``values`` with probabilities ``p``.

    The sample is given by its ``total`` and the sum of its ``squares``. The effect is relative, unless the
    quantity cannot vary.
    """
    observed = total / size
    expected = float((values * p).sum())
    spread = math.sqrt(((values - expected) ** 2 * p).sum())
    observed_spread = math.sqrt(max(0.0, squares / size - observed**2))
    possible = p > 1e-16
    varies = possible.sum() > 1 and spread > 0
    scale = expected if varies else 1.0
    effect = (observed - expected) / scale
    margin = Z95 * max(spread, observed_spread) / math.sqrt(size) / scale
    if varies:
        detectable = z_needed(alpha) * spread / math.sqrt(size) / scale
        scores = (values[possible] - expected) / spread
        p_value = _tilted_p_value(scores, p[possible], (observed - expected) / spread, size)
    else:
        detectable = -math.log(1 - POWER) / size
        p_value = 1.0 if abs(effect) < 1e-9 else 0.0
    return Discrepancy(
        samples=size,
        effect=effect,
        low=effect - margin,
        high=effect + margin,
        detectable=detectable,
        p_value=p_value,
        observed=observed,
        expected=expected,
    )


def sample_mean(values: Floats, expected: float, alpha: float, least_spread: float = 0.0) -> Discrepancy:
    """A t test with Hall's correction for skewness (J. R. Statist. Soc. B 54, 221, 1992). Absolute effect."""
    size = values.size
    observed = float(values.mean())
    spread = max(float(values.std()), least_spread)
    skew = float(stats.skew(values))
    effect = observed - expected
    error = spread / math.sqrt(size)
    t = effect / spread
    z = math.sqrt(size) * (t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / (6 * size))
    return Discrepancy(
        samples=size,
        effect=effect,
        low=effect - Z95 * error,
        high=effect + Z95 * error,
        detectable=z_needed(alpha) * error,
        # One outlier can inflate the correction, so the uncorrected test must reject as well.
        p_value=2 * float(special.stdtr(size - 1, -min(abs(z), abs(effect) / error))),
        observed=observed,
        expected=expected,
    )


@dataclass(frozen=True)
class Worst:
    label: str
    comparison: Discrepancy


def worst_of(parts: dict[str, Discrepancy], alpha: float) -> Worst:
    """Bonferroni's test over parts that were each made at the level ``alpha / len(parts)``.

    If they disagree, it is described by the part that disagrees most, and otherwise by the most sensitive.
    """
    label = min(parts, key=lambda name: parts[name].p_value)
    p_value = min(1.0, len(parts) * parts[label].p_value)
    if p_value >= alpha:
        label = min(parts, key=lambda name: np.nan_to_num(parts[name].detectable, nan=math.inf))
    return Worst(label, parts[label]._replace(p_value=p_value))
