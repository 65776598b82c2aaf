"""Copying and editing a ``gillespy2.Model``, and the values that its derived parameters take."""

import copy
import pickle
from collections.abc import Collection, Mapping

import gillespy2

from ._errors import FimModelError
from ._network import (
    Network,
    can_be_evaluated,
    counters_among,
    drop_link,
    evaluate,
    from_model,
    has_link,
    keep_link,
    name_of,
    names,
    to_text,
)


def with_variables(model: gillespy2.Model, variables: Mapping[str, float]) -> gillespy2.Model:
    """A copy with those parameter values, initial counts or ``vol``."""
    changed = snapshot(model)
    set_variables(changed, variables)
    return changed


def _set_number(model: gillespy2.Model, name: str, value: float) -> None:
    if name == "vol" and name not in model.listOfSpecies:
        model.volume = float(value)
    elif name in model.listOfSpecies:
        species = model.listOfSpecies[name]
        species.initial_value = float(value) if species.mode == "continuous" else int(value)
        drop_link(species)
    else:
        model.listOfParameters[name].expression = repr(float(value))
        drop_link(model.listOfParameters[name])


def _drop_drawn_starts(model: gillespy2.Model, given: Collection[str]) -> None:
    if not (given and counters_among(model.listOfParameters)):
        return
    network = from_model(model, foreign=True)
    events = {event.name: event for event in network.without_drawn_starts(given).events}
    for name in network.drawn_starts.keys() & given:
        event = events[network.drawn_starts[name].name]
        model.listOfEvents[event.name].assignments = [
            gillespy2.EventAssignment(variable=model.get_element(variable), expression=to_text(tree))
            for variable, tree in event.assignments.items()
        ]


def set_variables(model: gillespy2.Model, variables: Mapping[str, float]) -> None:
    """They replace links and drawn starts. The numbers that stand for other links are brought up to date."""
    _drop_drawn_starts(model, variables)
    for name, value in variables.items():
        _set_number(model, name, value)
    items = model.listOfSpecies | model.listOfParameters
    linked = {name: item for name, item in items.items() if has_link(item)}
    if linked:
        network = from_model(model, foreign=True)
        links = network.links
        values = network.starting_values
        for name in linked.keys() & links.keys():
            _set_number(model, name, values[name])
            keep_link(linked[name], links[name])


def add_event(model: gillespy2.Model, name: str, trigger: str, formulas: Mapping[str, str]) -> None:
    """An event with no delay, which sets each variable to its formula."""
    assignments = [
        gillespy2.EventAssignment(variable=variable, expression=text) for variable, text in formulas.items()
    ]
    model.add_event(gillespy2.Event(name, trigger=gillespy2.EventTrigger(trigger), assignments=assignments))


def snapshot(model: gillespy2.Model) -> gillespy2.Model:
    """A copy, so that results keep the model they came from. Pickling is several times faster."""
    try:
        return pickle.loads(pickle.dumps(model))
    except (pickle.PicklingError, AttributeError, TypeError):
        return copy.deepcopy(model)


def contents(model: gillespy2.Model) -> object:
    """What decides the dynamics of a model with no derived parameters; or None if we cannot read it."""
    try:
        network = from_model(model, foreign=True)
    except FimModelError:
        return None
    rate_rules = [(str(rule.variable), rule.formula) for rule in model.listOfRateRules.values()]
    return network.values, network.species, network.reactions, network.rules, network.events, rate_rules


def _constant_rules(network: Network, varied: set[str]) -> dict[str, float]:
    """The values of the parameters whose rules involve nothing that changes."""
    fixed = network.values.keys() - network.times_assigned.keys() - varied
    return {
        name: evaluate(tree, network.values)
        for name, tree in network.definitions.items()
        if name in network.parameters and names(tree) <= fixed and can_be_evaluated(tree)
    }


def replace_derived(model: gillespy2.Model) -> None:
    """Put numbers in place of links, and of constant rules, which GillesPy2's solvers cannot follow."""
    derived = derived_values(model)
    for name, value in derived.items():
        _set_number(model, name, value)
    for name, rule in list(model.listOfAssignmentRules.items()):
        if name_of(rule.variable) in derived:
            model.delete_assignment_rule(name)


def derived_values(model: gillespy2.Model) -> dict[str, float]:
    """The values of the parameters and starting counts that follow from others, by a link or by a rule."""
    try:
        network = from_model(model, foreign=True)
        drifting = {name_of(rule.variable) for rule in model.listOfRateRules.values()}
        by_rules = _constant_rules(network, drifting)
    except FimModelError:
        return {}
    values = network.starting_values
    return {name: values[name] for name in network.links.keys() - network.definitions.keys()} | by_rules
