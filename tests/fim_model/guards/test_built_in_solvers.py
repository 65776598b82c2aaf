"""GillesPy2's nine solvers give the right numbers on our models, or refuse and say why."""

import math
import os
import shutil

import gillespy2
import numpy as np
import pytest
from formulas import MEAN, VALUES, misread, with_every_formula
from models import switch, with_event, with_rule
from oracles import rates

import fim_model

IN_PYTHON = ["NumPySSASolver", "TauLeapingSolver", "TauHybridSolver", "CLESolver", "ODESolver"]
needs_compiler = pytest.mark.skipif(shutil.which("g++") is None, reason="needs g++")
IN_C = [
    pytest.param(name, marks=needs_compiler)
    for name in ("SSACSolver", "TauHybridCSolver", "TauLeapingCSolver", "ODECSolver")
]


def with_reservoirs_and_volume(model):
    """Y is made from a boundary species, a constant one and nothing, each at MEAN if nothing is used up."""
    model.volume = 4
    model.add_parameter([gillespy2.Parameter("draw", MEAN / 20), gillespy2.Parameter("inflow", MEAN / 4)])
    for flag in ("boundary_condition", "constant"):
        model.add_species(gillespy2.Species(flag, 20, mode="discrete", **{flag: True}))
    for index, source in enumerate([{"boundary_condition": 1}, {"constant": 1}, {}]):
        model.add_species(gillespy2.Species(f"Y{index}", 0, mode="discrete"))
        products = {f"Y{index}": 1} | ({} if source else {"constant": 2})
        model.add_reaction(
            gillespy2.Reaction(f"draw{index}", source, products, rate="draw" if source else "inflow")
        )
    return model


@pytest.mark.long
@pytest.mark.parametrize("name", [*IN_PYTHON, *IN_C])
def test_every_formula_is_right_under_every_solver_without_activation(name, monkeypatch):
    compiler = shutil.which("g++")
    monkeypatch.setenv("PATH", os.path.dirname(compiler) + os.pathsep + os.defpath if compiler else "")
    before, model = dict(os.environ), with_reservoirs_and_volume(with_every_formula())
    is_exact = name.startswith("ODE")
    (run,) = model.run(solver=getattr(gillespy2, name), **({} if is_exact else {"seed": 1}))
    tolerance = 1e-4 * MEAN if is_exact else 4.9 * MEAN**0.5
    assert misread(run, tolerance=tolerance) == []
    assert [run[f"Y{index}"][-1] for index in range(3)] == pytest.approx([MEAN] * 3, abs=tolerance)
    assert {*run["boundary_condition"], *run["constant"]} == {20}
    assert run["R1"][0] == 3
    np.testing.assert_allclose(run["S_on"] + run["S_off"], 1, atol=1e-4)
    assert dict(os.environ) == before
    assert "A / B" in model.listOfReactions["make1"].propensity_function
    assert fim_model.simulate(run.model, seed=1).equals(fim_model.simulate(model, seed=1))


@pytest.mark.long
def test_our_solver_agrees_on_every_formula():
    assert misread(with_every_formula().run(solver=fim_model.NumbaSSASolver, seed=1)[0]) == []


@pytest.mark.long
@needs_compiler
def test_the_same_formulas_are_misread_with_no_guards():
    values = {text: VALUES[text] for text in ("A / (A + 2) * b", "A / B", "1 / 2 * b", "half")}
    plain = gillespy2.Model.from_json(with_every_formula(values).to_json())
    with fim_model.c_build_environment():
        assert misread(plain.run(solver=gillespy2.SSACSolver, seed=1)[0], values) == list(values)


def still(mode="discrete"):
    """Nothing happens but events. The outputs are at 0, 0.5, ... 4."""
    model = switch(rates(0, 0, 0, 0, 0, 0), 4, 9)
    model.add_species([gillespy2.Species(name, 0, mode=mode) for name in "VWXYZ"])
    return model


def with_awkward_events(model):
    with_event(
        model, "not time < 1.2", {"V": "max(k1, 2) + piecewise(1 / k1, k1 > 0, 5) + abs(k1 - 1.5) * 2"}
    )
    with_event(model, "(t > 0.7 or k1 > 1) and t > 2.2", {"W": "round(2.5) + 7 // 2 + 1 / 2 * 4"})
    with_event(model, "t % 2 >= 1.2", {"X": "X + 1"}, initially=True)
    return with_event(model, "xor(t > 1.2, t > 2.2)", {"Y": "Z + 2", "Z": "Y + 1"})


@pytest.mark.parametrize(
    "name", ["TauHybridSolver", pytest.param("TauHybridCSolver", marks=[needs_compiler, pytest.mark.long])]
)
def test_events_are_right_under_the_hybrid_solvers(name):
    run = with_awkward_events(still()).run(solver=getattr(gillespy2, name), seed=1)[0]
    assert [run[name][-1] for name in "VWXYZ"] == [10, 8, 2, 2, 1]
    assert [run[name][2] for name in "VWXYZ"] == [0] * 5
    assert run["W"][4] == 0


def test_rules_reach_the_other_formulas():
    model = with_rule(with_rule(still(), "X", "Y + 2"), "k2", "100 * X")
    model.listOfSpecies["S_on"].initial_value = 1
    run = with_event(model, "t >= 1.2", {"Z": "X"}).run(solver=gillespy2.TauHybridSolver, seed=1)[0]
    assert (run["X"][-1], run["Z"][-1]) == (2, 2)
    assert run["R1"][-1] == pytest.approx(800, abs=4 * 800**0.5)


def test_a_rule_for_a_parameter_runs_on_a_solver_that_takes_no_rules():
    model = with_rule(switch(rates(0, 0, 0, 0, 0, 0), state="on"), "k2", "1e3 * (R1 < 9)")
    assert model.run(solver=gillespy2.NumPySSASolver, seed=1)["R1"][-1] == 9


def test_rate_rules_and_functions_that_only_gillespy2_has_still_run():
    model = still("continuous")
    model.add_rate_rule(gillespy2.RateRule(name="drift", variable="X", formula="erf(1) * lt(1, 2)"))
    run = model.run(solver=gillespy2.TauHybridSolver, seed=1)[0]
    assert run["X"][-1] == pytest.approx(4 * math.erf(1))


def timed():
    return with_rule(still(), "k2", "1 + sin(t)")


def with_parameter_t():
    model = still()
    model.add_parameter(gillespy2.Parameter("t", 2))
    return with_event(model, "X < t", {"X": "5"})


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("NumPySSASolver", timed, "the propensity of reaction 'production' depends on the time"),
        ("TauHybridSolver", with_parameter_t, "uses 't', which it takes for the time"),
        ("TauHybridSolver", lambda: with_event(still(), "t > 1", {"X": "1"}, delay="1"), "never ends"),
        ("TauHybridSolver", lambda: with_event(still(), "t >= 0", {"X": "X + 1"}), "'event0' twice"),
        (
            "TauHybridSolver",
            lambda: with_event(still(), "t >= 0", {"X": "1"}, initially=True),
            "already true",
        ),
        ("TauHybridSolver", lambda: with_event(still(), "t > 1", {"X": "1"}, priority="Y"), "not a number"),
        *(
            pytest.param(*case, marks=needs_compiler)
            for case in [
                ("ODECSolver", timed, "depends on the time"),
                (
                    "TauHybridCSolver",
                    lambda: with_event(still(), "t > 1", {"X": "Y", "Y": "X"}, delay="1"),
                    "in turn",
                ),
                ("TauHybridCSolver", lambda: with_event(still(), "t > 1", {"X": "gamma(3)"}), "logarithm"),
                (
                    "TauHybridCSolver",
                    lambda: with_event(still(), "t > 1", {"X": "1 << 2"}),
                    "plain arithmetic",
                ),
            ]
        ),
    ],
)
def test_what_a_solver_would_get_wrong_is_refused_by_name(name, make, message):
    with pytest.raises(gillespy2.SimulationError, match=f"^{name} cannot run this model: .*{message}"):
        make().run(solver=getattr(gillespy2, name))


def test_events_that_depend_on_each_other_get_a_warning():
    model = with_event(with_event(still(), "t > 1", {"X": "X + 1"}, priority="2"), "t > 1", {"X": "2 * X"})
    with pytest.warns(
        UserWarning, match="event 'event0' takes the old X.*priority of event 'event0' is reversed"
    ):
        model.run(solver=gillespy2.TauHybridSolver, seed=1)


def test_phases_run_on_the_python_hybrid_solver():
    model = switch(rates(0, 0, 0, 0, 0, 0), state="on", phases=[{"duration": 2, "k2": 500}, {"duration": 9}])
    model.timespan(np.linspace(0, 4, 401))
    assert model.run(solver=gillespy2.TauHybridSolver, seed=1)["R1"][-1] == pytest.approx(1000, abs=130)


def test_an_instance_is_kept_while_the_model_is_the_same():
    model = with_every_formula({"abs(b - 1) + exp(0)": 1.6})
    solver = gillespy2.NumPySSASolver(model=model)
    assert model.run(solver=solver, seed=1)[0].model is solver.model
    model.listOfParameters["b"].expression = "9"
    assert model.run(solver=solver, seed=1)["X0"][-1] > 4 * MEAN
