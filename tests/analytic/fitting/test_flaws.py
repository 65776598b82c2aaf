"""Reporters, miscalls, lineages, growth and detection, against dense matrices and simulated experiments."""

import laboratory as lab
import numpy as np
import pandas as pd
import pytest
from laboratory import CONTROL, NO_CONTROL
from numpy.testing import assert_allclose
from oracles import LEVEL, TWO_WAY, generator
from private_switch import detected, plating_shares, rates_of, tracks_of
from scipy import linalg, stats

import analytic

SIZE = 60
IS_ON = np.arange(2 * SIZE) < SIZE
CONSTANT = {"k1": 1, "k2": 5, "k3_on": 0, "k3_off": 0}
WIDE = 1 - LEVEL


Q = generator(TWO_WAY, SIZE)
STEP = linalg.expm(0.3 * Q)
STEADY = linalg.null_space(Q)[:, 0] / linalg.null_space(Q)[:, 0].sum()


def filtered(calls, p, miscalled=(0, 0)):
    """The unnormalised distribution after further frames 0.3 apart, of which ? shows nothing."""
    seen_on = np.where(IS_ON, 1 - miscalled[0], miscalled[1])
    for call in calls:
        p = STEP @ p * {"1": seen_on, "0": 1 - seen_on, "?": 1}[call]
    return p


def track(cell, first, calls, **more):
    states = [None if call == "?" else int(call) for call in calls]
    return pd.DataFrame(
        {"cell": cell, "time": 0.3 * (first + np.arange(len(calls))), "state": states, **more}
    )


def test_miscalls_have_the_likelihood_of_the_forward_recursion():
    errors = {"miscalled_on": 0.1, "miscalled_off": 0.03}
    found = analytic.fit(tracks=track("a", 0, "0010??11101"), fixed=TWO_WAY | errors)
    whole, first = (filtered(calls, STEADY, [*errors.values()]).sum() for calls in ("0010??11101", "0"))
    assert_allclose(found.log_likelihood, np.log(whole / first), rtol=1e-8)


def test_a_daughter_starts_from_her_mother_whatever_the_ids_look_like():
    rows = [
        track("2", 3, "100", parent=1.0),
        track("1", 0, "011", parent=None),
        track("3\u00a0", 4, "01", parent=1.0),
    ]
    # The mother of the last goes on after its birth.
    rows += [track("4", 5, "11", parent="3")]
    mother = filtered("011", STEADY)
    chances = [filtered(calls, mother).sum() / mother.sum() for calls in ("100", "?01")]
    chances += [
        mother.sum() / filtered("0", STEADY).sum(),
        filtered("?011", mother).sum() / filtered("?0", mother).sum(),
    ]
    found = analytic.fit(tracks=pd.concat(rows), fixed=TWO_WAY | {"miscalled": 0})
    assert_allclose(found.log_likelihood, np.log(chances).sum(), rtol=1e-8)
    assert "3 of 4 cells carry on from their mothers." in found.notes


def test_tracks_that_begin_with_their_mothers_frames_count_them_once():
    mother = track("m", 0, "011", parent="")
    own = pd.concat([mother, track("a", 3, "100", parent="m"), track("b", 3, "11", parent="m")])
    copied = pd.concat([mother, track("a", 0, "011100", parent="m"), track("b", 0, "01111", parent="m")])
    first, second = (analytic.fit(tracks=table, fixed=TWO_WAY) for table in (own, copied))
    assert first.log_likelihood == second.log_likelihood
    assert "6 rows repeat their mothers' frames, and count once." in second.notes


def covers(fit, truth):
    intervals = fit.intervals | {name: (found.low, found.high) for name, found in fit.instrument.items()}
    return all(intervals[name][0] <= value <= intervals[name][1] for name, value in truth.items())


def test_repeated_frames_are_noticed_and_claim_no_more_than_the_film_holds():
    film = lab.lineages(NO_CONTROL, 30, 4, 25, seed=1)
    once, repeated = (
        analytic.fit(tracks=table, fixed=CONSTANT, level=WIDE) for table in (film, lab.root_to_leaf(film))
    )
    assert ["repeat their ancestors" in " ".join(fit.notes) for fit in (once, repeated)] == [False, True]
    assert covers(repeated, {"k4_on": 0.2, "k4_off": 0.1})
    assert np.ptp(np.log(repeated.intervals["k4_on"])) > np.ptp(np.log(once.intervals["k4_on"]))
    assert not tracks_of(lab.calls(NO_CONTROL, 400, 50, seed=1), None).film.notes


def test_miscalls_are_noticed_with_no_option_and_a_clean_film_is_left_alone():
    options = {"fixed": CONSTANT, "level": WIDE}
    film = lab.calls(NO_CONTROL, 40, 150, seed=1, miscalled=0.03)
    found = analytic.fit(tracks=film, **options)
    assert covers(found, {"k4_on": 0.2, "k4_off": 0.1, "miscalled_on": 0.03, "miscalled_off": 0.03})
    assert "are miscalled, which is allowed for" in repr(found)
    assert not found.goodness["dwells"].poor
    ignored = analytic.fit(tracks=film, **options | {"fixed": CONSTANT | {"miscalled": 0}}, bootstrap=0)
    assert not covers(ignored, {"k4_off": 0.1})
    assert "Likely causes" in repr(ignored).splitlines()[1]
    assert not analytic.fit(tracks=lab.calls(NO_CONTROL, 40, 150, seed=1), **options).instrument


def test_a_signal_gives_the_rates_the_reporter_and_each_frames_state():
    film = lab.signal(NO_CONTROL, 20, 120, seed=1).sample(frac=0.95, random_state=1)
    found = analytic.fit(tracks=film, fixed=CONSTANT | {"signal_on": 600}, level=WIDE)
    assert covers(found, {"k4_on": 0.2, "k4_off": 0.1, "reporter_decay": 1, "signal_off": 100, "noise": 50})
    assert not covers(found, {"reporter_decay": 1.3})
    assert found.goodness["signal"].p_value > LEVEL
    chance = found.frames["chance_on"]
    assert chance.index.equals(film.index)
    assert ((chance > 0.5) == film["truth"]).mean() > 0.97 > ((film["signal"] > 350) == film["truth"]).mean()
    assert found.answer["mean_on"] == pytest.approx(1 / found.rates["k4_on"])


@pytest.mark.long
def test_bleaching_makes_a_poor_fit():
    found = analytic.fit(tracks=lab.signal(NO_CONTROL, 120, 120, seed=1, bleaching=0.7), fixed=CONSTANT)
    assert found.goodness["signal"].p_value < LEVEL
    assert "bleaching" in found.notes[0]


@pytest.mark.long
def test_a_lagging_reporter_is_not_taken_for_control_but_its_calls_say_that_it_could_be():
    options = {"fixed": {"k1": 1, "k2": 5, "k3_off": 0}, "bootstrap": 19}
    film = lab.signal(NO_CONTROL, 150, 150, seed=1, noise=0.02)
    called = analytic.fit(tracks=film.assign(state=film["signal"] > 350).drop(columns="signal"), **options)
    assert called.control_test.p_value == 0.05
    assert "a reporter that lags gives the same shape" in repr(called)
    assert analytic.fit(tracks=film, **options).control_test.statistic < stats.chi2.isf(2 * LEVEL, 1)
    assert analytic.fit(tracks=lab.signal(CONTROL, 150, 150, seed=1), **options).control_test.p_value == 0.05


@pytest.mark.parametrize("rates", [TWO_WAY, TWO_WAY | {"k3_on": 0, "k3_off": 0}])
@pytest.mark.parametrize("difference", [-0.4, 0.0, 0.7])
def test_cultures_with_a_difference_in_growth_and_an_impure_sort(rates, difference):
    q = generator(rates, SIZE)
    steady, times = np.abs(linalg.null_space(q)[:, 0]), np.array([0.0, 0.5, 4])
    start = np.where(IS_ON, 0.9 / steady[IS_ON].sum(), 0.1 / steady[~IS_ON].sum()) * steady
    cells = np.array([linalg.expm((q + difference * np.diag(IS_ON)) * t) @ start for t in times])
    rows = {"start": ["on"], "time": [1], "on": [3], "total": [9]}
    found = analytic.fit(plating=rows, fixed=rates | {"growth_difference": difference, "impurity_on": 0.1})
    assert_allclose(
        plating_shares(found, "on", times), cells[:, :SIZE].sum(axis=1) / cells.sum(axis=1), rtol=1e-8
    )


@pytest.mark.long
@pytest.mark.parametrize("first", [[0], []])
def test_growth_and_impurity_are_fitted_from_counts_or_percentages(first):
    rows = lab.cultures(
        0.02, 0.005, [*first, 5, 10, 20, 40], 10_000, 1, growth_difference=-0.03, impurity=0.05
    )
    truth = {"k4_on": 0.02, "k4_off": 0.005, "growth_difference": -0.03, "impurity_off": 0.05}
    percent = rows.assign(percent=rows["on"] / 100).drop(columns=["on", "total"])
    for table in (rows, percent):
        assert covers(analytic.fit(plating=table, fixed=CONSTANT, level=WIDE), truth)
    ignored = analytic.fit(plating=rows, fixed=CONSTANT | {"growth_difference": 0})
    assert not covers(ignored, {"k4_on": 0.02})
    with pytest.raises(ValueError, match="percentages have no totals"):
        analytic.fit(plating=percent.iloc[[3, 6, -1]], fixed=CONSTANT)


def test_detection_thins_the_counts():
    thinning = stats.binom.pmf(np.arange(SIZE)[:, None], np.arange(SIZE), 0.4)
    found = detected(rates_of(TWO_WAY), 0.4)[:, :10]
    assert_allclose(found, (STEADY.reshape(2, SIZE) @ thinning.T)[:, :10], atol=1e-12)
    switch = analytic.Switch(k1=1, k2=40, k3_on=0, k4_on=1, k4_off=0.5)
    counts = np.random.default_rng(1).binomial(switch.steady_state().sample(500, seed=1)["R1"], 0.4)
    fixed = {"k1": 1, "k3_on": 0, "k3_off": 0}
    plain, known = (analytic.fit(counts=counts, fixed=fixed | more) for more in ({}, {"efficiency": 0.4}))
    assert plain.rates["k2"] == pytest.approx(0.4 * known.rates["k2"], rel=1e-3)
    assert ["k2 is that of detected molecules" in repr(fit) for fit in (plain, known)] == [True, False]


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"noise": 1}, "noise does not apply"),
        ({"miscalled": 0.7}, "below 0.5"),
        ({"decay": 1}, "reporter_decay"),
    ],
)
def test_a_setting_that_cannot_be_used_is_refused(fixed, message):
    with pytest.raises(ValueError, match=message):
        analytic.fit(tracks=track("a", 0, "0101"), fixed=TWO_WAY | fixed)


@pytest.mark.long
def test_plating_claims_no_control_while_the_interval_of_k3_reaches_zero():
    # From a switch with constant rates, whose on cells grow 10% slower. By chance it leans towards control.
    on = [694, 438, 377, 334, 332, 187, 289, 342, 354, 354]
    rows = {"start": ["on"] * 5 + ["off"] * 5, "time": [3, 6, 10, 15, 20] * 2, "on": on, "total": [1200] * 10}
    fixed = {"k1": 1, "k2": 20, "k3_off": 0, "growth_difference": -0.069}
    found = analytic.fit(plating=rows, fixed=fixed, starts=2, bootstrap=19)
    assert found.intervals["k3_on"][0] == 0
    assert found.control_test.p_value == pytest.approx(stats.chi2.sf(found.control_test.statistic, 1))
    assert "No evidence that the recombinase controls" in repr(found)


@pytest.mark.parametrize("replicates", [1, 3])
def test_few_cultures_warn_that_growth_and_jackpots_look_alike(replicates):
    rows = lab.cultures(0.02, 0.005, [10, 15, 20], 500, 1, replicates=replicates)
    assert ("a jackpot can pass for" in repr(analytic.fit(plating=rows, fixed=CONSTANT))) == (replicates == 1)
