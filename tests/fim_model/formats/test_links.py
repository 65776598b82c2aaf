"""Starting counts and parameters that follow other values, wherever those are changed."""

import pickle

import gillespy2
import numpy as np
import pandas as pd
import pytest
from models import network, switch, with_event
from oracles import PEAKED
from sbml_files import SAVED, assigned, document, written

import validation
from fim_model import NumbaSSASolver, c_build_environment, load, save, simulate, simulate_flips

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIZES = [10, 100, 1000]


def start(model, name, **options):
    return simulate(model, times=[0], **options)[name].to_numpy().ravel().tolist()


@pytest.fixture
def decay():
    return load(SAVED / "start_from_parameter.xml")


def test_a_sweep_over_the_start_gives_independent_decay(decay):
    means = simulate(decay, times=[1], sweep={"A_0": SIZES}, number_of_trajectories=400, seed=1)["A"]
    share = np.exp(-1)
    errors = (means.mean("trajectory")[:, 0] - share * np.array(SIZES)) / np.sqrt(np.array(SIZES) / 4 / 400)
    assert np.abs(errors).max() < 4


@pytest.mark.parametrize("ending", [".xml", ".mdl", ".json"])
def test_the_link_survives_saving_and_an_edit_wins(decay, ending, tmp_path):
    save(decay, tmp_path / f"m{ending}")
    model = pickle.loads(pickle.dumps(load(tmp_path / f"m{ending}")))
    assert start(model, "A", variables={"A_0": 7}) == [7]
    model.listOfParameters["A_0"].expression = "12"
    assert start(model, "A") == [12]
    assert validation.master_equation(model).transient(1).means["A"] == pytest.approx(12 / np.e)
    model.listOfSpecies["A"].initial_value = 3
    with pytest.warns(UserWarning, match="changing A_0 has no effect"):
        assert start(model, "A", variables={"A_0": 7}) == [3]


@pytest.mark.parametrize(
    "solver",
    [NumbaSSASolver, gillespy2.NumPySSASolver, pytest.param(gillespy2.SSACSolver, marks=pytest.mark.long)],
)
def test_every_solver_follows_the_link(decay, solver):
    decay.timespan(np.array([0.0, 1.0]))
    with c_build_environment():
        given = solver(decay, variable=True) if solver is gillespy2.SSACSolver else solver
    assert decay.run(solver=given, variables={"A_0": 7})["A"][0] == 7
    decay.listOfParameters["A_0"].expression = "12"
    assert decay.run(solver=solver)["A"][0] == 12


@pytest.mark.long
def test_a_grid_follows_the_link(decay):
    def from_the_parameter(model, times, trajectories, seed):
        initial = {"A": model.listOfParameters["A_0"].value}
        return simulate(model, times=times, number_of_trajectories=trajectories, seed=seed, initial=initial)

    options = {"model": decay, "trajectories": 500, "workers": 1}
    assert validation.validate({"A_0": [3, 9]}, [from_the_parameter], **options).passed
    assert not validation.validate({"A": [3]}, [from_the_parameter], **options).passed


def test_a_concentration_follows_its_compartment(tmp_path):
    sbml = document({"A": 0}, {"k": 1}, [({"A": 1}, {}, "k*A*cell")], size=2, amounts=False)
    sbml.getModel().getSpecies("A").setInitialConcentration(0.5)
    model = load(written(sbml, tmp_path))
    assert start(model, "A", sweep={"cell": [2, 30]}) == [1, 15]
    with pytest.raises(ValueError, match=r"A starts at \(0.5 \* cell\), which would be 1.5"):
        start(model, "A", variables={"cell": 3})
    assert start(load(tmp_path / "model.xml", round_counts=True), "A", variables={"cell": 3}) == [2]


def test_a_start_follows_another_count_and_a_rate_follows_any_formula(tmp_path):
    sbml = document({"A": 2, "B": 0}, {"total": 10, "E": 0, "k": 0}, [({}, {"B": 1}, "k")])
    save(load(written(assigned(sbml, B="total - A", k="exp(E)"), tmp_path)), tmp_path / "m.json")
    model = load(tmp_path / "m.json")
    assert start(model, "B", variables={"A": 3}) == [7]
    assert start(model, "B", initial={"A": [1, 4]}) == [9, 6]
    assert start(model, "B", initial={"A": [1, 4]}, sweep={"total": [5, 20]}) == [4, 1, 19, 16]
    made = simulate(model, times=[1], variables={"E": np.log(1e4)}, seed=1)["B"].item()
    assert abs(made - 1e4) < 400


def test_a_parameter_that_was_worked_out_from_a_count_says_so(tmp_path):
    sbml = assigned(document({"A": 0}, {"n": 4, "k": 0}, [({}, {"A": 1}, "k")]), A="n", k="2500 * A")
    with pytest.warns(UserWarning, match="'k' is worked out from the file's start of 'A'"):
        model = load(written(sbml, tmp_path))
    assert abs(simulate(model, times=[1], variables={"n": 8}, seed=1)["A"].item() - 2e4) < 600


def idle_model():
    model = network({"A": 5}, {"k": 1, "spare": 2, "dose": 3}, [({"A": 1}, {}, "k*dose*A")])
    return with_event(model, "t >= 0", {"dose": "1"})


@pytest.mark.parametrize(
    ("name", "reason"), [("spare", "no propensity"), ("vol", "no propensity"), ("dose", "an event sets it")]
)
def test_a_change_that_can_have_no_effect_is_pointed_out(name, reason):
    for options in ({"variables": {name: 2}}, {"sweep": {name: [1, 2]}}):
        with pytest.warns(UserWarning, match=f"changing {name} has no effect on the run: {reason}"):
            simulate(idle_model(), **options)
    simulate(idle_model(), variables={"k": 2, "A": 1})


def test_a_start_has_no_effect_where_the_count_is_given(decay):
    earlier = simulate(decay, times=[1])
    for options in ({"initial": {"A": 5}}, {"resume": earlier}):
        with pytest.warns(UserWarning, match="changing A_0 has no effect"):
            simulate(decay, times=[2], variables={"A_0": 7}, **options)
    with pytest.warns(UserWarning, match="changing vol has no effect"):
        decay.run(solver=gillespy2.NumPySSASolver, t=1, increment=1, variables={"vol": 2})


def test_initial_takes_a_series():
    model, row = switch(PEAKED), pd.DataFrame({"R1": [7], "S_on": [1], "S_off": [0]}).iloc[0]
    assert start(model, "R1", initial=row) == start(model, "R1", initial=row, sweep={"k1": [1]}) == [7]
    assert model.run(solver=NumbaSSASolver, initial=row)["R1"][0] == 7
    assert simulate_flips(model, 1, initial=row)["state"].tolist() == ["off"]
