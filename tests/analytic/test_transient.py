import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import ASYMMETRIC, FIG1, PEAKED, REFERENCE, generator, precise_transient, rate_sets, rates
from scipy import linalg, stats

import analytic
import fim_model
import validation
from analytic import Switch


@pytest.mark.parametrize("name", [name for name in REFERENCE if "transient" in REFERENCE[name]])
def test_reference_values(name):
    for case in REFERENCE[name]["transient"]:
        result = Switch(**REFERENCE[name]["rates"]).transient(case["t"], state=case["state"], n=case["n"])
        for field in ("fraction_on", "mean", "variance"):
            assert_allclose(getattr(result, field), case[field], rtol=1e-9)


@pytest.mark.parametrize(
    ("values", "t"), [((1e-6, 2e-8, 1e6, 1e3, 1e-3, 1e-5), 3e5), ((1e4, 100, 1e-6, 0, 1e-6, 1e-7), 2e6)]
)
def test_stiff_rates_against_fifty_digits(values, t):
    expected = precise_transient(rates(*values), 9, 0, t)
    result = Switch(**rates(*values)).transient(t, state="on")
    assert_allclose([result.p_on[:4], result.p_off[:4]], expected[:, :4], rtol=1e-8)


def test_travelling_wave_is_poisson():
    result = Switch(**rates(1, 10_000, 0, 0, 0, 1)).transient(3, state="on")
    assert np.abs(result.p - stats.poisson.pmf(result.n, -10_000 * np.expm1(-3))).sum() < 1e-9


def test_start_from_probabilities():
    result = Switch(**ASYMMETRIC).transient(0.7, state="off", n=[0.25, 0, 0.75])
    flow = linalg.expm(generator(ASYMMETRIC, 40) * 0.7)
    assert_allclose(result.p_on[:40], (0.25 * flow[:, 40] + 0.75 * flow[:, 42])[:40], atol=1e-13)


@given(rate_sets(most=30))
def test_long_times_reach_the_steady_state(k):
    steady, late = Switch(**k).steady_state(), Switch(**k).transient(1e60, state="on", n=2)
    assert_allclose([late.fraction_on, late.mean], [steady.fraction_on, steady.mean], rtol=1e-8, atol=1e-30)


def test_steady_state_stays():
    steady = Switch(**FIG1).steady_state()
    assert_allclose(Switch(**FIG1).transient(2, initial=steady).p[:180], steady.p[:180], rtol=1e-10)


def test_no_decay_and_no_time():
    switch = Switch(**rates(0, 3, 0, 0, 0, 0))
    assert_allclose(switch.transient(2, state="on", n=4).mean, 10)
    assert switch.transient(0, n=3).p_off[3] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": -1}, "t must"),
        ({"t": 1, "n": 1.5}, "whole"),
        ({"t": 1, "n": [0.5, 0.2]}, "sum to 1"),
        ({"t": 1, "state": "up"}, "state"),
        ({"t": 1, "n": 10**9}, "limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Switch(**FIG1).transient(**arguments)


def test_mean_field():
    # 5 s^2 + 0.2 s = 0.1
    assert_allclose(Switch(**PEAKED).mean_field().fraction_on, np.roots([5, 0.2, -0.1]).max())
    late, fixed = Switch(**ASYMMETRIC).mean_field([0, 200], state="on"), Switch(**ASYMMETRIC).mean_field()
    assert_allclose(late.mean, [0, fixed.mean], rtol=1e-8, atol=1e-12)
    linear = Switch(**rates(1, 30, 0, 0, 2, 0.5))
    assert_allclose(linear.mean_field(1.5, n=4).mean, linear.transient(1.5, n=4).mean, rtol=1e-8)


def test_a_list_of_times_gives_what_the_master_equation_does():
    rates, times = dict(k1=1, k2=5, k3_on=1, k3_off=0.2, k4=0.1), [3, 0, 0.5]
    course = analytic.Switch(**rates).transient(times, state="on", n=2)
    general = validation.master_equation(fim_model.FimSwitch(**rates, state="on", n=2)).transient(times)
    assert type(course) is type(general)
    pd.testing.assert_frame_equal(course.to_frame(), general.to_frame(), atol=1e-6)
    assert course[2].marginal("S_off") == pytest.approx(general[2].marginal("S_off"), abs=1e-8)
    assert [ax.get_ylabel() for ax in course.plot("S_on").axes] == ["S_on"]
    for bad in ([], [[1]], [1, -1]):
        with pytest.raises(ValueError, match="t must be"):
            analytic.Switch(**rates).transient(bad)
