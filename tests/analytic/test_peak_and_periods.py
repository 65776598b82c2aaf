import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import ASYMMETRIC, PEAKED, REFERENCE, generator, rate_sets, rates

from analytic import Switch


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    case = REFERENCE[name]
    switch, period = Switch(**case["rates"]), case["period"]
    assert_allclose(switch.peak_criterion(), case.get("peak_criterion", -math.inf), rtol=1e-10)
    assert switch.peak().exists == (switch.peak_criterion() > 0)
    assert_allclose([switch.period_mean(), switch.period_variance()], [period["mean"], period["var"]], 1e-10)
    assert_allclose(switch.period_correlation(period["lags"]), period["correlation"], rtol=0, atol=1e-12)


@given(rate_sets(decades=3))
def test_peak_is_the_highest_point(k):
    switch = Switch(**k)
    dwell, peak = switch.flip_time("on"), switch.peak()
    assert dwell.pdf(dwell.ppf(np.linspace(0, 0.99, 200))).max() <= peak.height * (1 + 1e-12)
    assert peak.exists or switch.peak_criterion() <= 0
    assert switch.peak_criterion("sse") < 0


def test_sse_criterion_is_eq_7():
    steady, k = Switch(**ASYMMETRIC).steady_state(), ASYMMETRIC
    first, second = (np.average(steady.n**power, weights=steady.p_on) for power in (1, 2))
    expected = (
        k["k2"] - k["k4_on"] ** 2 / k["k3_on"] - (k["k1"] + 2 * k["k4_on"]) * first - k["k3_on"] * second
    )
    assert_allclose(Switch(**k).peak_criterion("sse"), expected, rtol=1e-10)


def test_map_and_its_boundary():
    result = Switch(**PEAKED).peak_map(k2=np.geomspace(0.05, 20, 15), k3_on=[0, *np.geomspace(0.01, 50, 11)])
    assert result.criterion.shape == (12, 15)
    assert not result.peaked[0].any()
    one = Switch(**{**PEAKED, "k2": result.x[9], "k3_on": result.y[4]})
    assert_allclose(result.criterion[4, 9], one.peak_criterion())
    for k2, k3_on in np.concatenate(result.boundary):
        assert abs(Switch(**{**PEAKED, "k2": k2, "k3_on": k3_on}).peak_criterion()) < 1e-8


def test_map_marks_points_that_never_flip():
    result = Switch(**PEAKED).peak_map(k4=[0, 0.1], k1=[1, 2])
    assert np.isnan(result.criterion[:, 0]).all()
    assert_allclose(result.criterion[0, 1], REFERENCE["fig3_peaked"]["peak_criterion"])
    with pytest.raises(ValueError, match="two different rates"):
        Switch(**PEAKED).peak_map(k4=[1, 2], k4_on=[1, 2])


@given(rate_sets())
def test_periods_agree_with_flip_times(k):
    switch = Switch(**k)
    on, off = switch.flip_time("on"), switch.flip_time("off")
    assert_allclose(switch.period_mean(), on.mean() + off.mean(), rtol=1e-9)
    if k["k3_off"] == 0:
        assert_allclose(switch.period_variance(), on.var() + off.var(), rtol=1e-9)
    assert np.abs(switch.period_correlation([1, 2, 5])).max() < 1


@pytest.mark.parametrize("values", [(1, 0.5, 1e-9, 3e-10, 1e-9, 2e-9), (1e-6, 5e-7, 1e5, 1e4, 1e3, 1e2)])
def test_extreme_rates_against_fifty_digits(values):
    size = 16
    with mpmath.workdps(50):
        q = generator(rates(*values), size, mpmath.mpf)
        entries = np.zeros_like(q)
        entries[:size, size:] = q[:size, size:]
        wait = mpmath.matrix((entries - q).tolist()) ** -1
        step = mpmath.matrix(entries.tolist()) * wait
        balance, unit = step - mpmath.eye(2 * size), mpmath.zeros(2 * size, 1)
        balance[0, :], unit[0] = mpmath.ones(1, 2 * size), 1
        time = wait * mpmath.lu_solve(balance, unit)
        mean = sum(time)
        variance = 2 * sum(wait * time) - mean**2
        expected = [float(x) for x in (mean, variance, (sum(wait * (step * time)) - mean**2) / variance)]
    switch = Switch(**rates(*values))
    assert_allclose([switch.period_mean(), switch.period_variance()], expected[:2], rtol=1e-10)
    assert_allclose(switch.period_correlation(1), expected[2], atol=1e-12)


def test_lags():
    switch = Switch(**ASYMMETRIC)
    values = switch.period_correlation([0, -2, 2, 100_000])
    assert (values[0], values[1], values[3]) == (1, values[2], 0)
    with pytest.raises(ValueError, match="whole"):
        switch.period_correlation([1.5])
    with pytest.raises(ValueError, match="never flips"):
        Switch(**rates(1, 5, 1, 0, 1, 0)).period_mean()
