"""Rates that change with time, against reference values and Poisson counts with known means."""

import math

import numpy as np
import pytest
from networks import CELLS, distance, equation, solved
from scipy import integrate, stats

import analytic


@pytest.mark.parametrize("name", ["daily_switch", "fading_signal"])
def test_reference_values(name):
    known = CELLS[name]
    law = solved(known).transient(known["t"])
    assert law.error <= 1e-8
    assert law.means == pytest.approx(known["means"], rel=2e-7)
    assert law.variances == pytest.approx(known["variances"], rel=5e-7)


BIRTHS = {
    "a wave": (lambda t: 20 + 20 * math.sin(9 * t), []),
    "a kink": (lambda t: 30 * abs(t - 1.234), [1.234]),
    "a jump": (lambda t: 40 * t * (t > math.sqrt(2)), [math.sqrt(2)]),
    "a narrow pulse": (lambda t: 9e3 * math.exp(-(((t - 2.2) / 1e-3) ** 2)), [2.19, 2.2, 2.21]),
    "a root": (lambda t: 20 * math.sqrt(t), []),
}


@pytest.mark.long
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
@pytest.mark.parametrize("name", BIRTHS)
def test_the_error_is_honest(name, tolerance):
    birth, corners = BIRTHS[name]
    reactions = [({"A": 1}, lambda x: birth(x["time"])), ({"A": -1}, lambda x: x["A"])]
    law = analytic.MasterEquation({"A": 0}, reactions).transient(3, tolerance=tolerance)
    mean = integrate.quad(lambda t: birth(t) * math.exp(t - 3), 0, 3, points=corners, epsabs=1e-12, epsrel=0)
    assert distance(law.marginal("A"), stats.poisson.pmf(np.arange(300), mean[0])) <= law.error <= tolerance


def test_a_stiff_rate_that_falls_to_nothing():
    reactions = ({"G": 1}, "800*(1 - G)"), ({"G": -1}, "1e6*max(0, 1 - t)*G")
    laws = equation({"G": 0}, *reactions).transient(times := [0.5, 0.999, 1.001])
    exact = integrate.solve_ivp(
        lambda t, g: 800 * (1 - g) - 1e6 * max(0, 1 - t) * g,
        (0, 1.001),
        [0],
        "Radau",
        times,
        rtol=1e-11,
        atol=1e-13,
    )
    assert [law.means["G"] for law in laws] == pytest.approx(exact.y[0], abs=1e-8)


def test_a_wait_with_a_rising_hazard_is_rayleighs():
    wait = equation({"A": 1}, ({"A": -1}, "t*A")).first_passage("A == 0")
    times = np.array([0.1, 1, 4])
    assert wait.sf(times) == pytest.approx(stats.rayleigh.sf(times), rel=1e-6)
    assert wait.pdf(times) == pytest.approx(stats.rayleigh.pdf(times), rel=1e-6)
    assert wait.mean() == pytest.approx(stats.rayleigh.mean(), rel=1e-6)


def test_what_has_no_answer_is_refused():
    with pytest.raises(ValueError, match="reaction 0 keeps changing with time, so there is no steady state"):
        equation({"A": 0}, ({"A": 1}, "2 + sin(t)"), ({"A": -1}, "A")).steady_state()
    with pytest.raises(ValueError, match="the propensity of reaction 0 is -"):
        equation({"A": 0}, ({"A": 1}, "sin(t)")).transient(5)
