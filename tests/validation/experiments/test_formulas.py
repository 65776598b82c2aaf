"""The exact side evaluates formulas by itself, so that a fault in the simulators' evaluator is seen."""

import itertools

import model_simulators as made
import mpmath
import numpy as np
import pytest
from formulas import MEAN, VALUES, with_every_formula
from judging import failed, report_on
from private_cli import (
    COMPARISONS,
    FUNCTIONS,
    LOGIC,
    any_model_case,
    evaluate,
    exact_process,
    expression,
    value_of,
)
from sbml_files import assigned, document, written

import fim_model
import validation

THIRD_SOURCE = {
    **{name: getattr(mpmath, name, None) for name in FUNCTIONS},
    "+": mpmath.fadd,
    "-": mpmath.fsub,
    "*": mpmath.fmul,
    "/": mpmath.fdiv,
    "neg": mpmath.fneg,
    "pow": mpmath.power,
    "abs": mpmath.fabs,
    "min": min,
    "max": max,
    **{name: eval(f"lambda a, b: a {sign} b") for name, sign in COMPARISONS.items()},
    "and": lambda a, b: all([a, b]),
    "or": lambda a, b: any([a, b]),
    "not": lambda a: not a,
    "if": lambda condition, a, b: a if condition else b,
}
BINARY = {*"+-*/", "pow", "min", "max", "and", "or", *COMPARISONS}


@pytest.mark.parametrize("evaluator", [value_of, evaluate])
@pytest.mark.parametrize("name", [*expression.OPERATORS, *FUNCTIONS, *COMPARISONS, *LOGIC, "if"])
def test_each_operation_on_each_side_against_mpmath(name, evaluator):
    size = 3 if name == "if" else 1 + (name in BINARY)
    for operands in itertools.product([-2.5, -0.4, 0.0, 0.7, 3.0], repeat=size):
        found = evaluator((name, *"abc"[:size]), dict(zip("abc", operands, strict=False)))
        try:
            wanted = complex(THIRD_SOURCE[name](*map(mpmath.mpf, operands)))
        except ZeroDivisionError:
            wanted = complex(np.nan)
        if wanted.imag or not np.isfinite(wanted):
            assert not np.isfinite(found), operands
        else:
            assert found == pytest.approx(wanted.real, rel=1e-14), operands


def test_every_way_of_writing_a_formula():
    network = exact_process(with_every_formula()).network
    laws = {r.name: value_of(r.law, network.starting_values) for r in network.reactions}
    assert [laws[f"make{i}"] for i in range(len(VALUES))] == pytest.approx([MEAN] * len(VALUES))


@pytest.mark.parametrize(("formula", "law"), [("1", "log10(c)"), ("log10(c)", "k"), ("log10(98)", "k")])
def test_a_wrong_logarithm_in_the_simulators_evaluator_is_caught(formula, law, monkeypatch, tmp_path):
    sbml = document({"A": 0}, {"c": 98, "k": 1}, [({}, {"A": 1}, law), ({"A": 1}, {}, "A")], reversible=False)
    path = written(assigned(sbml, k=formula), tmp_path)
    assert report_on("NumbaSSASolver", None, 300, model=path).passed
    monkeypatch.setitem(expression._NUMPY, "log10", np.log)
    monkeypatch.setattr(any_model_case, "_prepared", {})
    model = made.over(fim_model.load(path), 10)
    paths = fim_model.simulate(model, number_of_trajectories=300, seed=1)
    assert paths["A"][:, -1].mean() == pytest.approx(np.log(98), abs=0.5)
    assert validation.master_equation(model).steady_state().means["A"] == pytest.approx(np.log10(98))
    assert "species:A" in failed(report_on("NumbaSSASolver", None, 300, model=model))
