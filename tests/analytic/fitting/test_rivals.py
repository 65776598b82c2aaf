"""Data with no switch in them, or no control, must earn no claim; and data with both must keep theirs."""

import laboratory as lab
import numpy as np
import pandas as pd
import pytest
from laboratory import CONTROL, NO_CONTROL
from numpy.testing import assert_allclose
from oracles import LEVEL
from private_switch import Scales, SwitchData, SwitchProblem, control, rates_of, tracks_of
from scipy import stats

import analytic

KNOWN = {"k1": 1, "k2": 5, "k3_off": 0}
CONSTANT = KNOWN | {"k3_on": 0}


@pytest.mark.long
@pytest.mark.parametrize("as_calls", [False, True])
def test_cells_that_follow_an_inducer(as_calls):
    film = lab.induced(15, 100, seed=1, as_calls=as_calls)
    found = analytic.fit(tracks=film, fixed=KNOWN | {"k4_on": 0.01}, starts=1, bootstrap=19)
    assert found.control_test.p_value == 0.05
    assert "cells flip together" in found.doubts and not found.answer
    assert "does not show control" in repr(found) and "of cells are on" not in repr(found)


@pytest.mark.long
def test_synchrony_holds_its_level_also_after_a_sort():
    def rejections(film, k):
        films = (tracks_of(film(seed), None) for seed in range(40))
        p_values = [control.synchrony(tracks.film, *tracks.chances_on(rates_of(k), {})) for tracks in films]
        return stats.binom.sf(sum(p <= 0.1 for p in p_values) - 1, 40, 0.1)

    def sorted_on(seed):
        film = lab.calls(NO_CONTROL, 120, 40, seed)
        return film[film.groupby("cell")["state"].transform("first") == 1]

    assert rejections(lambda seed: lab.calls(CONTROL, 30, 60, seed), CONTROL) > LEVEL
    assert rejections(sorted_on, NO_CONTROL) > LEVEL
    assert rejections(lambda seed: lab.induced(15, 60, seed, as_calls=True), NO_CONTROL) < LEVEL


@pytest.mark.long
def test_a_few_cells_cannot_rule_out_an_inducer():
    found = analytic.fit(tracks=lab.calls(CONTROL, 2, 9000, seed=1), fixed=KNOWN, starts=1, bootstrap=19)
    assert np.isnan(found.synchrony) and "inducer would give the same shape" in repr(found)


def test_counts_alone_never_show_control():
    rng = np.random.default_rng(1)
    counts = rng.poisson(20 * rng.lognormal(0, 0.7, 1500))
    fixed = {"k1": 1, "k3_off": 0, "k4_on": 0.5}
    found = analytic.fit(counts=counts, fixed=fixed, starts=1, bootstrap=19)
    assert found.control_test.p_value == 0.05
    assert "control" not in found.finding and "does not show control" in repr(found)
    assert "cells in the steady state" in found.assumptions


def test_a_negligible_ratio_is_no_evidence_even_if_it_beats_every_replicate(monkeypatch):
    ratios, real = iter([0.03, *[0.0] * 19]), control._ratio
    monkeypatch.setattr(control, "_ratio", lambda *given: real(*given)._replace(statistic=next(ratios)))
    dwells = {"state": ["on"] * 5, "duration": [1.1, 2.3, 0.7, 3.9, 1.7]}
    found = analytic.fit(dwells=dwells, fixed=KNOWN | {"k4": 0.1}, starts=1, bootstrap=19)
    assert found.finding == "no evidence of control"


@pytest.mark.parametrize(
    ("film", "finding"),
    [
        (lambda: lab.wandering(15, 80, seed=1), "two states are not seen"),
        (lambda: lab.wandering(15, 80, seed=1, skewed=True), "two states are not seen"),
        (lambda: lab.dividing(12, 80, seed=1), "the signal halves at division"),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_a_signal_with_no_switch_gets_no_headline(film, finding):
    found = analytic.fit(tracks=film(), fixed=CONSTANT, starts=1)
    assert found.doubts[0] == finding and not found.answer
    assert "Cells stay" not in repr(found) and "Likely causes" not in repr(found)
    assert repr(found).count(" fixed ") == len(CONSTANT)


@pytest.mark.parametrize("maturation", [0, 0.5])
def test_a_reporter_that_matures_is_named(maturation):
    film = lab.signal(NO_CONTROL, 25, 100, seed=1, noise=0.04, maturation=maturation)
    found = analytic.fit(tracks=film, fixed=CONSTANT, starts=1)
    assert ("the reporter matures slowly" in found.doubts) == bool(maturation)
    assert "matures at once" in repr(found)
    assert np.std(found.frames["fitted"] - film["signal"]) < (2 if maturation else 1.1) * 20


def test_a_poor_fit_has_no_headline():
    durations = np.random.default_rng(1).normal(10, 1, 200)
    dwells = {"state": ["on", "off"] * 100, "duration": durations}
    found = analytic.fit(dwells=dwells, fixed=CONSTANT)
    assert found.finding == "poor fit" and not found.answer
    assert repr(found).splitlines()[1].startswith("Warning") and "Cells stay" not in repr(found)


def test_the_headlines_intervals_are_profile_intervals():
    rng = np.random.default_rng(1)
    on, off = rng.exponential(2, 40), rng.exponential(9, 25)
    dwells = pd.DataFrame({"state": ["on"] * 40 + ["off"] * 25, "duration": [*on, *off]})
    found = analytic.fit(dwells=dwells, fixed=CONSTANT)
    assert_allclose(found.answer_intervals["mean_on"], 1 / np.flip(found.intervals["k4_on"]), rtol=3e-3)
    for share in found.answer_intervals["fraction_on"]:
        odds = share / (1 - share)  # k4_off over k4_on, at which the best k4_on is this
        k = 65 / (on.sum() + odds * off.sum())
        assert found.log_likelihood - (65 * np.log(k) + 25 * np.log(odds) - 65) == pytest.approx(
            1.92, abs=0.03
        )


def test_mean_stays_are_those_of_the_flip_times():
    switch = analytic.Switch(k1=1, k2=20, k3_on=0.3, k3_off=0.05, k4_on=0, k4_off=0.2)
    found = control.mean_stays(rates_of(switch.rates))
    assert_allclose(
        [found["mean_on"], found["mean_off"]], [switch.flip_time(s).mean() for s in ("on", "off")]
    )
    assert np.isnan(control.mean_stays(rates_of(switch.rates | {"k4_off": 0}))["mean_on"])


def test_a_signals_gradient_is_that_of_its_likelihood_also_in_a_lineage():
    calls = lab.lineages(CONTROL, 6, 3, 15, seed=1)
    noise = np.random.default_rng(1).normal(0, 0.3, len(calls))
    film = tracks_of(calls.assign(signal=calls["state"] + noise).drop(columns="state"), None)
    values = rates_of(CONTROL | {"k3_off": 0.1})._asdict()
    data = SwitchData(stays=film)
    whole = SwitchProblem(data=data, fixed={}, tied=False, scales=Scales.of(data, {}))
    problem = whole.simplified(whole.values_at(whole.coordinates(values)))
    x = problem.coordinates(values)
    expected = [(problem.height(x + step) - problem.height(x - step)) / 2e-4 for step in 1e-4 * np.eye(6)]
    assert_allclose(problem.height_and_slope(x)[1], expected, rtol=1e-3, atol=1e-4)
