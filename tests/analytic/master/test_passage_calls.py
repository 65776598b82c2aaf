"""A first passage answers what a flip time does. Each call is held to a closed form."""

import math
import pickle

import gillespy2
import numpy as np
import pytest
from networks import equation
from numpy.testing import assert_allclose
from oracles import PEAKED
from scipy import integrate, stats

import analytic
import fim_model
import validation

pytestmark = pytest.mark.filterwarnings("error")
TIMES = [[-1, 0, 1e-9, 0.3], [2, 40, math.inf, math.nan]]
LEVELS = [[-0.1, 0, 1e-30, 1e-6], [0.3, 0.5, 0.999, 1]]


def births(rate, until, **options):
    return analytic.MasterEquation({"A": 0}, [({"A": 1}, rate)], **options).first_passage(f"A >= {until}")


@pytest.fixture(scope="module")
def pair():
    passage = validation.master_equation(fim_model.FimSwitch(**PEAKED, state="on")).first_passage("S_on == 0")
    return passage, analytic.Switch(**PEAKED).flip_time("on", n0=0)


def test_it_has_every_call_of_a_flip_time_but_the_papers_own():
    missing = {name for name in dir(analytic.FlipTime) if not hasattr(analytic.FirstPassage, name)}
    assert {name for name in missing if name[0] != "_"} == {"generating_function"}


@pytest.mark.parametrize("call", ["pdf", "cdf", "sf", "logpdf", "logsf"])
def test_functions_of_time_are_those_of_the_flip_time(pair, call):
    assert_allclose(*(getattr(wait, call)(TIMES) for wait in pair), rtol=1e-6)
    assert np.ndim(getattr(pair[0], call)(1.0)) == 0


@pytest.mark.parametrize("call", ["ppf", "isf"])
def test_quantiles_are_those_of_the_flip_time(pair, call):
    assert_allclose(*(getattr(wait, call)(LEVELS) for wait in pair), rtol=1e-6)


@pytest.mark.long
def test_summaries_and_draws_are_those_of_the_flip_time(pair):
    for call, accuracy in dict(mean=1e-8, var=1e-7, std=1e-7, median=1e-6, mode=1e-3).items():
        assert_allclose(*(getattr(wait, call)() for wait in pair), rtol=accuracy)
    assert_allclose(*(wait.hazard([0, 0.5, 9]) for wait in pair), rtol=1e-6)
    assert_allclose(*(wait.rvs((20, 50), random_state=1) for wait in pair), rtol=1e-5)


def test_a_narrow_wait_is_a_gamma_distribution():
    wait, exact = births(50.0, 200), stats.gamma(200, scale=1 / 50)
    assert wait.var() == pytest.approx(exact.var(), rel=1e-5)
    assert_allclose(wait.ppf([1e-40, 0.2, 0.9]), exact.ppf([1e-40, 0.2, 0.9]), rtol=1e-6)


def test_a_wait_that_may_never_end_levels_off():
    wait = equation({"A": 1, "B": 0}, ({"A": -1, "B": 1}, "A"), ({"A": -1}, "3*A")).first_passage("B == 1")
    assert_allclose([wait.sf(math.inf), wait.cdf(math.inf), wait.pdf(math.inf)], [0.75, 0.25, 0])
    assert_allclose(wait.ppf([0.125, 0.25, 0.3, 0.9]), [math.log(2) / 4, math.inf, math.inf, math.inf], 1e-6)
    assert (wait.var(), wait.median(), wait.mode()) == (math.inf, math.inf, 0)


def test_a_rare_branch_that_holds_the_variance_but_not_the_mean_is_followed():
    """One path in 1e12 goes through 30 quick steps, and then waits for 1e9."""
    wait = equation(
        {"A": 0, "B": 0},
        ({"B": 1}, "(A == 0) + 1e-9 * (A == 30)"),
        ({"A": 1}, "1e-12 * (A == 0) + (A > 0) * (A < 30)"),
    ).first_passage("B == 1")
    assert wait.mean() == pytest.approx(1.001, rel=1e-8)
    assert wait.var() == pytest.approx(2 + 2e6 + 2 * 30e-3 - 1.001**2, rel=1e-7)


def test_an_event_that_ends_the_wait_is_a_jump():
    """The wait is the lesser of an exponential one and 2."""
    wait = births(1.0, 1, events=[{"time": 2.0, "set": {"A": 1}}])
    assert wait.var() == pytest.approx(2 - 6 * math.exp(-2) - (1 - math.exp(-2)) ** 2, rel=1e-7)
    assert_allclose(wait.ppf([0.5, 0.9, 0.99]), [math.log(2), 2, 2], rtol=1e-7)
    at_once = births(1.0, 0)
    assert (at_once.var(), at_once.median(), at_once.mode()) == (0, 0, 0)


def test_the_variance_holds_through_events_at_every_scale():
    """Half of the waits end within a thousandth, and the rest when a rate is turned on at 50."""
    quick = [({"A": -1, "B": 1}, lambda x: 1e3 * x["A"]), ({"A": -1}, lambda x: 1e3 * x["A"])]
    later = [{"time": 50.0, "reactions": [({"B": 1}, 0.5)]}]
    wait = analytic.MasterEquation({"A": 1, "B": 0}, quick, events=later).first_passage("B == 1")
    assert wait.var() == pytest.approx((2 / 2e3**2 + 52**2 + 4) / 2 - (52.0005 / 2) ** 2, rel=1e-7)


@pytest.mark.long
def test_the_variance_holds_for_a_smooth_rate_and_for_dividing_cells():
    rayleigh = births(lambda x: x["time"], 1)
    assert rayleigh.var() == pytest.approx(stats.rayleigh.var(), rel=1e-5)
    assert rayleigh.mode() == pytest.approx(1, rel=1e-3)
    model = fim_model.FimSwitch(**PEAKED | {"k1": 0}, state="on")
    fim_model.add_cell_cycle(model, 0.4, ["R1"])
    wait = validation.master_equation(model).first_passage("S_on == 0")
    times = np.linspace(0, 16, 2001)
    square = 2 * integrate.simpson(times * wait.to_frame(times)["sf"], x=times)
    assert wait.var() == pytest.approx(square - wait.mean() ** 2, rel=1e-6)


def test_a_very_long_wait_is_exponential():
    wait = equation({"A": 0}, ({"A": 1}, "2"), ({"A": -1}, "A")).first_passage("A >= 40")
    assert wait.mean() > 1e30
    assert_allclose([wait.std(), wait.median() / math.log(2)], wait.mean(), rtol=1e-6)


def test_a_logarithm_beyond_reach_says_so():
    wait = births(1.0, 1)
    assert wait.logpdf(400) == pytest.approx(-400)
    with pytest.warns(UserWarning, match="known only to be below -530"):
        assert wait.logsf(2000) < -530
    with pytest.raises(ValueError, match="1e-230 or more"):
        wait.ppf(1e-300)


def test_a_pickle_keeps_functions_parameters_and_the_start():
    model = fim_model.FimSwitch(**PEAKED, state="on")
    made = validation.master_equation(model).with_parameters(k2=9).with_parameters(k4=0.3)
    model.add_species(gillespy2.Species("later", 0))
    plain = analytic.MasterEquation({"A": 0}, [({"A": 1}, lambda x: x["k"])], parameters={"k": 1})
    for wait in (
        made.first_passage(lambda x: x["R1"] >= 20, start={"R1": 3}),
        plain.with_parameters(k=3).first_passage("A >= 9", tolerance=1e-6),
    ):
        again = pickle.loads(pickle.dumps(wait))
        assert_allclose([again.mean(), again.cdf(0.01)], [wait.mean(), wait.cdf(0.01)], rtol=1e-9)


def test_a_pickled_start_warns_where_its_tails_are_missed():
    rest = equation({"A": 0}, ({"A": 1}, "2"), ({"A": -1}, "A"))
    wait = rest.first_passage("A >= 60", start=rest.transient(1))
    assert wait.cdf(0) == pytest.approx(stats.poisson.sf(59, 2 - 2 / math.e), rel=1e-6)
    with pytest.warns(UserWarning, match="known only to lie between"):
        pickle.loads(pickle.dumps(wait)).cdf(0)
    with pytest.warns(UserWarning, match="known only to lie between"):
        pickle.loads(pickle.dumps(rest.transient(1))).probability("A >= 60")


def test_quantiles_stop_where_the_other_paths_grow_for_ever():
    wait = equation({"A": 1}, ({"A": 1}, "2*A"), ({"A": -1}, "A")).first_passage("A == 0")
    assert_allclose(wait.ppf([0.25, 0.4, 0.5, 0.6]), [math.log(1.5), math.log(3), math.inf, math.inf], 1e-6)


def test_a_condition_that_cannot_be_reached_has_no_median():
    wait = equation({"A": 0}, ({"A": 1}, "1"), ({"A": -1}, "A")).first_passage("A < 0")
    with pytest.warns(UserWarning, match="in doubt"):
        assert (wait.median(), wait.sf(math.inf)) == (math.inf, 1)
