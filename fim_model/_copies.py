"""Copies of a model, and the values that its derived parameters take."""

import copy
import pickle
from collections.abc import Mapping
from contextlib import suppress

import gillespy2

from ._network import Network, evaluate, from_model, names


def with_variables(model: gillespy2.Model, variables: Mapping[str, float]) -> gillespy2.Model:
    """A copy with those parameter values, initial counts or ``vol``."""
    set_variables(model := snapshot(model), variables)
    return model


def set_variables(model: gillespy2.Model, variables: Mapping[str, float]) -> None:
    for name, value in variables.items():
        if name in model.listOfSpecies:
            species = model.listOfSpecies[name]
            species.initial_value = float(value) if species.mode == "continuous" else int(value)
        elif name == "vol":
            model.volume = float(value)
        else:
            model.listOfParameters[name].expression = repr(float(value))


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
    except ValueError:
        return None
    rate_rules = [(str(rule.variable), rule.formula) for rule in model.listOfRateRules.values()]
    return network.values, network.species, network.reactions, network.rules, network.events, rate_rules


def _constant_rules(network: Network, varied: set[str]) -> dict[str, float]:
    """The values of the parameters whose rules involve nothing that changes."""
    fixed = network.values.keys() - {name for event in network.events for name in event.assignments} - varied
    return {
        name: evaluate(tree, network.values)
        for name, tree in network.definitions.items()
        if name in network.parameters and names(tree) <= fixed
    }


def replace_derived(model: gillespy2.Model) -> None:
    """Give derived parameters their numbers, since the C solvers cannot compile a link or a rule."""
    derived = derived_values(model)
    for name, value in derived.items():
        model.listOfParameters[name].expression = repr(value)
    for name, rule in list(model.listOfAssignmentRules.items()):
        if getattr(rule.variable, "name", rule.variable) in derived:
            model.delete_assignment_rule(name)


def derived_values(model: gillespy2.Model) -> dict[str, float]:
    """The values of the parameters that follow from others, by a link or by a rule."""
    with suppress(ValueError, KeyError):
        network = from_model(model, foreign=True)
        drifting = {getattr(rule.variable, "name", rule.variable) for rule in model.listOfRateRules.values()}
        linked = {
            name for name, tree in network.parameters.items() if names(tree)
        } - network.definitions.keys()
        return {name: network.values[name] for name in linked} | _constant_rules(network, drifting)
    return {}
