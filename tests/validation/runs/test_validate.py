import re
import shutil

import faulty
import gillespy2
import numpy as np
import pytest
from judging import report_on
from models import hand_drawn, one_species, switch, with_event, with_reporter
from oracles import NAMES, PEAKED, TWO_WAY, rates
from private_runs import (
    CHECKS,
    SUBJECTS,
    Rates,
    Run,
    Solver,
    SwitchModels,
    plan,
    run_checks,
    simulation,
    solver_classes,
)

import fim_model
import validation


def rows(grid, solver, trajectories=None, model=None):
    """The checks of each rate set, run in this process."""
    run = Run(grid, [solver], model, trajectories, 1, 1e-3, 60)
    tasks = run.tasks((point, 0) for point in range(len(run.grid)))
    return [{row.check: vars(row) for row in run_checks(task).rows} for task in tasks]


def verdicts(*arguments, **options):
    return {row["verdict"] for point in rows(*arguments, **options) for row in point.values()}


@pytest.mark.long
@pytest.mark.skipif(shutil.which("g++") is None, reason="needs g++")
def test_c_solver_passes_and_a_wrong_rate_fails():
    report = validation.validate(
        [PEAKED, TWO_WAY], [gillespy2.SSACSolver, "faulty:WrongRate"], trajectories=10_000, seed=1, workers=1
    )
    assert {*NAMES, "solver", "check", "samples", "effect", "p_value", "verdict"} <= set(report.table)
    assert report.summary().loc["SSACSolver", "pass"] == 37
    assert report.summary().loc["WrongRate", "fail"] > 0
    assert not report.passed


@pytest.mark.parametrize("solver", ["numbassasolver", "FlipSolver"])
def test_our_solvers_pass_every_check(solver):
    (point,) = rows([TWO_WAY], solver, 10_000)
    assert len(point) == 24
    assert {row["verdict"] for row in point.values()} == {"pass"}


def test_a_fault_in_run_alone_is_seen(monkeypatch):
    solver = Solver("NumbaSSASolver", fim_model.NumbaSSASolver)
    rates = Rates(**TWO_WAY)
    simulate = simulation(solver, SwitchModels(rates, None).setup(plan(rates, "on", 0).main))
    assert simulate(100, 1)["R1"].shape == (100, 11)
    as_results = solver_classes.as_results
    monkeypatch.setattr(solver_classes, "as_results", lambda *parts: as_results(*parts).data[::-1])
    with pytest.raises(RuntimeError, match="different trajectories"):
        simulate(100, 1)


def test_a_late_event_is_caught_by_the_shift_alone():
    options = {"trajectories": 5e3, "seed": np.int64(1), "workers": 1.0}
    table = validation.validate([PEAKED], solvers=[faulty.LateEvents], **options).table
    assert table["check"][table["verdict"] == "fail"].tolist() == ["shift"]


@pytest.mark.long
def test_tau_leaping_is_biased():
    (point,) = rows([PEAKED], "TauLeapingSolver", 1500)
    assert point["early_joint"]["verdict"] == "biased"
    assert "fail" not in {row["verdict"] for row in point.values()}


def test_ode_solver_matches_the_mean_field_which_is_wrong():
    ((row,),) = (point.values() for point in rows([PEAKED], "ODESolver"))
    assert row["verdict"] == "pass"
    assert row["mean_field_gap"] == pytest.approx(0.123 / 0.062 - 1, abs=0.03)


def test_one_impossible_state_fails():
    (point,) = rows([PEAKED], faulty.LosesTheSwitch, 300)
    assert point["invariants"]["verdict"] == "fail"
    assert "conservation law among S_on, S_off" in point["invariants"]["note"]


@pytest.mark.parametrize("size", [1, 30])
def test_a_small_sample_never_passes(size):
    assert verdicts("quick", "NumbaSSASolver", size) == {"inconclusive"}


@pytest.mark.long
def test_degenerate_and_slow_rates_raise_no_alarm():
    values = [
        (1, 0, 0, 0, 1, 1),
        (1, 5, 0, 0, 0, 1),
        (1, 5, 1, 0, 0, 0),
        (0, 1, 1, 1, 0, 0),
        (0, 0, 0, 0, 0, 0),
    ]
    assert verdicts([rates(*k) for k in values], "FlipSolver", 1000) == {"pass", "inconclusive"}
    (point,) = rows([rates(1, 5, 0, 0, 1e-9, 1e-9)], "NumbaSSASolver", 300)
    assert "too slow to relax" in point["steady_joint"]["note"]


@pytest.mark.long
def test_a_model_is_simulated_itself():
    assert verdicts(None, "NumbaSSASolver", 10_000, model=hand_drawn()) == {"pass"}
    assert verdicts(None, faulty.NeedsTheReporter, model=with_reporter(switch(TWO_WAY))) == {"pass"}


def test_a_promoter_of_one_species_and_a_model_with_events():
    assert verdicts(None, "FlipSolver", 10_000, model=one_species(TWO_WAY)) == {"pass"}
    runs = [
        Run(None, None, with_event(with_reporter(switch(PEAKED)), trigger, {"F": "0"}), None, 1, 0.01, 60)
        for trigger in ("t > 1", "t > 2")
    ]
    assert [solver.name for solver in runs[0].solvers] == ["NumbaSSASolver"]
    assert runs[0].description.settings != runs[1].description.settings


def test_default_leaves_out_what_cannot_run(monkeypatch):
    monkeypatch.setenv("PATH", "")
    run = Run(None, None, None, None, 1, 0.01, 60)
    assert [solver.name for solver in run.solvers] == ["NumPySSASolver", "NumbaSSASolver", "FlipSolver"]
    assert "g++" in run.description.notes[0]
    assert len(Run(None, "ALL", None, None, 1, 0.01, 60).solvers) == 11


@pytest.mark.long
def test_assertion_for_solver_authors():
    class Local(faulty.Correct):
        pass

    assert validation.assert_exact(Local, workers=1).passed
    with pytest.raises(AssertionError, match="WrongRate is not shown to be exact"):
        validation.assert_exact(faulty.WrongRate, workers=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solvers": ["Nope"]}, "unknown solver"),
        ({"solvers": ["no_such_module:X"]}, "cannot import"),
        ({"trajectories": 0}, "trajectories"),
        ({"trajectories": 10.5}, "trajectories must be a whole number"),
        ({"seed": True}, "seed must be"),
        ({"alpha": 1}, "alpha must be above 0 and below 1"),
        ({"timeout": "long"}, "timeout must be"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"grid": "papers"}, "built-in grid"),
        ({"grid": "paper", "model": hand_drawn()}, "'k1' is not a parameter or species of the model"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        validation.validate(**options)


@pytest.mark.parametrize("number", [float, np.int64, np.float64])
def test_a_whole_number_may_have_any_numeric_type(number):
    def description(number):
        size, seed, states = map(number, (10_000, 3, 1000))
        return Run(None, "FlipSolver", switch(TWO_WAY), size, seed, 0.01, 60, max_states=states).description

    # The text would show a float or a NumPy type that had been kept.
    assert repr(description(number)) == repr(description(int))


@pytest.mark.long
def test_heavy_tailed_periods_raise_no_alarm_in_small_samples():
    points = rows([rates(1, 20, 2, 1, 0.1, 0.1)] * 20, "FlipSolver", 200)
    assert {point["period_correlation"]["verdict"] for point in points} == {"inconclusive"}


def test_the_summary_says_why_checks_are_inconclusive_and_what_would_settle_them():
    small, large = (report_on("FlipSolver", "rare", size) for size in (100, 5000))
    for report in (small, large):
        counts = [int(count) for count in re.findall(r"^(\d+) inconclusive", repr(report), re.MULTILINE)]
        assert sum(counts) == (report.table["verdict"] == "inconclusive").sum()
        assert "4 inconclusive: the results agree with the exact time course, but the run ends" in repr(
            report
        )
        assert "More --trajectories would settle them" in report._repr_html_()
    assert large.summary()["inconclusive"].item() < small.summary()["inconclusive"].item()


def test_the_headline_on_an_ode_solver_says_how_far_the_rate_equations_are_from_the_truth():
    report = report_on("ODESolver", "peaked", None)
    headline = repr(report).splitlines()[0]
    gap = report.table["mean_field_gap"].abs().max()
    assert report.passed and gap > 0.9
    assert headline.startswith("pass: ODESolver solves the rate equations rightly")
    assert f"miss the true fraction on by up to {gap:.0%}" in headline and "exact solution" not in headline


def test_every_check_has_a_subject_in_plain_words():
    assert {check for check in CHECKS if check != "species:"} <= SUBJECTS.keys()
