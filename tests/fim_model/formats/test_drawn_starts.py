"""A start that is given replaces one that an SBML file draws."""

import math
import pickle

import numpy as np
import pytest
from models import network, with_event
from oracles import LEVEL
from private_formats import from_model, with_variables
from sbml_files import add_event, assigned, document, with_draws, written
from scipy import stats

from fim_model import FlipSolver, NumbaSSASolver, load, save, simulate, simulate_flips

SIZE = 2000


def drawing(sbml, **formulas):
    return assigned(with_draws(sbml), **formulas)


@pytest.fixture
def model(tmp_path):
    """A and C are drawn, and B follows A. G and k are drawn too, and give the rate at which M is made."""
    reactions = [({name: 1}, {}, f"slow * {name}") for name in ("A", "B", "C", "seen")]
    reactions.append(({}, {"M": 1}, "k * G"))
    species = dict.fromkeys(["A", "B", "C", "G", "M", "seen"], 0)
    sbml = document(species, {"k": 1, "mean": 10, "slow": 0}, reactions, reversible=False, level=(3, 2))
    drawing(sbml, B="2 * A", A="poisson(mean)", C="poisson(50)", G="poisson(4)", k="gamma(2, 3)")
    add_event(sbml, "time >= 0", {"seen": "B + C"})
    return load(written(sbml, tmp_path))


def run(model, **options):
    return simulate(model, **{"times": [0, 1], "trajectories": SIZE, "seed": 1} | options)


def is_poisson(counts, mean):
    counts = np.ravel(counts)
    shift = (counts.mean() - mean) / math.sqrt(mean / counts.size)
    spread = (counts.var() / mean - 1) / math.sqrt(2 / counts.size)
    return max(abs(shift), abs(spread)) < stats.norm.isf(LEVEL / 4)


def stored(model, how, folder):
    if how == "pickle":
        return pickle.loads(pickle.dumps(model))
    with pytest.warns(UserWarning, match="random draw"):
        save(model, folder / how)
    return load(folder / how, round_counts=True)


@pytest.mark.parametrize("how", ["pickle", "again.xml", "again.json"])
def test_drawn_starts_are_recognised_in_a_stored_model(model, how, tmp_path):
    order = list(from_model(model).drawn_starts)
    assert sorted(order) == ["A", "B", "C", "G", "k"]
    assert order.index("A") < order.index("B")
    assert list(from_model(stored(model, how, tmp_path)).drawn_starts) == order
    given = with_variables(model, {"A": 3, "k": 2})
    assert from_model(stored(given, how, tmp_path)).drawn_starts.keys() == {"B", "C", "G"}


@pytest.mark.parametrize("trigger", ["t >= 0", "stage == 0"])
def test_an_ordinary_event_at_time_zero_is_no_drawn_start(trigger):
    model = with_event(network({"A": 0}, {"stage": 0.0}, []), trigger, {"A": "poisson(10)", "stage": "1"})
    assert not from_model(model).drawn_starts
    assert is_poisson(run(model, initial={"A": 100})["A"][:, 0], 10)


@pytest.mark.parametrize("option", ["initial", "variables", "sweep"])
def test_a_given_count_replaces_its_own_draw_alone(model, option):
    start = run(model, **{option: {"A": 100}}).isel(time=0)
    assert (start["A"] == 100).all()
    assert (start["B"] == 200).all()
    assert is_poisson(start["C"], 50)
    assert not is_poisson(start["C"], 52)
    assert (start["seen"] == 200 + start["C"]).all()


def test_each_trajectory_can_have_its_own_count(model):
    start = run(model, initial={"A": np.arange(SIZE)}).isel(time=0)
    assert (start["B"] == 2 * np.arange(SIZE)).all()


@pytest.mark.parametrize("option", ["variables", "sweep"])
def test_a_given_parameter_replaces_its_draw(model, option):
    assert is_poisson(run(model, **{option: {"k": 2.5, "G": 8}})["M"].sel(time=1), 20)
    assert not is_poisson(run(model, **{option: {"G": 8}})["M"].sel(time=1), 20)


def test_initial_gives_one_value_to_a_drawn_species_that_no_reaction_changes(model):
    first = run(model, initial={"G": 8, "A": 1}, variables={"k": 2.5})
    assert is_poisson(first["M"].sel(time=1), 20)
    assert (run(model, resume=first, times=[2])["G"] == 8).all()
    assert model.run(solver=NumbaSSASolver, times=[0], initial={"G": 77})[0]["G"][0] == 77
    with pytest.raises(ValueError, match="only one value, since no reaction changes it"):
        run(model, initial={"G": np.arange(SIZE)})


def test_a_blank_in_a_grid_is_not_filled_with_the_stand_in_of_a_draw(model):
    with pytest.raises(ValueError, match="the start of A is drawn, so give it at every point or at none"):
        run(model, sweep=[{"A": 5}, {"slow": 1}])


def test_results_keep_a_model_with_the_given_start(model):
    results = model.run(solver=NumbaSSASolver, times=[0], variables={"A": 7, "G": 3}, seed=1)
    again = run(results[0].model)
    assert results[0]["B"][0] == 14
    assert (again["B"] == 14).all()
    assert (again["G"] == 3).all()


def test_a_parameter_of_a_replaced_draw_has_no_effect(model):
    with pytest.warns(
        UserWarning, match="changing mean has no effect on the run: it is used only in the starts"
    ):
        run(model, initial={"A": 1}, variables={"mean": 3})


def test_resuming_draws_nothing_again(model):
    first = run(model, variables={"A": 100, "k": 2.5, "G": 8})
    longer = run(model, resume=first, times=[2], seed=2)
    for name in ("A", "B", "C", "G"):
        assert (longer[name] == first[name].isel(time=0, drop=True)).all()
    assert is_poisson(longer["M"].sel(time=2), 40)


@pytest.mark.parametrize("has_event", [False, True])
def test_a_run_that_drew_no_start_is_resumed_from_its_own_counts(tmp_path, has_event):
    sbml = document({"A": 77}, {"g": 0}, [({"A": 1}, {}, "g * A")], reversible=False, level=(3, 2))
    if has_event:
        add_event(sbml, "time >= 5", {"g": "1"})
    first = run(load(written(sbml, tmp_path)))
    model = load(written(drawing(sbml, A="poisson(10)"), tmp_path))
    assert (run(model, resume=first, times=[2])["A"] == 77).all()


def test_the_flip_solver_takes_a_switch_whose_drawn_start_is_given(tmp_path):
    reactions = [
        ({"R1": 1}, {}, "R1"),
        ({}, {"R1": 1}, "5 * S_on"),
        ({"S_on": 1}, {"S_off": 1}, "S_on * (0.1 + R1)"),
        ({"S_off": 1}, {"S_on": 1}, "S_off * (0.1 + R1)"),
    ]
    sbml = document({"S_on": 0, "S_off": 1, "R1": 0}, {}, reactions, reversible=False, level=(3, 2))
    model = load(written(drawing(sbml, R1="poisson(3)"), tmp_path))
    first = run(model, solver=FlipSolver, initial={"R1": 1000}, trajectories=3)
    assert (first["R1"][:, 0] == 1000).all()
    assert (run(model, solver=FlipSolver, resume=first, times=[1.001], trajectories=3)["R1"] > 200).all()
    swept = run(model, solver=FlipSolver, sweep={"R1": [500, 1000]}, trajectories=3)
    assert (swept["R1"].sel(time=0) == swept["initial_R1"]).all()
    for solver in (FlipSolver, NumbaSSASolver):
        assert simulate_flips(model, 1, solver=solver, initial={"R1": 1000}, seed=1)["R1"][0] > 900
    with pytest.raises(ValueError, match="has a random draw"):
        run(model, solver=FlipSolver)
