"""A ``gillespy2.Model`` from a checked network."""

import contextlib
import dataclasses

import gillespy2

from .._guards import GuardedModel
from .._network import (
    FUNCTIONS,
    Event,
    Network,
    Reaction,
    Tree,
    has_choices,
    keep_link,
    names,
    process_of,
    substitute,
    to_text,
    uses,
)
from .._solvers import NumbaSSASolver


class EventfulModel(GuardedModel):
    """A loaded model that none of GillesPy2's solvers simulates exactly."""

    def get_best_solver(self) -> type:
        return NumbaSSASolver


def _needs_our_solver(network: Network) -> bool:
    """Whether the model is made of counts, and has more in it than reactions."""
    process = process_of(network)
    counted = process.network
    if any(species.mode in ("continuous", "dynamic") for species in counted.species.values()):
        return False
    return (
        bool(network.rules or network.rate_rules)
        or not process.is_steady
        or any(has_choices(r.law) for r in counted.reactions)
    )


def _parameter(network: Network, name: str) -> gillespy2.Parameter:
    """A formula that GillesPy2 can evaluate is kept. Anything else becomes a float: C reads ``1/10`` as 0."""

    def evaluable(tree: Tree) -> bool:
        if not isinstance(tree, tuple):
            return not isinstance(tree, str) or tree in network.parameters
        builtin = tree[0] not in FUNCTIONS or tree[0] in ("pow", "min", "max", "abs")
        return builtin and all(map(evaluable, tree[1:]))

    tree = network.parameters[name]
    if names(tree) and evaluable(tree) and not has_choices(tree):
        return gillespy2.Parameter(name, to_text(tree))
    parameter = gillespy2.Parameter(name, repr(network.values[name]))
    if names(tree) or uses(tree, FUNCTIONS):
        keep_link(parameter, tree)
    return parameter


def _reaction(reaction: Reaction) -> gillespy2.Reaction:
    sides = (reaction.name, reaction.reactants, reaction.products)
    if reaction.rate:
        return gillespy2.Reaction(*sides, rate=reaction.rate)
    law = to_text(reaction.law)
    ode_law = to_text(reaction.ode_law)
    if not (has_choices(reaction.law) or has_choices(reaction.ode_law)):
        return gillespy2.Reaction(*sides, propensity_function=law, ode_propensity_function=ode_law)
    # The constructor would drop the signs of comparisons.
    made = gillespy2.Reaction(*sides, propensity_function="0")
    made.propensity_function = law
    made.ode_propensity_function = ode_law
    return made


def _event(event: Event) -> gillespy2.Event:
    return gillespy2.Event(
        name=event.name,
        trigger=gillespy2.EventTrigger(to_text(event.trigger), event.initially, event.persistent),
        assignments=[
            gillespy2.EventAssignment(variable=name, expression=to_text(tree))
            for name, tree in event.assignments.items()
        ],
        delay=None if event.delay is None else to_text(event.delay),
        priority="0" if event.priority is None else to_text(event.priority),
        use_values_from_trigger_time=event.uses_trigger_values,
    )


def to_model(network: Network) -> GuardedModel:
    kind = EventfulModel if _needs_our_solver(network) else GuardedModel
    model = kind(name=network.name, volume=float(network.volume), annotation=network.annotation)
    for species in network.species.values():
        model.add_species(gillespy2.Species(**dataclasses.asdict(species)))
    for name, tree in network.starts.items():
        keep_link(model.listOfSpecies[name], tree)
    for name in network.values:
        if name in network.parameters:
            model.add_parameter(_parameter(network, name))
    constants = network.constants
    network = network.mapped(lambda tree: substitute(tree, constants))
    for reaction in network.reactions:
        model.add_reaction(_reaction(reaction))
    for rule in network.rules:
        model.add_assignment_rule(gillespy2.AssignmentRule(rule.variable, to_text(rule.formula), rule.name))
    for rule in network.rate_rules:
        model.add_rate_rule(gillespy2.RateRule(rule.variable, to_text(rule.formula), rule.name))
    for event in network.events:
        model.add_event(_event(event))
    if network.times is not None:
        # Uneven times are not a TimeSpan, but this package's solvers take them.
        model.tspan = network.times
        with contextlib.suppress(gillespy2.TimespanError, IndexError):
            model.timespan(network.times)
    return model
