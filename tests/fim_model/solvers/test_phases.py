"""Simulation in a changing environment, against the exact time courses."""

import math
from dataclasses import replace

import gillespy2
import numpy as np
import pytest
from models import hand_drawn, linked, one_species, switch, with_event, with_reporter, with_rule
from oracles import LEVEL, PEAKED, TWO_WAY, rates
from private_solvers import TimelineKernel, engine, lane_driver, schedule, simulate_population
from scipy import stats

import analytic
import fim_model
from fim_model import FimSwitch, FlipSolver, NumbaSSASolver, simulate

each_solver = pytest.mark.parametrize("solver", [NumbaSSASolver, FlipSolver])
SHIFT = [{"duration": 2}, {"duration": math.inf, "k4": 1}]
CYCLE = [{"duration": 0.7, "k2": 0, "k4_off": 2}, {"duration": 0.4}, {"duration": 1.1, "k1": 3, "k3_on": 0}]
PULSE = [{"duration": 1}, {"duration": 1.2, "k4_off": 3}, {"duration": math.inf}]
TIMES = [0.5, 2.3, 3, 7]
MANY = {"times": TIMES, "number_of_trajectories": 20_000, "seed": 1}


def p_value(paths, k, phases, on="S_on", count="R1"):
    """The worst of the fraction on and the mean over the times, with Bonferroni's correction."""
    exact = analytic.Switch(**k).time_course(paths["time"], phases, state="on")
    spreads = {on: exact["fraction_on"] * (1 - exact["fraction_on"]), count: exact["variance"]}
    errors = [
        (paths[name].mean("trajectory") - exact[column].to_numpy())
        / np.sqrt(spreads[name].to_numpy() + 1e-30)
        for name, column in ((on, "fraction_on"), (count, "mean"))
    ]
    return 4 * len(exact) * stats.norm.sf(np.abs(errors).max() * paths.sizes["trajectory"] ** 0.5)


def stretched(phases):
    return [phase | {"duration": 1.1 * phase["duration"]} for phase in phases]


@each_solver
@pytest.mark.parametrize("phases", [SHIFT, CYCLE, PULSE])
def test_phases_match_the_exact_time_course(solver, phases):
    paths = simulate(
        FimSwitch(**PEAKED, state="on", phases=phases), solver=solver, variables={"k4_off": 0.3}, **MANY
    )
    assert p_value(paths, PEAKED | {"k4_off": 0.3}, phases) > LEVEL
    assert p_value(paths, PEAKED | {"k4_off": 0.3}, stretched(phases)) < LEVEL


@pytest.mark.parametrize("suffix", [".xml", ".mdl", ".json"])
def test_flip_solver_follows_a_saved_model(suffix, tmp_path):
    model = FimSwitch(**PEAKED, state="on", phases=CYCLE)
    fim_model.save(model, tmp_path / f"m{suffix}")
    options = {**MANY, "number_of_trajectories": 50, "solver": FlipSolver}
    assert simulate(fim_model.load(tmp_path / f"m{suffix}"), **options).equals(simulate(model, **options))


def test_flip_solver_follows_steps_in_a_rule_and_resumes_mid_cycle():
    model = with_rule(one_species(TWO_WAY), "k2", "piecewise(0, t % 2 < 1, 9)")
    phases = [{"duration": 1, "k2": 0}, {"duration": 1, "k2": 9}]
    paths = simulate(model, solver=FlipSolver, **MANY).isel(time=[1, 2, 3])
    assert (
        p_value(paths, TWO_WAY, phases, "G", "M")
        > LEVEL
        > p_value(paths, TWO_WAY, stretched(phases), "G", "M")
    )

    model = with_rule(FimSwitch(**PEAKED, state="on", phases=CYCLE), "shown", "k1")
    first = simulate(model, solver=FlipSolver, **{**MANY, "times": TIMES[:3]})
    paths = simulate(model, solver=FlipSolver, resume=first, times=[3.5, 7], seed=2)
    assert p_value(paths, PEAKED, CYCLE) > LEVEL
    assert paths["shown"][0].to_numpy().tolist() == [1, 1, 1, 3, 1]


@each_solver
def test_flip_records_across_a_shift(solver):
    model = with_event(hand_drawn(), "t >= 5", {"c": "0"})
    for name in ("step0", "step1"):
        model.delete_reaction(name)
    record = fim_model.simulate_flips(model, t=1000, number_of_trajectories=200, seed=1, solver=solver)
    assert 4 < record["time"][record["state"] == "on"].max() < 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: with_event(m, "R1 > 3", {"k2": "0"}), "event 'event0' involves the species R1"),
        (lambda m: with_rule(m, "k2", "t"), "'production' does not change in steps"),
        (lambda m: with_event(m, "t > 1", {"k2": "-1"}), "'production' has the rate -1"),
        (
            lambda m: with_event(
                with_event(m, "t > 1", {"k2": "1"}, priority="1"), "t > 1", {}, priority="1"
            ),
            "in random order",
        ),
    ],
)
def test_flip_solver_refuses_other_changes(change, message):
    with pytest.raises(gillespy2.SimulationError, match=message):
        change(switch(PEAKED)).run(solver=FlipSolver)


def test_gillespy2s_hybrid_solver_takes_the_events():
    phases = [{"duration": 1, "k2": 1000}, {"duration": 1}]
    model = FimSwitch(**rates(0, 0, 0, 0, 0, 0), state="on", phases=phases)
    counts = model.run(solver=gillespy2.TauHybridSolver, t=4, increment=1, seed=1)["R1"]
    np.testing.assert_allclose(np.diff(counts), [1000, 0, 1000, 0], atol=130)


def test_bad_phases_and_growth_rates_are_named():
    with pytest.raises(ValueError, match="phase 2: k2 must be"):
        FimSwitch(**PEAKED, phases=[{"duration": 1}, {"duration": 1, "k2": -1}])
    with pytest.warns(UserWarning, match="growth_on and growth_off have no effect"):
        FimSwitch(**PEAKED, phases=[{"duration": 1, "growth_on": 1}])


def test_a_simulated_population_grows_as_the_exact_one():
    k = rates(1, 20, 0.0168, 0, 0, 0.2595)
    phases = [{"duration": 5, "growth_on": 1}, {"duration": 5, "growth_on": -0.2, "growth_off": 0.8, "k2": 9}]
    runs = [simulate_population(k, phases, [0, 27], cells=2000, seed=seed).iloc[1] for seed in range(40)]
    for switch_rates, agrees in ((k, True), (k | {"k3_on": 0.034}, False)):
        exact = analytic.Switch(**switch_rates).time_course(27, phases).iloc[0]
        sizes = [math.exp(run["log_size"] - exact["log_size"]) for run in runs]
        assert (stats.ttest_1samp(sizes, 1).pvalue > LEVEL) == agrees


@pytest.mark.parametrize("size", [1, 300])
@pytest.mark.parametrize("times", [[0, 1, 1.5, 2.25, 4], [3.7], [1.5]])
def test_a_few_changes_give_the_same_numbers_without_the_timeline(monkeypatch, size, times):
    model = with_event(with_reporter(linked()), "t > 1", {"make": "make / 3"}, delay="0.2")
    with_rule(model, "lose", "piecewise(k1, t < 2, 0)")

    def run():
        options = {"number_of_trajectories": size, "seed": 1}
        first = fim_model.simulate(model, times=times, **options)
        return fim_model.simulate(model, times=[4.2, 5], resume=first, **options)

    def pausing(*arguments):
        return [replace(kernel, budget=9) for kernel in lane_driver.lane_kernels(*arguments)]

    with monkeypatch.context() as patch:
        patch.delattr(TimelineKernel, "engine")
        whole = run()
        patch.setattr(engine, "lane_kernels", pausing)
        assert whole.identical(run())
    monkeypatch.setattr(schedule, "MOST_BRIEF", -1)
    monkeypatch.delattr(engine, "_span_engine")
    assert whole.identical(run())
