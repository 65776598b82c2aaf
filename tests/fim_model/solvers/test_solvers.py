"""What the two plug-in solvers share."""

import os
import signal
import threading
import time

import gillespy2
import numpy as np
import pytest
from models import final, switch, with_reporter
from numpy.testing import assert_array_equal
from oracles import ASYMMETRIC, FIG1, LEVEL, PEAKED, TWO_WAY, joint_p_value, rates
from scipy import stats

import analytic
import fim_model

pytestmark = pytest.mark.parametrize("solver", [fim_model.NumbaSSASolver, fim_model.FlipSolver])


@pytest.mark.parametrize(
    "k", [FIG1, TWO_WAY, ASYMMETRIC, rates(0, 3, 0.2, 0.1, 0, 0), rates(1, 900, 40, 1, 1, 9)]
)
def test_matches_the_exact_transient(solver, k):
    results = switch(k, state="on", n=2).run(solver=solver, number_of_trajectories=40_000, seed=1)
    assert joint_p_value(results, analytic.Switch(**k).transient(4, state="on", n=2)) > LEVEL
    wrong = analytic.Switch(**{**k, "k3_on": 1.3 * k["k3_on"]})
    assert joint_p_value(results, wrong.transient(4, state="on", n=2)) < LEVEL


def test_results_are_real_results(solver):
    model = switch(PEAKED)
    results = model.run(solver=solver(model=model), number_of_trajectories=3, seed=0)
    assert isinstance(results, gillespy2.Results)
    assert results.to_array().shape == (3, 5, 4)
    assert results.average_ensemble()["S_off"][0] == 1
    assert_array_equal(gillespy2.Results.from_json(results.to_json())[2]["R1"], results[2]["R1"])
    assert (results[0].rc, results[0].solver_name) == (0, solver.name)
    assert {"seed", "number_of_trajectories"} <= set(solver.get_solver_settings())


def test_trajectory_depends_only_on_seed_and_index(solver):
    def run(size, **options):
        return switch(FIG1, 50).run(solver=solver, number_of_trajectories=size, **options).to_array()

    assert_array_equal(run(3, seed=2**80, threads=1), run(200, seed=2**80, threads=4)[:3])
    assert (run(9, seed=2**80) != run(9, seed=2**80 + 1)).any()
    assert (run(9) != run(9)).any()


def test_steady_start_at_uneven_times(solver):
    steady = analytic.Switch(**TWO_WAY).steady_state()
    results = switch(TWO_WAY).run(
        solver=solver, initial=steady.sample(20_000, seed=1), times=[0.3, 1, 7], seed=1
    )
    assert results[0]["time"].tolist() == [0.3, 1, 7]
    assert joint_p_value(results, steady, 0) > LEVEL
    assert joint_p_value(results, analytic.Switch(**TWO_WAY).transient(0.3), 0) < LEVEL


def test_timespan_can_start_late(solver):
    model = switch(FIG1, state="on")
    model.timespan(np.linspace(5, 10, 6))
    results = model.run(solver=solver, number_of_trajectories=20, seed=1)
    assert results[0]["time"].tolist() == [5, 6, 7, 8, 9, 10]
    assert max(run["R1"][0] for run in results) > 50


def test_resume_with_new_rates_and_the_same_seed(solver):
    model = switch(TWO_WAY, 0.4, state="on")
    first = model.run(solver=solver, number_of_trajectories=20_000, seed=1)
    results = model.run(solver=solver, resume=first, t=0.8, variables={"k2": 7}, seed=1)
    np.testing.assert_allclose(results[5]["time"], np.linspace(0, 0.8, 9))
    assert_array_equal(results[5]["R1"][:5], first[5]["R1"])
    halfway = analytic.Switch(**TWO_WAY).transient(0.4, state="on")
    assert (
        joint_p_value(results, analytic.Switch(**{**TWO_WAY, "k2": 7}).transient(0.4, initial=halfway))
        > LEVEL
    )
    assert joint_p_value(results, analytic.Switch(**TWO_WAY).transient(0.4, initial=halfway)) < LEVEL


def test_counts_beyond_32_bits(solver):
    results = switch(rates(0, 0, 0, 0, 1, 1), n=2**40 + 1).run(solver=solver)
    assert final(results, "R1") == [2**40 + 1]


def test_timeout_returns_only_what_was_simulated_and_resumes(solver):
    model = switch(FIG1, 1e9, 100_001)
    results = model.run(solver=solver, timeout=0.3, number_of_trajectories=8, threads=2, seed=1)
    assert len(results) < 8
    for run in results:
        assert run.rc == 33
        assert 0 < run["time"].size == run["R1"].size < 100_001
        assert (run["S_on"] + run["S_off"] == 1).all()
    end = max(run["time"][-1] for run in results) + 1
    assert {run["time"][-1] for run in model.run(solver=solver, resume=results, times=[end])} == {end}


def test_interrupt_stops_the_threads(solver):
    model = switch(FIG1, 1e13)
    model.run(solver=solver, t=1, increment=1)
    before = set(threading.enumerate())
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.run(solver=solver, number_of_trajectories=4)
        time.sleep(5)
    timer.join()
    assert set(threading.enumerate()) <= before


def test_progress_bar(solver, capsys):
    switch(FIG1).run(solver=solver, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": {"k9": 1}}, "unknown variable 'k9'"),
        ({"tau_tol": 0.1}, "no option 'tau_tol'"),
        ({"seed": -1}, "seed"),
        ({"times": [2, 1]}, "increasing"),
        ({"initial": {"R1": [1, 2]}, "number_of_trajectories": 3}, "number of trajectories"),
        ({"initial": {"R1": [1.5]}}, "whole number"),
        ({"t": 1e12, "increment": 1e-3}, "memory"),
        ({"number_of_trajectories": 10**12}, "memory"),
    ],
)
def test_bad_options(solver, options, message):
    with pytest.raises(gillespy2.SimulationError, match=message):
        switch(FIG1).run(solver=solver, **options)


def test_flip_records_match_the_exact_theory(solver):
    exact = analytic.Switch(**TWO_WAY)
    record = fim_model.simulate_flips(switch(TWO_WAY), 41, number_of_trajectories=8000, seed=1, solver=solver)
    assert list(record) == ["trajectory", "time", "state", "R1"]
    # One late dwell from each record is an independent draw from the switch-change ensemble.
    for state in ("on", "off"):
        dwells = fim_model.dwell_times(record, state).reshape(8000, 20)[:, -1]
        assert stats.kstest(dwells, exact.flip_time(state).cdf).pvalue > LEVEL
        assert stats.kstest(dwells, exact.flip_time(state, n0=1).cdf).pvalue < LEVEL
    scaled = (
        fim_model.periods(record).reshape(8000, 20)[:, 10:] - exact.period_mean()
    ) / exact.period_variance() ** 0.5
    products = (scaled[:, 1:] * scaled[:, :-1]).mean(axis=1)
    assert stats.ttest_1samp(products, exact.period_correlation(1)).pvalue > LEVEL
    assert stats.ttest_1samp(products, 0).pvalue < LEVEL


def test_long_record_alternates_and_extends_a_short_one(solver):
    record = fim_model.simulate_flips(switch(TWO_WAY), flips=40_000, seed=3, solver=solver)
    assert list(record) == ["time", "state", "R1"]
    assert list(record["state"]) == ["on", "off"] * 20_000
    short = fim_model.simulate_flips(switch(TWO_WAY), t=100, seed=3, solver=solver)
    assert short.equals(record[record["time"] < 100])


@pytest.mark.parametrize("k", [rates(1, 5, 0, 0, 0, 1), rates(1, 5, 1, 1, 1, 0)])
def test_record_of_a_switch_that_sticks(solver, k):
    with pytest.raises(ValueError, match="for ever"):
        fim_model.simulate_flips(switch(k), flips=1000, seed=1, solver=solver)
    assert len(fim_model.simulate_flips(switch(k), t=1e3, seed=1, solver=solver)) <= 1


def test_reporter_is_simulated_or_refused_by_name(solver):
    model = with_reporter(switch(PEAKED, state="on"))
    if solver is fim_model.FlipSolver:
        with pytest.raises(gillespy2.SimulationError, match="'make_F' changes F"):
            model.run(solver=solver)
    else:
        assert final(model.run(solver=solver, number_of_trajectories=20, seed=1), "F").any()
