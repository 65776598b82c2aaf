"""Intervals, plans and comparisons claim only what the data can show."""

import math

import numpy as np
import pytest
from genes import gene
from goodness_cases import always_on, fitted
from planned_cases import CASES, dividing, rarely_on, two_steps, width
from scipy import optimize, stats

import validation

DROP = stats.chi2.isf(0.05, 1) / 2


def negative_binomial_interval(counts):
    """Of its shape, which is the rate of bursts in the limit in which they are brief."""

    def profile(shape):
        return stats.nbinom.logpmf(counts, shape, shape / (shape + counts.mean())).sum()

    best = optimize.minimize_scalar(lambda shape: -profile(shape), bounds=(0.5, 8)).x
    return [optimize.brentq(lambda x: profile(x) - profile(best) + DROP, best, end) for end in (0.5, 8)]


@pytest.mark.parametrize("seed", [3, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 10))])
def test_a_parameter_keeps_its_ends_while_two_others_run_to_their_bounds(seed):
    counts = np.random.default_rng(seed).negative_binomial(2, 1 / 4, 1000)
    fit = validation.fit(gene(), snapshots={"M": counts}, free=["kon", "koff", "kr"], starts=1)
    assert fit.status["kon"] == "identified"
    if fit.parameters["koff"] > 100:
        assert fit.intervals["kon"][1] == pytest.approx(negative_binomial_interval(counts)[1], rel=0.01)
        assert "The data give only a lower limit for koff, kr." in repr(fit)


def test_an_end_on_a_users_bound_is_kept_only_if_the_data_would_close_it_anyway():
    time = np.repeat([0.3, 5], 200)
    counts = np.random.default_rng(1).poisson(-10 * np.expm1(-time))
    options = {"free": {"k": 10, "g": 1}, "starts": 1}
    free = validation.fit(always_on(), snapshots={"time": time, "M": counts}, **options)
    bounds = {"g": (0.5, max(1, 1.02 * free.parameters["g"]))}
    held = validation.fit(always_on(), snapshots={"time": time, "M": counts}, bounds=bounds, **options)
    assert held.status["g"] == "lower bound"
    assert free.parameters["k"] < held.intervals["k"][1] < free.intervals["k"][1]
    ridge = validation.fit(always_on(), snapshots={"M": counts[200:]}, bounds={"g": (0.5, 2)}, **options)
    assert ridge.status["k"] == "not identified"


@pytest.mark.parametrize("intervals", [True, False])
def test_a_mirror_maximum_is_named_and_covered(intervals):
    time = np.repeat([0.5, 1, 2, 4, 8], 100)
    done = np.random.default_rng(1).binomial(
        20, 1 - (3 * np.exp(-0.2 * time) - 0.2 * np.exp(-3 * time)) / 2.8
    )
    fit = validation.fit(
        two_steps(), snapshots={"time": time, "C": done}, free=["a", "b"], intervals=intervals
    )
    a, b = fit.parameters.values()
    assert f"another maximum that fits about as well, at a = {b:.2g}"[:-1] in repr(fit).splitlines()[1]
    assert "pin down" not in repr(fit) and "that the search did not find" in repr(fit)
    if intervals:
        assert fit.intervals["a"] == pytest.approx(fit.intervals["b"], rel=0.01)
        assert fit.intervals["a"][0] < min(a, b) < max(a, b) < fit.intervals["a"][1]
        assert fit.profiles["a"].query("0.3 < value < 2")["log_likelihood"].max() < fit.log_likelihood - DROP


def test_a_ridge_is_not_taken_for_two_maxima():
    counts = np.random.default_rng(1).poisson(10, 300)
    fit = validation.fit(always_on("k + leak", leak=3), snapshots={"M": counts}, free=["k", "leak"])
    assert "another maximum" not in repr(fit) and set(fit.status.values()) == {"upper bound"}


# Plans


def test_a_plan_where_only_a_sum_can_be_found():
    plan = CASES["a sum"].plan()
    assert plan.not_identified == ["k", "leak"] and not plan.combinations
    assert plan.intervals["k"] == pytest.approx((0, 10.2 + 1.96 * math.sqrt(10.2 / 10_000)), rel=1e-3)


def test_a_plan_names_a_true_ratio_and_no_tangent():
    assert list(CASES["a ratio"].plan().combinations) == ["k / g"]
    assert not CASES["one dose"].plan().combinations


@pytest.mark.long
def test_a_ratio_on_a_ridge_of_five_rates_has_the_interval_that_it_has_with_one_of_them_fixed():
    options = {"observed": ["S_on", "R1"], "times": [None], "cells": 5000}
    model = CASES["the switch"].model
    others = ["k2", "k3_on", "k4_on", "k4_off"]
    ratio = validation.design(model, free=["k1", *others], **options).combinations["k1 / k3_on"]
    with_k1_at_one = validation.design(model, free=others, **options).intervals["k3_on"]
    assert (1 / ratio.high, 1 / ratio.low) == pytest.approx(with_k1_at_one, rel=0.02)


def test_a_plan_covers_a_mirror_maximum():
    plan = CASES["two steps"].plan()
    assert plan.rivals == (pytest.approx({"a": 0.3, "b": 2}, rel=0.01),)
    assert plan.intervals["a"][0] < 0.3 and "cannot tell your values from a = 0." in repr(plan)


def test_a_plan_sees_a_rare_state_through_noise():
    options = {"free": ["kon"], "times": [None], "cells": 10**7}
    clear = validation.design(rarely_on(3e-5), observe={"y": "normal(100 + 1000 * G, 30)"}, **options)
    assert clear.errors["kon"] == pytest.approx(300**-0.5, rel=0.01)
    blurred = validation.design(rarely_on(3e-5), observe={"y": "normal(100 + 10 * G, 30)"}, **options)
    assert blurred.not_identified == ["kon"]


def test_a_jump_at_a_division_is_not_a_slope():
    """At time 1 the cells have just divided. If they did so earlier, their mean is k (1 - period / 2)."""
    free = ["k", "cycle_period"]
    likelihood = validation.likelihood(dividing(), snapshots={"time": [1], "M": [5]}, free=free)
    assert likelihood.gradient({}) == pytest.approx({"k": 3, "cycle_period": -3}, rel=1e-3)
    plan = validation.design(dividing(), free=free, observed=["M"], times=[0.5, 1], cells=1000)
    by_hand = 2 * plan.cells[0.5] * np.diag([1, 0]) + 2 * plan.cells[1] * np.array([[1, -1], [-1, 1]])
    assert plan.information.to_numpy() == pytest.approx(by_hand, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("title", [title for title in CASES if title != "division"])  # whose fits are slow
def test_real_fits_give_what_was_planned(title):
    plan = CASES[title].plan()
    fits = [CASES[title].fit(plan, seed) for seed in (1, 2, 3)]
    for name, promised in plan.intervals.items():
        assert np.median([width(fit.intervals[name]) for fit in fits]) == pytest.approx(
            width(promised), rel=0.3
        )
    assert sum(fit.combinations.keys() >= plan.combinations.keys() for fit in fits) >= 2


# Comparisons


def test_with_no_bootstrap_the_p_value_is_that_of_chi_squared():
    counts = np.random.default_rng(1).poisson(np.repeat([10, 10.6], 200))
    table = {"M": counts, "dose": np.repeat([0, 1], 200)}
    model = always_on("k + effect * dose", effect=0.5, dose=0)
    full = fitted(model, ["k", "effect"], snapshots=table)
    totals = counts.reshape(2, -1).sum(axis=1)
    on_bound = validation.compare(
        full, fitted(model, ["k"], snapshots=table, fixed={"effect": 0}), bootstrap=0
    )
    assert on_bound.p_value == pytest.approx(stats.power_divergence(totals, lambda_=0).pvalue, rel=1e-2)
    assert "approximate" in repr(on_bound) and "effect = 0, the simpler model lies on a bound" in repr(
        on_bound
    )
    inside = fitted(model, ["k"], snapshots=table, fixed={"effect": 2})
    assert "bound" not in repr(validation.compare(full, inside, bootstrap=0))
    stages = []
    validation.compare(
        full, inside, bootstrap=1, workers=1, progress=lambda stage, done: stages.append(stage)
    )
    assert "by chi-squared, p is about" in stages[0]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ({"time": [0.5, 1.5], "M": [2, 4]}, {}, "with a time were taken to be synchronised"),
        ({"M": [5, 6]}, {}, "with no time were taken to be unsynchronised"),
        ({"M": [5, 6]}, {"age": 0.5}, "with no time were taken to be synchronised, at the age 0.5"),
    ],
)
def test_a_fit_to_dividing_cells_says_whether_they_were_synchronised(table, options, words):
    assert words in repr(fitted(dividing(), ["k"], snapshots=table, **options)).split("\n\n")[0]
    assert "synchronised" not in repr(fitted(always_on(), ["k"], snapshots=table))
