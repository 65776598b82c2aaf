"""Links: the formulas by which one value follows others, and which changes can have no effect on a run.

A formula that GillesPy2 has no place for is kept as an attribute of the species or parameter that it sets.
A species has only a number for its start, and a parameter's formula can use neither ``vol`` nor ``exp``. The
attribute survives copying, pickling and JSON. It holds the number that the item had when it was written, so a
number that has been edited since wins over the formula.
"""

import warnings
from collections.abc import Collection, Container, Mapping

import gillespy2
import numpy as np
from numpy.typing import ArrayLike

from .._errors import FimModelError
from .events import Event
from .expression import (
    TIME,
    Tree,
    can_be_evaluated,
    evaluate,
    evaluate_arrays,
    in_dependency_order,
    names,
    names_in,
    to_text,
)
from .network import Network
from .parsing import parsed

_ATTRIBUTE = "fim_switch_link"
_VERSION = 1


def _number(fields: Mapping[str, object]) -> object:
    return fields["initial_value"] if "initial_value" in fields else fields["expression"]


def keep_link(item: gillespy2.Species | gillespy2.Parameter, formula: Tree) -> None:
    """The item must have the formula's value."""
    vars(item)[_ATTRIBUTE] = {"version": _VERSION, "formula": to_text(formula), "number": _number(vars(item))}


def has_link(item: gillespy2.Species | gillespy2.Parameter) -> bool:
    return _ATTRIBUTE in vars(item)


def drop_link(item: gillespy2.Species | gillespy2.Parameter) -> None:
    vars(item).pop(_ATTRIBUTE, None)


def kept_links(items: Mapping[str, Mapping[str, object]], declared: Container[str]) -> dict[str, Tree]:
    """``items`` are the attributes of each species or parameter. A link to a deleted name has lapsed."""
    links = {}
    for name, fields in items.items():
        link = fields.get(_ATTRIBUTE)
        if link is None:
            continue
        if isinstance(link, dict) and link.get("version", _VERSION) != _VERSION:
            raise FimModelError(f"the link of {name!r} is in a later format; upgrade fim-switch")
        if not (isinstance(link, dict) and link.keys() >= {"version", "formula", "number"}):
            raise FimModelError(f"the link of {name!r} is damaged")
        tree = parsed(f"the link of {name!r}", link["formula"])
        has_lapsed = any(source not in declared for source in names(tree) - {"vol", "pi"})
        if link["number"] == _number(fields) and not has_lapsed:
            links[name] = tree
    return links


def following(network: Network, given: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """The parameters and starting counts that are defined from those ``given``, which may be arrays."""
    links = {name: tree for name, tree in network.links.items() if name not in given}
    values = {**network.starting_values, **given}
    followers: dict[str, np.ndarray] = {}
    for name in in_dependency_order({name: names(tree) for name, tree in links.items()}):
        if name not in links or names(links[name]).isdisjoint([*given, *followers]):
            continue
        value = evaluate_arrays(links[name], values)
        if name in network.species:
            value = network.checked_start(name, value)
        elif not np.isfinite(value).all():
            raise FimModelError(f"parameter {name!r} is not finite in some set of the sweep")
        values[name] = followers[name] = value
    return followers


def _overwritten_at_the_start(network: Network, changed: Collection[str]) -> set[str]:
    """The variables that an event sets at time zero, and that no event reads."""
    events = [event.mapped(network.spelt_out) for event in network.events]
    unsure = {*changed, *network.links, *network.species}

    def surely_fires(event: Event) -> bool:
        if event.initially or event.delay is not None or names(event.trigger) & unsure:
            return False
        start = {TIME: 0.0, **network.starting_values}
        return can_be_evaluated(event.trigger) and bool(evaluate(event.trigger, start))

    # An event may read a variable only later on. That is not followed, and only leaves a change unremarked.
    read = names_in(tree for event in events for tree in event.formulas())
    return {name for event in events if surely_fires(event) for name in event.assignments} - read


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
    return {*network.used, *network.species, *network.drifting}


def warn_of_no_effect(
    network: Network, changed: Collection[str], given: Collection[str] = (), is_resumed: bool = False
) -> None:
    """Warn of each of the ``changed`` names on which no trajectory depends.

    ``given`` are other species whose starting counts are set, and so no longer follow links or draws.
    """
    if not changed:
        return
    replaced = {*changed, *given}
    as_run = network.without_drawn_starts(replaced)
    overwritten = set() if is_resumed else _overwritten_at_the_start(as_run, changed)
    followed = {name: tree for name, tree in network.links.items() if name not in replaced}
    effective = _with_sources(_seen(as_run) - overwritten, followed)
    for name in dict.fromkeys(changed):
        if name in effective:
            continue
        if name in overwritten:
            reason = "an event sets it at the start"
        elif name in _with_sources(_seen(network), network.links):
            reason = "it is used only in the starts of other values, and those starts were replaced"
        else:
            reason = "no propensity, rule, event or starting count depends on it"
        warnings.warn(f"changing {name} has no effect on the run: {reason}", stacklevel=4)
