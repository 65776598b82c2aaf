"""Events and rules, against closed forms and the semantics that SBML specifies."""

import math
from dataclasses import replace

import gillespy2
import numpy as np
import pytest
from models import final, network, switch, with_event, with_reporter, with_rule
from numpy.testing import assert_array_equal
from oracles import LEVEL, PEAKED, TWO_WAY, chi_square, joint_p_value
from private_solvers import TimelineKernel
from scipy import stats

import analytic
import fim_model
from fim_model import NumbaSSASolver, simulate

MANY = {"number_of_trajectories": 20_000, "seed": 1}


def births(rate=3, **species):
    return network({"A": 0, **species}, {"k": rate}, [({}, {"A": 1}, "k")])


def still(**species):
    return network(species, {}, [])


def path(model, name, times):
    return simulate(model, times=times, seed=1)[name][0].to_numpy().tolist()


def test_a_shift_in_rates_matches_the_exact_transient():
    model = with_event(switch(TWO_WAY, 2, state="on"), "t >= 1.3", {"k2": "0.4 * k2", "k4_off": "2"})
    results = model.run(solver=NumbaSSASolver, **MANY)
    after = analytic.Switch(**{**TWO_WAY, "k2": 0.4 * TWO_WAY["k2"], "k4_off": 2})
    for shift, agrees in ((1.3, True), (1.5, False)):
        exact = after.transient(2 - shift, initial=analytic.Switch(**TWO_WAY).transient(shift, state="on"))
        assert (joint_p_value(results, exact) > LEVEL) == agrees


def test_a_count_triggers_a_delayed_event():
    """Births stop 0.5 after the third, so two more on average follow it."""
    model = with_event(births(4), "A >= 3", {"k": "0"}, delay="0.5")
    counts = simulate(model, times=[50], **MANY)["A"][:, 0].to_numpy()
    assert chi_square(counts - 3, stats.poisson(2).pmf(range(30))) > LEVEL
    assert chi_square(counts - 3, stats.poisson(2.2).pmf(range(30))) < LEVEL


def test_many_delayed_events_wait_at_once():
    """Each birth is taken up at once and matures after a fixed delay, so the matured are Poisson."""
    model = with_event(births(30, B=0, taken=0), "A > taken", {"taken": "A"}, name="take")
    with_event(model, "A > taken", {"B": "B + 1"}, delay="1.5")
    counts = simulate(model, times=[2], number_of_trajectories=5000, seed=1)["B"][:, 0].to_numpy()
    assert chi_square(counts, stats.poisson(15).pmf(range(60))) > LEVEL
    assert chi_square(counts, stats.poisson(16).pmf(range(60))) < LEVEL


def test_a_trigger_on_both_time_and_counts():
    """The first time that ``t`` passes ``A + 1`` is a whole number with the Borel distribution."""
    model = with_event(births(0.5, T=0), "t >= A + 1 and T == 0", {"T": "t"})
    times = simulate(model, times=[400], **MANY)["T"][:, 0].to_numpy()
    n = np.arange(1, 100)
    assert chi_square(times - 1, stats.poisson.pmf(n - 1, 0.5 * n) / n) > LEVEL
    assert chi_square(times - 1, stats.poisson.pmf(n - 1, 0.53 * n) / n) < LEVEL


@pytest.mark.parametrize(
    ("trigger", "options", "expected"),
    [
        ("t >= 2", {}, [0, 0, 1, 1, 1, 1]),
        ("time > 2", {}, [0, 0, 0, 1, 1, 1]),
        ("t == 2.5", {}, [0, 0, 0, 1, 1, 1]),
        ("2 * t > 0", {}, [0, 1, 1, 1, 1, 1]),
        ("t < 3", {}, [1] * 6),
        ("t < 3", {"initially": True}, [0] * 6),
        ("t % 2 >= 1", {}, [0, 1, 1, 2, 2, 3]),
        ("sin(20 * pi * t) > 0.9999", {}, [0, 10, 20, 30, 40, 50]),
        ("t >= 2 * A + 1", {}, [0, 1, 1, 2, 2, 3]),
        ("(t - 2.5)^2 < 1e-12", {}, [0, 0, 0, 1, 1, 1]),
        ("1 <= t < 2", {"delay": "2"}, [0, 0, 0, 1, 1, 1]),
        ("1 <= t < 2", {"delay": "2", "persistent": False}, [0] * 6),
        ("t >= 1 && not t >= 4", {"delay": "t + 1", "persistent": False}, [0, 0, 0, 1, 1, 1]),
    ],
)
def test_when_an_event_happens(trigger, options, expected):
    assert path(with_event(still(A=0), trigger, {"A": "A + 1"}, **options), "A", range(6)) == expected


@pytest.mark.parametrize(("frozen", "expected"), [(True, 5), (False, 9)])
def test_values_from_the_trigger_time_or_the_event_time(frozen, expected):
    model = with_event(still(A=5, B=0), "t >= 1", {"B": "A"}, delay="2", use_values_from_trigger_time=frozen)
    assert path(with_event(model, "t >= 2", {"A": "9"}), "B", [2.9, 3]) == [0, expected]


def test_assignments_are_simultaneous_and_can_trigger_others():
    model = with_event(with_event(still(A=1, B=2, C=0), "t >= 1", {"A": "B", "B": "A"}), "A > B", {"C": "7"})
    assert [path(model, name, [1]) for name in "ABC"] == [[2], [1], [7]]


def test_priorities():
    def digits(*priorities, **options):
        model = still(A=0)
        for digit, priority in enumerate(priorities, 1):
            with_event(model, "t >= 1 and A < 10", {"A": f"10 * A + {digit}"}, priority=priority, **options)
        return simulate(model, times=[1], number_of_trajectories=3000, seed=1)["A"][:, 0].to_numpy()

    assert set(digits("1", "3", "2")) == {231}
    assert set(digits("1", "3", "2", persistent=False)) == {23}
    assert set(digits("2 * A", "3", "2")) == {213}
    assert set(digits("0", "0", "0")) == {123}
    orders = np.unique(digits("1", "1", "1"), return_inverse=True)[1]
    assert chi_square(orders, np.full(6, 1 / 6)) > LEVEL
    assert chi_square(orders, np.array([2, 1, 1, 1, 1, 1]) / 7) < LEVEL


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([("A == 0", {"A": "1"}), ("A == 1", {"A": "0"})], "endless cascade"),
        ([("t > k", {"k": "t"})], "endless cascade"),
        ([("t >= 1", {"A": "2.5"})], "'event0' sets A to 2.5 at time 1, which is not a whole count"),
        ([("t >= 1", {"A": "-1"})], "sets A to -1"),
        ([("t >= 1", {"k": "1/0"})], "sets k to inf"),
        ([("t >= 1", {"k": "-1"})], "'step0' is negative"),
        ([("sqrt(t - 9) > 1", {"A": "1"})], "time stands still"),
        ([("t >= x", {"A": "1"})], "event 'event0' depends on the undeclared 'x'"),
        ([("open(A)", {"A": "1"})], "trigger of event 'event0': the function 'open'"),
    ],
)
def test_faults_are_named(events, message):
    model = births(1)
    for trigger, assignments in events:
        with_event(model, trigger, assignments)
    with pytest.raises(gillespy2.SimulationError, match=message):
        model.run(solver=NumbaSSASolver, seed=1)


def test_bad_delay_and_a_reaction_that_makes_a_count_negative():
    with pytest.raises(ValueError, match="delay of event 'event0' is -1"):
        simulate(with_event(births(), "t >= 1", {"A": "1"}, delay="-1"))
    model = with_event(network({"A": 0}, {"k": 0}, [({"A": 1}, {}, "1*k")]), "t >= 1", {"k": "50"})
    assert path(model, "A", [0.99]) == [0]
    with pytest.raises(ValueError, match="'step0' made A negative"):
        simulate(model, seed=1)


def eventful():
    model = with_event(with_reporter(switch(TWO_WAY, 6, 7)), "R1 > 1", {"F": "F + 2 * R1"}, delay="2.5")
    with_event(model, "t % 2 >= 1", {"make": "make + 1"}, delay="0.7", use_values_from_trigger_time=True)
    return with_rule(with_rule(model, "lose", "1 + sin(t)"), "output", "make * F")


def test_a_trajectory_depends_only_on_its_seed_and_index(monkeypatch):
    whole = simulate(eventful(), number_of_trajectories=600, seed=1, threads=3)
    assert simulate(eventful(), seed=1).equals(whole.isel(trajectory=[0]))
    assert simulate(eventful(), seed=1, number_of_trajectories=600, times=[1, 4]).equals(
        whole.sel(time=[1, 4])
    )
    usual = TimelineKernel.engine

    def pausing(timeline):
        engine = usual(timeline)
        return replace(engine, kernels=[replace(engine.kernels[0], budget=500)])

    monkeypatch.setattr(TimelineKernel, "engine", pausing)
    assert simulate(eventful(), number_of_trajectories=600, seed=1).equals(whole)
    assert not simulate(eventful(), number_of_trajectories=600, seed=2).equals(whole)


def test_rules_appear_in_the_results_and_functions_are_expanded():
    model = with_rule(births(y=0), "y", "twice(A) + half")
    model.add_function_definition(gillespy2.FunctionDefinition("twice", "piecewise(2 * x, x > 2, 0)", ["x"]))
    with_rule(model, "half", "t / 2")
    results = model.run(solver=NumbaSSASolver, number_of_trajectories=20, seed=1)
    assert list(results[0]) == ["time", "A", "y", "half"]
    assert_array_equal(
        final(results, "A"), final(births().run(NumbaSSASolver, number_of_trajectories=20, seed=1), "A")
    )
    assert_array_equal(final(results, "y"), np.where(final(results, "A") > 2, 2 * final(results, "A"), 0) + 1)
    with pytest.raises(ValueError, match="cannot set 'half', because a rule does"):
        simulate(model, variables={"half": 1})
    with pytest.raises(ValueError, match="in terms of itself"):
        simulate(with_rule(with_rule(births(), "a", "b"), "b", "a"))
    with pytest.raises(ValueError, match="'step0' changes 'A', which a rule sets"):
        simulate(with_rule(births(), "A", "1"))


def test_a_continuous_species_that_only_events_set_is_a_level():
    model = network(
        {"A": 0, "k": gillespy2.Species("k", 0.25, mode="continuous")}, {}, [({}, {"A": 1}, "2*k")]
    )
    assert path(with_event(model, "t >= 1", {"k": "k / 2"}), "k", [0, 1]) == [0.25, 0.125]


@pytest.mark.parametrize("as_arrays", [True, False])
def test_resuming_keeps_parameters_triggers_and_waiting_events(as_arrays):
    model = with_event(network({"A": 0}, {"p": 1}, []), "t >= 1", {"p": "p + 1"})
    with_event(model, "t >= 1.5", {"A": "A + 10 * p"}, delay="1", use_values_from_trigger_time=True)
    with_rule(model, "shown", "p")

    def run(**options):
        if as_arrays:
            return simulate(model, **options)
        return gillespy2.Results.from_json(model.run(solver=NumbaSSASolver, **options).to_json())

    first = run()
    for variables, last in (({}, 2), ({"p": 7}, 7)):
        resumed = run(resume=first, t=3, variables=variables)
        assert np.ravel(resumed["A"]).tolist() == [0, 0, 0, 20]
        assert np.ravel(resumed["shown"]).tolist() == [1, 2, 2, last]
    model.delete_event("event1")
    with pytest.raises((ValueError, gillespy2.SimulationError), match="'event1' is waiting"):
        run(resume=first, t=3)


def test_an_event_can_join_a_resumed_run_but_a_timed_out_one_is_refused():
    model = with_event(still(A=0), "t >= 3", {"A": "1"})
    assert simulate(model, resume=simulate(still(A=0)), t=3)["A"][0].to_numpy().tolist() == [0, 0, 0, 1]
    model = with_event(births(), "t % 2 > 1", {"A": "0"})
    cut = model.run(solver=NumbaSSASolver, times=[1, 1e15], timeout=0.1)
    assert cut[0]["time"].tolist() == [1]
    with pytest.raises(gillespy2.SimulationError, match="timed out"):
        model.run(solver=NumbaSSASolver, resume=cut, times=[2])


def test_flip_records_hold_the_flips_that_events_make():
    model = with_event(switch({**PEAKED, "k4_off": 0}), "t % 50 >= 7", {"S_on": "1", "S_off": "0"})
    record = fim_model.simulate_flips(model, 6, seed=1)
    assert list(record["state"]) == ["on", "off"] * 3
    assert record["time"][::2].tolist() == [7, 57, 107]


def test_a_whole_quotient_is_not_rounded_down():
    model = network({"A": 0, "B": 49}, {}, [({}, {"A": 1}, "1000 * floor(B / 49)")])
    assert path(model, "A", [1])[0] > 0
    assert math.floor(1 / 49 * 49) == 0
