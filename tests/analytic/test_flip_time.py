import math

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import ASYMMETRIC, FIG1, LEVEL, PEAKED, REFERENCE, generator, rate_sets, rates
from scipy import linalg, stats

from analytic import Switch


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    for case in REFERENCE[name]["flip_time"]:
        dwell = Switch(**REFERENCE[name]["rates"]).flip_time(case["state"], ensemble=case["ensemble"])
        assert_allclose([dwell.mean(), dwell.var()], [case["mean"], case["var"]], rtol=1e-10)
        assert_allclose([dwell.pdf(case["t"]), dwell.sf(case["t"])], [case["pdf"], case["sf"]], rtol=1e-10)


@given(rate_sets())
def test_identities_between_ensembles(k):
    switch = Switch(**k)
    means = {}
    for state in ("on", "off"):
        sce, sse = switch.flip_time(state), switch.flip_time(state, "sse")
        means[state] = sce.mean()
        t = sce.mean() * np.array([0, 1e-9, 0.3, 2, 50])
        assert_allclose(sse.logpdf(t), sce.logsf(t) - math.log(sce.mean()), rtol=1e-9, atol=1e-9)
        assert_allclose(sse.mean(), (sce.var() + sce.mean() ** 2) / (2 * sce.mean()), rtol=1e-9)
    assert_allclose(switch.steady_state().fraction_on, means["on"] / sum(means.values()), rtol=1e-9)


@given(rate_sets())
def test_quantiles_invert_the_distribution(k):
    q = np.array([1e-200, 1e-12, 0.3, 0.9])
    for dwell in (Switch(**k).flip_time("on"), Switch(**k).flip_time("off", n0=3)):
        assert_allclose(dwell.cdf(dwell.ppf(q)), q, rtol=1e-9)
        assert_allclose(dwell.sf(dwell.isf(q)), q, rtol=1e-9)


@pytest.mark.parametrize(("state", "block"), [("on", slice(0, 45)), ("off", slice(45, 90))])
def test_generating_function_solves_the_survival_equation(state, block):
    survivors = linalg.expm(generator(ASYMMETRIC, 45)[block, block] * 0.4)[:, 7]
    dwell = Switch(**ASYMMETRIC).flip_time(state, n0=7)
    z = np.array([0, -0.5, 0.6j, 1])
    assert_allclose(dwell.generating_function(z, 0.4), np.polyval(survivors[::-1], z), rtol=1e-8)
    assert_allclose(dwell.sf(0.4), survivors.sum(), rtol=1e-10)


def test_tiny_times_keep_relative_accuracy():
    dwell = Switch(**rates(1, 5, 2, 0, 0, 0.1)).flip_time("on", n0=0)
    assert_allclose([dwell.cdf(1e-30), dwell.pdf(1e-30)], [5e-60, 1e-29], rtol=1e-12)


def test_far_tail_where_the_weights_underflow():
    switch = Switch(**rates(1, 5000, 1, 1e7, 1, 1))
    sce, sse = switch.flip_time("off"), switch.flip_time("off", "sse")
    assert sce.logsf(1.0) < -1000
    assert_allclose(sse.logpdf([1, 1e6]), sce.logsf([1, 1e6]) - math.log(sce.mean()), rtol=1e-11)


def test_matches_scipy_conventions_in_the_telegraph_limit():
    dwell, peer = Switch(**rates(1, 30, 0, 0, 2, 0.5)).flip_time("on"), stats.expon(scale=0.5)
    x = np.array([[-1, 0, 0.3], [1, np.inf, np.nan]])
    for method in ("pdf", "logpdf", "cdf", "sf", "logsf", "ppf", "isf"):
        assert_allclose(getattr(dwell, method)(x), getattr(peer, method)(x), err_msg=method)
        assert isinstance(getattr(dwell, method)(0.5), float)
    assert_allclose([dwell.std(), dwell.median(), dwell.hazard(9), dwell.mode()], [0.5, peer.median(), 2, 0])


def test_random_draws():
    switch = Switch(**PEAKED)
    draws = switch.flip_time("on").rvs(5000, random_state=1)
    assert stats.kstest(draws, switch.flip_time("on").cdf).pvalue > LEVEL
    assert stats.kstest(draws, switch.flip_time("on", "sse").cdf).pvalue < LEVEL


def test_states_that_may_never_be_left():
    stuck = Switch(**rates(1, 5, 0, 0, 0, 1))
    dwell = stuck.flip_time("on", "sse")
    assert (dwell.sf(1e9), dwell.pdf(1), dwell.mean(), dwell.ppf(0.5)) == (1, 0, math.inf, math.inf)
    for state, ensemble in [("on", "sce"), ("off", "sse")]:
        with pytest.raises(ValueError, match="does not exist"):
            stuck.flip_time(state, ensemble)
    chance = Switch(**rates(1, 5, 1, 1, 1, 0)).flip_time("off", n0=2)
    assert_allclose([chance.sf(np.inf), chance.cdf(chance.ppf(0.7))], [0.25, 0.7])
    assert chance.ppf(0.8) == chance.mean() == math.inf


def test_without_decay_a_fixed_count_is_exponential():
    dwell = Switch(**rates(0, 0, 2, 0, 0, 1)).flip_time("on", n0=3)
    assert_allclose([dwell.mean(), dwell.logsf(1e4), dwell.hazard(1e4)], [1 / 6, -6e4, 6])


def test_ensemble_and_count_exclude_each_other():
    with pytest.raises(ValueError, match="not both"):
        Switch(**FIG1).flip_time("on", ensemble="sse", n0=1)
