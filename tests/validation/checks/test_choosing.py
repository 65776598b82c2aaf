"""Plain functions, adapters, and solvers that are declared approximate."""

import functools

import gillespy2
import numpy as np
import pytest
import simulators
from judging import report_on
from models import switch
from oracles import PEAKED
from private_runs import Run, answer, choose, payload_of, run_checks, sampling, source_digest, switch_case

import validation


def first_row(solver):
    """The first row that a worker would send."""
    (task,) = Run("peaked", [solver], None, 50, 1, 0.01, 60).tasks([(0, 0)])
    return answer(payload_of(task), lambda seconds: None).rows[0]


@pytest.mark.parametrize("name", ["rebop", "roadrunner"])
def test_adapters_pass(name):
    pytest.importorskip(name)
    report = report_on(name, "two-way", 1500)
    assert report.passed
    assert "seed does not" not in str(report)


def test_a_declared_approximation_is_biased():
    wrong = simulators.one_event_late
    declared = report_on(wrong, "peaked", 300, approximate=[wrong])
    assert set(declared.table["verdict"]) & {"biased", "fail"} == {"biased"}
    assert "fail" in set(report_on(wrong, "peaked", 300).table["verdict"])
    for name in ("simulators:one_event_late", "ONE_EVENT_LATE"):
        assert choose(["simulators:one_event_late"], name, None).solvers[0].kind == "approximate"


def test_a_subclass_inherits_its_kind():
    bases = (gillespy2.TauLeapingSolver, gillespy2.ODESolver, gillespy2.NumPySSASolver)
    solvers = choose([type("Mine", (base,), {}) for base in bases], None, None).solvers
    assert [solver.kind for solver in solvers] == ["approximate", "deterministic", "exact"]
    assert len({solver.name for solver in solvers}) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solvers": [lambda rates: None]}, r"must take the arguments \(rates, state"),
        ({"solvers": ["FlipSolver"], "approximate": ["mine"]}, "'mine' is declared approximate"),
        ({"solvers": ["ODESolver"], "approximate": ["ODESolver"]}, "deterministic"),
        ({"model": switch(PEAKED, n=10**6)}, "at most 100,000"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(options, message):
    with pytest.raises(ValueError, match=message):
        validation.validate(**options)


@pytest.mark.parametrize(
    ("output", "message"),
    [(None, "NoneType has no R1"), ({"R1": np.zeros((11, 50))}, "shape (11, 50), not (trajectory, time)")],
)
def test_output_of_the_wrong_form_is_the_simulators_error(output, message):
    row = first_row(lambda *arguments: output)
    assert row.verdict == "error"
    assert message in row.note


def test_our_own_failure_is_not_the_solvers_error(monkeypatch):
    monkeypatch.setattr(switch_case, "plan", lambda *arguments: 1 / 0)
    row = first_row("FlipSolver")
    assert row.verdict == "inconclusive"
    assert "says nothing of the solver" in row.note


def test_a_slow_solver_is_not_timed_out_by_the_default_size(monkeypatch):
    monkeypatch.setattr(sampling, "_LONGEST", 0.1)
    (task,) = Run("fig1", ["TauHybridSolver"], None, None, 1, 0.01, 60).tasks([(0, 0)])
    rows = run_checks(task).rows
    assert {row.verdict for row in rows} == {"inconclusive"}
    assert "set trajectories" in rows[1].note


def test_functions_made_with_other_values_are_other_solvers():
    def partial(fault):
        return functools.partial(simulators.direct, fault=fault)

    for make in (partial, lambda factor: simulators.wrong_rate("k2", factor)):
        assert source_digest(make(1)) == source_digest(make(1)) != source_digest(make(2))
