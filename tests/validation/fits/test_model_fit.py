"""Fitting, comparing and planning with any model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from genes import VALUES, gene, snapshots, tracks
from models import network
from numpy.testing import assert_allclose
from oracles import LEVEL
from scipy import stats

import fim_model
import validation

TIMES = [0.5, 1.5, 5]
COUNTS = {"M": np.random.default_rng(1).poisson(7, 200)}


def constant(**values):
    return network({"M": 0}, {"b": 5, "d": 1} | values, [({}, {"M": 1}, "b"), ({"M": 1}, {}, "d")])


def test_poisson_counts_have_the_textbook_estimate_and_interval(tmp_path):
    found = validation.fit(constant(b=0.7), snapshots=COUNTS, free=["b"])
    assert found.parameters["b"] == pytest.approx(COUNTS["M"].mean(), rel=1e-3)
    for end in found.intervals["b"]:
        assert found.log_likelihood - stats.poisson.logpmf(COUNTS["M"], end).sum() == pytest.approx(
            1.92, abs=0.02
        )
    assert found.goodness["snapshots"].p_value > LEVEL and "the steady state" in repr(found)
    assert_allclose(found.predictions["expected"].sum(), 200, rtol=0.01)
    pickle.loads(pickle.dumps(found)).save(tmp_path / "fitted.mdl")
    saved = validation.master_equation(tmp_path / "fitted.mdl").parameters
    assert saved == pytest.approx({"b": found.parameters["b"], "d": 1})


def test_only_a_ratio_is_identified():
    found = validation.fit(constant(), snapshots=COUNTS, free=["b", "d"], starts=1)
    alone = validation.fit(constant(), snapshots=COUNTS, free=["b"], starts=1)
    assert set(found.status.values()) == {"not identified"}
    ratio = found.combinations["b / d"]
    assert_allclose([ratio.low, ratio.high], alone.intervals["b"], rtol=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["snapshots", "tracks"])
def test_the_right_model_covers_the_truth_and_a_wrong_one_is_flagged(kind):
    model = gene(kon=0.3, koff=0.4)
    table = (
        snapshots(model, TIMES, 200, seed=1)
        if kind == "snapshots"
        else tracks(model, np.arange(1, 21) / 2, 20, 1)
    )
    found = validation.fit(gene(), **{kind: table}, free=["kon", "koff", "kr"], starts=1, level=1 - LEVEL)
    for name, truth in {"kon": 0.3, "koff": 0.4, "kr": 12}.items():
        assert found.intervals[name][0] < truth < found.intervals[name][1]
    assert found.goodness[kind].p_value > LEVEL and not found.outliers
    wrong = validation.fit(constant(), **{kind: table}, free=["b", "d"], starts=1)
    assert wrong.goodness[kind].p_value < LEVEL
    assert repr(wrong).splitlines()[1].startswith("Warning: even the best fit") and "pin down" not in repr(
        wrong
    )
    compared = validation.compare(found, wrong)
    assert not compared.nested and np.isnan(compared.p_value) and "prefers the fuller" in repr(compared)


def test_the_joint_distribution_is_tested_and_not_only_each_column():
    table = snapshots(gene(kon=0.3, koff=0.3), [5], 600, seed=1, species=("G", "M"))
    shuffled = table.assign(G=np.random.default_rng(1).permutation(table["G"]))
    for rows in (table, shuffled):
        found = validation.fit(
            gene(kon=0.3, koff=0.3), snapshots=rows, free=["kr"], starts=1, intervals=False
        )
        assert (found.goodness["snapshots"].p_value > LEVEL) == (rows is table)


def test_an_outlier_is_pointed_out():
    found = validation.fit(constant(), snapshots={"M": [*COUNTS["M"], 60]}, free=["b"], starts=1)
    (outlier,) = found.outliers
    assert (outlier.row, outlier.value) == (200, 60) and "M = 60 in row 200" in repr(found)
    assert outlier.chance == pytest.approx(stats.poisson.sf(59, found.parameters["b"]), rel=1e-2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": {"b": (1, 6)}}, "rising at the bound of b"),
        (
            {"snapshots": {"M": [7] * 30}, "observe": {"M": "normal(M + 0 * b, sd)"}, "free": {"sd": 1}},
            "bound of sd",
        ),
    ],
)
def test_a_fit_that_did_not_converge_does_not_look_as_if_it_did(options, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        found = validation.fit(constant(), **{"snapshots": COUNTS, "free": ["b"], "starts": 1} | options)
    assert set(found.status.values()) == {"not converged"} and not found.intervals
    assert repr(found).splitlines()[1].startswith("The fit did not converge")
    with pytest.raises(ValueError, match="no fitted model"):
        _ = found.model


def test_a_search_that_wanders_to_many_states_is_held_back():
    table = {"y": np.random.default_rng(1).poisson(9, 50)}
    options = {"observe": {"y": "poisson(0.001 * M + 1)"}, "max_states": 300, "starts": 1}
    with pytest.warns(RuntimeWarning, match="held back.*M (reaches|is growing)"):
        assert not validation.fit(constant(b=100), snapshots=table, free=["b"], **options).converged


@pytest.mark.long
@pytest.mark.parametrize("d", [1, 2])
def test_the_bootstrap_rejects_only_a_false_null(d):
    table = snapshots(constant(d=d), [0.3, 3], 200, seed=1)
    options = {"snapshots": table, "starts": 1, "intervals": False}
    full, simpler = (validation.fit(constant(), free=free, **options) for free in (["b", "d"], ["b"]))
    found = validation.compare(full, simpler, bootstrap=39)
    assert found.nested and (found.statistic < stats.chi2.isf(LEVEL, 1)) == (d == 1)
    assert found.p_value == 1 / 40 if d == 2 else found.p_value >= stats.chi2.sf(found.statistic, 1) / 2
    assert stats.kstest(found.replicates, stats.chi2(1).cdf).pvalue > LEVEL
    with pytest.raises(ValueError, match="same data"):
        validation.compare(full, validation.fit(constant(), free=["b"], **options | {"snapshots": table[1:]}))


def test_simulated_tracks_are_those_of_the_model():
    film = tracks(constant(), [1, 1.5], 3000, seed=1)
    problem = validation.fit(constant(), tracks=film, free=["b"], starts=1, intervals=False)._problem
    first, second = problem.resampled({"b": 5.0}, [1])[0].seen.reshape(-1, 2).T
    mean = 5 * -np.expm1(-1)
    assert abs(first.mean() - mean) < 4 * np.sqrt(mean / 3000)
    slope = stats.linregress(first, second)
    assert abs(slope.slope - np.exp(-0.5)) < 4 * slope.stderr < slope.slope


@pytest.mark.long
def test_processes_and_a_cluster_give_the_same_numbers():
    import distributed

    options = {"snapshots": snapshots(gene(), TIMES, 100, seed=1), "starts": 2}

    def numbers(**where):
        full = validation.fit(gene(), free=["kon", "kr"], **options, **where)
        simpler = validation.fit(gene(), free=["kr"], **options, **where)
        return (
            full.parameters,
            full.intervals,
            validation.compare(full, simpler, bootstrap=5, **where).replicates,
        )

    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        assert numbers(workers=1) == numbers(workers=2) == numbers(client=client)


def test_groups_of_any_model():
    table = pd.DataFrame(COUNTS).assign(strain=np.repeat(["a", "b"], 100))
    found = validation.fit_groups("strain", constant(), snapshots=table, free=["b"], starts=1)
    expected = stats.power_divergence(table.groupby("strain")["M"].sum(), lambda_="log-likelihood")
    assert found.statistic == pytest.approx(expected.statistic, abs=1e-3)


def test_a_design_has_the_general_solvers_information_and_no_other_shares_beat_it():
    times, free = [0.3, 1, 3, 8], ["kon", "koff", "kr"]
    plan = validation.design(gene(), free=free, observed=["M"], times=times, cells=1000)
    each = np.array([validation.master_equation(gene()).information(t, free, observed=["M"]) for t in times])
    assert plan.cells.sum() == 1000
    assert_allclose(plan.information, np.tensordot(plan.cells.to_numpy(), each, 1), rtol=1e-4)
    others = np.tensordot(1000 * np.random.default_rng(1).dirichlet([0.5] * 4, 500), each, 1)
    assert np.linalg.det(others).max() < 1.001 * np.linalg.det(plan.information)
    aimed = validation.design(gene(), free=free, observed=["M"], times=times, cells=1000, target="kon")
    assert aimed.errors["kon"] ** 2 < 1.001 * np.linalg.inv(others)[:, 0, 0].min()
    assert aimed.errors["kon"] < plan.errors["kon"]


def test_a_design_says_what_cannot_be_found_and_allows_for_missed_molecules():
    options = {
        "free": {"b": 5, "a": 0.4},
        "observe": {"spots": "binomial(M, a)"},
        "times": [None],
        "cells": 200,
    }
    plan = validation.design(constant(), **options)
    assert plan.not_identified == ["b", "a"] and "It can find b * a" in repr(plan)
    assert plan.combinations["b * a"].high == pytest.approx(2 * np.exp(1.96 / np.sqrt(200 * 2)), rel=0.01)
    blind = validation.design(gene(), free=list(VALUES), observed=["G"], times=[0.5, 3], cells=2000)
    assert blind.not_identified == ["kr", "g"]
    # The shares on at the two times differ by only 1.7 standard errors here, so any faster gene would fit.
    few = validation.design(gene(), free=["kon", "koff"], observed=["G"], times=[0.5, 3], cells=200)
    assert few.intervals["kon"][1] == np.inf


def test_the_users_model_is_left_as_it_is():
    model = fim_model.FimSwitch(k1=1, k2=2, k3_on=0, k4=0, state="on")
    found = validation.fit(model, snapshots={"R1": [3, 4, 8]}, free=["k2"], starts=1)
    assert (fim_model.rates_of(model)["k2"], round(fim_model.rates_of(found.model)["k2"], 2)) == (2, 5)
