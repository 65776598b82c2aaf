"""Sweeps, against the exact solution and against one run for each set."""

import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from models import eventful, linked, network, switch, with_event
from numpy.testing import assert_allclose, assert_array_equal
from oracles import LEVEL, TWO_WAY, chi_square
from private_solvers import ensemble, random, sweep
from scipy import stats

import analytic
from fim_model import FimSwitch, FlipSolver, NumbaSSASolver, simulate

BOTH = pytest.mark.parametrize("solver", [NumbaSSASolver, FlipSolver])
GRID = {"k2": [0, 5, 20], "k3_on": [0.1, 1]}


def in_phases():
    model = FimSwitch(**TWO_WAY, phases=[{"duration": 1}, {"duration": 0.5, "k2": 30, "k4_off": 2}])
    model.timespan(np.linspace(0, 4, 5))
    return model


@BOTH
def test_each_set_has_its_exact_distribution(solver):
    paths = simulate(
        switch(TWO_WAY), solver=solver, sweep=GRID | {"R1": [0, 7]}, number_of_trajectories=3000, seed=1
    )
    assert paths["R1"].dims == ("k2", "k3_on", "initial_R1", "trajectory", "time")
    for k2, k3_on, n in [(5, 0.1, 0), (5, 1, 7), (20, 0.1, 7), (20, 1, 0)]:
        law = analytic.Switch(**TWO_WAY | {"k2": k2, "k3_on": k3_on}).transient(2, state="off", n=n).p
        counts = paths["R1"].sel(k2=k2, initial_R1=n, time=2)
        assert chi_square(counts.sel(k3_on=k3_on).values, law) > LEVEL
        assert n == 0 or chi_square(counts.drop_sel(k3_on=k3_on).values[0], law) < LEVEL


@pytest.mark.long
@pytest.mark.parametrize(
    ("solver", "make", "sets"),
    [
        (
            NumbaSSASolver,
            lambda: switch(TWO_WAY),
            {"k2": [0, 9, 4], "k4": [1, 0, 2], "R1": [3, 0, 1], "vol": [1, 2, 3]},
        ),
        (
            FlipSolver,
            lambda: switch(TWO_WAY),
            {"k2": [0, 9, 4], "k4": [1, 0, 2], "R1": [3, 0, 1], "vol": [1, 2, 4]},
        ),
        (NumbaSSASolver, in_phases, {"k2": [1, 9, 4], "k1": [1, 2, 0.5]}),
        (FlipSolver, in_phases, {"k2": [1, 9, 4], "k1": [1, 2, 0.5]}),
        (NumbaSSASolver, eventful, {"make": [1, 9, 4], "k1": [1, 2, 0.5], "F": [0, 3, 9]}),
        (NumbaSSASolver, linked, {"k1": [0.5, 2, 3], "half": [1, 9, 4]}),
    ],
)
@pytest.mark.parametrize("size", [2, 40])
def test_a_set_is_the_run_with_those_variables_and_its_own_streams(monkeypatch, solver, make, sets, size):
    options = {"solver": solver, "number_of_trajectories": size, "seed": 4, "times": [0, 1.5, 4]}
    table = pd.DataFrame(sets)
    swept = simulate(make(), sweep=table, **options)
    for number, variables in enumerate(table.to_dict("records")):
        monkeypatch.setattr(
            ensemble,
            "streams",
            lambda key, indices, clocks, s=number: random.streams(key, indices + s * 2**32, clocks),
        )
        alone = simulate(make(), variables=variables, **options)
        assert list(alone) == list(swept)
        for name in alone:
            assert_allclose(swept[name].sel(set=number), alone[name], rtol=1e-14)


def test_equal_sets_are_independent():
    sets = pd.DataFrame({"k2": [5, 5]}, index=["a", "b"])
    counts = simulate(switch(TWO_WAY, state="on"), sweep=sets, number_of_trajectories=5000, seed=1)["R1"]
    first, second = counts.sel(set=["a", "b"], time=1)
    assert stats.spearmanr(first, second).pvalue > LEVEL
    assert stats.spearmanr(first, counts.sel(set="a", time=2)).pvalue < LEVEL


@BOTH
@pytest.mark.parametrize("make", [lambda: switch(TWO_WAY), in_phases])
def test_the_numbers_depend_on_neither_threads_nor_batches(monkeypatch, solver, make):
    options = {"solver": solver, "sweep": GRID, "seed": 2}
    whole = simulate(make(), **options, number_of_trajectories=150, threads=1)
    monkeypatch.setattr(sweep, "_LARGEST_BATCH", 70)
    assert whole.identical(simulate(make(), **options, number_of_trajectories=150, threads=3))
    assert whole.isel(trajectory=[0]).identical(simulate(make(), **options))
    assert not whole.identical(simulate(make(), **options | {"seed": 3}, number_of_trajectories=150))


@pytest.mark.parametrize("size", [2, 1000])
@pytest.mark.parametrize("grid", [None, {"k2": [1, 5, 20], "k1": 2}])
def test_moments_are_those_of_the_trajectories(size, grid):
    options = {"sweep": grid, "number_of_trajectories": size, "seed": 1}
    paths, moments = (simulate(switch(TWO_WAY), **options, moments=kept) for kept in (False, True))
    for name in paths:
        assert_allclose(moments[name].sel(moment="mean"), paths[name].mean("trajectory"), atol=1e-12)
        assert_allclose(
            moments[name].sel(moment="variance"), paths[name].var("trajectory", ddof=1), atol=1e-12
        )
    assert moments.identical(simulate(switch(TWO_WAY), **options, moments=True, threads=3))


def test_variables_and_starting_counts_apply_to_every_set():
    options = {"variables": {"k4": 0, "k1": 0}, "initial": {"R1": [2, 8]}}
    paths = simulate(switch(TWO_WAY | {"k3_off": 0}), sweep={"k2": [1, 5]}, **options)
    assert_array_equal(paths["R1"].sel(time=4), [[2, 8], [2, 8]])


def test_a_swept_time_and_threshold_move_their_events():
    model = network({"A": 0, "B": 0}, {"k": 0, "when": 1, "level": 1}, [({}, {"A": 1}, "k")])
    with_event(with_event(model, "t >= when", {"A": "5"}), "A > level", {"B": "level"})
    paths = simulate(model, sweep={"when": [0.5, 1.5], "level": [3, 7]}).isel(trajectory=0)
    assert paths["B"].values.tolist() == [[[0, 3, 3], [0, 0, 0]], [[0, 0, 3], [0, 0, 0]]]


def test_a_fault_names_its_set():
    model = network({"A": 0}, {"k": 1, "most": 5}, [({}, {"A": 1}, "k * (most - A)")])
    with pytest.raises(ValueError, match=r"with most = 0\.5: .*step0"):
        simulate(model, sweep={"most": [1, 2, 0.5, 4]}, number_of_trajectories=50, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": {"k9": [1]}}, "unknown variable 'k9'"),
        ({"sweep": {"k2": [1, -1]}}, "k2 must be a finite, non-negative"),
        ({"sweep": {"k2": [1, np.nan]}}, "k2 must be a finite number"),
        ({"sweep": {"k2": []}}, "k2 must be"),
        ({"sweep": {"k2": ["5"]}}, "k2 must be"),
        ({"sweep": {"R1": [0, 1.5, 2]}}, "whole number"),
        ({"sweep": {"vol": [0, 1]}}, "volume must be positive"),
        ({"client": 5}, "a Dask client"),
        ({"sweep": {}}, "at least one variable"),
        ({"sweep": [1, 2]}, "must map rate names to values"),
        ({"sweep": 5}, "a grid is a name, a path"),
        ({"sweep": "absent.toml"}, "neither a file nor a built-in grid"),
        ({"sweep": {"k2": [1], "K2": [2]}}, "given twice"),
        ({"sweep": {"k2": {"from": 1, "to": 2}}}, "from, to, points"),
        ({"sweep": {"k4": [1], "k4_on": [1]}}, "set twice"),
        ({"sweep": {"k2": [1]}, "variables": {"k2": 3}}, "set twice"),
        ({"sweep": {"k2": [1]}, "timeout": 1}, "cannot go with"),
        ({"sweep": {"k2": [1]}, "moments": True}, "at least 2"),
        ({"sweep": {"S_on": [0, 1]}, "solver": FlipSolver}, "S_on"),
        ({"sweep": dict.fromkeys(["k1", "k2", "k4"], range(1000))}, "100,000,000 sets"),
        ({"sweep": {"k2": range(10**6)}, "number_of_trajectories": 10**6}, "moments alone"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(switch(TWO_WAY), **options)


@pytest.mark.parametrize("chosen", [{}, {"k2": 2}])
def test_a_sweep_cannot_be_taken_for_one_run_to_resume(chosen):
    with pytest.raises(ValueError, match="resume"):
        simulate(in_phases(), resume=simulate(in_phases(), sweep={"k2": [1, 2]}).sel(chosen), t=9)


@pytest.mark.long
def test_dask_gives_the_same_numbers_when_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    model, options = switch(TWO_WAY, 100), {"number_of_trajectories": 300, "seed": 1}
    slow = {"sweep": {"k2": np.linspace(1000, 2000, 40)}, "variables": {"k3_on": 0}}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        for more in ({}, {"sweep": GRID}, {"sweep": GRID, "moments": True}):
            assert simulate(model, client=client, **options, **more).identical(
                simulate(model, **options, **more)
            )
        assert simulate(eventful(), client=client, **options).identical(simulate(eventful(), **options))
        (address, victim), killed = next(iter(client.run(os.getpid).items())), []

        def kill():
            while not client.processing().get(address):
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            killed.append(victim)

        threading.Thread(target=kill, daemon=True).start()
        survived = simulate(model, client=cluster.scheduler_address, **options, **slow)
    assert killed
    assert survived.identical(simulate(model, **options, **slow))


def test_a_sweep_takes_whatever_a_grid_does(tmp_path):
    (tmp_path / "grid.toml").write_text('k2 = { from = 1, to = 100, points = 3, scale = "log" }\nk4 = 0.5')
    (tmp_path / "grid.csv").write_text("K2;k4\n1;0,5\n10;0,5\n100;0,5", encoding="utf-16")
    table = pd.DataFrame({"k2": [1, 10, 100], "k4": 0.5})
    table.to_excel(tmp_path / "grid.xlsx", index=False)
    ranges = {"K2": {"from": 1, "to": 100, "points": 3, "scale": "log"}, "k4": 0.5}

    def swept(grid):
        return simulate(switch(TWO_WAY), sweep=grid, trajectories=50, seed=1)

    for grid in [
        *tmp_path.iterdir(),
        str(tmp_path / "grid.toml"),
        ranges,
        ranges | {"name": "mine"},
        [{"k2": 1, "k4": 0.5}, {"k2": [10, 100], "k4": 0.5}],
        table.rename(columns=str.upper),
    ]:
        assert swept(grid)["k2"].values == pytest.approx([1, 10, 100])
        assert_array_equal(swept(grid)["R1"], swept(table)["R1"])
    assert swept(ranges)["R1"].dims == ("k2", "trajectory", "time")
    assert swept("quick")["name"].values.tolist() == ["peaked", "two-way"]
    with pytest.warns(UserWarning, match="'comment'"):
        assert_array_equal(swept(table.assign(comment="x"))["R1"], swept(table)["R1"])
