"""Each test is calibrated, detects what it says it can, and covers the true effect."""

import numpy as np
import pytest
from oracles import LEVEL
from private_runs import average, histogram, sample_mean, share
from scipy import stats

REPEATS, SIZE, ALPHA = 300, 4000, 0.05
N = np.arange(40.0)
P = np.array([0.2 * stats.poisson.pmf(N, 6), 0.8 * stats.nbinom.pmf(N, 1, 0.7)])


def shifted(effect):
    """Moves probability to the on state, so that the mean count changes by ``effect``."""
    on, off = P / P.sum(axis=1, keepdims=True)
    weight = 0.2 + effect * (P @ N).sum() / ((on - off) @ N)
    return np.array([weight * on, (1 - weight) * off])


def of_share(rng, effect):
    return share(rng.binomial(SIZE, 0.9 - 0.1 * effect), SIZE, 0.9, ALPHA)._replace(low=-np.inf, high=np.inf)


def of_mean(rng, effect):
    counts = rng.multinomial(SIZE, shifted(effect).sum(axis=0))
    return average(counts @ N, counts @ N**2, SIZE, N, P.sum(axis=0), ALPHA)


def of_histogram(rng, effect):
    flat = np.full((1, 8), 1 / 8)
    wrong = flat * (1 + effect * (7 / 8) ** 0.5 * np.array([1, -1] * 4))
    return histogram(rng.multinomial(SIZE, wrong[0])[None], flat, ALPHA)


def of_skewed_values(rng, effect):
    return sample_mean(rng.exponential(size=SIZE) + effect, 1.0, ALPHA)


@pytest.mark.parametrize("test", [of_share, of_mean, of_histogram, of_skewed_values])
def test_level_power_and_coverage(test):
    rng = np.random.default_rng(1)
    null = [test(rng, 0.0) for _ in range(REPEATS)]
    effect = null[0].detectable
    wrong = [test(rng, effect) for _ in range(REPEATS)]
    alarms, caught = (sum(result.p_value < ALPHA for result in results) for results in (null, wrong))
    assert stats.binom.sf(alarms - 1, REPEATS, ALPHA) > LEVEL
    assert stats.binom.sf(caught - 1, REPEATS, ALPHA) < LEVEL
    assert stats.binomtest(caught, REPEATS, 0.8).pvalue > LEVEL
    assert stats.binom.cdf(sum(r.low <= effect <= r.high for r in wrong), REPEATS, 0.95) > LEVEL


def test_interval_of_a_large_effect_covers_it():
    rng, p, q = np.random.default_rng(1), np.array([[0.05, 0.45, 0.5]]), np.array([0.4, 0.3, 0.3])
    effect = np.sqrt(((q - p) ** 2 / p).sum() / 0.5)
    results = [histogram(rng.multinomial(SIZE, q)[None], p, ALPHA) for _ in range(REPEATS)]
    covers = [sum(r.low <= value <= r.high for r in results) for value in (effect, 1.05 * effect)]
    assert stats.binom.cdf(covers[0], REPEATS, 0.95) > LEVEL > stats.binom.cdf(covers[1], REPEATS, 0.95)


def test_share_matches_scipy():
    result, peer = share(30, 100, 0.2, ALPHA), stats.binomtest(30, 100).proportion_ci()
    np.testing.assert_allclose([result.effect, result.low, result.high], np.array([0.3, *peer]) / 0.2 - 1)


def test_sparse_bins_are_pooled():
    rng = np.random.default_rng(1)
    p = [
        histogram(rng.multinomial(300, P.ravel()).reshape(P.shape), P, ALPHA).p_value for _ in range(REPEATS)
    ]
    assert stats.kstest(p, "uniform").pvalue > LEVEL
    assert histogram(rng.multinomial(300, shifted(1).ravel()).reshape(P.shape), P, ALPHA).p_value < LEVEL


def test_an_impossible_outcome_is_fatal_and_a_rare_one_is_undetectable():
    assert histogram(np.array([[500, 499, 1]]), np.array([[0.5, 0.5, 0]]), ALPHA).p_value == 0
    assert histogram(np.array([[1000, 0]]), np.array([[1 - 1e-5, 1e-5]]), ALPHA).detectable > 10
