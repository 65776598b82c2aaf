"""The law of a step, the scores and the martingale test, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from judging import failed, report_on
from numpy.testing import assert_allclose
from oracles import FIG1, LEVEL, PEAKED, TWO_WAY, generator, rate_sets, rates
from private_checks import LARGEST_TABLE, PowerScorer, PowerSums, Rates, StepLaw, Sums, dwell_hazards, plan
from scipy import linalg, stats

import analytic

SIZE = 45


def transitions(k, dt, size=SIZE):
    """By the start's code, and then the end's."""
    return (
        linalg.expm(generator(k, size) * dt)
        .reshape(2, size, 2, size)
        .transpose(3, 2, 1, 0)
        .reshape(2 * size, -1)
    )


def draw(p, start, rng):
    return (rng.random(start.size)[:, None] > p[start].cumsum(axis=1)).sum(axis=1)


def test_ranks_are_uniform_only_under_the_right_law():
    rng = np.random.default_rng(1)
    law = StepLaw(Rates(**TWO_WAY), 0.4, SIZE - 1, 0)
    start = rng.integers(20, size=20_000)
    for changes, right in (({}, True), ({"k1": 1.2, "k3_on": 3}, False)):
        ranks = law.ranks(start, draw(transitions(TWO_WAY | changes, 0.4), start, rng), rng)
        assert (stats.kstest(ranks.count, "uniform").pvalue > LEVEL) == right
        assert (stats.kstest(ranks.state, "uniform").pvalue > LEVEL) == right


@settings(max_examples=15)
@given(rate_sets(decades=1.5, most=40), st.floats(-2, 1))
def test_the_bound_used_at_high_counts_is_above_every_probability(k, log_t):
    p = transitions(k, 10**log_t / k["k1"], 130)[:140]
    law = StepLaw(Rates(**k), 10**log_t / k["k1"], LARGEST_TABLE + 1, 0)
    start, end = np.indices(p.shape).reshape(2, -1)
    assert (law.probability_bound(start, end) >= p.ravel() - 1e-9).all()


def test_scores_keep_nearly_all_of_the_fisher_information():
    start = np.repeat(np.arange(12), 500)
    p = transitions(TWO_WAY, 0.3)
    end = draw(p, start, np.random.default_rng(1))
    tally = PowerSums(0.3, SIZE, end)
    tally.add(start, end)
    informations = np.diag(PowerScorer(tally, Rates(**TWO_WAY)).score().predicted)
    for rate, information in zip(Rates._fields, informations, strict=True):
        slope = (transitions(TWO_WAY | {rate: 1.0001 * TWO_WAY[rate]}, 0.3) - p) / 1e-4
        fisher = (slope**2 / np.maximum(p, 1e-12))[start].sum()
        assert 0.9 * fisher < information < 1.001 * fisher


def test_dwells_in_frames_against_powers_of_the_matrix():
    p = transitions(PEAKED, 0.15)
    hazards = dwell_hazards(Rates(**PEAKED), 0.15, SIZE - 1)
    for state in (0, 1):
        staying = [np.linalg.matrix_power(p[state::2, state::2], age).sum(axis=1)[:6] for age in range(9)]
        assert_allclose(hazards[:8, state:12:2], 1 - np.divide(staying[1:], staying[:-1]), atol=1e-8)


def test_rare_jumps_raise_no_alarm_where_a_plain_z_would():
    hits = np.random.default_rng(1).poisson(0.5, 1_000_000)
    sums = Sums(10 * (hits - 0.5), 100.0 * hits, np.full(hits.size, 50.0))
    level = 1e-4
    for z, calibrated in ((sums.z, True), (sums.total / np.sqrt(sums.predicted), False)):
        alarms = int((np.abs(z) > stats.norm.isf(level / 2)).sum())
        assert (stats.binom.sf(alarms - 1, hits.size, level) > LEVEL) == calibrated


@given(rate_sets(decades=12), st.lists(st.booleans(), min_size=6, max_size=6))
@pytest.mark.long
def test_every_rate_set_gets_a_plan(k, kept):
    planned = plan(Rates(*(rate * keep for rate, keep in zip(k.values(), kept, strict=True))), "on", 0)
    for experiment in (planned.main, planned.film, *planned.survival):
        assert 0 < experiment.end < np.inf
        assert experiment.work.events < 1e6
    assert planned.late.p.sum() == pytest.approx(1)


def test_the_largest_counts_are_planned_to_the_steady_state():
    k = FIG1 | {"k2": 1e5, "k3_on": 1e-6}
    planned = plan(Rates(**k), "on", 0)
    assert planned.distance < 0.01
    assert planned.late.fraction_on == pytest.approx(
        analytic.Switch(**k).steady_state().fraction_on, abs=0.01
    )


@pytest.mark.parametrize(
    "values",
    [
        (0, 100, 0.04, 0.001, 0, 0.005),  # no bound on the count
        (1e100, 1, 1, 1, 1, 1),
        (1.7e5, 3.3e6, 0.95, 5.9e-8, 2e10, 6.2e-8),  # dwells below the resolution of a record's clock
        (8.3e-4, 2.8e-4, 540, 1600, 0.096, 0.0087),  # a correlation that rare long periods carry
    ],
)
def test_our_limits_are_not_blamed_on_the_solver(values):
    report = report_on("FlipSolver", [rates(*values)], 300)
    assert not failed(report)
    assert report.passed
