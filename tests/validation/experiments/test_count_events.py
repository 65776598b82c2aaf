"""Events that a count triggers, against the same process written without them, and against simulation."""

import math

import numpy as np
import pytest
from models import network, with_event, with_rule
from networks import distance, equation
from oracles import LEVEL
from scipy import stats

import fim_model
from validation import master_equation


def births(**more):
    return network({"A": 0, "B": 0}, {"k": 4.0, **more}, [({}, {"A": 1}, "k"), ({"A": 1}, {}, "0.5 * A")])


def thermostat():
    model = with_event(births(low=0.2, high=4.0), "A >= 8", {"k": "low"})
    return with_rule(with_event(model, "A <= 2", {"k": "high"}), "shown", "k")


def test_a_reset_makes_a_poisson_count_go_round():
    model = with_event(network({"A": 0}, {"k": 4.0}, [({}, {"A": 1}, "k")]), "A >= 5", {"A": "0"})
    solved = master_equation(model)
    expected = stats.poisson.pmf(np.arange(100), 6).reshape(-1, 5).sum(axis=0)
    assert distance(solved.transient(1.5).marginal("A"), expected) < 1e-10
    assert solved.steady_state().marginal("A") == pytest.approx([0.2] * 5)
    assert solved.first_passage("A == 5").probability == 0


def test_an_event_that_undoes_its_reaction_is_a_ceiling():
    solved, weights = (
        master_equation(with_event(births(), "A > 6", {"A": "6"})),
        stats.poisson.pmf(range(7), 8),
    )
    for law in (solved.steady_state(), solved.transient(1e7)):
        assert law.marginal("A") == pytest.approx(weights / weights.sum(), abs=1e-8)


def test_events_that_set_a_parameter_are_remembered():
    def plain(**values):
        rate = "(high if H else low)"
        up = ({"A": 1}, f"{rate} * (not H or A < 7)"), ({"A": 1, "H": -1}, f"{rate} * (H and A == 7)")
        down = ({"A": -1}, "0.5 * A * (H or A > 3)"), ({"A": -1, "H": 1}, "0.5 * A * (not H and A == 3)")
        return equation({"A": 0, "H": 1}, *up, *down, parameters={"low": 0.2, "high": 4.0} | values)

    solved = master_equation(thermostat())
    for ask in (lambda x: x.transient(6), lambda x: x.steady_state()):
        law, expected = ask(solved), ask(plain())
        assert law.species == ("A", "B") and distance(law.marginal("A"), expected.marginal("A")) < 3e-8
        assert law.means["shown"] == pytest.approx(0.2 + 3.8 * expected.means["H"])
    later = solved.with_parameters(low=1).transient(1, start=solved.transient(6))
    assert later.means["A"] == pytest.approx(plain(low=1).transient(1, start=plain().transient(6)).means["A"])
    for t in (6, None):
        found, expected = (own.sensitivities(t, ["low"]).means.loc["A", "low"] for own in (solved, plain()))
        assert found == pytest.approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match="must come from this equation"):
        master_equation(thermostat()).transient(1, start=later)


def test_a_threshold_has_no_slope():
    with pytest.raises(ValueError, match="no derivative in most, because it decides when a count triggers"):
        master_equation(with_event(births(most=5.0), "A >= most", {"A": "0"})).sensitivities(2)


def events(*listed):
    model = births(n=0.0)
    for trigger, assignments, *options in listed:
        with_event(model, trigger, assignments, **dict(*options))
    return with_rule(model, "shown", "k + n")


MODELS = {
    "a trigger that stays true": events(("A >= 3", {"B": "B + 1"})),
    "true at the start": events(("A == 0", {"B": "B + 1"}), ("B == 0", {"A": "9"}, {"initially": True})),
    "a counter": events(("A >= 4", {"A": "0", "n": "n + 1"}), ("n >= 2", {"k": "1"})),
    "a count and the time": events(("A >= 3 and t % 1 >= 0.5", {"A": "0", "B": "B + 1"})),
    "after a set time": events(("t >= 1", {"A": "A + 5"}), ("A >= 8", {"A": "floor(A / 2)", "B": "B + 1"})),
    "a rate from a count": events(("t >= 1", {"k": "A / 2"})),
    "a set time too": events(("A >= 3", {"k": "k / 2"}), ("t % 1 >= 0.5", {"k": "4"})),
    "priorities": events(
        ("A >= 3", {"B": "2 * B"}, {"priority": "A - 2"}), ("A >= 3", {"B": "B + 1"}, {"priority": "2"})
    ),
    "cancelled": events(("A >= 3", {"A": "0"}), ("A >= 3", {"B": "B + 1"}, {"persistent": False})),
    "values from the trigger": events(
        ("A >= 3", {"A": "0"}), ("A >= 3", {"B": "B + A"}, {"use_values_from_trigger_time": True})
    ),
    "a chain": events(
        ("A >= 3", {"A": "0", "n": "1"}), ("n > 0", {"B": "2 * B", "n": "0"}), ("A >= 3", {"B": "B + 1"})
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_simulator_agrees_and_a_faster_one_does_not(name):
    law, size = master_equation(MODELS[name]).transient(2.2), 40_000
    for k, is_right in ((4, True), (5, False)):
        options = {"times": [2.2], "number_of_trajectories": size, "seed": 1, "variables": {"k": k}}
        paths = fim_model.simulate(MODELS[name], **options)
        z = [(paths[s].mean() - x) / math.sqrt(law.variances[s] / size + 1e-12) for s, x in law.means.items()]
        assert (np.abs(z).max() < stats.norm.isf(LEVEL / 2 / len(z))) == is_right
