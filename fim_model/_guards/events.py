"""Where the events of GillesPy2 1.8.3's hybrid solvers depart from SBML's, beyond being found a step late."""

import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import replace

from .._network import TIME, Event, Network, Tree, can_be_evaluated, evaluate, names, names_in, substitute


def _starting_values(network: Network) -> dict[str, float]:
    return {TIME: 0.0, **network.starting_values}


def _holds(trigger: Tree, network: Network, values: Mapping[str, float]) -> bool | None:
    """None if the trigger has a function that only GillesPy2 knows."""
    written = network.spelt_out(trigger)
    return bool(evaluate(written, values)) if can_be_evaluated(written) else None


def fires_at_the_start(event: Event, network: Network) -> bool:
    """TauHybridCSolver fires an event whose trigger was true before the start, and is false at it."""
    return event.initially and _holds(event.trigger, network, _starting_values(network)) is False


def in_sequence(event: Event) -> Event | None:
    """TauHybridCSolver assigns one variable after another, so each must be read before it is set.

    None if there is no such order.
    """
    readers = {
        name: [other for other, tree in event.assignments.items() if other != name and name in names(tree)]
        for name in event.assignments
    }
    try:
        order = list(graphlib.TopologicalSorter(readers).static_order())
    except graphlib.CycleError:
        return None
    return replace(event, assignments={name: event.assignments[name] for name in order})


def _set_by_others(event: Event, network: Network) -> set[str]:
    """The variables of the event that another event sets."""
    used = names_in([*event.assignments, *event.formulas()])
    return {name for name in used if network.times_assigned[name] > (1 if name in event.assignments else 0)}


def fires_again_on_turning_false(event: Event, network: Network) -> bool:
    """TauHybridCSolver fires at every change of a trigger that the event did not make itself.

    That is harmless if the trigger is a time that has passed, or if the event sets the same values again.
    """
    steady = network.values.keys() - network.definitions.keys() - _set_by_others(event, network)
    clocks = {"t", TIME} & network.built_in.keys()
    match event.trigger:
        case ("gt" | "ge", str(clock), due) | ("lt" | "le", due, str(clock)) if clock in clocks:
            if names(due) <= steady:
                return False
    unchanged = steady - event.assignments.keys()
    return not all(name in steady and names(tree) <= unchanged for name, tree in event.assignments.items())


def for_c(event: Event, network: Network) -> Event:
    """The event with its assignments in sequence, and of no effect when the trigger turns false."""
    if event.delay is not None:
        return in_sequence(event) or event
    if fires_again_on_turning_false(event, network):
        kept = {name: ("if", event.trigger, tree, name) for name, tree in event.assignments.items()}
        event = replace(event, assignments=dict(kept))
    # With no delay, the values from the trigger time are the same ones, and are all worked out before any is
    # set.
    return in_sequence(event) or replace(event, uses_trigger_values=True)


def doubts_in_c(network: Network) -> Iterator[str]:
    """What TauHybridCSolver may get wrong after ``for_c``, depending on how the run goes."""
    for event in network.events:
        if shared := _set_by_others(event, network) & names(event.trigger):
            name = min(shared)
            yield f"event {event.name!r} is missed if it is triggered by another event's setting {name}"
        if event.delay is not None and fires_again_on_turning_false(event, network):
            yield f"event {event.name!r} also fires if its trigger turns false"


def doubts_in_python(network: Network) -> Iterator[str]:
    """What TauHybridSolver may get wrong, depending on how the run goes."""
    ranked = len({event.priority for event in network.events}) > 1
    for event in network.events:
        read = names_in(event.assignments.values())
        if shared := _set_by_others(event, network) & read:
            yield f"event {event.name!r} takes the old {min(shared)} if another sets it in the same step"
        if ranked and event.priority is not None:
            yield f"the priority of event {event.name!r} is reversed"
        if event.delay is not None and not event.persistent:
            yield f"event {event.name!r} is not cancelled if its trigger turns false during its delay"


def faults_in_python(network: Network, has_rate_rules: bool = False) -> Iterator[str]:
    """What TauHybridSolver is sure to get wrong."""
    integrates = has_rate_rules or any(
        all(network.species[name].mode == "continuous" for name in reaction.net)
        for reaction in network.reactions
    )
    start = _starting_values(network)
    for event in network.events:
        if event.delay is not None and not integrates:
            yield f"it never ends when event {event.name!r} has a delay and all reactions are stochastic"
        if not _holds(event.trigger, network, start):
            continue
        if event.initially:
            yield f"it fires event {event.name!r}, whose trigger was already true before the start"
        elif event.delay is None and _repeats(event, network, start):
            yield f"it fires event {event.name!r} twice, since its trigger is true at the start"


def _repeats(event: Event, network: Network, start: dict[str, float]) -> bool:
    """Whether the trigger stays true, and firing again a step later could change anything."""
    formulas = [substitute(tree, network.built_in) for tree in event.assignments.values()]
    changing = {TIME, *event.assignments, *network.reacting}
    if network.reacting.isdisjoint(event.assignments) and changing.isdisjoint(names_in(formulas)):
        return False
    if not all(map(can_be_evaluated, formulas)):
        return True
    after = {name: evaluate(tree, start) for name, tree in zip(event.assignments, formulas, strict=True)}
    return _holds(event.trigger, network, start | after) is not False
