import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import LEVEL, PEAKED, TWO_WAY, generator, rates
from private_switch import Dwells, rates_of
from scipy import linalg, stats

import analytic
import fim_model

TELEGRAPH = {"k1": 1, "k3_on": 0, "k3_off": 0}
KNOWN = {"k1": 1, "k2": 5, "k3_off": 0}


def dwells(k, size, seed, limit=15):
    """One late dwell of each state from each of ``size`` simulated cells."""
    record = fim_model.simulate_flips(fim_model.FimSwitch(**k), 9, number_of_trajectories=size, seed=seed)
    waits = np.concatenate([fim_model.dwell_times(record, s).reshape(size, -1)[:, -1] for s in ("on", "off")])
    return pd.DataFrame(
        {
            "state": np.repeat(["on", "off"], size),
            "duration": np.minimum(waits, limit),
            "censored": waits > limit,
        }
    )


def test_likelihood_of_all_three_kinds_against_the_master_equation():
    size = 50
    q = generator(TWO_WAY, size)
    steady = linalg.null_space(q)[:, 0]
    steady /= steady.sum()
    on, off = slice(0, size), slice(size, None)
    entering = q[on, off] @ steady[off]
    density = (q[off, on] @ linalg.expm(q[on, on] * 0.7) @ entering).sum() / entering.sum()
    survival = (linalg.expm(q[off, off] * 2) @ steady[off]).sum() / steady[off].sum()
    chance = (linalg.expm(q * 1.5)[on, on] @ steady[on]).sum() / steady[on].sum()
    expected = density * survival * stats.binom.pmf(7, 20, chance) * steady[3] * (steady[0] + steady[size])

    result = analytic.fit(
        dwells={"state": ["on", "OFF"], "duration": [0.7, 2], "censored": [0, 1], "ensemble": ["sce", "sse"]},
        plating={"start": ["on"], "time": [1.5], "on": [7], "total": [20]},
        counts=[3, 0],
        states=["on", None],
        fixed=TWO_WAY,
    )
    assert_allclose([result.log_likelihood, result.aic], np.array([1, -2]) * math.log(expected), rtol=1e-8)


@pytest.mark.parametrize("k", [rates(1, 300, 0.002, 0.001, 1e-3, 1e-3), rates(1, 5, 0, 0, 0.3, 2)])
def test_plating_curve_agrees_with_the_transient(k):
    switch = analytic.Switch(**k)
    steady = switch.steady_state()
    for start, p in (("on", steady.p_on), ("off", steady.p_off)):
        expected = [switch.transient(t, state=start, n=p / p.sum()).fraction_on for t in (9, 0, 0.5)]
        assert_allclose(switch.plating_curve([9, 0, 0.5], start=start), expected, atol=1e-8)


def test_exponential_dwells_have_the_textbook_estimate_and_interval():
    data = dwells(rates(1, 5, 0, 0, 0.2, 0.2), 100, 1, limit=6)
    result = analytic.fit(dwells=data, fixed=TELEGRAPH, tie_k4=True)
    flips, time = (~data["censored"]).sum(), data["duration"].sum()
    assert_allclose([result.rates["k4_on"], result.rates["k4_off"]], flips / time, rtol=1e-4)
    for end in result.intervals["k4_off"]:
        assert_allclose(result.log_likelihood - (flips * math.log(end) - end * time), 1.9207, atol=0.01)
    assert result.status["k2"] == "not identified"
    assert result.converged


@pytest.mark.long
def test_intervals_cover_the_truth():
    """These 800 intervals tell 95% from 91% or 98%. The two of one fit rest on different dwells."""
    fixed = KNOWN | {"k4_on": PEAKED["k4_on"]}
    fits = [analytic.fit(dwells=dwells(PEAKED, 150, seed), fixed=fixed, starts=1) for seed in range(400)]
    names = ("k3_on", "k4_off")
    logs = np.log([[fit.rates[name], *fit.intervals[name], PEAKED[name]] for fit in fits for name in names])
    best, low, high, truth = logs.T

    def p_value(width):
        covered = (best + width * (low - best) <= truth) & (truth <= best + width * (high - best))
        return stats.binomtest(int(covered.sum()), covered.size, 0.95).pvalue

    assert p_value(1) > LEVEL
    assert p_value(0.8) < LEVEL


@pytest.mark.long
def test_control_test_holds_its_level_and_has_power():
    """At the manual's 5%, with 300 repeats, which tell that from 12%."""

    def excess(k, repeats):
        fixed = KNOWN | {"k4_off": 0.1, "k4_on": 0.1}
        tests = [
            analytic.fit(dwells=dwells(k, 40, s), fixed=fixed, bootstrap=19, starts=1, seed=s).control_test
            for s in range(repeats)
        ]
        return stats.binom.sf(sum(test.p_value <= 0.05 for test in tests) - 1, repeats, 0.05)

    assert excess(PEAKED | {"k3_on": 0}, 300) > LEVEL
    assert excess(PEAKED, 7) < LEVEL


def test_bootstrap_keeps_the_censoring():
    data = Dwells.of(dwells(PEAKED, 2000, 1, limit=5))
    again = data.resample(rates_of(PEAKED), {}, np.random.default_rng(1))
    assert again.duration[2000:].max() == 5
    assert stats.binomtest(int(again.censored[2000:].sum()), 2000, math.exp(-0.5)).pvalue > LEVEL
    assert stats.binomtest(int(again.censored[2000:].sum()), 2000, math.exp(-0.7)).pvalue < LEVEL


def test_what_counts_cannot_tell():
    bursty = np.random.default_rng(1).negative_binomial(2, 0.2, 300)
    result = analytic.fit(counts=bursty, fixed=TELEGRAPH)
    assert (result.status["k2"], result.status["k4_off"]) == ("lower bound", "identified")
    timeless = analytic.fit(counts=bursty, fixed={"k3_on": 0, "k3_off": 0})
    assert set(timeless.status.values()) == {"not identified", "fixed"}
    assert "time unit" in timeless.notes[0]
    assert_allclose(timeless.aic, result.aic)


def test_numbers_of_any_type_are_taken():
    counts = [3, 0, 5, 1, 0, 0, 7, 2]
    fixed = TELEGRAPH | {"k4": 1}
    plain = analytic.fit(counts=counts, fixed=fixed | {"efficiency": 0.5}, starts=2, seed=10_000)
    other = analytic.fit(
        counts=counts, fixed=fixed | {"efficiency": np.float32(0.5)}, starts=np.int64(2), seed=1e4
    )
    assert other.intervals == plain.intervals


def test_unbounded_likelihood_is_not_called_converged():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = analytic.fit(
            dwells={"state": ["off"], "duration": [0.0]}, fixed={**KNOWN, "k3_on": 0, "k4_on": 1}
        )
    assert not result.converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": [1, 2.5]}, "row 1: count must be a whole number"),
        ({"counts": [1, "x"]}, "row 1: count must be a number"),
        ({"dwells": {"state": ["on", "up"], "duration": [1, 1]}}, "row 1: state must be on or off"),
        ({"dwells": {"state": ["on"], "duration": [-1]}}, "row 0: duration"),
        ({"plating": {"start": ["on"], "time": [1], "on": [5], "total": [4]}}, "at most the total"),
        ({"counts": [1], "fixed": {"k5": 1}}, "k5"),
        ({"counts": [3], "fixed": {"k1": 1, "k2": 0}}, "impossible"),
        ({"counts": [1], "fixed": TELEGRAPH, "bootstrap": 9}, "free"),
        ({}, "at least one"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        analytic.fit(**arguments)
