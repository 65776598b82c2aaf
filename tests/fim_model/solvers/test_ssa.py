"""NumbaSSASolver on networks with known closed forms."""

import math

import gillespy2
import pytest
from models import final, network
from oracles import LEVEL, chi_square
from private_solvers import compiling
from scipy import stats

from fim_model import NumbaSSASolver

HELD = gillespy2.Species("S", 3, boundary_condition=True)
CONSTANT = gillespy2.Species("S", 3, constant=True)
CASES = {
    "zeroth order times volume": (
        network({"A": 0}, {"k": 2, "g": 1}, [({}, {"A": 1}, "k"), ({"A": 1}, {}, "g")], volume=3),
        stats.poisson(6 * (1 - math.exp(-2))),
    ),
    "2A has no half": (
        network({"A": 0, "B": 2}, {"k": 0.5}, [({"B": 2}, {"A": 1}, "k")], volume=4),
        stats.bernoulli(1 - math.exp(-0.5)),
    ),
    "boundary species": (
        network({"A": 0, "S": HELD}, {"k": 1}, [({"S": 1}, {"A": 1}, "k")]),
        stats.poisson(6),
    ),
    "constant species": (
        network({"A": 0, "S": CONSTANT}, {"k": 1}, [({"S": 1}, {"A": 1}, "k")]),
        stats.poisson(6),
    ),
    "custom law": (
        network({"A": 0, "B": 4}, {"k": "1/2"}, [({}, {"A": 1}, "k*sqrt(B)*max(1, B^2)/(4+B)*exp(0)")]),
        stats.poisson(4),
    ),
    "many reactions": (
        network({"A": 0}, {}, [({}, {"A": 1}, f"{i}/33") for i in range(12)]),
        stats.poisson(4),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_form(name):
    model, exact = CASES[name]
    counts = final(model.run(solver=NumbaSSASolver, number_of_trajectories=20_000, seed=1), "A")
    assert chi_square(counts, exact.pmf(range(40))) > LEVEL
    early = final(model.run(solver=NumbaSSASolver, number_of_trajectories=20_000, seed=1, times=[1.6]), "A")
    assert chi_square(early, exact.pmf(range(40))) < LEVEL


def test_variables_reach_linked_parameters_without_compiling():
    model = network({"A": 0}, {"k": 50, "linked": "2*k"}, [({}, {"A": 1}, "linked")])
    assert model.run(solver=NumbaSSASolver, seed=1)["A"][-1] > 0
    compiled = compiling._kernel.cache_info().misses
    assert model.run(solver=NumbaSSASolver, variables={"k": 0, "A": 7})["A"][-1] == 7
    assert compiling._kernel.cache_info().misses == compiled


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("A - 5", "'step0' is negative at A = 2"),
        ("sqrt(A - 5)", "'step0' is NaN"),
        ("100", "'step0' made A negative"),
        ("x", "undeclared 'x'"),
        ("open(A)", "'open' is not supported"),
    ],
)
def test_bad_propensity(law, message):
    with pytest.raises(gillespy2.SimulationError, match=message):
        network({"A": 2}, {}, [({"A": 1}, {}, law)]).run(solver=NumbaSSASolver, seed=1)


def test_model_text_is_never_run(tmp_path):
    model = network({"A": 2}, {"k": 1}, [({"A": 1}, {}, "k")])
    model.listOfParameters["k"].expression = f"open({str(tmp_path / 'ran')!r}, 'w').write('x')"
    with pytest.raises(gillespy2.SimulationError, match="parameter 'k'"):
        model.run(solver=NumbaSSASolver)
    assert not (tmp_path / "ran").exists()


def test_a_rate_rule_with_no_closed_form_is_refused_by_name():
    model = network({"A": 2}, {}, [])
    assert model.run(solver=NumbaSSASolver)["A"].tolist() == [2, 2, 2]
    model.add_rate_rule(gillespy2.RateRule(name="drift", variable="A", formula="1 - A"))
    with pytest.raises(gillespy2.SimulationError, match="rate rule 'drift'"):
        model.run(solver=NumbaSSASolver)
