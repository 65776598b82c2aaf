"""Small probabilities, which must be right as a share of themselves."""

import math

import numpy as np
import pytest
from networks import CELLS, equation, solved
from scipy import stats


def close_to(expected):
    return pytest.approx(expected, rel=1e-6, abs=0)


def immigration(birth="5", *others, **counts):
    return equation({"A": 0, **counts}, ({"A": 1}, birth), ({"A": -1}, "A"), *others)


@pytest.mark.parametrize("name", ["reach_80", "reach_130", "futile_cycle"])
def test_rare_events_match_the_references(name):
    known = CELLS[name]
    assert solved(known).first_passage(known["until"]).cdf(known["t"]) == close_to(known["probability"])


def test_both_tails_of_an_erlang_wait():
    wait, times = equation({"A": 0}, ({"A": 1}, "1")).first_passage("A >= 60"), np.array([0.02, 1, 60, 500])
    exact = stats.gamma(60)
    assert exact.cdf(0.02) < 1e-180 and exact.sf(500) < 1e-130
    assert wait.cdf(times) == close_to(exact.cdf(times)) and wait.sf(times) == close_to(exact.sf(times))
    assert wait.pdf(times) == close_to(exact.pdf(times))
    assert wait.cdf(0) == 0 and wait.sf(0) == 1


@pytest.mark.parametrize("count", [30, 75, 150])
def test_an_outlying_count_has_its_probability(count):
    assert immigration().steady_state().probability(f"A == {count}") == close_to(stats.poisson.pmf(count, 5))
    exact = stats.poisson.pmf(count, 5 - 5 * math.exp(-2))
    assert immigration().transient(2).probability(f"A == {count}") == close_to(exact)
    assert immigration().transient(2, tolerance=1e-200).marginal("A")[count] == close_to(exact)


def test_a_far_tail_of_a_stiff_network_and_of_a_changing_rate():
    stiff = immigration("5", ({"G": 1}, "1e8*(1 - G)"), ({"G": -1}, "1e8*G"), G=0).transient(2)
    assert stiff.probability("A == 60") == close_to(stats.poisson.pmf(60, 5 - 5 * math.exp(-2)))
    rising = immigration("5*t").transient(2)
    assert rising.probability("A == 60") == close_to(stats.poisson.pmf(60, 5 + 5 * math.exp(-2)))


def test_a_start_from_a_distribution_has_its_tails_too():
    law = immigration("1").transient(0.1, start=immigration().transient(2))
    mean = 1 + (4 - 5 * math.exp(-2)) * math.exp(-0.1)
    assert law.probability("A == 90") == close_to(stats.poisson.pmf(90, mean))


def test_what_is_impossible_has_no_probability():
    pairs = equation({"A": 0}, ({"A": 2}, "5"), ({"A": -2}, "A"))
    assert pairs.transient(1).probability("A == 7") == pairs.first_passage("A == 7").cdf(1) == 0


@pytest.mark.parametrize("start", [1, 3, 100])
def test_extinction_where_the_other_paths_grow_for_ever(start):
    wait = equation({"A": start}, ({"A": 1}, "2*A"), ({"A": -1}, "A")).first_passage("A == 0")
    assert wait.probability == close_to(0.5**start) and wait.mean() == math.inf
