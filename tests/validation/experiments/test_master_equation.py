"""Models as master equations, against closed forms, the switch's own solution and simulation."""

import math

import gillespy2
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from models import hand_drawn, network, switch, with_event, with_reporter, with_rule
from networks import REFERENCE, assert_marginals, distance
from oracles import LEVEL, TWO_WAY
from sbml_files import SAVED
from scipy import stats

import analytic
import fim_model
from validation import master_equation, plots


def inflow(law="k", **more):
    return network({"A": 0}, {"k": 2.0, **more}, [({}, {"A": 1}, law)])


@pytest.mark.parametrize("ending", [".xml", ".mdl", ".json"])
def test_several_copies_are_saved_loaded_and_solved(tmp_path, ending):
    rates = {"k1": 1, "k2": 5, "k3_on": 0, "k4_on": 0.3, "k4_off": 0.1}
    fim_model.save(switch(rates, copies=3, state="on"), tmp_path / f"three{ending}")
    law = master_equation(tmp_path / f"three{ending}").transient(2)
    assert distance(law.marginal("S_on"), stats.binom.pmf(range(4), 3, 0.25 + 0.75 * math.exp(-0.8))) < 1e-8


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("two_copies_together", {"k3_on": 0, "k3_off": 1, "k4_on": 1, "k4_off": 0.01}),
        ("two_copies_apart", {"k3_on": 1, "k4_on": 0.1, "k4_off": 1}),
    ],
)
def test_two_copies_have_the_reference_values(name, rates):
    equation = master_equation(fim_model.FimSwitch(k1=1, k2=5, **rates, copies=2, state="on"))
    assert_marginals(equation.steady_state(), REFERENCE[name]["steady"])
    assert_marginals(equation.transient(3), REFERENCE[name]["transient"])


def test_whatever_handles_one_copy_says_so():
    model = switch(TWO_WAY, copies=2, state="on")
    for call in (
        fim_model.rates_of,
        lambda m: m.run(solver=fim_model.FlipSolver),
        lambda m: fim_model.simulate_flips(m, 5),
    ):
        with pytest.raises((ValueError, gillespy2.SimulationError), match="one copy"):
            call(model)
    with pytest.raises(ValueError, match="copies"):
        switch(TWO_WAY, copies=0)
    shades = plots.plot_trajectory({"time": [0, 1, 2], "R1": [0, 1, 1], "S_on": [2, 1, 0]}).collections
    assert [shade.get_paths()[0].vertices[:, 0].max() for shade in shades] == [2, 1]


def test_a_volume_custom_laws_and_phases_agree_with_the_switch():
    own = analytic.Switch(k1=1, k2=5, k3_on=1, k4=0.1)
    assert (
        distance(master_equation(hand_drawn()).transient(3).marginal("FimE"), own.transient(3, state="on").p)
        < 3e-8
    )
    phases = [{"duration": 1.5, "k4": 1}, {"duration": 0.75, "k1": 3}]
    times, equation = [1, 2.25, 9], master_equation(switch(own.rates, phases=phases))
    course = own.time_course(times, phases=phases)
    assert [law.means["S_on"] for law in equation.transient(times)] == pytest.approx(
        course["fraction_on"], abs=1e-7
    )
    with pytest.raises(ValueError, match="go on for ever"):
        equation.steady_state()


def test_pairs_in_a_volume_and_a_boundary_species():
    source = gillespy2.Species("S", 6, boundary_condition=True)
    reactions = [({"A": 2}, {}, "k"), ({"S": 1}, {"B": 1}, "k")]
    law = master_equation(network({"A": 2, "B": 0, "S": source}, {"k": 2.0}, reactions, volume=8)).transient(
        1
    )
    assert law.means == pytest.approx({"A": 2 * math.exp(-0.5), "B": 12, "S": 6})


@pytest.mark.parametrize(
    ("model", "means"),
    [
        (inflow("k * lt(t, 1.5)"), [2, 3, 3]),
        (inflow("k * floor(t / 1.5)"), [0, 1, 7]),
        (inflow("k * t"), [1, 4, 16]),
        (with_event(inflow("k * t"), "t == 1", {"A": "0"}), [0, 3, 15]),
        (with_rule(inflow(), "k", "piecewise(4, t % 1 >= 0.5, 0)"), [2, 4, 8]),
        (with_rule(inflow(), "k", "floor(2 * (t % 1))"), [0.5, 1, 2]),
        (with_event(inflow(), "t % 2 >= 0.5", {"A": "0"}), [1, 3, 3]),
        (with_event(inflow("k * t * gt(t, 1)"), "t >= 2", {"k": "4"}), [0, 3, 27]),
        (inflow("k * gt(sin(pi * t), 0.5)"), [4 / 3, 4 / 3, 8 / 3]),
        (inflow("ceil(3 - t * 0.75)"), [3, 5 + 1 / 3, 8]),
        (with_rule(inflow(), "k", "piecewise(3, t % 1 < 0.25, 1)"), [1.5, 3, 6]),
        (with_event(inflow(), "t >= 2", {"A": "10"}), [2, 10, 14]),
        (with_event(inflow(), "t > 2", {"A": "10"}), [2, 4, 14]),
        (with_event(inflow(), "t == 1", {"A": "3 * A", "k": "k + 1"}), [6, 9, 15]),
        (with_event(inflow(), "t >= 0", {"k": "5"}), [5, 10, 20]),
        (with_event(inflow(), "t >= 0", {"k": "5"}, initially=True), [2, 4, 8]),
        (with_event(inflow(), "t >= 1", {"k": "t"}, delay="2"), [2, 4, 9]),
        (with_event(inflow(), "t >= 1", {"k": "t"}, delay="2", use_values_from_trigger_time=True), [2, 4, 7]),
        (with_event(inflow(), "t >= 1 and t < 2", {"k": "0"}, delay="2", persistent=False), [2, 4, 8]),
        (with_event(with_event(inflow(), "t >= 1", {"k": "1"}), "k < 2", {"A": "0"}), [0, 1, 3]),
        (
            with_event(with_event(inflow(), "t >= 1", {"k": "1"}), "t >= 1", {"k": "3"}, priority="1"),
            [2, 3, 5],
        ),
    ],
)
def test_events_and_steps_at_set_times(model, means):
    assert [law.means["A"] for law in master_equation(model).transient([1, 2, 4])] == pytest.approx(means)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (inflow("lt(t, A + 1)"), "propensity of reaction 'step0' steps at a time that depends on the counts"),
        (with_event(inflow(), "A > t", {"A": "0"}), "trigger of event 'event0' steps at a time that depends"),
        (
            with_event(inflow(), "A > 3", {"A": "0"}, delay="1"),
            "'event0' depends on the counts and has a delay",
        ),
        (with_event(inflow(), "A > 3", {"k": "t"}), "'event0' depends on the counts and uses the time"),
        (with_event(inflow(), "A > 2", {"A": "A / 2"}), "event 'event0' sets A to 1.5, which is not a count"),
        (with_event(with_event(inflow(), "A == 2", {"A": "3"}), "A == 3", {"A": "2"}), "without end"),
        (
            with_event(with_event(inflow(), "A > 2 and t >= 1", {"A": "0"}), "t >= 1", {"A": "1"}),
            "'event0' and 'event1' may both happen at time 1",
        ),
        (
            with_event(
                with_event(inflow(), "A > 1", {"k": "1"}, priority="1"), "A > 1", {"k": "3"}, priority="1"
            ),
            "order is random",
        ),
        (with_event(inflow(), "sin(t) > 0.5", {"A": "0"}), "trigger of event 'event0' does not follow"),
        (with_event(inflow(), "t > 1", {"A": "A / 2"}), r"is \d\.5, which is not a count"),
        (with_event(inflow(), "t > 1", {"A": "A"}, delay="1", use_values_from_trigger_time=True), "remember"),
        (
            with_event(
                with_event(inflow(), "t > 1", {"k": "1"}, priority="1"), "t > 1", {"k": "3"}, priority="1"
            ),
            "order is random",
        ),
    ],
)
def test_what_cannot_be_exact_is_refused_by_name(model, message):
    with pytest.raises(ValueError, match=message):
        master_equation(model).transient(3)


def test_an_extended_switch_agrees_with_simulation_and_a_changed_one_does_not():
    model = with_reporter(switch(TWO_WAY, copies=2, phases=[{"duration": 0.7, "k2": 1}, {"duration": 1}]))
    with_rule(with_event(model, "t >= 3", {"F": "floor(F / 2)"}), "total", "R1 + F / 2")
    law, size = master_equation(model).transient(4), 20_000
    for variables, is_right in (({}, True), ({"make": 3.3}, False)):
        paths = fim_model.simulate(model, times=[4], number_of_trajectories=size, seed=1, variables=variables)
        z = [(paths[s].mean() - mean) / math.sqrt(law.variances[s] / size) for s, mean in law.means.items()]
        assert (np.abs(z).max() < stats.norm.isf(LEVEL / 2 / len(z))) == is_right


def test_a_models_parameters_keep_their_names_and_links():
    model = network({"A": 0}, {"k": 2.0, "double": "2 * k", "idle": 1.0}, [({}, {"A": 1}, "double")])
    equation = master_equation(with_rule(model, "shown", "k * A"))
    assert equation.parameters == {"k": 2, "double": 4, "idle": 1}
    assert equation.with_parameters(k=3).transient(1).means == pytest.approx({"A": 6, "shown": 18})
    assert equation.with_parameters(double=1, vol=5).transient(1).means["A"] == pytest.approx(5)
    slopes = equation.sensitivities(1, ["k", "double", "vol"]).means
    assert slopes.to_numpy() == pytest.approx(np.array([[4, 4, 4], [16, 8, 8]]), rel=1e-6)
    assert equation.first_passage("shown >= 2 * double").mean() == pytest.approx(1)
    with pytest.warns(UserWarning, match="changing idle has no effect"):
        equation.with_parameters(idle=2)
    with pytest.raises(ValueError, match="because a rule sets it"):
        equation.with_parameters(shown=2)


def test_the_switch_after_a_shift_from_its_steady_state():
    equation = master_equation(switch(TWO_WAY))
    law = equation.transient(0.5, start=equation.with_parameters(k4=0.01).steady_state())
    phases = [{"duration": 2000, "k4": 0.01}, {"duration": math.inf}]
    expected = analytic.Switch(**TWO_WAY).time_course([2000.5], phases=phases)["fraction_on"]
    assert [law.means["S_on"]] == pytest.approx(expected, abs=1e-7)


def test_a_start_that_follows_a_parameter_has_no_slope_in_it():
    equation = master_equation(SAVED / "start_from_parameter.xml")
    assert equation.with_parameters(A_0=7).transient(0).means["A"] == 7
    with pytest.raises(ValueError, match="no derivative in A_0"):
        equation.sensitivities(1, ["A_0"])


@pytest.mark.parametrize(
    ("model", "slopes"),
    [
        (with_event(inflow(on=1.5, more=5.0), "t >= on", {"k": "more"}), {"k": 3, "on": -4.5, "more": 12.5}),
        (inflow("k * t * gt(t, on)", on=1.5), {"k": 13.75, "on": -4.5}),
        (inflow("k * max(0, t * t - on)", on=4.0), {"k": 64 / 3, "on": -16}),
    ],
)
def test_slopes_in_the_time_of_an_event_of_a_step_and_of_a_kink(model, slopes):
    assert dict(master_equation(model).sensitivities(4).means.loc["A"]) == pytest.approx(slopes, rel=1e-5)


def test_a_curved_step_that_a_parameter_moves_has_no_slope():
    with pytest.raises(
        ValueError, match="no derivative in on, because the propensity of reaction 'step0' jumps"
    ):
        master_equation(inflow("k * gt(t * t, on)", on=2.0)).sensitivities(4)


@settings(max_examples=10)
@given(st.lists(st.sampled_from([0.25, 0.5, 0.75, 1.0, 1.5, 2.0]), min_size=3, max_size=3), st.booleans())
def test_every_step_of_nested_periods_is_found(numbers, rounds):
    outer, inner, edge = numbers
    formula = (
        f"floor((t % {outer}) % {inner} / {edge})" if rounds else f"(t % {outer}) % {inner} >= {edge} / 2"
    )
    t = (np.arange(4000) + 0.5) / 1000 % outer % inner
    law = master_equation(with_rule(inflow(), "k", formula)).transient(4)
    assert law.means["A"] == pytest.approx(4 * np.mean(t // edge if rounds else t >= edge / 2), rel=1e-6)
