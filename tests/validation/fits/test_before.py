"""The time before 0, and a start that is drawn. Every count is Poisson, with a mean in closed form."""

from pathlib import Path

import gillespy2
import numpy as np
import pytest
from models import network, with_event, with_rate_rule
from scipy import stats

import fim_model
import validation

COUNTS = [3, 8, 14]
DRAWN_START = Path(__file__).parents[2] / "support" / "sbml" / "drawn_start.xml"


def births(law="k", divides=False, **parameters):
    model = network({"M": 0}, {"k": 5, "g": 0} | parameters, [({}, {"M": 1}, law), ({"M": 1}, {}, "g")])
    if divides:
        fim_model.add_cell_cycle(model, 1, ["M"])
    return model


def has_mean(mean, model, time, before, free="k", **options):
    rows = {"time": [time] * len(COUNTS), "M": COUNTS}
    likelihood = validation.likelihood(model, snapshots=rows, free=[free], before=before, **options)
    assert likelihood({}) == pytest.approx(stats.poisson.logpmf(COUNTS, mean).sum(), abs=1e-3)


@pytest.mark.parametrize("trigger", ["t >= 0.5", "t >= 0.5 and done == 0", "t % 2 >= 0.5"])
def test_only_division_happens_before(trigger):
    model = with_event(births(divides=True, high=20, done=0), trigger, {"k": "high", "done": "1"})
    has_mean(5 + 5 * 0.5 + 20 * 0.4, model, 0.9, {}, free="high")


@pytest.mark.parametrize("change", [{"cycle_period": "3"}, {"M": "M + poisson(0)"}])
def test_a_later_change_to_the_cycle_or_the_counts_is_not_before(change):
    has_mean(7.5, with_event(births(divides=True), "t >= 0.7", change), 0.5, {})


def test_a_division_that_was_written_by_hand_and_is_stopped_later():
    model = births(due=1, alive=1)
    with_event(model, "t >= due and alive == 1", {"M": "M - binomial(M, 0.5)", "due": "due + 1"})
    with_event(model, "t >= 0.2 and alive == 1", {"alive": "0"})
    has_mean(5 + 5 * 1.5, model, 1.5, {})


def test_a_division_at_time_zero_happens_once():
    model = with_event(births(), "t % 1 < 0.5", {"M": "binomial(M, 0.5)"})
    has_mean(5 + 5 * 0.25, model, 0.25, {})


def test_a_single_dilution_is_no_division():
    model = with_event(births(g=0.5, done=0), "t >= 0 and done == 0", {"M": "binomial(M, 0.5)", "done": "1"})
    has_mean(5, model, 0, {})


def test_a_smooth_rate_is_held_and_division_goes_on():
    kept = np.exp(-0.1)
    with pytest.warns(UserWarning, match="halved at division"):
        model = births("k * (1 + t / (t + 3))", divides=True, g=0.1)
    has_mean(50 * (1 - kept) / (2 - kept), model, 0, {})


def test_a_rate_that_follows_the_age_is_not_held():
    model = births(divides=True)
    model.listOfReactions["step0"].set_propensities("k * (1 + t - cycle_start) * (1 + t)")
    has_mean(5 * 1.5, model, 0, {})


def test_a_volume_that_grows_and_is_halved_is_not_held():
    model = with_rate_rule(births("k * V", V=1, due=1), "V", f"{np.log(2)} * V")
    with_event(model, "t >= due", {"M": "binomial(M, 0.5)", "V": "1", "due": "due + 1"})
    has_mean(5 / np.log(2), model, 0, {})


@pytest.mark.parametrize("before", [{}, {"k": 5}])
def test_an_event_at_zero_comes_after(before):
    model = with_event(births(g=1, high=20), "t >= 0", {"k": "high"})
    has_mean(20 - 15 * np.exp(-0.5), model, 0.5, before, free="high")


def test_before_wins_over_an_event_on_a_count():
    model = with_event(births(g=1), "M >= 40", {"k": "0"})
    has_mean(7, model, 0, {"k": 7}, free="g")


def test_before_names_a_fixed_value():
    has_mean(10 - 7 / np.e, births(k=10, g=1), 1, {"k": "basal"}, fixed={"basal": 3})


def test_a_long_run_that_would_remember_the_time_before_is_refused():
    rows = {"time": [0, np.inf], "M": [4, 0]}
    with pytest.raises(ValueError, match="a matter of chance"):
        validation.likelihood(births(k=0), snapshots=rows, free={"b": 5}, before={"k": "b", "g": 1})


@pytest.mark.long
def test_a_fit_says_what_happened_before():
    rows = {"time": [0.5] * 3, "M": COUNTS}
    fit = validation.fit(
        births(divides=True), snapshots=rows, free=["k"], before={}, starts=1, intervals=False
    )
    assert fit.parameters["k"] == pytest.approx(np.mean(COUNTS) / 1.5, rel=1e-2)
    assert any("cells divided (divide)" in assumption for assumption in fit.assumptions)


def test_a_wait_begins_after_the_start_is_drawn():
    """The start is Poisson with a mean of 10, and each molecule is lost at the rate 0.1."""
    equation = validation.master_equation(DRAWN_START)
    counts = np.arange(1, 80)
    waits = np.cumsum(10 / counts)
    assert equation.first_passage("A == 0").mean() == pytest.approx(stats.poisson.pmf(counts, 10) @ waits)
    assert equation.first_passage("A == 0", start={"A": 3}).mean() == pytest.approx(waits[2])


def test_a_start_that_is_given_replaces_a_drawn_one():
    equation = validation.master_equation(DRAWN_START)
    assert equation.transient(1, start={"A": 100}).means["A"] == pytest.approx(100 * np.exp(-0.1))
    assert equation.transient(10, start=equation.transient(10)).means["A"] == pytest.approx(10 * np.exp(-2))
    assert equation.transient(0).means["A"] == pytest.approx(10)


def test_before_replaces_a_drawn_start():
    model = fim_model.load(DRAWN_START)
    model.add_parameter(gillespy2.Parameter("k", 0.4))
    model.add_reaction(gillespy2.Reaction("make", {}, {"A": 1}, propensity_function="k"))
    likelihood = validation.likelihood(model, snapshots={"time": [1], "A": [6]}, free=["k"], before={})
    assert likelihood({}) == pytest.approx(stats.poisson.logpmf(6, 4))
