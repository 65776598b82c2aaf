import gillespy2
import pytest
from models import hand_drawn, network, one_species, switch, with_event, with_reporter, with_rule
from oracles import ASYMMETRIC, PEAKED, TWO_WAY, rates

from fim_model import rates_of, species_of


def test_hand_drawn_model():
    assert rates_of(hand_drawn()) == PEAKED
    assert species_of(hand_drawn()) == {"R1": "FimE", "S_on": "up", "S_off": "down"}


def test_volume_divides_the_catalysed_rates():
    model = switch(ASYMMETRIC)
    model.volume = 4
    assert rates_of(model) == {**ASYMMETRIC, "k3_on": 0.3 / 4, "k3_off": 5 / 4}


@pytest.mark.parametrize("k", [rates(1, 5, 0, 0, 2, 3), rates(1, 0, 1, 2, 3, 4), rates(0, 0, 0, 0, 0, 0)])
def test_zero_rates_with_a_reporter_kept_or_left_out(k):
    model = with_reporter(switch(k))
    assert rates_of(model) == k
    for name, reaction in list(model.listOfReactions.items()):
        if reaction.marate.value == 0:
            model.delete_reaction(name)
    assert rates_of(model) == k


@pytest.mark.parametrize(
    ("reactants", "products", "law", "message"),
    [
        ({"S_on": 1, "R1": 1}, {"S_off": 1}, "S_on*R1", "changes S_on by -1 and S_off by \\+1 and R1 by -1"),
        ({"S_on": 1}, {"S_off": 1}, "S_on*F", "depends on F"),
        ({"S_on": 1}, {"S_off": 1}, "S_on*R1*R1", "order 2"),
        ({"S_on": 1}, {"S_off": 1}, "S_on*R1/(1+R1)", "not linear"),
        ({}, {"R1": 1}, "0.1", "while S_off = 1"),
        ({}, {"R1": 2}, "S_on", "changes R1 by \\+2"),
        ({"R1": 1}, {}, "R1*S_on", "faster in one state"),
    ],
)
def test_changed_dynamics_are_refused_by_name(reactants, products, law, message):
    model = with_reporter(switch(PEAKED))
    model.add_reaction(gillespy2.Reaction("extra", reactants, products, propensity_function=law))
    with pytest.raises(ValueError, match=f"'extra'.* {message}"):
        rates_of(model)


def test_two_copies_and_other_models():
    model = switch(PEAKED)
    model.listOfSpecies["S_on"].initial_value = 1
    with pytest.raises(ValueError, match="one copy"):
        rates_of(model)
    with pytest.raises(ValueError, match="not the switch"):
        rates_of(network({"A": 5}, {"k": 1}, [({"A": 1}, {}, "k")]))


def test_two_equal_candidates_are_not_guessed_between():
    reactions = [({"a": 1}, {"b": 1}, "k"), ({}, {"X": 1}, "2*a"), ({}, {"Y": 1}, "3*a")]
    with pytest.raises(ValueError, match="two ways"):
        rates_of(network({"a": 1, "b": 0, "X": 0, "Y": 0}, {"k": 1}, reactions))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: with_event(m, "t > 1", {"k2": "1"}), "k2, which event 'event0' sets"),
        (lambda m: with_event(m, "F > 1", {"k3_off": "1"}), "k3_off, which event 'event0' sets"),
        (lambda m: with_event(m, "t > 1", {"R1": "0"}), "event 'event0' sets R1"),
        (lambda m: with_rule(m, "k4_on", "F"), "depends on F.*the rule 'k4_on_rule'"),
        (lambda m: with_rule(m, "k1", "piecewise(1, t < 9, 2)"), "depends on time.*the rule 'k1_rule'"),
    ],
)
def test_events_and_rules_that_touch_the_switch_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        rates_of(change(with_reporter(switch(PEAKED))))


def test_events_and_rules_downstream_are_accepted():
    model = with_event(with_reporter(switch(PEAKED)), "R1 > 3", {"F": "0", "make": "1"})
    assert rates_of(with_rule(with_rule(model, "lose", "t"), "k2", "piecewise(5, k1 > 0, 9)")) == PEAKED


def test_promoter_as_one_species():
    model = one_species(TWO_WAY)
    assert rates_of(model) == pytest.approx(TWO_WAY)
    assert species_of(model) == {"R1": "M", "S_on": "G"}
    model.listOfSpecies["G"].initial_value = 2
    with pytest.raises(ValueError, match="not the switch"):
        rates_of(model)
