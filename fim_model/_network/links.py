"""What follows from a changed value through links, and which changed values can have no effect on a run."""

import graphlib
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .expression import TIME, evaluate, evaluate_arrays, names, substitute
from .network import Network


def following(network: Network, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters and starting counts that are defined from those ``given``, which may be arrays."""
    links = {name: tree for name, tree in network.links.items() if name not in given}
    values, found = network.starting_values | dict(given), dict[str, Any]()
    for name in graphlib.TopologicalSorter(
        {name: names(tree) for name, tree in links.items()}
    ).static_order():
        if name in links and not names(links[name]).isdisjoint([*given, *found]):
            value = evaluate_arrays(links[name], values)
            if name in network.species:
                value = network.checked_start(name, value)
            elif not np.isfinite(value).all():
                raise ValueError(f"parameter {name!r} is not finite in some set of the sweep")
            values[name] = found[name] = value
    return found


def _overwritten_at_the_start(network: Network, changed: Collection[str]) -> set[str]:
    """The variables that an event sets at time zero, and that no event reads."""
    events = [
        event.mapped(lambda tree: substitute(substitute(tree, network.definitions), network.built_in))
        for event in network.events
    ]
    read = frozenset().union(*(names(tree) for event in events for tree in event.formulas()))
    # An event may read a variable later on. That is not followed, and only leaves a change unremarked.
    unsure = {*changed, *network.links, *network.species}
    return {
        name
        for event in events
        if not event.initially and event.delay is None and names(event.trigger).isdisjoint(unsure)
        if evaluate(event.trigger, {TIME: 0.0, **network.starting_values})
        for name in event.assignments.keys() - read
    }


def without_effect(
    network: Network, changed: Collection[str], given: Collection[str] = (), is_resumed: bool = False
) -> dict[str, str]:
    """Each of the ``changed`` names on which no trajectory depends, with the reason.

    ``given`` are other species whose starting counts are set, and so no longer follow their links.
    """
    overwritten = set() if is_resumed else _overwritten_at_the_start(network, changed)
    links = {name: names(tree) for name, tree in network.links.items()}
    kept = {name: links[name] for name in links.keys() - {*changed, *given}}

    def with_sources(found: set[str], sources: Mapping[str, frozenset[str]]) -> set[str]:
        while more := {source for name in found for source in sources.get(name, ())} - found:
            found = found | more
        return found

    seen = {*network.used, *network.species, *(rule.variable for rule in network.rate_rules)}
    effective, reasons = with_sources(seen - overwritten, kept), {}
    for name in (name for name in changed if name not in effective):
        if name in overwritten:
            reasons[name] = "an event sets it at the start"
        elif name in with_sources(seen, links):
            reasons[name] = "it only gives other values their start, and those are set in another way"
        else:
            reasons[name] = "no propensity, rule, event or starting count depends on it"
    return reasons


def warn_of_no_effect(
    network: Network, changed: Collection[str], given: Collection[str] = (), is_resumed: bool = False
) -> None:
    for name, reason in without_effect(network, changed, given, is_resumed).items() if changed else ():
        warnings.warn(f"changing {name} has no effect on the run: {reason}", stacklevel=4)
