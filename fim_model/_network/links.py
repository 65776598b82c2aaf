"""Links: the formulas by which one value follows others, and which changes can have no effect on a run.

A formula that GillesPy2 has no place for is kept as an attribute of the species or parameter that it sets.
A species has only a number for its start, and a parameter's formula can use neither ``vol`` nor ``exp``. The
attribute survives copying, pickling and JSON. It holds the number that the item had when it was written, so a
number that has been edited since wins over the formula.
"""

import graphlib
import warnings
from collections.abc import Collection, Container, Mapping
from typing import Any

import numpy as np

from .._errors import FimModelError
from .expression import TIME, Tree, can_be_evaluated, evaluate, evaluate_arrays, names, substitute, to_text
from .network import Network
from .parsing import parsed

_ATTRIBUTE, _VERSION = "fim_switch_link", 1


def _number(fields: Mapping[str, Any]) -> Any:
    return fields["initial_value"] if "initial_value" in fields else fields["expression"]


def keep_link(item: Any, formula: Tree) -> None:
    """``item`` is a ``gillespy2.Species`` or ``gillespy2.Parameter`` that has the formula's value."""
    vars(item)[_ATTRIBUTE] = {"version": _VERSION, "formula": to_text(formula), "number": _number(vars(item))}


def has_link(item: Any) -> bool:
    return _ATTRIBUTE in vars(item)


def drop_link(item: Any) -> None:
    vars(item).pop(_ATTRIBUTE, None)


def kept_links(items: Mapping[str, Mapping[str, Any]], declared: Container[str]) -> dict[str, Tree]:
    """``items`` are the attributes of each species or parameter. A link to a deleted name has lapsed."""
    links = {}
    for name, fields in items.items():
        if (link := fields.get(_ATTRIBUTE)) is None:
            continue
        if isinstance(link, dict) and link.get("version", _VERSION) != _VERSION:
            raise FimModelError(f"the link of {name!r} is in a later format; upgrade fim-switch")
        if not (isinstance(link, dict) and link.keys() >= {"version", "formula", "number"}):
            raise FimModelError(f"the link of {name!r} is damaged")
        tree = parsed(f"the link of {name!r}", link["formula"])
        if link["number"] == _number(fields) and all(
            x in declared or x in ("vol", "pi") for x in names(tree)
        ):
            links[name] = tree
    return links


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
                raise FimModelError(f"parameter {name!r} is not finite in some set of the sweep")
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
        if can_be_evaluated(event.trigger) and evaluate(event.trigger, {TIME: 0.0, **network.starting_values})
        for name in event.assignments.keys() - read
    }


def _with_sources(variables: set[str], links: Mapping[str, Tree]) -> set[str]:
    """The variables, and all that the links define them from."""
    reached = set(variables)
    waiting = list(variables)
    while waiting:
        sources = names(links.get(waiting.pop(), 0.0)) - reached
        reached |= sources
        waiting += sources
    return reached


def _seen(network: Network) -> set[str]:
    """The names whose values a run reads or reports."""
    return {*network.used, *network.species, *(rule.variable for rule in network.rate_rules)}


def without_effect(
    network: Network, changed: Collection[str], given: Collection[str] = (), is_resumed: bool = False
) -> dict[str, str]:
    """Each of the ``changed`` names on which no trajectory depends, with the reason.

    ``given`` are other species whose starting counts are set, and so no longer follow links or draws.
    """
    replaced = {*changed, *given}
    as_run = network.without_drawn_starts(replaced)
    overwritten = set() if is_resumed else _overwritten_at_the_start(as_run, changed)
    followed = {name: tree for name, tree in network.links.items() if name not in replaced}
    effective = _with_sources(_seen(as_run) - overwritten, followed)
    reasons = {}
    for name in changed:
        if name in effective:
            continue
        if name in overwritten:
            reasons[name] = "an event sets it at the start"
        elif name in _with_sources(_seen(network), network.links):
            reasons[name] = "it only gives other values their start, and those are set in another way"
        else:
            reasons[name] = "no propensity, rule, event or starting count depends on it"
    return reasons


def warn_of_no_effect(
    network: Network, changed: Collection[str], given: Collection[str] = (), is_resumed: bool = False
) -> None:
    for name, reason in without_effect(network, changed, given, is_resumed).items() if changed else ():
        warnings.warn(f"changing {name} has no effect on the run: {reason}", stacklevel=4)
