import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import FIG1, LEVEL, NAMES, REFERENCE, TWO_WAY, chi_square, rate_sets, rates
from scipy import integrate, stats

from analytic import Switch


@pytest.mark.parametrize("method", ["recurrence", "closed_form"])
@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name, method):
    expected = REFERENCE[name]["steady"]
    steady = Switch(**REFERENCE[name]["rates"]).steady_state(method=method)
    for field in ("p_on", "p_off"):
        assert_allclose(getattr(steady, field)[expected["n"]], expected[field], rtol=1e-10)
    for field in ("fraction_on", "mean", "variance"):
        assert_allclose(getattr(steady, field), expected[field], rtol=1e-10)
    assert steady.tail_bound < 1e-29


@given(rate_sets())
def test_recurrence_agrees_with_closed_form(k):
    fast, slow = Switch(**k).steady_state(), Switch(**k).steady_state(method="closed_form")
    assert_allclose([fast.p_on, fast.p_off], [slow.p_on, slow.p_off], rtol=1e-10, atol=1e-200)


def test_a_million_molecules_match_the_telegraph_moments():
    steady = Switch(**rates(1, 1e6, 0, 0, 2, 0.5)).steady_state()
    assert_allclose([steady.mean, steady.variance], [2e5, 2e5 + 1e12 * 0.16 / 3.5], rtol=1e-10)


def test_telegraph_limit_is_beta_poisson():
    steady = Switch(**rates(1, 30, 0, 0, 2, 1.5)).steady_state()
    for n in (0, 7, 40):
        mixed = integrate.quad(lambda x, n=n: stats.poisson.pmf(n, 30 * x) * stats.beta.pdf(x, 1.5, 2), 0, 1)
        assert_allclose(steady.p[n], mixed[0], rtol=1e-7)


def test_fast_flips_give_poisson_counts():
    steady = Switch(**rates(1, 100, 0.001, 0, 1e11, 1e11)).steady_state()
    assert_allclose(steady.p[20:90], stats.poisson.pmf(steady.n[20:90], 50), rtol=1e-7)


@pytest.mark.parametrize("method", ["recurrence", "closed_form"])
def test_zero_rates(method):
    on = Switch(**rates(1, 20, 0, 1, 0, 1)).steady_state(method=method)
    assert_allclose(on.p_on, stats.poisson.pmf(on.n, 20), rtol=1e-11)
    assert not on.p_off.any()
    assert stats.poisson.sf(on.n[-1], 20) <= on.tail_bound
    assert Switch(**rates(1, 20, 1, 3, 0, 0)).steady_state(method=method).p_off[0] == 1
    empty = Switch(**rates(1, 0, 1, 1, 3, 1)).steady_state(method=method)
    assert (empty.fraction_on, empty.mean) == (0.25, 0)


@pytest.mark.parametrize("values", [(0, 1, 1, 0, 1, 1), (1, 5, 0, 1, 0, 0), (1, 0, 1, 1, 0, 0)])
def test_no_unique_steady_state(values):
    with pytest.raises(ValueError, match="no unique steady state"):
        Switch(**rates(*values)).steady_state()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "1", None, True, 1j, 10**400, 1e-200])
def test_bad_rate_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Switch(**{**FIG1, name: value})


def test_size_limit_and_immutability():
    switch = Switch(**{**FIG1, "k2": 1.1e7})
    with pytest.raises(ValueError, match="k2/k1"):
        switch.steady_state()
    with pytest.raises(dataclasses.FrozenInstanceError):
        switch.k1 = 2


@pytest.mark.parametrize(
    ("values", "modes"),
    [((1, 100, 0.001, 0, 0.01, 0.01), 2), ((1, 100, 0.001, 0, 1000, 1000), 1), ((1, 5000, 0, 0, 1, 1), 1)],
)
def test_bimodality(values, modes):
    switch = Switch(**rates(*values))
    assert switch.count_modes().size == modes
    assert switch.is_bimodal() == (modes == 2)


def test_samples_follow_the_distribution():
    steady = Switch(**TWO_WAY).steady_state()
    cells = steady.sample(20_000, seed=1)
    index = cells["R1"] + steady.n.size * cells["S_off"]
    assert chi_square(index, np.concatenate([steady.p_on, steady.p_off])) > LEVEL
    assert chi_square(index, np.concatenate([steady.p_off, steady.p_on])) < LEVEL
