"""``simulate`` against ``model.run``."""

import tracemalloc

import gillespy2
import numpy as np
import pytest
from models import network, switch
from numpy.testing import assert_array_equal
from oracles import FIG1, TWO_WAY, rates

from fim_model import FlipSolver, NumbaSSASolver, simulate

SPECIES = ["R1", "S_on", "S_off"]


def assert_same(paths, results):
    assert list(paths) == SPECIES
    assert paths["R1"].dims == ("trajectory", "time")
    assert paths["R1"].dtype == np.int64
    assert_array_equal(paths["time"], results[0]["time"])
    assert_array_equal(paths.to_dataarray(), [[run[name] for run in results] for name in SPECIES])


@pytest.mark.parametrize("solver", [NumbaSSASolver, FlipSolver])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"number_of_trajectories": 5000, "t": 0.7, "increment": 0.1},
        {"initial": {"R1": range(40)}, "times": [0.5, 3], "variables": {"k2": 9}, "threads": 3},
    ],
)
def test_same_numbers_as_run_and_after_resuming(solver, options):
    model = switch(TWO_WAY)
    paths, results = simulate(model, solver=solver, seed=1, **options), model.run(solver, seed=1, **options)
    assert_same(paths, results)
    assert paths.attrs == {"solver": solver.name, "timed_out": 0}
    for later in ({"t": 8.4, "increment": 0.7}, {"times": np.arange(1, 100) / 10, "variables": {"R1": 50}}):
        assert_same(
            simulate(model, solver=solver, resume=paths.transpose(), seed=1, **later),
            model.run(solver, resume=results, seed=1, **later),
        )


def test_counts_beyond_doubles_survive_resuming():
    model = switch(rates(0, 0, 0, 0, 1, 1), n=2**60 + 1)
    assert (simulate(model, resume=simulate(model), t=8)["R1"].to_numpy() == 2**60 + 1).all()


def test_what_a_time_out_did_not_reach_is_nan_until_it_is_resumed():
    model = switch(FIG1, 1e7, 10_001)
    paths = simulate(model, number_of_trajectories=200, seed=1, threads=1, timeout=0.2)
    assert paths.attrs["timed_out"] == 1
    assert 0 < paths.sizes["trajectory"] < 200
    reached = paths["R1"].notnull()
    assert not reached.all()
    whole = simulate(model, number_of_trajectories=paths.sizes["trajectory"], seed=1, times=paths["time"])
    assert ((paths["R1"] == whole["R1"]) == reached).all()
    resumed = simulate(model, resume=paths, t=float(paths["time"][-1]) + 1000, seed=1)
    assert resumed["R1"].dtype == np.int64
    assert (resumed["S_on"] + resumed["S_off"] == 1).all()
    assert ((resumed["R1"] == paths["R1"]) == reached).all()

    empty = simulate(model, times=[1e12], timeout=0.05)
    assert empty.sizes == {"trajectory": 1, "time": 0}
    assert simulate(model, resume=empty, times=[0, 1])["S_off"][0, 0] == 1


def test_memory_is_little_more_than_the_arrays():
    model = switch(TWO_WAY, 0.1, 11)
    simulate(model, number_of_trajectories=100)
    tracemalloc.start()
    paths = simulate(model, number_of_trajectories=200_000, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert paths.nbytes < peak < 1.5 * paths.nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": gillespy2.NumPySSASolver}, "give NumPySSASolver to model.run"),
        ({"variables": {"k3_off": -1}}, "k3_off must be"),
        ({"resume": {}}, "resume must be the Dataset"),
        ({"number_of_trajectories": 10**12}, "memory"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(switch(FIG1), **options)


def test_a_species_cannot_hide_a_dimension():
    with pytest.raises(ValueError, match="'trajectory'"):
        simulate(network({"trajectory": 1}, {}, []))


def test_each_trajectory_of_a_run_has_its_own_times():
    results = switch(FIG1).run(NumbaSSASolver, number_of_trajectories=2)
    results[0]["time"][:] = 0
    assert results[1]["time"][-1] == 4
