"""The ways in which StochSS's notebooks and GillesPy2's users call a solver."""

import copy
import shutil

import gillespy2
import pytest
from models import final, switch, with_event, with_rule
from oracles import PEAKED, rates
from sbml_files import SAVED

import fim_model
from fim_model import FimSwitch, FlipSolver, NumbaSSASolver

STUCK_ON = rates(0, 0, 0, 0, 0, 0)


def plain(model):
    return gillespy2.Model.from_json(model.to_json())


@pytest.mark.parametrize(
    ("kind", "convert"),
    [
        (NumbaSSASolver, copy.copy),
        (NumbaSSASolver, plain),
        (FlipSolver, plain),
        (gillespy2.NumPySSASolver, copy.copy),
    ],
)
def test_a_sweep_with_one_solver_instance_runs_each_edited_copy(kind, convert):
    model = convert(switch(STUCK_ON, state="on"))
    solver = (
        kind(model=model) if kind is gillespy2.NumPySSASolver else kind(model=model, delete_directory=False)
    )
    for k2 in (0, 25, 250):
        edited = copy.deepcopy(model)
        edited.listOfParameters["k2"].expression = str(k2)
        results = edited.run(solver=solver, seed=1)
        assert abs(results["R1"][-1] - 4 * k2) <= 4 * (4 * k2) ** 0.5
        assert results.model.listOfParameters["k2"].value == k2
    assert solver.run()["R1"][-1] == 0


def test_a_subclass_keeps_the_model_that_it_changed():
    class Silent(NumbaSSASolver):
        def __init__(self, model):
            super().__init__(model)
            self.model.listOfParameters["k2"].expression = "0"

    model = switch(rates(0, 99, 0, 0, 0, 0), state="on")
    assert model.run(solver=Silent)["R1"][-1] == model.run(solver=Silent(model))["R1"][-1] == 0


def test_results_hold_the_variables_that_were_used():
    model = fim_model.load(SAVED / "linked_parameter.xml")
    solver = NumbaSSASolver(model)
    used = solver.run(variables={"half": 4, "R1": 7, "vol": 2}).model
    assert (used.listOfParameters["k2"].value, used["R1"].initial_value, used.volume) == (8, 7, 2)
    assert fim_model.rates_of(used)["k2"] == 8
    assert fim_model.rates_of(solver.run().model)["k2"] == fim_model.rates_of(model)["k2"] == 5


def test_from_json_keeps_the_guards():
    model = FimSwitch.from_json(switch(PEAKED, state="on").to_json())
    assert isinstance(model, FimSwitch)
    assert not model.run(solver=gillespy2.NumPySSASolver, seed=0, variables={"k2": 0})["R1"].any()


def test_a_refusal_is_not_put_down_to_the_solver():
    model = switch(PEAKED)
    model.add_rate_rule(gillespy2.RateRule(name="drift", variable="k2", formula="R1"))
    with pytest.raises(
        gillespy2.SimulationError, match=r"^NumbaSSASolver: the rate rule 'drift' for 'k2' is not supported"
    ):
        model.run(solver=NumbaSSASolver)
    with pytest.raises(gillespy2.SimulationError, match=r"^(?!.*valid solver).*rate rule 'drift'"):
        gillespy2.Model.run(model, solver=NumbaSSASolver)


def test_a_hybrid_solver_is_not_chosen_in_silence(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.warns(UserWarning, match="chosen TauHybridSolver, which is biased"):
        with_event(switch(PEAKED), "t > 1", {"k2": "1"}).run(seed=1)


@pytest.mark.skipif(shutil.which("g++") is None, reason="needs g++")
@pytest.mark.long
def test_derived_parameters_run_on_the_c_solvers():
    model = with_rule(fim_model.load(SAVED / "linked_parameter.xml"), "k1", "ln(2) * half / 1e9")
    with fim_model.c_build_environment():
        solver = gillespy2.SSACSolver(model=model, variable=True)
    for variables, mean in (({}, 50), ({"half": 50}, 1000)):
        assert (
            abs(final(model.run(solver=solver, variables=variables, seed=1), "R1")[0] - mean) < 4 * mean**0.5
        )
    assert "half" in model.listOfParameters["k2"].expression
