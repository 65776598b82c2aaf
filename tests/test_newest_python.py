"""GillesPy2 drops the numbers from a propensity on Python 3.14. Each script here runs in a new process."""

import subprocess
import sys

import gillespy2
import numpy as np
import pytest
from models import final, network
from sbml_files import SAVED

import fim_model
import validation

# On any Python, this does to GillesPy2 what 3.14 does.
BREAK = """
import gillespy2
gillespy2.Reaction._Reaction__ToString.visit_Constant = lambda self, node: None
"""
BUILD = """
import gillespy2
def build(law):
    model = gillespy2.Model(tspan=[0, 1])
    model.add_species(gillespy2.Species("A", 0, mode="discrete"))
    model.add_parameter([gillespy2.Parameter("b", 4), gillespy2.Parameter("c", 1)])
    model.add_reaction(gillespy2.Reaction("make", {}, {"A": 1}, propensity_function=law))
    return model
def law(model):
    return model.listOfReactions["make"].propensity_function
"""


def output(*parts):
    done = subprocess.run([sys.executable, "-c", "\n".join(parts)], capture_output=True, text=True)
    return done.stdout + done.stderr


@pytest.mark.parametrize("package", ["analytic", "fim_model", "validation"])
def test_importing_any_package_first_keeps_the_numbers(package):
    first = f"import sys, {package}; assert 'gillespy2' not in sys.modules"
    assert output(first, BUILD, "print(law(build('b*(3-c)^2/1e-3')))") == "((b*pow((3-c),2))/0.001)\n"


def test_a_model_made_before_the_repair_is_refused_or_warned_of():
    said = output(
        BREAK,
        BUILD,
        "damaged, doubtful, mended = build('b*(3-c)'), build('b*c'), build('b*(3-c)')",
        "print(law(damaged)); import fim_model, pickle",
        "mended.listOfReactions['make'].set_propensities('b*(3-c)')",
        "print(law(mended), fim_model.simulate(mended, seed=1).sizes['time'])",
        "fim_model.simulate(doubtful)",
        "fim_model.save(pickle.loads(pickle.dumps(damaged)), 'never.xml')",
    )
    assert said.startswith("(b*(-c))\n(b*(3-c)) 2\n")
    assert said.count("Warning") == 1 and "'(b*c)': check that nothing is missing" in said
    assert "cannot save never.xml: reaction 'make' was made while GillesPy2 dropped the numbers" in said


def test_a_gillespy2_that_cannot_be_repaired_is_noticed():
    unrepairable = "gillespy2.Reaction._create_custom_propensity = lambda s, propensity_function: '(b*(-c))'"
    said = output(BUILD, unrepairable, "import fim_model; fim_model.simulate(build('b*(3-c)'))")
    assert "FimModelError: reaction 'make' was made while" in said


def test_a_file_that_was_saved_with_a_number_missing_is_refused(tmp_path):
    text = network({"A": 0}, {"b": 4, "c": 1}, [({}, {"A": 1}, "b/(1+c)")]).to_json()
    (tmp_path / "m.json").write_text(text.replace("(1+c)", "(+c)"))
    with pytest.raises(ValueError, match="has lost a number"):
        fim_model.load(tmp_path / "m.json")


@pytest.mark.parametrize("solver", [fim_model.NumbaSSASolver, gillespy2.NumPySSASolver])
def test_a_loaded_law_keeps_its_numbers(solver):
    model = fim_model.load(SAVED / "numbers_in_a_law.xml")
    assert validation.master_equation(model).steady_state().means["X"] == pytest.approx(16)
    counts = final(model.run(solver=solver, t=8, increment=8, number_of_trajectories=100, seed=1), "X")
    assert abs(counts.mean() - 16) < 4 * np.sqrt(16 / 100)


@pytest.mark.parametrize("law", ["b*(A>1)", "b*(A%2)", "+b", "b if A else c"])
def test_what_else_gillespy2_drops_is_warned_of(law):
    with pytest.warns(UserWarning, match="GillesPy2 stores the propensity"):
        gillespy2.Reaction("r", {}, {"A": 1}, propensity_function=law)


@pytest.mark.parametrize(("law", "mean"), [("e", 40), ("2*e", 80), ("e/2.7182818284590", 40 / np.e)])
def test_a_parameter_named_e_keeps_its_value(law, mean):
    model = network({"A": 0}, {"e": 40.0}, [({}, {"A": 1}, law)])
    assert validation.master_equation(model).transient(1).means["A"] == pytest.approx(mean)
    model.__class__ = type(fim_model.load(SAVED / "numbers_in_a_law.xml"))
    for solver in (fim_model.NumbaSSASolver, gillespy2.NumPySSASolver):
        counts = final(model.run(solver=solver, number_of_trajectories=50, seed=1), "A")
        assert abs(counts.mean() - 2 * mean) < 4 * np.sqrt(2 * mean / 50)


def test_e_is_the_constant_where_the_model_has_no_such_name():
    model = network({"A": 0}, {}, [({}, {"A": 1}, "2*e")])
    assert validation.master_equation(model).transient(1).means["A"] == pytest.approx(2 * np.e)
